"""The `plots` key, and the numbers that a report shows."""

import random
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_diagrams import expression

import flatloop
from flatloop.loading import SHIPPED, read_source
from flatloop.model.ir.expr import TIME, symbol
from flatloop.model.parse.load import shipped_diagrams
from flatloop.report import Band, traces
from flatloop.report.comparison import compared, with_previous_run
from flatloop.report.downsampling import downsample, min_max
from flatloop.report.plot_specs import read_plots
from flatloop.report.runs import simulate_run
from flatloop.report.traces import Statistics, Traces
from support import load_internal


@pytest.fixture
def plotted(decay, write):
    def run(plots, **params):
        path = write(f"extends: decay.yaml\nplots:\n{plots}", "plotted.yaml")
        return simulate_run(load_internal(path, **params), backend="python")

    return run


def test_by_default_each_output_is_plotted_in_a_unit_that_people_read(decay):
    angle, current = simulate_run(load_internal(decay)).plots
    assert (angle.y.unit_text, current.y.unit_text) == ("deg", "mA")
    (line,) = angle.series
    assert angle.y.shown(line.y) == pytest.approx(90 * np.exp(-line.x))


def test_outputs_that_get_no_plot_are_mentioned_and_measured(write):
    outputs = ", ".join(f"y{n}: {n}" for n in range(30))
    diagram = load_internal(write(f"duration: 2 ms\noutputs: {{{outputs}}}"))
    with pytest.warns(UserWarning, match="only 24 of 30"):
        run = simulate_run(diagram, backend="python")
    assert len(run.plots) == 24 and run.metrics[29].values == pytest.approx([29] * 5)


def test_a_declared_unit_is_kept(decay, write):
    path = write("extends: decay.yaml\noutputs: {x: {value: arm.x, unit: rad}}", "b.yaml")
    run = simulate_run(load_internal(path), backend="python")
    assert run.plots[0].y.unit_text == run.metrics[0].unit.text == "rad"


def test_plots_read_outputs_inner_signals_and_params(plotted):
    text = """
      Current:
        lines: {given: current, half: most/2}
        dashed: half
        bands: {allowed: [0, most]}
        unit: uA
      Both: {lines: {x: "[x, rate*arm.x]"}}
      Phase: {x: {value: x, unit: rad}, lines: t}
    """
    current, both, phase = plotted(text, most="20 mA", rate=2).plots
    band, given, half = current.series
    assert isinstance(band, Band) and half.style == "dashed"
    shown = [current.y.shown(y).max() for y in (band.high, given.y, half.y)]
    assert shown == pytest.approx([20_000, 20_000, 10_000])
    assert [line.label for line in both.series] == ["x[0]", "x[1]"]
    assert both.series[1].y == pytest.approx(2 * both.series[0].y)
    assert phase.series[0].x == pytest.approx(np.pi / 2 * np.exp(-2 * phase.series[0].y))


def test_a_plot_that_divides_by_zero_has_a_gap_and_no_fault(plotted):
    run = plotted("  Ratio: clamp(1/(t - 1), -5, 5)")
    assert run.fault is None
    assert np.flatnonzero(np.isnan(run.plots[0].series[0].y)).tolist() == [1000]


def test_metrics_cover_outputs_and_plotted_expressions(plotted):
    metrics = {metric.name: metric.values for metric in plotted("  Ramp: 2*t").metrics}
    assert list(metrics) == ["x", "current", "Ramp"]
    assert metrics["Ramp"] == pytest.approx([0, 4, 2, 4 / np.sqrt(3), 4], rel=2e-4)


def test_every_error_is_reported_with_its_line(plotted):
    text = """\
      A: arm.y
      B: {lines: [x, current]}
      C: {lines: x, unit: mA}
      D: {lines: x, dashed: y, colour: red}
      E: {bands: {wide: [0]}}
      F: {lines: x, unit: degs_}
      G: {lines: x, x: "[t, t]"}
      H: {}
      I: arm
      J: x + current
    """
    with pytest.raises(flatloop.InputError) as caught:
        plotted(text)
    found = {(problem.position.line, problem.cause) for problem in caught.value.problems}
    assert found >= {
        (3, "unknown name 'arm.y'"),
        (4, "this is in A, but plot 'B' is in rad"),
        (5, "this is in rad, but plot 'C' is in mA"),
        (6, "this plot has no line 'y'"),
        (6, "a plot has no key 'colour'"),
        (7, "a band has two edges"),
        (8, "'degs_' is not a unit"),
        (9, "`x` must be a scalar"),
        (10, "plot 'H' shows nothing"),
        (11, "'arm' is a block, not a signal"),
        (12, "the units rad and A do not match"),
    }


