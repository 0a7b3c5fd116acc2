"""The results of a sweep, as a page of tables and plots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flatloop.model.display import (
    unit_label,
)
from flatloop.model.source import LoadedDiagram
from flatloop.model.units import Unit
from flatloop.report import Axis, HeatMap, Line, Page, Plot, Section, TableItem, Text
from flatloop.report.page import Figure
from flatloop.runtime.logs.feed import Array
from flatloop.runtime.sweep.result import SweepResult

_MOST_POINTS = 5000  # in a scatter plot
_MOST_LINES = 6  # a grid with more values than this on both axes becomes a heat map
_MOST_SCATTERED = 3  # params for each metric: those that it follows most closely
_MOST_ROWS = 200


def headline(result: SweepResult) -> str:
    runs, faulted = len(result.faulted), int(result.faulted.sum())
    parts = [f"{runs} simulated run{'s' * (runs != 1)}", f"as {' and '.join(result._backends)}"]
    parts += [f"{result._resumed} of them resumed"] * bool(result._resumed)
    return ", ".join([*parts, f"{faulted or 'none'} faulted"])


def sweep_page(result: SweepResult) -> Page:
    sections = []
    if not result.faulted.all():
        rows: list[list[str | float]] = [
            [n, *spread(result, n), unit_text(result, n)] for n in result.metrics
        ]
        extremes = [
            [
                name,
                *(describe_run(result, int(f(result[name]))) for f in (np.nanargmin, np.nanargmax)),
            ]
            for name in result.metrics
        ]
        tables = [
            TableItem(["metric", "lowest", "median", "highest", "unit"], rows),
            TableItem(["metric", "is lowest at", "is highest at"], extremes),
        ]
        sections.append(Section("Summary", tables))
        sections += [Section(name, _figures(result, name)) for name in result.metrics]
    if len(runs := np.flatnonzero(result.faulted)):
        note = Text("These runs stopped at a fault. They are gaps in the plots above.", "warn")
        shown = [
            [describe_run(result, run), result["fault"][run], result["fault_time"][run]]
            for run in runs[:_MOST_ROWS].tolist()
        ]
        title = f"The first {_MOST_ROWS}" if len(runs) > _MOST_ROWS else ""
        table = TableItem(["run", "signal", "time (s)"], shown, title)
        plots = _scatter(result, "fault_time", Axis("time of the fault", "s"))
        sections.append(Section("Faults", [note, *plots, table], str(len(runs)), "bad"))
    return Page(f"Sweep of {result.name}", sections, headline(result))


def with_setup(
    page: Page, diagram: LoadedDiagram, varied: Mapping[str, str], options: Mapping[str, Any]
) -> Page:
    """Returns the page with the drawing added, and all that is needed to repeat the sweep."""
    from flatloop.report.diagram_items import drawings_of

    source, model = diagram.source, diagram.model
    rows = [["file", model.path.name], *([f"vary {n}", text] for n, text in varied.items())]
    rows += [[f"set {name}", str(value)] for name, value in source.overrides.items()]
    rows += [["params from", file.name] for file in source.params_files]
    rows += [[f"{key} from", options[key].name] for key in ("cases", "inputs") if options[key]]
    rows += [[key, str(options[key])] for key in ("draws", "seed") if options["draws"]]
    rows += [["metric", text] for text in options["metrics"]]
    rows += [["duration", options["duration"]]] if options["duration"] else []
    drawn = [Text("With its own params, and not the varied ones."), *drawings_of(diagram)]
    more = [Section("Diagram", drawn), Section("Sweep", [TableItem(["", ""], rows)])]
    return replace(page, sections=[*page.sections, *more])


def _figures(result: SweepResult, metric: str) -> list[Figure]:
    axes, y = _varying_params(result), Axis("", _unit(result, metric))
    if not result._cases.is_grid or not 1 <= len(axes) <= 2:
        return [*_scatter(result, metric, y), _histogram(result, metric)]
    if len(axes) == 1:
        order = np.argsort(x := result[axes[0]])
        line = Line("", x[order], result[metric][order], "marked" if len(x) < 40 else "solid")
        return [Plot(metric, [line], _axis(result, axes[0]), y)]
    minor, major = sorted(axes, key=lambda name: len(np.unique(result[name])))
    (xs, i), (ys, j) = (np.unique(result[name], return_inverse=True) for name in (major, minor))
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[j, i] = result[metric]
    if len(ys) > _MOST_LINES:
        return [HeatMap(metric, xs, ys, grid, _axis(result, major), _axis(result, minor), y)]
    lines = [
        Line(_setting(result, minor, value), xs, row, "marked" if len(xs) < 40 else "solid")
        for value, row in zip(ys, grid, strict=True)
    ]
    return [Plot(metric, lines, _axis(result, major), y)]


def _scatter(result: SweepResult, column: str, y: Axis) -> list[Figure]:
    runs = np.flatnonzero(~np.isnan(result[column]))
    title = column.replace("fault_time", "faults")
    if len(runs) > _MOST_POINTS:
        title += f" ({_MOST_POINTS} of {len(runs)} runs)"
        runs = np.random.default_rng(0).choice(runs, _MOST_POINTS, replace=False)
    values = result[column][runs]
    names = sorted(
        _varying_params(result) or result.params,
        key=lambda n: -_rank_correlation(result[n][runs], values),
    )
    return [
        Plot(title, [Line("", result[name][runs], values, "points")], _axis(result, name), y)
        for name in names[:_MOST_SCATTERED]
    ]


def _rank_correlation(x: Array, y: Array) -> float:
    """Returns the absolute value of the rank correlation, or 0 if `x` or `y` is constant."""
    ranks = [np.unique(values, return_inverse=True)[1] for values in (x, y)]
    return (
        abs(float(np.asarray(np.corrcoef(ranks))[0, 1]))
        if all(rank.any() for rank in ranks)
        else 0.0
    )


def _histogram(result: SweepResult, metric: str) -> Plot:
    values = result[metric][~result.faulted]
    low, high, bins = values.min(), values.max(), min(30, len(values))
    width = high / bins - low / bins or abs(low) / 10 or 1.0
    counts = np.bincount(np.minimum(values / width - low / width, bins - 1).astype(int))
    bars = Line("", low + width * (np.arange(len(counts)) + 0.5 * (high > low)), counts, "bars")
    return Plot(f"spread of {metric}", [bars], Axis(metric, _unit(result, metric)), Axis("runs"))


def _varying_params(result: SweepResult) -> list[str]:
    return [name for name in result.params if (result[name] != result[name][0]).any()]


def _axis(result: SweepResult, name: str) -> Axis:
    is_log = any(column.is_log for column in result._cases.columns if column.name == name)
    return Axis(name, _unit(result, name), is_log)


def spread(result: SweepResult, metric: str) -> list[float]:
    values = np.sort(Axis("", _unit(result, metric)).shown(result[metric][~result.faulted]))
    middle = values[(len(values) - 1) // 2] / 2 + values[len(values) // 2] / 2
    return [float(values[0]), float(middle), float(values[-1])]


def unit_text(result: SweepResult, name: str) -> str:
    return unit_label(_unit(result, name))


def _unit(result: SweepResult, name: str) -> Unit | None:
    return result._display_units.get(name)


def _setting(result: SweepResult, name: str, value: float) -> str:
    shown = float(Axis("", _unit(result, name)).shown(value))
    return f"{name} = {shown:.6g} {unit_text(result, name)}".rstrip()


def describe_run(result: SweepResult, run: int) -> str:
    labels = [result[label][run][:40] for label in result._cases.labels][:1]
    return ", ".join(
        [*filter(None, labels), *(_setting(result, n, result[n][run]) for n in result.params)]
    )
