"""`flatloop run`, with and without a report."""

import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from flatloop.report import Axis, Band, HeatMap, Line, Page, Plot, Section, TimePlot, write_plot
from flatloop.report.colours import PALETTE
from support import invoke


@pytest.fixture(autouse=True)
def in_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def has_colour(path, colour):
    wanted = tuple(bytes.fromhex(colour[1:]))
    return any(found == wanted for _, found in Image.open(path).convert("RGB").getcolors(2**24))


def test_a_report_changes_neither_the_log_nor_the_summary(decay, write, tmp_path):
    path = write("extends: decay.yaml\nplots: {Inner: 1/stim.current}", "inner.yaml")
    plain = invoke("run", path, "--record", "arm.x", "--out", "a.csv")
    reported = invoke("run", path, "--record", "arm.x", "--out", "b.csv", "--report", "r.html")
    assert plain.stdout == reported.stdout and reported.exit_code == 0
    assert (tmp_path / "a.csv").read_text().startswith("t,x,current,arm.x\n")
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert "<b>arm.x</b>" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_report_of_a_run_has_its_verdicts(write, tmp_path):
    path = write("""
        duration: 2 ms
        inputs: {u: {range: [0, 2], default: 0}}
        outputs: {y: u}
        checks: {under_one: {always: u <= 1}}
    """)
    done = invoke("run", path, "--backend=python", "--report=r.html")
    assert done.exit_code == 0 and "1 failed" in done.stderr
    assert "under_one" in (tmp_path / "r.html").read_text(encoding="utf-8")
    invoke("run", path, "--backend=python", "--report=r.html", "--no-checks")
    assert "under_one" not in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_without_a_report_nothing_of_it_is_imported(decay):
    script = f"""
import sys
from flatloop.cli import cli
cli(["run", {str(decay)!r}], standalone_mode=False)
heavy = ("matplotlib", "latex2mathml", "flatloop.report.html", "flatloop.report.runs")
assert not [name for name in heavy if name in sys.modules]
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("time", [0, 0.5])
def test_a_fault_is_reported_with_all_before_it(write, tmp_path, time):
    path = write(f"duration: 1 s\noutputs: {{y: 1/(t - {time})}}")
    done = invoke("run", path, "--backend=python", "--out=a.csv", "--report=r.html", "--plot=p.svg")
    assert done.exit_code == 1 and f"at t = {time} s" in done.stderr
    assert f"at t = {time} s" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 1 + 1000 * time
    assert "fault" in (tmp_path / "p.svg").read_text(encoding="utf-8")


def test_diagrams_of_one_name_are_compared(decay, write, tmp_path):
    write("extends: ../decay.yaml\nparams: {rate: 4}\nstep: 5 ms", "fast/decay.yaml")
    done = invoke("run", "decay.yaml", "fast/decay.yaml", "--report", "r.html", "--plot", "p.png")
    assert done.exit_code == 0 and done.stdout.count("simulated 2 s") == 2
    assert "<td>fast/decay.yaml</td>" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert [has_colour("p.png", colour) for colour in PALETTE[:3]] == [True, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--report", "decay.yaml"], "would be overwritten"),
        (["--report", "a", "--out", "./a"], "two options would write this file"),
        (["--out", "a.csv", "--report", "."], "is a folder"),
        (["--out", "a.csv", "--plot", "decay.yaml/a.png"], "decay.yaml is a file"),
        (["--out", "a" * 300], "cannot write this file"),
        (["--out", "a.csv", "--plot", "a.jpg"], "End its name in .png"),
        (["decay.yaml", "--out", "a.csv"], "a CSV file holds one run"),
        (["--record", "arm.y"], "Did you mean 'arm.x'?"),
    ],
)
def test_bad_options_are_refused_before_any_work(decay, tmp_path, options, message):
    done = invoke("run", "decay.yaml", *options)
    assert done.exit_code == 2 and message in done.stderr
    assert list(tmp_path.iterdir()) == [decay]


def test_awkward_data_and_text_make_a_picture(tmp_path):
    x = np.arange(4.0)
    items = [
        TimePlot(r"$\bad{$", [Line("_low", x, [np.nan, np.inf, 1.7e308, -1.7e308])], "mA"),
        TimePlot("empty", [Line("none", [], []), Band("flat", [], [], [])]),
        Plot("bars", [Line("n", x, x, "bars")], Axis("angle", "deg"), Axis(log=True)),
        HeatMap("one", [1], [2], [[np.nan]], colour=Axis("error", "deg", log=True)),
    ]
    write_plot(Page("a $ page", [Section("All", items)]), tmp_path / "a.svg")
    text = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert all(word in text for word in (r"$\bad{$", "_low", "angle (deg)", "error (deg)"))
