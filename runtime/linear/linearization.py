"""A model's linear approximation at one point."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatloop.model.analysis.dependencies import cone
from flatloop.model.analysis.derivatives import Dual, constant, differentiate, variable
from flatloop.model.analysis.evaluation import as_float
from flatloop.model.analysis.inputs import resting_value
from flatloop.model.errors import InputError, Problem
from flatloop.model.ir.model import EVERY_TICK, Clock, Model
from flatloop.model.ir.names import PRIOR, with_suffix
from flatloop.model.ir.program import TICK, Program, Role
from flatloop.model.rewiring import after_start
from flatloop.model.scheduling.schedule import schedule
from flatloop.runtime.linear.cut_paths import cut_paths

Matrix = NDArray[np.float64]
MOST_STATES = 2000
MOST_STATEMENTS = 1_000_000  # evaluated in one common period


@dataclass(frozen=True, eq=False)
class Linearization:
    """Deviations follow x' = A·x + B·u and y = C·x + D·u; if `dt` is not 0, x' is the next x.

    It unpacks as python-control takes it: `control.ss(*linearization)`.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    dt: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.A, self.B, self.C, self.D, *([self.dt] if self.dt else [])))


def starting_point(model: Model, at: Mapping[str, float]) -> dict[str, Dual]:
    """Gives time, params, inputs, states and delays their values in `at`, or else at the start."""
    known = {item.symbol: constant(as_float(item.value)) for item in model.parameters}
    known |= {item.name: constant(float(resting_value(item))) for item in model.inputs}
    known |= {name: constant(value) for name, value in at.items()}  # a start can read a param
    for name, state in model.states.items():
        known[name] = differentiate(state.initial, known)
    for name, delay in model.delays.items():
        known[name] = differentiate(delay.initial, known)
    return known | {name: constant(value) for name, value in {"t": 0.0, **at}.items()}


def starting_values(model: Model, at: Mapping[str, float]) -> dict[str, float]:
    return {name: found.value for name, found in starting_point(model, at).items()}


def paths_left_out(model: Model, at: Mapping[str, float]) -> list[Problem]:
    """Returns a warning for each block that cuts a path to a state or an output."""
    model = after_start(model, model.starts)
    moving = [*model.states, *model.delays, *(item.name for item in model.inputs)]
    among = set(cone(model, [*model.states, *(output.signal for output in model.outputs)]))
    return cut_paths(model, starting_values(model, at), moving, among)


def linearize(model: Model, at: Mapping[str, float]) -> Linearization:
    """Linearizes the differential equations, or the generated update if anything is sampled."""
    if len(model.states) + sum(delay.length for delay in model.delays.values()) > MOST_STATES:
        cause = f"the linear model passes the limit of {MOST_STATES} states, delayed ticks included"
        raise InputError(cause, hint="Linearize a sub-diagram, or shorten the delays.")
    model = after_start(model, model.starts)
    known = starting_point(model, at)
    is_sampled = model.restarts or any(x.is_sampled for x in model.instances.values())
    if is_sampled or model.delays or any(state.solver is None for state in model.states.values()):
        return _sampled(model, known)
    for index, name in enumerate([*model.states, *(item.name for item in model.inputs)]):
        known[name] = variable(known[name].value, index)
    evaluate_signals(model, known)
    rates = [differentiate(state.update, known) for state in model.states.values()]
    return _matrices(model, list(model.states), rates, _shown(model, known), 0.0, {})


def evaluate_signals(model: Model, known: dict[str, Dual]) -> None:
    for name, signal in model.signals.items():
        known[name] = differentiate(signal.expr, known)


def _shown(model: Model, known: Mapping[str, Dual]) -> list[Dual]:
    return [known[output.signal] for output in model.outputs]


