"""Runs a simulation, and collects its plots and statistics for a report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from flatloop.arguments import read_feed
from flatloop.model.ir.expr import Expr, symbol
from flatloop.model.ir.model import Model
from flatloop.model.source import LoadedDiagram
from flatloop.model.units import Unit
from flatloop.report.page import Array, Axis, Band, Line, Mark, Plot, TimePlot
from flatloop.report.plot_specs import Curve, PlotSpec, default_plots, read_plots
from flatloop.report.traces import TraceRecorder
from flatloop.runtime.logs.feed import default_feed
from flatloop.runtime.result import Fault
from flatloop.runtime.simulate import chunks, count_ticks, loop_for


@dataclass(frozen=True)
class OutputStatistics:
    name: str
    values: Array  # in the order of STATISTICS, and in SI
    unit: Unit | str | None
    description: str = ""


@dataclass(frozen=True)
class ReportedRun:
    diagram: LoadedDiagram
    model: Model  # with the inner signals that were asked for as further outputs
    label: str
    backend: str
    plots: tuple[TimePlot | Plot, ...]
    ticks: int
    metrics: tuple[OutputStatistics, ...]
    fault: Fault | None = None
    inputs: str = ""  # the name of their file


def simulate_run(
    diagram: LoadedDiagram,
    duration: float | str | None = None,
    inputs: Path | Mapping[str, Any] | None = None,
    backend: str | None = None,
) -> ReportedRun:
    """Simulates to the end or to a fault. A fault is not raised, but is part of the result."""
    recording = RunInProgress(diagram, diagram.model, duration, inputs, backend)
    try:
        for _ in recording.pieces():
            pass
    except Fault as fault:
        return recording.run(fault)
    return recording.run(None)


class RunInProgress:
    """A simulation whose rows can go elsewhere too, such as to a file."""

    def __init__(
        self, diagram: LoadedDiagram, model: Model, duration: float | str | Fraction | None,
        inputs: Path | Mapping[str, Any] | None, backend: str | None,
    ) -> None:  # fmt: skip
        self.diagram, self.model, source = diagram, model, diagram.source
        self.specs = read_plots(source, diagram.model)
        own = len(diagram.model.outputs)
        if not self.specs:
            self.specs = default_plots(source, model)
        elif len(model.outputs) > own:
            self.specs += default_plots(source, replace(model, outputs=model.outputs[own:]))
        feed = read_feed(model, inputs)
        self.inputs = inputs.name if isinstance(inputs, Path) else ""
        self.ticks = count_ticks(model, source.seconds(duration), feed)
        self.feed = feed or default_feed(model.inputs)
        self.recorder = TraceRecorder(model, self.specs, self.ticks)
        self.loop = loop_for(self.recorder.model, backend)

    def pieces(self) -> Iterator[tuple[Array, Array]]:
        return self.recorder.through(chunks(self.loop, self.feed, self.ticks))

    def run(self, fault: Fault | None) -> ReportedRun:
        values = {across: traces.result() for across, traces in self.recorder.traces.items()}
        marks = [Mark("fault", fault.time)] if fault else []
        is_sampled = all(state.solver is None for state in self.model.states.values())
        in_steps = is_sampled and self.ticks <= 500  # With so few, sloping lines would mislead.
        plots = tuple(_plot(spec, values[spec.x], marks, in_steps) for spec in self.specs)
        ticks = self.recorder.statistics.ticks
        metrics = tuple(self._metrics(plots)) if ticks else ()
        return ReportedRun(
            self.diagram, self.model, self.model.name, self.loop.backend, plots,
            ticks, metrics, fault, self.inputs,
        )  # fmt: skip

    def _metrics(self, plots: Sequence[TimePlot | Plot]) -> Iterator[OutputStatistics]:
        """Yields the statistics of each output, and of each plotted line that is not an output."""
        found, places = (
            self.recorder.statistics,
            {x: n for n, x in enumerate(self.recorder.measured)},
        )
        for output in self.model.outputs:
            values = found.of(places.pop(symbol(output.signal)))
            unit = self.diagram.source.display_units.of(output.name, output.unit)
            yield OutputStatistics(output.name, values, unit, output.description)
        for spec, plot in zip(self.specs, plots, strict=True):
            for curve in (c for c in spec.curves if len(c.exprs) == 1 and c.exprs[0] in places):
                is_alone = len(spec.curves) == 1 and not spec.across
                name = spec.title if is_alone else f"{spec.title}: {curve.label}"
                yield OutputStatistics(name, found.of(places.pop(curve.exprs[0])), plot.y.unit)


def _plot(
    spec: PlotSpec, values: Mapping[Expr, Array], marks: list[Mark], in_steps: bool
) -> TimePlot | Plot:
    def series(curve: Curve) -> Line | Band:
        x, *edges = (values[expr] for expr in (spec.x, *curve.exprs))
        if len(edges) == 2:
            return Band(curve.label, x, edges[0], edges[1])
        if curve.is_dashed:
            return Line(curve.label, x, edges[0], "dashed")
        return Line(curve.label, x, edges[0], "steps" if in_steps and not spec.across else "solid")

    drawn, unit = [series(curve) for curve in spec.curves], spec.unit
    if spec.across is None:
        return TimePlot(spec.title, drawn, unit, marks)
    across = Axis(spec.across.title, spec.across.unit)
    return Plot(spec.title, drawn, across, Axis(drawn[0].label * (len(drawn) == 1), unit))
