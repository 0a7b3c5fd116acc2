"""Simulation: the generated code, run from tick 0 to the end or to a fault."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from flatloop.model import limits
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.expr import symbol
from flatloop.model.ir.model import Model
from flatloop.model.state_chart import state_columns
from flatloop.runtime.logs.csv_writer import csv_log
from flatloop.runtime.logs.feed import Array, Feed, default_feed
from flatloop.runtime.loops import Loop, open_loop
from flatloop.runtime.result import Fault, Result

_CHUNK_VALUES = 2**16


def loop_for(model: Model, backend: str | None = None) -> Loop:
    from flatloop.codegen.passes.pipeline import prepare  # a run from the cache needs neither
    from flatloop.model.scheduling.schedule import schedule

    return open_loop(prepare(schedule(model)), backend)


def count_ticks(model: Model, duration: Fraction | None = None, feed: Feed | None = None) -> int:
    """Returns the number of ticks in a run, counting tick 0.

    The run lasts for `duration`, or else for the diagram's duration, or else until the last row of
    its inputs.
    """
    length = model.duration if duration is None else duration
    if length is None and feed is not None and feed.times[-1] > 0:
        length = Fraction(feed.times[-1]) + model.step / 10**6
    if length is None:
        hint = "Add `duration: 10 s` to it, or give --duration."
        raise InputError("the diagram has no duration", Position(str(model.path), 1), hint)
    if not 0 <= length / model.step <= limits.TICKS:
        cause = f"the duration is negative, or passes the limit of {limits.TICKS} ticks"
        raise InputError(cause, hint="Change it, or the step.")
    return math.floor(length / model.step) + 1


def tick_times(step: Fraction, start: int, stop: int) -> Array:
    """Returns the times of ticks, as exactly the doubles that the generated code has for `t`."""
    return np.arange(start, stop, dtype=float) * step.numerator / step.denominator


def chunks(loop: Loop, feed: Feed, ticks: int) -> Iterator[tuple[Array, Array]]:
    """Yields times and rows of outputs in chunks. Raises Fault after the last good row."""
    program = loop.program
    size = max(1, _CHUNK_VALUES // (1 + len(program.inputs) + len(program.outputs)))
    for start in range(0, ticks, size):
        t = tick_times(program.step, start, min(start + size, ticks))
        inputs = feed.at(t, float(program.step)) if program.inputs else np.empty((len(t), 0))
        rows, fault = loop.run(inputs)
        yield t[: len(rows)], rows
        if fault:
            raise Fault(program.faults[fault - 1], float(t[len(rows)]))


def simulate(
    model: Model,
    duration: Fraction | None = None,
    feed: Feed | None = None,
    backend: str | None = None,
) -> Result:
    ticks, feed = count_ticks(model, duration, feed), feed or default_feed(model.inputs)
    if ticks * (len(model.outputs) + 1) > limits.VALUES_IN_MEMORY:
        cause = f"the results pass the limit of {limits.VALUES_IN_MEMORY} values in memory"
        raise InputError(cause, hint="Shorten the run, or write it to a file with `run --out`.")
    t, rows, done = np.empty(ticks), np.empty((ticks, len(model.outputs))), 0
    try:
        for times, piece in chunks(loop_for(model, backend), feed, ticks):
            t[done : done + len(times)], rows[done : done + len(times)] = times, piece
            done += len(times)
    except Fault as fault:
        fault.result = Result(model.outputs, t[:done], rows[:done])
        fault.result._state_names = state_columns(model)
        raise
    result = Result(model.outputs, t, rows)
    result._state_names = state_columns(model)
    result._final_state = partial(_final_state, model, ticks, feed, backend)
    return result


def stored_names(model: Model) -> list[str]:
    return [*model.states, *model.delays]


def _final_state(model: Model, ticks: int, feed: Feed, backend: str | None) -> dict[str, float]:
    """Runs again to record time, inputs, states and delays, which a run does not keep."""
    names = ["t", *(item.name for item in model.inputs), *stored_names(model)]
    recording = replace(model, outputs=()).with_outputs(
        {f"final_{index}": symbol(name) for index, name in enumerate(names)}
    )
    (_, rows), *_ = deque(chunks(loop_for(recording, backend), feed, ticks), maxlen=1)
    return dict(zip(names, rows[-1].tolist(), strict=True))


def logged(
    pieces: Iterator[tuple[Array, Array]], path: Path, model: Model
) -> Iterator[tuple[Array, Array]]:
    """Writes each chunk to a CSV file, and yields it.

    After a fault or Ctrl-C, the file keeps the earlier rows.
    """
    stop: BaseException | None = None
    with csv_log(path, ["t", *(x.name for x in model.outputs)], state_columns(model)) as write:
        try:
            for t, rows in pieces:
                write(np.column_stack([t, rows]))
                yield t, rows
        except (Fault, KeyboardInterrupt) as reason:
            stop = reason
    if stop:
        raise stop
