"""Runs a log's readings through the controller again, and checks that the commands are the same."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flatloop.model.errors import InputError, Position
from flatloop.model.files import read_text
from flatloop.model.ir.expr import ZERO, Expr, walk
from flatloop.model.ir.model import Model
from flatloop.model.parse.csv_reader import MOST_BYTES, read_table
from flatloop.model.rewiring import with_equations
from flatloop.model.source import Source
from flatloop.runtime.deploy.log import FED, FORMAT, events_path
from flatloop.runtime.deploy.plan import inputs_before_readings
from flatloop.runtime.loops import Loop
from flatloop.runtime.simulate import loop_for

Event = tuple[dict[str, Any], Position]


def fingerprint(model: Model) -> str:
    """Returns a SHA-256 of the equations, clocks, ranges and values.

    Comments, paths and addresses do not affect it.
    """
    rows: list[tuple[Any, ...]] = [(model.step,), *sorted(model.solvers.items())]
    rows += [(x.name, x.low, x.high, x.default) for x in model.inputs]
    rows += [(x.name, "whole") for x in model.inputs if x.is_whole]
    rows += [(x.name, x.value, x.low, x.high) for x in model.parameters]
    rows += [(x.name, x.expr, x.clock, x.solver) for x in model.signals.values()]
    rows += [(x.name, x.initial, x.update, x.clock, x.solver) for x in model.states.values()]
    rows += [(x.name, x.source, x.length, x.initial, x.clock) for x in model.delays.values()]
    rows += [(x.name, x.signal, x.safe) for x in model.outputs]
    digests: dict[Any, str] = {}
    for expr in walk(*(item for row in rows for item in row if isinstance(item, Expr))):
        digests[expr] = _digest([expr.op, str(expr.value), *(digests[arg] for arg in expr.args)])
    lines = ([digests[x] if isinstance(x, Expr) else str(x) for x in row] for row in rows)
    return _digest(sorted(map(_digest, lines)))


def _digest(parts: list[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


@dataclass(frozen=True)
class Replay:
    ticks: int
    changes: int
    difference: str | None  # the first


def replay(model: Model, path: Path, source: Source | None = None) -> Replay:
    """With `source`, a log of the same files is replayed even if the library has changed since."""
    table = read_table(path, ["t", *(output.name for output in model.outputs)])
    events = _read_events(events_path(path.resolve()))
    if not (source and _is_of_the_same_files(source, events[0][0])):
        _require_same_diagram(model, *events[0])
    # A shipped diagram may have gained trips since the log was written.
    gained = {x.signal: ZERO for x in model.outputs if x.is_trip and not table.find(x.name)}
    outputs = tuple(output for output in model.outputs if output.signal not in gained)
    model = replace(with_equations(model, gained), outputs=outputs)
    logged = np.empty((len(table.rows), len(model.outputs)))
    for index, output in enumerate(model.outputs):
        logged[:, index] = table.numbers(table.require(output.name))
    is_fed = "input" in events[0][0]
    first = np.zeros(len(model.inputs)) if is_fed else inputs_before_readings(model)
    inputs = np.tile(first, (len(logged), 1))
    for index, item in enumerate(model.inputs):
        if item.device or is_fed:
            logged_input = table.require(item.name if item.device else FED + item.name)
            inputs[:, index] = table.numbers(logged_input, finite=False)
    changes = [event for event in events if event[0].get("event") == "set"]
    computed = _run(loop_for(model), inputs, changes)
    if len(wrong := np.argwhere(computed != logged)):
        row, column = wrong[0]
        values = f"{logged[row, column]}, and the controller gives {computed[row, column]}"
        difference = f"{table.at(int(row))}: '{model.outputs[column].name}' was logged as {values}"
        return Replay(len(logged), len(changes), difference)
    ran = next((event.get("tick") for event, _ in events if event.get("event") == "stop"), None)
    if ran not in (None, len(logged)):
        difference = f"{path}: the run had {ran} ticks, and the log has {len(logged)}"
        return Replay(len(logged), len(changes), difference)
    return Replay(len(logged), len(changes), None)


def _run(loop: Loop, inputs: Any, changes: list[Event]) -> Any:
    """Returns the outputs for these inputs and changes of params. They are NaN from a fault on."""
    outputs, done = np.full((len(inputs), len(loop.program.outputs)), np.nan), 0
    for change, position in [*changes, ({"tick": max(len(inputs), 2**62)}, Position(""))]:
        damaged = InputError("this change cannot be made", position, "The file is damaged.")
        if type(tick := change.get("tick")) is not int or tick < done:
            raise damaged
        rows, fault = loop.run(inputs[done:tick])
        outputs[done : done + len(rows)], done = rows, tick
        if fault or done >= len(inputs):
            break
        try:
            if not loop.set(change["param"], change["value"]):
                raise damaged
        except (KeyError, TypeError, ValueError, OverflowError):
            raise damaged from None
    return outputs


def _read_events(path: Path) -> list[Event]:
    events = []
    for number, line in enumerate(read_text(path, MOST_BYTES).split("\n"), 1):
        position = Position(str(path), number)
        try:
            if line.strip():
                events.append(({**json.loads(line)}, position))
        except (ValueError, TypeError, RecursionError):
            hint = "Delete it if it is the last, and was cut short."
            raise InputError("this line is not a JSON object", position, hint) from None
    if not events or (events[0][0].get("event"), events[0][0].get("format")) != ("start", FORMAT):
        cause = f"this does not begin as the events of a log in format {FORMAT}"
        raise InputError(cause, Position(str(path), 1), "Keep the two files of a log together.")
    return events


def _is_of_the_same_files(source: Source, start: dict[str, Any]) -> bool:
    """Compares the user's own files and settings. Shipped diagrams change between releases."""
    files, given = start.get("files"), start.get("params_files")
    if not (isinstance(files, dict) and isinstance(given, list)):
        return False
    own = [sha for path, sha in source.digests.items() if path.parent != source.library.shipped]
    settings = {name: str(value) for name, value in source.overrides.items()}
    logged = start.get("diagram"), start.get("set"), [files.get(str(path)) for path in given]
    now = source.written.name, settings, [source.digests[path] for path in source.params_files]
    return logged == now and all(sha in files.values() for sha in own)


def _require_same_diagram(model: Model, start: dict[str, Any], position: Position) -> None:
    if start.get("sha256") != fingerprint(model):
        used = {key: start.get(key) for key in ("diagram", "set", "params_files", "flatloop")}
        hint = f"Give the same diagram, --set and --params as the run had: {json.dumps(used)}"
        raise InputError("the log comes from other equations or values", position, hint)
