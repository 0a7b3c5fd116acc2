"""Schedules a Model as a Program, in which sample-and-hold and the solver's stages are written out.

Every signal, state and delay keeps its name, which gives what it shows at the tick. The names that
are derived from it each have a `Role`:

| name | role |
|---|---|
| `x@s2` to `x@s4` | VALUE, at a later stage |
| `x@k1` to `x@k4` | DERIVATIVE, at each stage |
| `x@s0`, `x@k0` | the same just after the tick, if the solver avoids jumps |
| `d@late0`, `d@late2` to `d@late4` | STORED: the stages of a delay that moves |
| `x@next`, `x@initial`, `x@stored`, `x@held` | NEXT, INITIAL, STORED and HELD |
"""

from __future__ import annotations

import weakref
from collections import defaultdict
from fractions import Fraction

from flatloop.model.analysis.dependencies import Item, equation_of
from flatloop.model.analysis.moving import followers, read_in_step
from flatloop.model.errors import Position
from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.expr import (
    TIME,
    TWO,
    ZERO,
    Expr,
    apply,
    number,
    renamed,
    symbol,
    symbols_in,
)
from flatloop.model.ir.model import EVERY_TICK, Delay, Model, ModelState, Signal
from flatloop.model.ir.program import TICK, Assign, DelayLine, Origin, Program, Role, StateVariable
from flatloop.model.memo import kept_with_first_argument
from flatloop.model.scheduling.exact_time import time_at, with_exact_jumps
from flatloop.model.scheduling.powers import without_small_powers

RK4_STAGES = ((2, Fraction(1, 2)), (3, Fraction(1, 2)), (4, Fraction(1)))
# A jump at a tick belongs to neither step beside it. So where a derivative jumps with time, the
# first stage is taken again this many ticks late, and the last one this many early.
JUST_AFTER, _INSIDE = 0, Fraction(1, 2**16)
# For as long as each model lives: the proofs and the code generator ask for the same one.
_scheduled: dict[int, Program] = {}


@paused_collector()
@kept_with_first_argument
def schedule(model: Model) -> Program:
    """Returns the exact, unoptimised program, which is the reference for generated code."""
    if id(model) not in _scheduled:
        _scheduled[id(model)] = _Scheduler(model).program()
        weakref.finalize(model, _scheduled.pop, id(model), None)
    return _scheduled[id(model)]


