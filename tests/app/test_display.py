"""A signal has the same unit wherever a person reads it, and is in SI in every data file."""

import os
from contextlib import ExitStack
from fractions import Fraction

import pytest
from emulated import Bench

from flatloop import Diagram
from flatloop.model.display import degrees, milliamps, milliseconds, show_instant, show_time
from flatloop.report.counterexamples import counterexample_section
from flatloop.report.run_page import setup_section
from flatloop.report.runs import simulate_run
from flatloop.report.sweep_page import sweep_page
from flatloop.runtime.deploy.console import Console, open_terminal
from flatloop.runtime.deploy.settings import read_plan
from flatloop.runtime.deploy.timing import Deadlines, TimingStatistics
from flatloop.verify.verdict import Counterexample
from support import invoke, load_internal

DIAGRAM = """
    duration: 2 ms
    params: {k: {value: 1, range: [0, 2], unit: "1"}}
    outputs: {y: %s}
"""


@pytest.fixture(
    params=[
        ("k*(20 mA)", 0.02, 20, "mA"),
        ("k*(2 A)", 2, 2000, "mA"),
        ("{value: k*(20 mA), unit: A}", 0.02, 0.02, "A"),
        ("k*(0.5 rad)", 0.5, 28.648, "deg"),
        ("{value: k*(0.5 rad), unit: rad}", 0.5, 0.5, "rad"),
        ("{value: k*(0.5 rad/s), unit: rpm}", 0.5, 4.7746, "rpm"),
    ],
    ids=lambda case: case[0],
)
def case(request, write):
    """A diagram, its output in SI, and the number and unit that a person must see."""
    output, si, number, unit = request.param
    return write(DIAGRAM % output), si, (pytest.approx(number, rel=1e-3), unit)


def ending(text, start):
    """The last number and the unit of the line that starts with a word."""
    *_, number, unit = next(x.split() for x in text.splitlines() if x.split()[:1] == [start])
    return float(number), unit


def plotted(plot):
    return plot.y.shown(plot.series[0].y)[-1], plot.y.unit_text


def test_the_terminal_converts_and_the_file_does_not(case):
    path, si, shown = case
    done = invoke("run", path, "--backend=python", "--out=-")
    assert ending(done.stderr, "y") == shown
    assert float(done.stdout.split(",")[-1]) == pytest.approx(si)


@pytest.mark.parametrize("plots", ["", "plots: {Mine: y}"])
def test_plots_and_metrics(case, write, plots):
    path, _, shown = case
    diagram = load_internal(write(f"extends: {path.name}\n{plots}", "plotted.yaml"))
    run = simulate_run(diagram, backend="python")
    assert plotted(run.plots[0]) == shown and run.metrics[0].unit.text == shown[1]


def test_a_sweep(case):
    path, si, shown = case
    done = invoke("sweep", path, "--vary=k=0,1", "--metric=m=max(abs(y))", "--backend=python")
    assert ending(done.stdout, "m") == shown
    result = Diagram(load_internal(path)).sweep({"k": [0, 1]}, "max(y)", backend="python")
    assert plotted(sweep_page(result).figures()[0]) == shown
    assert result["max(y)"][1] == pytest.approx(si)


def test_a_counterexample(case):
    path, si, shown = case
    found = Counterexample("", (0, 0.001), {"y": (si, si)}, {})
    assert plotted(counterexample_section(load_internal(path), found).items[1]) == shown


def test_the_deploy_console(case):
    diagram = load_internal(case[0])
    with ExitStack() as undo:
        screen, inner = os.openpty()
        for descriptor in (screen, inner):
            undo.callback(os.close, descriptor)
        terminal = undo.enter_context(open_terminal(os.ttyname(inner)))
        console = Console(terminal, read_plan(diagram).plan, "", [], arms=True)
        console.show_running(0, [case[1]], TimingStatistics(Deadlines(1, 1, 1)))
        text = ""
        while "\x1b[J" not in text:
            text += os.read(screen, 4096).decode()
    assert ending(text.replace("\x1b[K", ""), "y") == case[2]


def test_a_wrong_pose(case, write):
    path, _, (number, unit) = case
    posed = write(f"extends: {path.name}\ndeploy: {{pose: {{y: [0, 0]}}}}", "posed.yaml")
    words = Bench(load_internal(posed), "python").run(1).reason.replace(",", "").split()
    assert (float(words[words.index("y") + 2]), words[-1]) == (number, unit)


def test_a_param_in_a_report_and_in_a_sweep(write):
    path = write("duration: 0\nparams: {i: {value: 20 mA, range: [0 A, 1 A]}}\noutputs: {y: i}")
    run = simulate_run(load_internal(path), backend="python")
    assert ["i", "20 mA"] in setup_section([run]).items[0].rows
    done = invoke("sweep", path, "--vary=i=0.01 A,0.02 A", "--metric=max(y)", "--backend=python")
    assert "i = 20 mA" in done.stdout


def test_a_recorded_signal_keeps_the_unit_that_it_was_declared_with(write):
    write("outputs: {big: {value: 2 A, unit: A}}", "inner.yaml")
    path = write("""
        duration: 1 ms
        inputs: {u: {unit: A, default: 3 A}}
        blocks: {sub: {use: inner.yaml}}
    """)
    text = invoke("run", path, "--backend=python", "--record=sub.big", "--record=u").stdout
    assert (ending(text, "sub.big"), ending(text, "u")) == ((2, "A"), (3, "A"))


def test_times_and_quantities_as_text():
    periods = Fraction(2), Fraction(1, 100), Fraction(1, 2000), Fraction(1, 60)
    assert [*map(show_time, periods)] == ["2 s", "10 ms", "500 us", "1 s / 60"]
    assert show_instant(0.1 + 0.2) == "t = 0.3 s"
    assert (milliseconds(0.05), milliamps(0.0304), degrees(-1e-9)) == ("50 ms", "30.4 mA", "0 deg")
