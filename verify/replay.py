"""Runs a candidate counterexample on the generated code."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from flatloop.codegen.passes.pipeline import prepare
from flatloop.model.analysis.evaluation import as_float, exact_value
from flatloop.model.display import familiar_unit
from flatloop.model.ir.expr import Expr, number
from flatloop.model.ir.model import Model, ModelInput, Tunable
from flatloop.model.ir.program import FaultCode, Program
from flatloop.runtime.logs.feed import Array
from flatloop.runtime.loops import Loop, open_loop
from flatloop.verify.checker.program_transforms import size_of

SLOWER_IN_PYTHON = 200  # than in C
_WORTH_COMPILING = 2_000_000  # operations in a run
_LARGEST_CHUNK = 2**15  # ticks
_MOST_VALUES = 2**22  # in a chunk
_MOST_ROWS_SHOWN = 1000
_LARGEST = 1e300


@dataclass(frozen=True)
class Stimulus:
    """Everything that is needed to repeat a run, once the signals in `forced` have been cut."""

    ticks: int
    inputs: Mapping[str, Array] = field(default_factory=dict)  # a value for each tick
    params: Mapping[str, float] = field(default_factory=dict)  # by symbol
    initial: Mapping[str, float] = field(default_factory=dict)  # by state
    forced: Mapping[str, str] = field(default_factory=dict)
    drifting: tuple[str, ...] = ()  # forced signals that are their input times 1 + t
    shown: tuple[str, ...] = ()
    is_float32: bool = False
    settings: Mapping[str, str] = field(default_factory=dict)  # as for `--set`
    changes: Mapping[str, Any] = field(default_factory=dict)  # further keys of the saved diagram

    def until(self, tick: int) -> Stimulus:
        inputs = {name: values[: tick + 1] for name, values in self.inputs.items()}
        return replace(self, ticks=tick + 1, inputs=inputs)

    def completed(self, inputs: Sequence[ModelInput], part: float | None = None) -> Stimulus:
        """Adds a constant value for each input that has none. `trial_value` chooses it."""
        rest = {item.name: steady(trial_value(item, part), self.ticks) for item in inputs}
        return replace(self, inputs=rest | dict(self.inputs))


def steady(value: float, ticks: int) -> Array:
    return np.broadcast_to(np.float64(value), ticks)


def steady_run(model: Model, values: Mapping[str, Fraction], ticks: int) -> Stimulus:
    """Returns a run that holds each input and param in `values`, within its range."""
    inputs = {i.name: float_within(values[i.name], i) for i in model.inputs if i.name in values}
    tuned = (item for item in model.parameters if item.symbol in values)
    params = {item.symbol: float_within(values[item.symbol], item) for item in tuned}
    return Stimulus(ticks, {name: steady(x, ticks) for name, x in inputs.items()}, params)


def float_within(value: Fraction | float, item: ModelInput | Tunable) -> float:
    """Returns the nearest double in the item's range, which is whole if the item has to be.

    A param stays in range as a decimal too.
    """
    low = exact_value(item.low) if item.low else Fraction(-_LARGEST)
    high = exact_value(item.high) if item.high else Fraction(_LARGEST)
    found = float(min(max(value, low), high))
    if isinstance(item, ModelInput) and item.is_whole:
        return float(round(found))
    if isinstance(item, Tunable) and not low <= Fraction(repr(found)) <= high:
        return math.nextafter(found, float((low + high) / 2))
    return found


def as_accepted(values: Array, item: ModelInput) -> Array:
    """Rounds the values of an input that takes only whole numbers."""
    return np.round(values) + 0.0 if item.is_whole else values


def trial_value(item: ModelInput, part: float | None = None) -> float:
    """Chooses a value for an input that a counterexample leaves open.

    The value is at the fraction `part` of the range. Without `part` it is the input's default, or
    else the middle of the range, because faults are most likely at zero and at the ends.
    """
    if part is None and item.default:
        return as_float(item.default)
    if item.low and item.high:
        low, high = as_float(item.low), as_float(item.high)
        value = low + (high - low) * (0.5 if part is None else part)
        return float_within(value, item) if item.is_whole else value
    return float_within(part or 0.0, item)


def with_few_digits(program: Program, run: Stimulus) -> Stimulus | None:
    """Rounds a run's inputs and params to three digits, within their ranges.

    Returns None if that changes nothing, or if the run is too long to repeat cheaply.
    """

    def rounded(value: float, item: ModelInput | Tunable) -> float:
        factor = familiar_unit(item.unit).factor
        return float_within(float(f"{float(f'{value / factor:.3g}') * factor:.15g}"), item)

    if run.ticks * size_of(program) >= _WORTH_COMPILING:
        return None
    inputs = {
        item.name: np.array([rounded(value, item) for value in run.inputs[item.name]])
        for item in program.inputs
        if item.name in run.inputs
    }
    tuned = (item for item in program.parameters if item.symbol in run.params)
    params = {item.symbol: rounded(run.params[item.symbol], item) for item in tuned}
    if params == run.params and all(np.array_equal(x, run.inputs[n]) for n, x in inputs.items()):
        return None
    return replace(run, inputs=inputs, params=params)


def exactly(value: float) -> Expr:
    return number(Fraction(repr(float(value))))


def load(program: Program, run: Stimulus, work: int | None = None) -> Loop:
    """Loads the generated code with the run's params and initial state. Only a long run uses C."""
    parameters = tuple(
        replace(item, value=exactly(run.params[item.symbol])) if item.symbol in run.params else item
        for item in program.parameters
    )
    starts = {name: exactly(value) for name, value in run.initial.items()}
    started = program.with_initials(lambda store: starts.get(store.owner, store.initial))
    changed = replace(started, parameters=parameters)
    is_short = (work or run.ticks * size_of(program)) < _WORTH_COMPILING
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a missing compiler only shortens the search
        return open_loop(prepare(changed), "python" if is_short else None)