def test_the_plots_of_shipped_diagrams_are_valid():
    sources = [read_source(name) for name in shipped_diagrams(SHIPPED)]
    asking = [source for source in sources if source.written.document.get("plots")]
    assert asking and all(read_plots(source, source.model()) for source in asking)


@pytest.mark.parametrize("seed", range(40))
def test_arithmetic_agrees_with_generated_code(seed, write):
    text = expression(random.Random(seed), ["(100*t - 1.03)", "t"], 4, wild=0.1)
    diagram = load_internal(write(f'duration: 20 ms\noutputs: {{y: "{text}"}}'))
    found = traces.values_of(diagram.model.signals["y@out"].expr, {"t": np.arange(21) / 1000})
    try:
        expected = flatloop.Diagram(diagram).simulate(backend="python")["y"]
    except flatloop.Fault as fault:
        expected = np.append(fault.result["y"], np.nan)
    np.testing.assert_allclose(found[: len(expected)], expected, rtol=1e-9, atol=1e-12)


@given(st.integers(1, 300), st.integers(1, 40), st.integers(1, 50))
def test_thinning_in_pieces_keeps_the_extremes_of_each_span(count, span, piece):
    t, y = np.arange(count) / 10, np.random.default_rng(count).normal(size=count)
    traces = Traces(TIME, [symbol("y")], span)
    for start in range(0, count, piece):
        traces.add({"t": t[start : start + piece], "y": y[start : start + piece]})
    times, kept = traces.result().values()
    assert np.array_equal([times, kept], min_max(t, y, span))
    assert (np.diff(times) > 0).all() and (times[0], times[-1]) == (t[0], t[-1])
    for start in range(0, count, span):
        assert {y[start : start + span].min(), y[start : start + span].max()} <= set(kept)


def test_a_spike_beside_a_gap_survives():
    y = np.zeros(100_000)
    y[[500, 501, 502]] = np.nan, 7, -3
    t, kept = downsample(np.arange(100_000.0), y, 1000)
    assert len(t) <= 1000 and kept[kept != 0].tolist() == [7, -3]


def test_statistics_in_pieces_do_not_overflow():
    values = np.random.default_rng(1).normal(size=100) * np.arange(100)
    found = Statistics(2)
    for piece in np.split(values, [1, 30]):
        found.add(np.array([piece * 1e300, piece * 0]))
    expected = [min(values), max(values), np.mean(values), np.sqrt(np.mean(values**2)), values[-1]]
    assert found.of(0) / 1e300 == pytest.approx(expected)
    assert found.of(1).tolist() == [0] * 5


def test_a_long_run_keeps_its_spike_in_bounded_memory(decay):
    diagram = load_internal(decay, rate=0)
    tracemalloc.start()
    run = simulate_run(diagram, duration=5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert run.ticks == 5_000_001 and peak < 20e6  # one column of every tick takes 40 MB
    assert run.plots[1].series[0].y.max() == 0.03


def test_compared_runs_share_what_is_alike(plotted):
    text = """
      Angle: {lines: {goal: 0 deg, arm: x, twice: 2*x}}
      Room: {lines: x, bands: {room: [0, 2*x]}}
      Clock: t
    """
    plots = compared({"slow": plotted(text).plots, "fast": plotted(text, rate=3).plots})
    assert [(plot.title, [item.label for item in plot.series]) for plot in plots] == [
        ("Angle: arm", ["goal", "slow", "fast"]),
        ("Angle: twice", ["goal", "slow", "fast"]),
        ("Room (slow)", ["room", "x"]),
        ("Room (fast)", ["room", "x"]),
        ("Clock (the same in each run)", ["t"]),
    ]


def test_plots_of_other_quantities_are_not_laid_over_each_other(plotted):
    angle, current = (
        plotted("  A: {lines: {y: x}}").plots,
        plotted("  A: {lines: {y: current}}").plots,
    )
    assert [plot.y.unit_text for plot in compared({"a": angle, "b": current})] == ["deg", "mA"]
    assert len(with_previous_run(angle, current)[0].series) == 1