class _Scheduler:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.statements: list[Assign] = []
        self.state_variables: list[StateVariable] = []
        self.delay_lines: list[DelayLine] = []
        self.times: set[Fraction] = set()
        self.reads = {name: symbols_in(signal.expr) for name, signal in model.signals.items()}
        self.timed = {n for n, state in model.states.items() if "t" in symbols_in(state.update)}
        self.restarts = model.restarts
        self.signals: defaultdict[str | None, dict[str, Signal]] = defaultdict(dict)  # by solver
        for name, signal in model.signals.items():
            self.signals[signal.solver][name] = signal
        self.moving_delays: defaultdict[str | None, list[Delay]] = defaultdict(list)
        for delay in model.delays.values():
            self.moving_delays[delay.solver].append(delay)
        self.stage_lines: list[DelayLine] = []
        self.lowered: dict[Expr, Expr] = {}

    def program(self) -> Program:
        model = self.model
        self.time(Fraction(0), 1)
        stored: list[ModelState | Delay] = [*model.states.values(), *model.delays.values()]
        for item in stored:
            if not item.initial.is_constant:
                first = apply("where", apply("eq", TICK, ZERO), item.initial, ZERO)
                origin = self.origin(item, Role.INITIAL)
                self.statements.append(Assign(f"{item.name}@initial", first, origin))
        for item in stored:
            if item.clock != EVERY_TICK:
                self.show(item, symbol(_stored(item)), item.initial)
        for signal in model.signals.values():
            self.show(signal, self.at_tick(signal.expr, "t" in self.reads[signal.name]), ZERO)
        states: defaultdict[str | None, list[ModelState]] = defaultdict(list)
        for state in model.states.values():
            states[state.solver].append(state)
        for name in model.solvers:
            if states[name]:
                self.integrate(name, states[name])
        for state in states[None]:
            self.store(state, self.at_tick(state.update))
        for delay in model.delays.values():
            update = self.assign(delay, Role.NEXT, self.at_tick(delay.source))
            self.delay_lines.append(_delay_line(_stored(delay), delay, update))
        return Program(
            model.name,
            model.description,
            model.step,
            model.inputs,
            model.parameters,
            tuple(self.state_variables),
            (*self.delay_lines, *self.stage_lines),
            tuple(self.statements),
            model.outputs,
        )

    def at_tick(self, expr: Expr, may_read_time: bool = True) -> Expr:
        return self.at_time(expr, Fraction(0), may_read_time)

    def at_time(self, expr: Expr, later: Fraction, may_read_time: bool) -> Expr:
        expr = without_small_powers(expr, self.lowered)
        return with_exact_jumps(expr, self.model.step, later) if may_read_time else expr

    def time(self, ticks_later: Fraction, stage: int) -> Expr:
        halves = round(ticks_later * 2)
        name = f"t@{halves}halves{'_inside' * (halves != ticks_later * 2)}" if ticks_later else "t"
        if ticks_later not in self.times:
            self.times.add(ticks_later)
            at, section = Position(str(self.model.path)), _section(Role.VALUE, stage)
            origin = Origin("t", "", at, section, "t", Role.VALUE, stage)
            self.statements.append(Assign(name, time_at(self.model.step, ticks_later), origin))
        return symbol(name)

    def show(self, item: Item, expr: Expr, at_first: Expr) -> None:
        """Assigns what an item shows at the tick, and holds that while its clock is not due."""
        idle = ZERO
        if item.clock != EVERY_TICK:
            idle = symbol(f"{item.name}@held")
            self.state_variables.append(
                StateVariable(
                    idle.value,
                    at_first,
                    symbol(item.name),
                    item.clock,
                    item.unit,
                    item.name,
                    Role.HELD,
                )
            )
        self.statements.append(
            Assign(item.name, expr, self.origin(item, Role.VALUE), item.clock, idle)
        )

    def assign(self, item: Item, role: Role, expr: Expr, stage: int = 1) -> Expr:
        suffix = {Role.VALUE: f"s{stage}", Role.DERIVATIVE: f"k{stage}", Role.NEXT: "next"}[role]
        target = f"{item.name}@{suffix}"
        self.statements.append(Assign(target, expr, self.origin(item, role, stage), item.clock))
        return symbol(target)

    def origin(self, item: Item, role: Role, stage: int = 1) -> Origin:
        label, section = self.model.label(item.name), _section(role, stage)
        return Origin(label, item.block, item.position, section, item.name, role, stage)

    def store(self, state: ModelState, expr: Expr) -> None:
        update = self.assign(state, Role.NEXT, expr)
        self.state_variables.append(
            StateVariable(
                _stored(state),
                state.initial,
                update,
                state.clock,
                state.unit,
                state.name,
                Role.STORED,
            )
        )

    def integrate(self, name: str, states: list[ModelState]) -> None:
        model, solver = self.model, self.model.solvers[name]
        h, period = model.step * solver.clock.period, solver.clock.period
        starts = [symbol(self.restarts.get(state.name, state.name)) for state in states]
        derivatives = [[self.assign(s, Role.DERIVATIVE, self.at_tick(s.update)) for s in states]]
        if solver.method == "euler":
            for state, start, derivative in zip(states, starts, derivatives[0], strict=True):
                self.store(state, start + number(h) * derivative)
            return
        own, lines = self.signals[name], self.moving_delays[name]
        stored: list[ModelState | Delay] = [*states, *lines]
        moving = followers(own, name, [TIME.value, *(item.name for item in stored)])
        moving &= set(read_in_step(own, name, map(equation_of, stored)))
        signals = [signal for signal in own.values() if signal.name in moving]
        inside = _INSIDE if solver.avoids_jumps else 0
        if inside:
            timed = followers(own, name, [TIME.value, *(line.name for line in lines)])
            early = [state for state in states if not timed.isdisjoint(symbols_in(state.update))]
            values = {TIME: self.time(_INSIDE, JUST_AFTER)}
            timed_signals = [signal for signal in signals if signal.name in timed]
            rates = self.stage(JUST_AFTER, _INSIDE, values, timed_signals, early, lines)
            again = {state.name: rate for state, rate in zip(early, rates, strict=True)}
            pairs = zip(states, derivatives[0], strict=True)
            derivatives = [[again.get(state.name, rate) for state, rate in pairs]]
        for stage, part in RK4_STAGES:
            later = part * period - (inside if part == 1 else 0)
            values, length = {TIME: self.time(later, stage)}, number(h * part)
            for state, start, derivative in zip(states, starts, derivatives[-1], strict=True):
                guess = start + length * derivative
                values[symbol(state.name)] = self.assign(state, Role.VALUE, guess, stage)
            derivatives.append(self.stage(stage, later, values, signals, states, lines))
        sixth = number(h / 6)
        for state, start, k1, k2, k3, k4 in zip(states, starts, *derivatives, strict=True):
            self.store(state, start + sixth * (k1 + TWO * k2 + TWO * k3 + k4))

    def stage(
        self, stage: int, later: Fraction, values: dict[Expr, Expr], signals: list[Signal],
        states: list[ModelState], lines: list[Delay],
    ) -> list[Expr]:  # fmt: skip
        """Evaluates the signals again, and returns the derivatives of the states."""
        values |= {symbol(x.name): symbol(f"{x.name}@late{stage}") for x in lines}
        for signal in signals:
            own = symbol(signal.state) if signal.state else signal.expr
            expr = self.at_stage(own, values, later, "t" in self.reads[signal.name])
            values[symbol(signal.name)] = self.assign(signal, Role.VALUE, expr, stage)
        for line in lines:  # each stage has a line of its own
            source = self.at_stage(line.source, values, later, True)
            update = self.assign(line, Role.VALUE, source, stage)
            self.stage_lines.append(_delay_line(f"{line.name}@late{stage}", line, update))
        rates = (self.at_stage(s.update, values, later, s.name in self.timed) for s in states)
        return [
            self.assign(state, Role.DERIVATIVE, rate, stage)
            for state, rate in zip(states, rates, strict=True)
        ]

    def at_stage(
        self, expr: Expr, values: dict[Expr, Expr], later: Fraction, may_read_time: bool
    ) -> Expr:
        return renamed(self.at_time(expr, later, may_read_time), values)


def _delay_line(name: str, delay: Delay, update: Expr) -> DelayLine:
    place = delay.clock, delay.unit, delay.name, Role.STORED
    return DelayLine(name, delay.length, delay.initial, update, *place)


def _stored(item: ModelState | Delay) -> str:
    return item.name if item.clock == EVERY_TICK else f"{item.name}@stored"


def _section(role: Role, stage: int) -> str:
    if stage == JUST_AFTER:
        return "stage 1, just after the tick"
    if role is Role.DERIVATIVE or stage > 1:
        return f"stage {stage}"
    return {Role.VALUE: "signals", Role.NEXT: "advance", Role.INITIAL: "initial value"}[role]
