"""Writes a loop near one point as a linear system, with a probe in the wire of one signal.

The probe adds an input r to the signal, and shows the signal as y. The loop stays closed, so
y = −T·r, where T is the complementary sensitivity. A loop with several rates is periodic. It is
lifted: one step covers all ticks until the clocks repeat, and each evaluation of the signal within
that step is a channel of its own.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from flatloop.model.analysis.derivatives import Dual, constant, differentiate
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.model import Clock, Model
from flatloop.model.ir.program import TICK, Assign, DelayLine, Program, Role, StateVariable
from flatloop.model.scheduling.schedule import JUST_AFTER, RK4_STAGES, schedule
from flatloop.runtime.linear.linearization import MOST_STATEMENTS, MOST_STATES
from flatloop.runtime.logs.feed import Array

Row = dict[str, float]  # a weight for each name
_MOST_CHANNELS = 2000
_STAGE_TIMES = {JUST_AFTER: 0.0, 1: 0.0} | {
    stage: float(part) for stage, part in RK4_STAGES
}  # periods


@dataclass(frozen=True, eq=False)
class ProbedLoop:
    """x' = a·x + b·r and y = c·x + d·r. If `dt` is not 0, x' is the state after `dt`."""

    a: Array
    b: Array
    c: Array
    d: Array
    dt: float
    times: Array  # of each channel within a step


def probed_loop(
    model: Model, point: Mapping[str, float], probe: str, inside: Collection[str]
) -> ProbedLoop:
    """`probe` passes the signal on, and `inside` has the names in its loops. The rest is still."""
    states = [state for name, state in model.states.items() if name in inside]
    lengths = [delay.length for name, delay in model.delays.items() if name in inside]
    if len(states) + sum(lengths) > MOST_STATES:
        cause = f"the loop passes the limit of {MOST_STATES} states, delayed ticks included"
        raise InputError(cause, hint="Give a long delay's block a longer period.")
    blocks = {item.block for name, item in model.signals.items() if name in inside}
    blocks |= {state.block for state in states}
    is_sampled = any(model.instances[block].is_sampled for block in blocks if block)
    if (
        is_sampled
        or lengths
        or model.restarts.keys() & set(inside)
        or any(state.solver is None for state in states)
    ):
        return _Lifter(model, point, probe, inside).lifted()
    known = _with_own_gradients(point, inside)
    rows: dict[str, Row] = {state.name: {state.name: 1.0} for state in states}
    for name, signal in model.signals.items():
        weights = _note(model, name, signal.expr, known, name in inside)
        rows[name] = _combined(weights, rows)
        if name == probe:
            shown, rows[name] = rows[name], rows[name] | {probe: 1.0}
    rates = [_combined(_weights(model, s.name, s.update, known), rows) for s in states]
    whole = _matrix([*rates, shown], [*(state.name for state in states), probe]).toarray()
    n = len(states)
    return ProbedLoop(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:], 0.0, np.zeros(1))


def _with_own_gradients(values: Mapping[str, float], moving: Collection[str]) -> dict[str, Dual]:
    return {n: Dual(x, {n: 1.0}) if n in moving else constant(x) for n, x in values.items()}


def _weights(model: Model, owner: str, expr: Expr, known: Mapping[str, Dual]) -> Row:
    return _finite(model, owner, differentiate(expr, known))


def _finite(model: Model, owner: str, found: Dual) -> Row:
    if not all(map(math.isfinite, (found.value, *found.gradient.values()))):
        cause = f"'{model.label(owner)}' has no finite value or derivative at this point"
        raise InputError(cause, hint="Choose another point.")
    return dict(found.gradient)


def _note(
    model: Model, name: str, expr: Expr, known: dict[str, Dual], moves: bool, owner: str = ""
) -> Row:
    """Adds a value to `known`, and returns its derivatives by the names that it reads."""
    found = differentiate(expr, known)
    known[name] = Dual(found.value, {name: 1.0} if moves else {})
    return _finite(model, owner or name, found) if moves else {}


def _combined(weights: Row, rows: Mapping[str, Row]) -> Row:
    """Returns a weighted sum of rows. Terms that cancel leave 0, and not a path of rounding."""
    total: Row = {}
    for read, weight in weights.items():
        for name, part in rows[read].items():
            term = weight * part
            value = total.get(name, 0.0) + term
            total[name] = value if abs(value) > 1e-14 * abs(term) else 0.0
    return {name: value for name, value in total.items() if value}


def _matrix(rows: list[Row], names: list[str]) -> csr_array:
    column = {name: index for index, name in enumerate(names)}
    places = [(i, column[name]) for i, row in enumerate(rows) for name in row]
    weights = [weight for row in rows for weight in row.values()]
    return csr_array(
        (weights, np.array(places, dtype=int).reshape(-1, 2).T), shape=(len(rows), len(names))
    )


@dataclass(frozen=True)
class _Tick:
    """Maps what a tick reads, and then its channels' r, to what it stores, and then their y."""

    matrix: csr_array
    channels: list[Assign]


