"""The scheduled program: one tick, as assignments in order, each name assigned once.

Expressions read earlier targets, inputs, parameters, memories, rings and `TICK`. Nothing is stored
until every statement has run, so a fault leaves the state as it was.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from flatloop.model.errors import Position
from flatloop.model.ir.expr import ZERO, Expr, symbol
from flatloop.model.ir.model import EVERY_TICK, Clock, ModelInput, ModelOutput, Tunable
from flatloop.model.units import Unit

TICK = symbol("@tick")  # the whole number of ticks so far


@dataclass(frozen=True)
class Origin:
    """Where a statement comes from, for comments and fault messages."""

    signal: str  # as the user would name it
    block: str
    position: Position
    section: str  # "signals", "stage 2", ...


@dataclass(frozen=True)
class Assign:
    """`target` is `expr` if the clock is due, and `idle` if not."""

    target: str
    expr: Expr
    origin: Origin
    clock: Clock = EVERY_TICK
    idle: Expr = ZERO  # a memory, or a number
    fault: int = 0  # if not 0: the step ends with this code unless `expr` is finite

    def computing(self, expr: Expr) -> Assign:
        if expr is self.expr:
            return self
        return Assign(self.target, expr, self.origin, self.clock, self.idle, self.fault)


@dataclass(frozen=True)
class StateVariable:
    """Read under its own name. Takes `update`, a symbol or a number, when its clock is due."""

    name: str
    initial: Expr  # may read parameters
    update: Expr
    clock: Clock = EVERY_TICK
    unit: Unit | None = None


@dataclass(frozen=True)
class DelayLine:
    """Its name reads the oldest of `length` values, which `update` replaces when it is due."""

    name: str
    length: int
    initial: Expr
    update: Expr
    clock: Clock = EVERY_TICK
    unit: Unit | None = None


@dataclass(frozen=True)
class FaultCode:
    code: int
    signal: str
    cause: str
    position: Position


@dataclass(frozen=True)
class Program:
    name: str
    description: str
    step: Fraction
    inputs: tuple[ModelInput, ...]
    parameters: tuple[Tunable, ...]
    state_variables: tuple[StateVariable, ...]
    delay_lines: tuple[DelayLine, ...]
    statements: tuple[Assign, ...]
    outputs: tuple[ModelOutput, ...]
    faults: tuple[FaultCode, ...] = ()  # code n is faults[n - 1]; input i has code i + 1
    # Values that depend only on parameters: computed when one is set, and read like one.
    setup: tuple[Assign, ...] = ()

    @property
    def stores(self) -> tuple[StateVariable | DelayLine, ...]:
        return (*self.state_variables, *self.delay_lines)

    @property
    def clocks(self) -> list[Clock]:
        """Those that need a counter."""
        users: tuple[Assign | StateVariable | DelayLine, ...] = (*self.statements, *self.stores)
        return sorted({user.clock for user in users} - {EVERY_TICK})
