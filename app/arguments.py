"""Checks the arguments of a simulation against a model, and turns them into what runtime takes."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatloop.model.errors import InputError, suggest
from flatloop.model.ir.model import Model
from flatloop.model.source import LoadedDiagram
from flatloop.model.units import si_unit

if TYPE_CHECKING:
    from flatloop.runtime.logs.feed import Feed

PathLike = str | os.PathLike[str]
Inputs = PathLike | Mapping[str, Any] | None


def read_feed(model: Model, inputs: Inputs) -> Feed | None:
    """Returns the model's inputs over time, from a CSV file or from a mapping of arrays."""
    from flatloop.runtime.logs.feed import feed_from_arrays, feed_from_csv

    if inputs is None:
        return None
    if isinstance(inputs, str | os.PathLike):
        return feed_from_csv(Path(inputs), model.inputs)
    return feed_from_arrays(inputs, model.inputs, float(model.step))


def signals_named(model: Model, names: str | Iterable[str]) -> list[str]:
    """Returns the scalar signals that the names stand for. A vector stands for its elements."""
    known = [*model.signals, *model.states, *model.delays, *(item.name for item in model.inputs)]
    names = [names] if isinstance(names, str) else names
    return [element for name in names for element in _elements(name, known, "signal")]


def operating_point(diagram: LoadedDiagram, at: Mapping[str, Any]) -> dict[str, float]:
    """Returns the value in SI of each scalar state, input or `t` that `at` names.

    A simulation's result stands for its final state.
    """
    from flatloop.runtime.result import Result

    model, point = diagram.model, {}
    if isinstance(at, Result):
        final = at._final_state() if at._final_state else {}
        if not final.keys() >= {"t", *model.states, *model.delays}:
            hint = "Give the result of a whole simulation of this diagram."
            raise InputError("this result does not hold the diagram's final state", hint=hint)
        return final
    units = {name: state.unit for name, state in model.states.items()}
    states = {name: signal.state for name, signal in model.signals.items() if signal.state}
    units |= {name: units[state] for name, state in states.items()}
    units |= {item.name: item.unit for item in model.inputs} | {"t": None}
    for name, given in at.items():
        elements = _elements(name, units, "state or input")
        values = list(given) if hasattr(given, "__len__") and not isinstance(given, str) else []
        if values and len(values) != len(elements):
            cause = f"'{name}' has {len(elements)} elements, not {len(values)}"
            raise InputError(cause, hint="Give one value, or one for each.")
        for element, value in zip(elements, values or [given] * len(elements), strict=True):
            unit = units[element]
            si = si_unit(unit.dimension) if unit else None
            point[states.get(element, element)] = float(diagram.source.constant(value, element, si))
    return point


def _elements(name: str, known: Collection[str], what: str) -> list[str]:
    if not (elements := [n for n in known if n == name or n.startswith(f"{name}[")]):
        raise InputError(f"there is no {what} '{name}'", hint=suggest(name, known))
    return elements