def pieces(loop: Loop, run: Stimulus) -> Iterator[tuple[int, Array, FaultCode | None]]:
    """Runs the loop in ever longer pieces, up to the end or a fault.

    Yields each piece's first tick, its rows, and its fault if it has one.
    """
    start, size, inputs = 0, 256, loop.program.inputs
    largest = min(_LARGEST_CHUNK, _MOST_VALUES // (1 + len(inputs) + len(loop.program.outputs)) + 1)
    while start < run.ticks:
        stop = min(start + size, run.ticks)
        fed = np.empty((stop - start, len(inputs)))
        for column, item in enumerate(inputs):
            fed[:, column] = run.inputs[item.name][start:stop]
        rows, code = loop.run(fed)
        yield start, rows, loop.program.faults[code - 1] if code else None
        if code:
            return
        start, size = stop, min(4 * size, largest)


@dataclass(frozen=True)
class ReplayResult:
    ticks: Array  # the ticks of the kept rows: evenly spaced ticks, and the last
    rows: Array
    done: int  # the number of ticks that ran without a fault
    fault: FaultCode | None


def record(program: Program, run: Stimulus, stop_columns: Sequence[int] = ()) -> ReplayResult:
    """Runs to the end, to a fault, or to the first row that is not 0 in a stopping column."""
    return record_loop(load(program, run), run, stop_columns)


def record_loop(loop: Loop, run: Stimulus, stop_columns: Sequence[int] = ()) -> ReplayResult:
    """Does what `record` does, on a loop that is already at the start of the run."""
    every = max(1, run.ticks // _MOST_ROWS_SHOWN)
    kept: dict[int, Array] = {}
    last: dict[int, Array] = {}
    fault = None
    for start, rows, fault in pieces(loop, run):
        if len(stops := np.flatnonzero(rows[:, list(stop_columns)].any(axis=1))):
            rows, fault = rows[: stops[0] + 1], None
        kept |= {start + i: rows[i].copy() for i in range(-start % every, len(rows), every)}
        last = {start + len(rows) - 1: rows[-1]} if len(rows) else last
        if len(stops):
            break
    kept |= last
    table = np.array(list(kept.values())).reshape(len(kept), len(loop.program.outputs))
    return ReplayResult(np.array(list(kept), dtype=float), table, max(kept, default=-1) + 1, fault)
