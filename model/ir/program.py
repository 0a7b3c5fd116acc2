"""The scheduled program: one tick, as assignments in order, each name assigned once.

Expressions read earlier targets, inputs, params, state variables, delay lines and `TICK`. Nothing
is stored until every statement has run, so a fault leaves the state as it was.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from fractions import Fraction

from flatloop.model.errors import Position
from flatloop.model.ir.expr import ZERO, Expr, symbol
from flatloop.model.ir.model import EVERY_TICK, Clock, ModelInput, ModelOutput, Tunable
from flatloop.model.units import Unit

TICK = symbol("@tick")  # the whole number of ticks so far


class Role(Enum):
    """What a statement or a stored value is to its owner, a signal, state or delay of the model.

    Derived names end in a suffix such as `@held`, but only to be unique. Code reads the role.
    """

    VALUE = auto()  # the owner's value, at the tick or at a stage of the solver
    DERIVATIVE = auto()
    NEXT = auto()  # what will be stored
    INITIAL = auto()  # an initial value that reads params, which can fault like any other value
    STORED = auto()  # the state itself, or the samples that are inside a delay
    HELD = auto()  # what was last shown, for the ticks at which the clock is not due
    AUXILIARY = auto()  # added by a pass or a check, with no owner


@dataclass(frozen=True)
class Origin:
    """Where a statement comes from, and what it computes."""

    signal: str  # as the user would name it
    block: str
    position: Position
    section: str  # for comments: "signals", "stage 2", ...
    owner: str = ""  # its name in the model
    role: Role = Role.AUXILIARY
    stage: int = 1  # of the solver; the first is at the tick, and 0 is just after it
    # If other blocks use this value in place of an equal one of their own: all of its users.
    shared_by: frozenset[str] = field(default=frozenset(), compare=False)
    stands_for: frozenset[str] = field(default=frozenset(), compare=False)  # the signals of theirs

    @property
    def users(self) -> frozenset[str]:
        """An output belongs to no block, so it counts as a user by itself."""
        return self.shared_by or frozenset([self.block or self.signal])


@dataclass(frozen=True)
class Assign:
    """`target` becomes `expr` if the clock is due, and `idle` if it is not."""

    target: str
    expr: Expr
    origin: Origin
    clock: Clock = EVERY_TICK
    idle: Expr = ZERO  # a state variable, or a number
    fault: int = 0  # if not 0: the step ends with this code unless `expr` is finite
    is_guarded_part: bool = False  # a part of a branch, which `expr` puts under its guard again

    def computing(self, expr: Expr) -> Assign:
        if expr is self.expr:
            return self
        return Assign(
            self.target, expr, self.origin, self.clock, self.idle, self.fault, self.is_guarded_part
        )


@dataclass(frozen=True)
class StateVariable:
    """A stored value, which takes `update` when its clock is due.

    `update` is a symbol or a number. Statements read the old value under `name`.
    """

    name: str
    initial: Expr  # may read parameters
    update: Expr
    clock: Clock = EVERY_TICK
    unit: Unit | None = None
    owner: str = ""
    role: Role = Role.AUXILIARY


@dataclass(frozen=True)
class DelayLine:
    """A buffer of `length` values. Its name reads the oldest, which `update` replaces when due."""

    name: str
    length: int
    initial: Expr
    update: Expr
    clock: Clock = EVERY_TICK
    unit: Unit | None = None
    owner: str = ""
    role: Role = Role.AUXILIARY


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

    def with_initials(self, initial: Callable[[StateVariable | DelayLine], Expr]) -> Program:
        return replace(
            self,
            state_variables=tuple(replace(x, initial=initial(x)) for x in self.state_variables),
            delay_lines=tuple(replace(x, initial=initial(x)) for x in self.delay_lines),
        )

    def with_updates(self, update: Callable[[StateVariable | DelayLine], Expr]) -> Program:
        return replace(
            self,
            state_variables=tuple(replace(x, update=update(x)) for x in self.state_variables),
            delay_lines=tuple(replace(x, update=update(x)) for x in self.delay_lines),
        )

    @property
    def clocks(self) -> list[Clock]:
        """Lists the clocks that need a counter, because they are not due at every tick."""
        users: tuple[Assign | StateVariable | DelayLine, ...] = (*self.statements, *self.stores)
        return sorted({user.clock for user in users} - {EVERY_TICK})
