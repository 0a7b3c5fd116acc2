"""The plots of several runs, laid over each other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from flatloop.model.units import Unit
from flatloop.report.colours import NEUTRAL
from flatloop.report.page import Band, Line, Plot, TimePlot

Curves = TimePlot | Plot
Series = Line | Band


def compared(runs: Mapping[str, Sequence[Curves]]) -> list[Curves]:
    """Merges the plots that have the same title, with a colour for each run.

    A line that differs between the runs gets a plot of its own. A line that is the same in every
    run, such as a reference, appears in all of those plots. Bands would hide each other, so each
    run keeps its own plot if they differ.
    """
    if len(runs) == 1:
        return list(*runs.values())
    colours = {label: number for number, label in enumerate(runs)}
    groups: dict[object, dict[str, Curves]] = {}
    for label, plots in runs.items():
        for plot in plots:
            groups.setdefault(_identity(plot), {})[label] = plot
    return [merged for plots in groups.values() for merged in _merged(plots, colours)]


def with_previous_run(plots: Sequence[Curves], earlier: Sequence[Curves]) -> list[Curves]:
    """Returns the plots with a faint line from the earlier run behind each line that changed."""
    before = {_identity(plot): {item.label: item for item in plot.series} for plot in earlier}
    combined = []
    for plot in plots:
        lines = [item for item in plot.series if isinstance(item, Line)]
        ghosts = []
        for colour, line in enumerate(lines):
            old = before.get(_identity(plot), {}).get(line.label)
            if isinstance(old, Line) and not _is_same(old, line):
                ghosts.append(replace(old, label="previous run", style="ghost", colour=colour))
        bands = [item for item in plot.series if isinstance(item, Band)]
        coloured = [replace(line, colour=colour) for colour, line in enumerate(lines)]
        combined.append(replace(plot, series=[*bands, *ghosts, *coloured]))
    return combined


def _identity(plot: Curves) -> object:
    """Returns a key for matching plots. Plots of different quantities never match."""
    units = (axis.unit for axis in (plot.x, plot.y))
    return plot.title, plot.x.label, *(u.dimension if isinstance(u, Unit) else u for u in units)


def _is_same(one: Series, other: Series) -> bool:
    arrays = ("x", "y") if isinstance(one, Line) else ("x", "low", "high")
    return type(one) is type(other) and all(
        np.array_equal(getattr(one, name), getattr(other, name), equal_nan=True) for name in arrays
    )


def _merged(plots: Mapping[str, Curves], colours: Mapping[str, int]) -> Iterator[Curves]:
    first = next(iter(plots.values()))
    common, differing = _sorted_series(plots)
    bands = (item for items in differing.values() for item in items.values())
    if len(plots) == 1 or any(isinstance(item, Band) for item in bands):
        yield from (replace(plot, title=f"{plot.title} ({run})") for run, plot in plots.items())
        return
    marks = [replace(m, label=f"{run}: {m.label}") for run in plots for m in plots[run].marks]
    if not differing:
        yield replace(first, title=f"{first.title} (the same in each run)", marks=marks)
    backdrop = [replace(x, colour=NEUTRAL) if isinstance(x, Line) else x for x in common]
    for label, items in differing.items():
        title = first.title if len(differing) == 1 else f"{first.title}: {label}"
        lines = [replace(item, label=run, colour=colours[run]) for run, item in items.items()]
        yield replace(first, title=title, series=[*backdrop, *lines], marks=marks)


def _sorted_series(
    plots: Mapping[str, Curves],
) -> tuple[list[Series], dict[str, dict[str, Series]]]:
    """Returns the series that are the same in every run, and the others by label and run."""
    versions: dict[str, dict[str, Series]] = {}
    is_single = all(len(plot.series) == 1 for plot in plots.values())
    for run, plot in plots.items():
        for item in plot.series:
            label = f"{item.label} (band)" if isinstance(item, Band) else item.label
            versions.setdefault("" if is_single else label, {})[run] = item
    common, differing = [], {}
    for label, items in versions.items():
        one, *others = items.values()
        if len(items) == len(plots) and all(_is_same(one, other) for other in others):
            common.append(one)
        else:
            differing[label] = items
    return common, differing
