"""Reports in a real browser."""

import json
import math

import numpy as np
import pytest
from selenium.webdriver import ActionChains

from flatloop.report import (
    Band,
    Code,
    FormulaItem,
    Line,
    Mark,
    Page,
    Plot,
    Section,
    TableItem,
    Text,
    TimePlot,
    write_report,
)
from support import invoke


@pytest.fixture
def report(browser, decay, tmp_path):
    assert invoke("run", decay, "--report", tmp_path / "r.html").exit_code == 0
    browser.show((tmp_path / "r.html").as_uri())
    return browser


@pytest.fixture
def show(browser, tmp_path):
    def page(*items, title="Page"):
        write_report(Page(title, [Section(title, items, title)], title), tmp_path / "p.html")
        browser.show((tmp_path / "p.html").as_uri())

    return page


def time_ranges(browser):
    return [[browser.chart(n, f"scales.x.{end}") for end in ("min", "max")] for n in (0, 1)]


def test_it_shows_the_run_in_degrees_and_milliamps_and_asks_for_nothing(report):
    (t, angle), (_, current) = report.chart(0, "data"), report.chart(1, "data")
    assert t == (np.arange(2001) / 1000).tolist()
    assert angle == pytest.approx(90 * np.exp(-np.array(t)), rel=1e-6)
    assert (max(current), current.index(30), sum(current)) == (30, 1234, 30)
    assert f"x {90 * math.exp(-2):.4g} 90 " in report.find_element("css selector", "table").text
    events = [json.loads(entry["message"])["message"] for entry in report.get_log("performance")]
    asked = [e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")]
    assert [url for url in asked if url.startswith(("http", "file", "ws"))] == [report.current_url]


def test_plots_zoom_and_point_together(report):
    area = report.find_element("css selector", ".u-over")
    quarter = area.size["width"] // 4
    ActionChains(report).click_and_hold(area).move_by_offset(quarter, 0).release().perform()
    assert time_ranges(report) == [pytest.approx([1, 1.5], abs=0.01)] * 2
    assert report.chart(0, "scales.y.max") < 40
    ActionChains(report).move_to_element(area).perform()
    angle, current = (key.text for key in report.find_elements("css selector", ".key output"))
    assert (float(angle), current) == (pytest.approx(90 * math.exp(-1.25), rel=0.02), "0")
    report.find_element("css selector", "[title=Later]").click()
    assert time_ranges(report) == [pytest.approx([1.25, 1.75], abs=0.02)] * 2
    ActionChains(report).double_click(area).perform()
    assert time_ranges(report) == [[0, 2]] * 2
    report.find_element("css selector", ".key").click()
    assert report.chart(0, "series[1].show") is False


def test_the_drawing_zooms(report):
    drawing = report.find_element("css selector", ".drawing svg")
    before = drawing.size["width"]
    ActionChains(report).double_click(drawing).perform()
    assert drawing.size["width"] == pytest.approx(1.8 * before, abs=3)


def test_a_million_points_make_a_small_page_that_keeps_the_spike(show, browser, tmp_path):
    t = np.arange(1_000_000) / 1000
    y = np.sin(t)
    y[654_321] = 5
    show(TimePlot("y", [Band("band", t, y - 1, y + 1), Line("y", t, y)]))
    assert (tmp_path / "p.html").stat().st_size < 1e6
    assert browser.chart(0, "data[3].reduce((a, b) => Math.max(a, b))") == 5
    assert browser.chart(0, "bands[0].series") == [2, 1]


def test_awkward_numbers_survive(show, browser):
    rows = [
        [1e300, -1e300, 1e-300, np.nan],
        [1e6, 1e6 + 1e-6, 1e6, 1e6],
        [1, 1 + 2e-16, 1, 1],
        [0, 0, 0, 0],
        [np.inf] * 4,
        [1.7e308, -1.7e308, 0, 0],
        [5e-324, 0, 0, 0],
    ]
    plots = [TimePlot("", [Line("y", range(4), row)], marks=[Mark("m", 1)]) for row in rows]
    mixed = TimePlot("", [Line("a", [0, 2], [1, 2]), Line("b", [1], [3], "points")])
    show(*plots, mixed, TimePlot("", [Line("none", [], [])]), TimePlot("", []))
    *finite, gap = browser.chart(0, "data[1]")
    assert finite == pytest.approx(rows[0][:3], rel=1e-6, abs=0) and gap is None
    assert browser.chart(1, "data[1]") == rows[1]
    assert browser.chart(7, "data") == [[0, 1, 2], [1, None, 2], [None, 3, None]]
    assert browser.chart(3, "axes[1]._values") == ["-1", "-0.5", "0", "0.5", "1"]
    assert [n for n in range(7) if not browser.chart(n, "axes[1]._values?.length")] == []


def test_users_text_stays_text(show, browser):
    text = """</script></title><b id="made">"'&amp;<!--"""
    line = Line(text, [0, 1], [0, 1])
    plots = TimePlot(text, [line], marks=[Mark(text, 0)]), Plot(text, [line])
    formulas = (
        FormulaItem(rf"\text{{{text}}} \href{{x}}{{y}}", text),
        FormulaItem(r"\left(", text, text),
    )
    table = TableItem([text], [[text]], text)
    show(*plots, *formulas, table, Text(text), Code(text), Section(text, [], text), title=text)
    assert browser.ask("document.querySelectorAll('#made, math [href]').length") == 0
    assert browser.title.startswith(text)
    assert browser.ask("document.body.innerText").count(text) >= 16


def test_formulas_are_typeset(show, browser):
    show(FormulaItem(r"|x| \le \frac{1}{2} \begin{pmatrix} 1 & 2 \\ 3 & \gamma \end{pmatrix}"))
    assert browser.ask("document.querySelector('math').textContent").endswith("123γ)")
    above, below = (part.rect for part in browser.find_elements("css selector", "mfrac > *"))
    assert above["y"] + above["height"] <= below["y"]
