"""Real verdicts as a page."""

import shlex

import pytest

from flatloop.report import TimePlot
from flatloop.report.counterexamples import counterexample_section
from flatloop.verify.verdict import Counterexample
from flatloop.watch import background
from support import invoke, load_internal

SPLIT = """
    inputs: {demand: {}}
    blocks:
      share: {type: equations, in: {demand: demand}, state: {z: 0}, next: {z: (z + demand)/2}}
      one: {type: equations, in: {u: share.z}, out: {y: u}}
      other: {type: equations, in: {u: demand - share.z}, out: {y: u}}
      aside: {type: equations, in: {u: share.z}, out: {y: u}}
    outputs: {net: one.y + 0.9*other.y, spare: aside.y}
"""
PLANT = """
    duration: 1 s
    inputs: {demand: {range: [-1, 1], default: 0}}
    blocks:
      split: {use: split.yaml, in: {demand: demand}}
      plant: {type: equations, in: {u: split.net}, state: {x: 0}, der: {x: u - 2*x}}
      lamp: {type: equations, in: {u: split.spare}, out: {y: 1/(1 + u^2)}}
    outputs: {x: plant.x}
    checks:
      stable: {iss: {state: plant.x, input: plant.u}}
      hidden: {invisible: {of: split.share.z, to: plant.x}}
      low: {always: split.share.z < 0.8, expect: refuted}
"""


@pytest.fixture
def leaky(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(SPLIT, "split.yaml")
    return write(PLANT, "plant.yaml")


def texts(within, selector):
    found = within.find_elements("css selector", selector)
    return [element.get_attribute("textContent") for element in found]


def test_the_page_has_the_bound_the_trace_and_the_leak(leaky, browser, tmp_path):
    assert invoke("verify", leaky, "--report", "v.html").exit_code == 1
    browser.show((tmp_path / "v.html").as_uri())
    checks = browser.find_elements("css selector", "[data-key=Checks] > .content > details")
    named = {texts(check, "h3")[0]: check for check in checks}
    badges = {name: texts(check, ".badge")[0] for name, check in named.items()}
    assert list(badges.items())[:3] == [
        ("hidden", "refuted"),
        ("stable", "proved, of the differential equation only"),
        ("low", "refuted, as expected"),
    ]
    assert "0.5" in texts(named["stable"], "math")[0]
    marked = texts(named["hidden"], "g.block.marked > text[font-weight]")
    assert set(marked) == {"share", "plant", "one", "other"}
    wires = [tip.split()[0] for tip in texts(named["hidden"], ".wire.marked > title")]
    assert {"split.share.z", "split.other.u", "split.net"} <= set(
        wires
    ) and "split.spare" not in wires
    plots = named["low"].find_elements("css selector", ".time")
    (plot,) = (plot for plot in plots if texts(plot, "b") == ["split.share.z"])
    *before, last = browser.execute_script("return arguments[0].chart.data[1]", plot)
    assert max(before) < 0.8 <= last + 1e-6

    command = shlex.split(texts(named["low"], "pre")[0])
    assert command[:2] == ["flatloop", "run"]
    assert invoke(*command[1:], "--report", "replay.html").exit_code == 0


def test_a_difference_too_small_to_see_gets_a_plot(leaky):
    signals = {"plant.x (run 1)": (0, 1, 2), "plant.x (run 2)": (0, 1, 2.001)}
    found = Counterexample("", (0, 1, 2), signals)
    items = counterexample_section(load_internal(leaky), found).items
    both, gap = (item for item in items if isinstance(item, TimePlot))
    assert len(both.series) == 2 and gap.series[0].y == pytest.approx([0, 0, 0.001])


def test_watch_shows_each_verdict_as_it_comes_and_no_tally_before_the_last(write):
    text = "outputs: {y: t}\nchecks: {a: {always: y^2 >= 0}, b: {always: y < 0}}"
    early = []
    last = background._checks(load_internal(write(text)), early.append)
    assert [section.badge for section in early] == ["checking…"] * 2
    assert early[0].items[0].text == "proved  a" and "false at t = 0" in early[1].items[0].text
    assert last.badge == "1 failed, 1 passed"