class _Lifter:
    def __init__(
        self, model: Model, point: Mapping[str, float], probe: str, inside: Collection[str]
    ) -> None:
        self.model, self.probe = model, probe
        program = schedule(model)
        self.variables = [x for x in program.state_variables if x.owner in inside]
        self.lines = [x for x in program.delay_lines if x.owner in inside]
        self.stores: list[StateVariable | DelayLine] = [*self.variables, *self.lines]
        self.statements = [
            s
            for s in program.statements
            if s.origin.owner in inside and s.origin.role is not Role.INITIAL
        ]
        self.clocks = sorted({s.clock for s in self.statements} | {x.clock for x in self.stores})
        self.weights = self.local_derivatives(program, point)

    def local_derivatives(self, program: Program, point: Mapping[str, float]) -> dict[str, Row]:
        """Nothing moves at the point, so each statement has the same derivatives at every tick."""
        values = {**point, TICK.value: round(point["t"] / program.step)}
        values |= {x.name: point[x.owner] for x in program.stores if x.role is Role.STORED}
        known = _with_own_gradients(values, {store.name for store in self.stores})
        moving = {statement.target for statement in self.statements}
        return {
            s.target: _note(self.model, s.target, s.expr, known, s.target in moving, s.origin.owner)
            for s in program.statements
        }

    def tick(self, due: Collection[Clock]) -> _Tick:
        rows: dict[str, Row] = {store.name: {store.name: 1.0} for store in self.stores}
        shown: dict[str, Row] = {}
        for statement in self.statements:
            name, origin = statement.target, statement.origin
            if statement.clock not in due:
                rows[name] = rows.get(statement.idle.value, {})
                continue
            rows[name] = _combined(self.weights[name], rows)
            if (origin.owner, origin.role) == (self.probe, Role.VALUE):
                shown[name], rows[name] = rows[name], rows[name] | {name: 1.0}
        stored = [rows[x.update.value if x.clock in due else x.name] for x in self.stores]
        read = {name for row in (*stored, *shown.values()) for name in row}
        channels = [s for s in self.statements if s.target in shown and s.target in read]
        names = [*(store.name for store in self.stores), *(s.target for s in channels)]
        return _Tick(_matrix([*stored, *(shown[s.target] for s in channels)], names), channels)

    def lifted(self) -> ProbedLoop:
        period = math.lcm(*(clock.period for clock in self.clocks))
        if period * len(self.statements) > MOST_STATEMENTS:
            cause = f"the periods repeat only every {period} ticks, which is past the limit"
            raise InputError(cause, hint="Make the periods multiples of each other.")
        dues = [
            frozenset(c for c in self.clocks if (tick - c.offset) % c.period == 0)
            for tick in range(period)
        ]
        ticks = {due: self.tick(due) for due in set(dues)}
        times = [
            tick + _STAGE_TIMES[s.origin.stage] * s.clock.period
            for tick, due in enumerate(dues)
            for s in ticks[due].channels
        ]
        if len(times) > _MOST_CHANNELS:
            cause = (
                f"the signal is read {len(times)} times until the periods repeat, past the limit"
            )
            raise InputError(cause, hint="Break the loop at a signal of its slowest block.")
        n = len(self.variables) + sum(line.length for line in self.lines)
        units = iter(np.eye(n + len(times)))
        values = [next(units) for _ in self.variables]
        queues = [deque(next(units) for _ in range(line.length)) for line in self.lines]
        shown: list[Array] = []
        for due in dues:
            probes = (next(units) for _ in ticks[due].channels)
            after = ticks[due].matrix @ np.array([*values, *(q[0] for q in queues), *probes])
            values = list(after[: len(values)])
            for line, queue, newest in zip(self.lines, queues, after[len(values) :], strict=False):
                if line.clock in due:
                    queue.popleft()
                    queue.append(newest.copy())
            shown += list(after[len(self.stores) :].copy())
        whole = np.array([*values, *(row for queue in queues for row in queue), *shown])
        step = float(self.model.step)
        blocks = whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]
        return ProbedLoop(*blocks, period * step, np.array(times) * step)
