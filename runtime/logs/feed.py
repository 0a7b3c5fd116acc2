"""The inputs of a simulation: from a CSV file, from arrays, or their defaults."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatloop.model.analysis.evaluation import as_float
from flatloop.model.analysis.inputs import is_boolean
from flatloop.model.display import amount_text, show_instant
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.ir.fields import field_shape, fields_of
from flatloop.model.ir.model import ModelInput
from flatloop.model.parse.csv_reader import read_table
from flatloop.model.units import SECOND

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Feed:
    """Each row of `values` holds from its time until the next row's."""

    times: Array
    values: Array

    def at(self, t: Array, step: float) -> Array:
        # A time such as 0.1 + 0.2 belongs to its tick, although rounding puts it slightly later.
        rows = np.searchsorted(self.times, t + step * 1e-6 + 4 * np.spacing(t), side="right")
        return np.asarray(self.values[rows - 1])


def default_feed(inputs: Sequence[ModelInput]) -> Feed:
    return _feed(inputs, np.zeros(1), {}, None)


def feed_from_csv(path: Path, inputs: Sequence[ModelInput], within_ranges: bool = False) -> Feed:
    """With `within_ranges`, a value that would be a fault is refused at its line."""
    names = [item.name for item in inputs]
    table = read_table(path, ["t", "time", *names])
    is_free = "time" not in names and table.find("t") is None
    clock = (is_free and table.find("time")) or table.require("t")
    exact = {column.name for column in table.columns}
    columns, used = {}, {clock}
    for item in inputs:
        column = table.find(item.name)
        # Inputs `u` and `U`, or `T` and time, are told apart by their exact spelling.
        if column and (item.name in exact or (column != clock and column.name not in names)):
            if item.unit and not item.unit.is_si and not column.unit_text:
                note = (
                    f"{path}: column '{column.name}' has no unit, so it is read in {item.unit.si}"
                )
                warnings.warn(f"{note}, not {item.unit.text}", stacklevel=2)
            dimension = item.unit.dimension if item.unit else None
            columns[item.name] = table.numbers(
                column, dimension, finite=within_ranges, truths=is_boolean(item)
            )
            if within_ranges:
                _require_within_range(item, columns[item.name], partial(table.at, column=column))
            used.add(column)
    spare = [column for column in table.columns if column not in used]
    if spare and (unfed := [name for name in names if name not in columns]):
        # Otherwise a misspelt header would quietly leave its input at the default.
        cause = f"column '{spare[0].name}' is not an input, while '{unfed[0]}' has no column"
        hint = f"{suggest(spare[0].name, unfed)} Or delete the column."
        raise InputError(cause, table.at(None, spare[0]), hint)
    return _feed(inputs, table.times(clock, SECOND), columns, table.at(0))


def _require_within_range(item: ModelInput, values: Array, at: Callable[[int], Position]) -> None:
    low = as_float(item.low) if item.low else -np.inf
    high = as_float(item.high) if item.high else np.inf
    if len(outside := np.flatnonzero((values < low) | (values > high))):
        row = int(outside[0])
        value, first, last = (amount_text(x, item.unit) for x in (values[row], low, high))
        cause = f"'{item.name}' is {value} here, and its range is {first} to {last}"
        raise InputError(cause, at(row), "Correct the value, or the unit in the header.")
    if item.is_whole and len(broken := np.flatnonzero(values != np.floor(values))):
        cause = f"'{item.name}' is {float(values[broken[0]])!r} here, which is not a whole number"
        raise InputError(cause, at(int(broken[0])), "Correct the value.")


def feed_from_arrays(given: Mapping[str, Any], inputs: Sequence[ModelInput], step: float) -> Feed:
    """Makes a feed from inputs that are constants or arrays over `t`.

    Without `t`, an array has a value for each tick.
    """
    fields, columns = fields_of(inputs), dict[str, Array]()
    valid = {"t", *fields, *(item.name for item in inputs)}
    for name in given.keys():  # noqa: SIM118 - so that a DataFrame works too
        if name not in valid:
            raise InputError(f"there is no input '{name}'", hint=suggest(str(name), valid))
        try:
            values = np.asarray(given[name], dtype=float)
            if name in fields and fields[name][0].name != name:
                shape = field_shape(name, fields[name])
                rows = values.shape[: -len(shape)]
                filled = np.broadcast_to(values, rows + shape).reshape(*rows, len(fields[name]))
                parts = np.moveaxis(filled, -1, 0)
                columns.update({item.name: x for item, x in zip(fields[name], parts, strict=True)})
            else:
                columns[name] = values
        except (TypeError, ValueError):
            cause = f"input '{name}' is not an array of numbers of the right shape"
            raise InputError(cause, hint="Give a row a time, and a column an element.") from None
    shapes = {values.shape for values in columns.values()} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or not shape[0] for shape in shapes):
        raise InputError("the inputs differ in length", hint="Give each a value for every time.")
    count = shapes.pop()[0] if shapes else 1
    times = (
        np.broadcast_to(columns.pop("t"), count)
        if "t" in columns
        else np.arange(count, dtype=np.float64) * np.float64(step)
    )
    if not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise InputError(
            "the inputs' time runs backwards, or is not finite", hint="Sort them by t."
        )
    return _feed(inputs, times, columns, None)


def _feed(
    inputs: Sequence[ModelInput],
    times: Array,
    columns: Mapping[str, Array],
    first_row: Position | None,
) -> Feed:
    """Makes a feed that starts with a row of defaults, for the time before the first given row."""
    values = np.empty((len(times) + 1, len(inputs)))
    for index, item in enumerate(inputs):
        if item.default is None and item.name not in columns:
            hint = "Give it a `default`, or a column in the file for --input."
            raise InputError(f"input '{item.name}' has no value", item.position, hint)
        if item.default is None and times[0] > 0:
            cause = f"input '{item.name}' has no value before {show_instant(times[0])}"
            raise InputError(cause, first_row, "Start at t = 0, or give it a `default`.")
        values[:, index] = as_float(item.default) if item.default else np.nan
        if item.name in columns:
            values[1:, index] = columns[item.name]
    return Feed(np.concatenate([[-np.inf], times]), values)