def _sampled(model: Model, known: dict[str, Dual]) -> Linearization:
    """One step is the period after which every clock repeats. The inputs hold throughout."""
    program = schedule(model)
    period = math.lcm(*(clock.period for clock in program.clocks))
    if period * len(program.statements) > MOST_STATEMENTS:
        cause = f"the periods repeat only every {period} ticks, which is past the limit"
        raise InputError(cause, hint="Linearize a sub-diagram, or make the periods multiples.")
    evaluate_signals(model, known)  # so that what is held starts at the point too
    names: list[str] = []

    def new_state(name: str, owner: str) -> Dual:
        names.append(name)
        return variable(known[owner].value, len(names) - 1)

    delay_lines: dict[str, deque[Dual]] = {}
    for line in program.delay_lines:  # a delay that moves has further lines, for its stages
        title = line.name if f"{line.owner}<0>" in names else line.owner
        delay_lines[line.name] = deque(
            new_state(f"{title}<{i}>", line.owner) for i in range(line.length)
        )
    held = {state.name: state.owner for state in program.state_variables if state.role is Role.HELD}
    for state in program.state_variables:
        known[state.name] = new_state(
            state.name if state.name in held else state.owner, state.owner
        )
    for index, item in enumerate(model.inputs):
        known[item.name] = variable(known[item.name].value, len(names) + index)
    start = round(known["t"].value / model.step)
    rows = [
        _tick(model, program, tick, known, delay_lines) for tick in range(start, start + period)
    ]
    following = [*(x for delay_line in delay_lines.values() for x in delay_line)]
    following += [known[state.name] for state in program.state_variables]
    return _matrices(model, names, following, rows[0], float(model.step * period), held)


def _tick(
    model: Model,
    program: Program,
    tick: int,
    known: dict[str, Dual],
    delay_lines: dict[str, deque[Dual]],
) -> list[Dual]:
    def is_due(clock: Clock) -> bool:
        return clock == EVERY_TICK or (tick - clock.offset) % clock.period == 0

    known |= {TICK.value: constant(tick)} | {
        name: delay_line[0] for name, delay_line in delay_lines.items()
    }
    for statement in program.statements:
        expr = statement.expr if is_due(statement.clock) else statement.idle
        known[statement.target] = differentiate(expr, known)
    shown = _shown(model, known)
    stored = {s.name: differentiate(s.update, known) for s in program.stores if is_due(s.clock)}
    for name in delay_lines.keys() & stored.keys():
        delay_lines[name].popleft()
        delay_lines[name].append(stored[name])
    known |= stored
    return shown


def _shown_name(model: Model, state: str) -> str:
    """A state that can jump, or that starts from a signal, goes by the name that its user wrote."""
    return model.label(state) if state == with_suffix(model.label(state), PRIOR) else state


def _matrices(
    model: Model,
    states: list[str],
    rates: Sequence[Dual],
    shown: Sequence[Dual],
    dt: float,
    held: Mapping[str, str],
) -> Linearization:
    count, outputs = len(states), tuple(output.name for output in model.outputs)
    read = {index for row in (*rates, *shown) for index in row.gradient}
    # A held value that is replaced before anything reads it is no state.
    kept = [i for i, name in enumerate(states) if i in read or name not in held]
    columns = {
        old: new for new, old in enumerate([*kept, *range(count, count + len(model.inputs))])
    }
    rows = [*((states[i], rates[i]) for i in kept), *zip(outputs, shown, strict=True)]
    whole = np.zeros((len(rows), len(columns)))
    for place, (name, row) in enumerate(rows):
        whole[place, [columns[index] for index in row.gradient]] = list(row.gradient.values())
        if not (math.isfinite(row.value) and np.isfinite(whole[place]).all()):
            label = model.label(held.get(name, name))
            cause = f"'{label}' has no finite value or derivative at this point"
            raise InputError(cause, hint="Choose another point with `at`.")
    n = len(kept)
    blocks = whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]
    inputs = tuple(item.name for item in model.inputs)
    names = tuple(_shown_name(model, states[i]) for i in kept)
    return Linearization(*blocks, dt, names, inputs, outputs)
