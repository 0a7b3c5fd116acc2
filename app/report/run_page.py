"""The page of one run, or of several side by side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from flatloop.model.analysis.evaluation import as_float
from flatloop.model.display import show_time
from flatloop.model.ir.model import CONTINUOUS
from flatloop.model.ir.notation import show_number
from flatloop.report.comparison import compared
from flatloop.report.diagram_items import drawings_of
from flatloop.report.page import Axis, Code, Page, Section, TableItem, Text
from flatloop.report.runs import ReportedRun
from flatloop.report.traces import STATISTICS

MOST_ROWS = 200


def run_page(runs: Sequence[ReportedRun], *, with_drawings: bool = True) -> Page:
    runs = _labelled(runs)
    faults = [Code(f"{run.label}: " * (len(runs) > 1) + str(run.fault), "bad") for run in runs]
    sections = [
        Section("", [box for box, run in zip(faults, runs, strict=True) if run.fault]),
        Section("Plots", compared({run.label: run.plots for run in runs}) or [NOTHING_TO_PLOT]),
        metrics_section(runs),
    ]
    if with_drawings and len(runs) == 1:
        sections.insert(1, Section("Diagram", drawings_of(runs[0].diagram)))
    elif with_drawings:
        each = [Section(r.label, drawings_of(r.diagram), folded=r is not runs[0]) for r in runs]
        sections.append(Section("Diagrams", each))
    subtitle = runs[0].model.description if len(runs) == 1 else "Simulations, compared."
    return Page(" · ".join(run.label for run in runs), [*sections, setup_section(runs)], subtitle)


NOTHING_TO_PLOT = Text("There is nothing to plot: add `outputs` or `plots` to the diagram.")


def checks_of(runs: Sequence[ReportedRun]) -> Iterator[Section]:
    from flatloop.report.verdicts import quick_checks_section

    for run in _labelled(runs):
        section = quick_checks_section(run.diagram)
        if len(runs) > 1:
            title = f"Checks of {run.label}"
            section = replace(section, title=title, folded=section.tone != "bad")
        yield section


def _labelled(runs: Sequence[ReportedRun]) -> list[ReportedRun]:
    """Gives the runs distinct labels: their names, or else their paths, or else numbers."""
    labels = [run.label for run in runs]
    if len(set(labels)) < len(runs):
        labels = [str(run.model.path) for run in runs]
    if len(set(labels)) < len(runs):
        labels = [f"{run.label} ({number})" for number, run in enumerate(runs, start=1)]
    return [replace(run, label=label) for run, label in zip(runs, labels, strict=True)]


def metrics_section(runs: Sequence[ReportedRun]) -> Section:
    by_name: dict[str, list[list[str | float | None]]] = {}
    for run in runs:
        for metric in run.metrics:
            rows, axis = by_name.setdefault(metric.name, []), Axis(unit=metric.unit)
            name, remark = ("", "") if rows else (metric.name, metric.description)
            rows.append([name, run.label, *axis.shown(metric.values), axis.unit_text, remark])
    header = ["signal", "diagram", *STATISTICS, "unit", ""]
    rows = [row for group in by_name.values() for row in group]
    kept = [n for n in range(len(header)) if n != 1 or len(runs) > 1]
    table = TableItem(
        [header[n] for n in kept], [[row[n] for n in kept] for row in rows[:MOST_ROWS]]
    )
    notes = [Text(f"… and {len(rows) - MOST_ROWS} more rows.")] * (len(rows) > MOST_ROWS)
    if any(run.fault for run in runs):
        notes.append(Text("A run that faulted counts only its ticks before the fault.", "warn"))
    return Section("Metrics", [table, *notes] if rows else [Text("There are no outputs to show.")])


def setup_section(runs: Sequence[ReportedRun]) -> Section:
    """Returns a table of all that is needed to repeat the runs."""
    facts = [dict(_facts(run)) for run in runs]
    names = list(dict.fromkeys(name for found in facts for name in found))[:MOST_ROWS]
    rows = [[name, *(found.get(name, "–") for found in facts)] for name in names]
    header = ["", *(run.label * (len(runs) > 1) for run in runs)]
    return Section("Simulation", [TableItem(header, rows)])


def _facts(run: ReportedRun) -> Iterator[tuple[str, str]]:
    model, source, ticks = run.model, run.diagram.source, run.ticks
    yield "file", model.path.name
    yield "simulated", f"{show_number(max(ticks - 1, 0) * model.step)} s, {ticks} ticks"
    yield "step", show_time(model.step)
    yield "solver", model.solvers[CONTINUOUS].method
    yield "generated code", "C" if run.backend == "c" else "Python"
    if run.inputs:
        yield "inputs from", run.inputs
    if source.params_files:
        yield "params from", ", ".join(file.name for file in source.params_files)
    for name, value in source.overrides.items():
        yield f"set {name}", str(value)
    for param in model.parameters:
        axis = Axis(unit=source.display_units.of(param.name, param.unit))
        yield param.name, f"{float(axis.shown(as_float(param.value))):.6g} {axis.unit_text}"
