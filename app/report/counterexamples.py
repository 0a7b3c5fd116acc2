"""A counterexample, as a section of a page."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flatloop.model.display import show_instant
from flatloop.model.source import LoadedDiagram
from flatloop.model.state_chart import state_names
from flatloop.model.units import Unit
from flatloop.report.expressions import signal_units
from flatloop.report.page import Code, Item, Line, Section, Style, TableItem, Text, TimePlot

if TYPE_CHECKING:
    from flatloop.verify.verdict import Counterexample

_MOST_PLOTS, _MOST_LINES, _FEW_TICKS = 10, 12, 60
_FIRST, _SECOND = " (run 1)", " (run 2)"
_TOO_CLOSE = 0.05  # of a plot's height


def counterexample_section(diagram: LoadedDiagram, found: Counterexample) -> Section:
    items: list[Item] = [Text(found.summary)]
    if found.witness:
        items.append(TableItem(["witness", "value"], found.shown(found.witness)))
    if found.params:
        items.append(TableItem(["param", "value"], found.shown(found.params)))
    if len(found.t) == 1:
        rows = [[name, f"{values[0]:.12g}"] for name, values in found.signals.items()]
        items.append(TableItem(["signal", f"at {show_instant(found.t[0])}, in SI"], rows))
    elif found.t:
        items += _plots(diagram, found)
    items += _state_keys(diagram, found)
    if found.commands:
        items.append(Code("\n\n".join(found.commands)))
    title = "A run that illustrates it" if found.is_illustration else "Counterexample"
    return Section(title, items)


def _state_keys(diagram: LoadedDiagram, found: Counterexample) -> Iterator[Item]:
    """Yields the name of each index, for each signal that shows a state machine's state."""
    labels, model = {label.split()[0] for label in found.signals}, diagram.model
    for name in model.signals:
        if model.label(name) in labels and (names := state_names(model, name)):
            listed = ", ".join(f"{index} is {state}" for index, state in enumerate(names))
            yield Text(f"{model.label(name)}: {listed}.")


def _plots(diagram: LoadedDiagram, found: Counterexample) -> Iterator[Item]:
    """Yields a plot for each signal. It shows all elements, and both runs if there are two."""
    model = diagram.model
    units = {model.label(name): unit for name, unit in signal_units(model).items()}
    groups: dict[str, dict[str, Sequence[float]]] = {}
    for label, values in found.signals.items():
        groups.setdefault(re.split(r"[\[ ]", label)[0], {})[label] = values
    for name, signals in list(groups.items())[:_MOST_PLOTS]:
        unit = diagram.source.display_units.of(name, units.get(next(iter(signals)).split()[0]))
        yield _plot(name, name, found.t, signals, unit)
        if gaps := _hidden_gaps(signals):
            yield _plot(f"{name}: run 2 less run 1", name, found.t, gaps, unit)
    if len(groups) > _MOST_PLOTS:
        yield Text(f"Not plotted: {', '.join(list(groups)[_MOST_PLOTS:])}.")


def _hidden_gaps(signals: Mapping[str, Sequence[float]]) -> dict[str, Sequence[float]]:
    """Returns the differences between two runs, if they are too small to see in a plot of both."""
    names = [label.removesuffix(_SECOND) for label in signals if label.endswith(_SECOND)]
    gaps = {
        name: np.subtract(signals[name + _SECOND], signals[name + _FIRST]).tolist()
        for name in names
        if name + _FIRST in signals
    }
    widest = np.abs(list(gaps.values())).max(initial=0)
    return gaps if 0 < widest < _TOO_CLOSE * np.ptp(list(signals.values())) else {}


def _plot(
    title: str, name: str, t: Sequence[float], signals: Mapping[str, Sequence[float]],
    unit: Unit,
) -> TimePlot:  # fmt: skip
    lines = []
    for label, values in list(signals.items())[:_MOST_LINES]:
        style: Style = "dashed" if label.endswith(_SECOND) else "solid"
        short = name.rpartition(".")[2] + label.removeprefix(name)
        lines.append(Line(short, t, values, "marked" if len(t) <= _FEW_TICKS else style))
    return TimePlot(title, lines, unit)
