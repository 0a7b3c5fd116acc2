"""The flat model: scalar equations, with one symbol for each signal.

Names are paths: `block.signal`, `sub.block.signal[2]`, a diagram's input `push`, and `t`. A
suffix after `@` keeps apart what would share a name: a top-level output is the signal `x@out`,
and a sub-diagram's input or param that shares an output's name ends in `@in` or `@param`.
The suffix only makes a name unique, and no code reads it: `Model.label` gives the written name.
"""

from __future__ import annotations

import builtins
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

from flatloop.model.block import Block
from flatloop.model.errors import Position, Problem
from flatloop.model.ir.claims import Check, NumericalCheck, UnreadCheck
from flatloop.model.ir.expr import ZERO, Expr, substitute, symbol, symbols_in
from flatloop.model.ir.notation import show
from flatloop.model.ir.provenance import Provenance
from flatloop.model.units import Unit

CONTINUOUS = ""  # the solver of everything that has no period


@dataclass(frozen=True, order=True)
class Clock:
    """A clock is due at tick `offset`, and then every `period` ticks."""

    period: int = 1
    offset: int = 0

    def is_due(self, tick: int) -> bool:
        return tick >= self.offset and (tick - self.offset) % self.period == 0

    def covers(self, other: Clock) -> bool:
        """Tells whether this clock is due at every tick at which `other` is due."""
        return other.period % self.period == 0 and self.is_due(other.offset)


EVERY_TICK = Clock()


@dataclass(frozen=True)
class Solver:
    """A solver advances its states together, by one period of its clock whenever that is due."""

    method: str  # rk4 or euler
    clock: Clock
    # A derivative jumps with time, so the first and the last stage stay just inside the step.
    # The fingerprints in logs hold a solver's repr, which must not change.
    avoids_jumps: bool = field(default=False, repr=False)


@dataclass(frozen=True)
class Signal:
    """A signal is evaluated when its clock is due, and holds in between. At first it is 0."""

    name: str
    expr: Expr
    block: str  # "" for the top-level diagram
    role: Literal["port", "output", "local"]
    clock: Clock
    solver: str | None  # the solver at whose stages it is evaluated again; None if it holds
    position: Position
    unit: Unit | None = None
    # The state that it shows after a jump. A continuous one starts each step from this signal,
    # which then follows it until the next tick.
    state: str | None = None

    @property
    def reads_in_step(self) -> list[str]:
        return [self.state] if self.state else symbols_in(self.expr)


@dataclass(frozen=True)
class ModelState:
    """A state shows the value that it had when its clock was last due, and at first `initial`."""

    name: str
    initial: Expr  # may read tunable parameters
    update: Expr  # the derivative if it has a solver, else the next value
    block: str
    clock: Clock
    solver: str | None
    position: Position
    unit: Unit | None = None


@dataclass(frozen=True)
class Delay:
    """A delay shows `source` as it was `length` due ticks ago. `length` is at least 1."""

    name: str
    source: Expr
    length: int
    initial: Expr
    block: str
    clock: Clock
    position: Position
    unit: Unit | None = None
    # At each stage of this solver, it shows what its source was at that stage. None if it holds.
    solver: str | None = None


@dataclass(frozen=True)
class ModelInput:
    """An input has constant bounds. A sub-diagram's bounds are promises that its parent makes."""

    name: str
    low: Expr | None
    high: Expr | None
    default: Expr | None
    position: Position
    unit: Unit | None = None
    description: str = ""
    device: str | None = None  # the block whose raw side it is
    is_whole: bool = False  # a value that is no whole number is a fault


@dataclass(frozen=True)
class Tunable:
    """A param that can be set at run time, within its range.

    A constant param is not in the model, since its value has been written into the expressions.
    """

    name: str
    symbol: str
    value: Expr
    low: Expr
    high: Expr
    position: Position
    unit: Unit | None = None
    description: str = ""


@dataclass(frozen=True)
class ModelOutput:
    name: str
    signal: str
    safe: Expr
    position: Position
    unit: Unit | None = None
    description: str = ""
    device: str | None = None
    is_trip: bool = False

    @property
    def is_written(self) -> bool:
        """Tells whether it stands under `outputs`. Device blocks and trips add the others."""
        return self.device is None and not self.is_trip


@dataclass(frozen=True)
class Instance:
    """One block or sub-diagram of the model, as drawings, drivers and messages need it."""

    name: str
    type: str  # the library type, `equations`, or the used diagram's name
    parent: str
    position: Position
    clock: Clock
    is_sampled: bool
    ports: Mapping[str, tuple[str, ...]]  # each input port's scalar signals
    outputs: Mapping[str, tuple[str, ...]]  # likewise what it shows, states included
    description: str = ""
    is_diagram: bool = False
    ranges: tuple[ModelInput, ...] = ()  # a sub-diagram's inputs, named as its port signals
    block_class: builtins.type[Block] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)  # text, or nested tuples of Expr
    wires: Mapping[str, Any] = field(default_factory=dict)  # as they were written, by port


@dataclass(frozen=True)
class Model:
    name: str
    description: str
    path: Path
    step: Fraction
    duration: Fraction | None
    inputs: tuple[ModelInput, ...]
    parameters: tuple[Tunable, ...]
    signals: Mapping[str, Signal]  # in dependency order, whatever the order of the blocks
    states: Mapping[str, ModelState]
    delays: Mapping[str, Delay]
    solvers: Mapping[str, Solver]
    outputs: tuple[ModelOutput, ...]
    checks: tuple[Check, ...]
    instances: Mapping[str, Instance]
    warnings: tuple[Problem, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)  # of the names that have a suffix
    provenance: Provenance = field(default_factory=Provenance)
    unread_checks: tuple[UnreadCheck, ...] = ()  # these are not in `checks`
    numerical_checks: tuple[NumericalCheck, ...] = ()  # nor are these
    declared_units: frozenset[str] = frozenset()  # the labels whose unit the author chose
    # For each state or delay that starts from a signal: a flag that is 1 until it has started,
    # and then the other values that only its start needs.
    starts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def restarts(self) -> dict[str, str]:
        """The continuous states that can jump, each with the signal from which its step starts."""
        return {x.state: n for n, x in self.signals.items() if x.state and x.solver is not None}

    @property
    def check_count(self) -> int:
        return len(self.checks) + len(self.numerical_checks)

    def label(self, name: str) -> str:
        """Returns a scalar's or a vector's name as the user wrote it."""
        return self.labels.get(name, name)

    def show(self, expr: Expr) -> str:
        """Returns an expression of this model as text, with the names that the user wrote."""
        read = [name for name in symbols_in(expr) if name in self.labels]
        return show(substitute(expr, {name: symbol(self.labels[name]) for name in read}))

    def recording(self, names: Iterable[str]) -> Model:
        """Returns a copy that has these scalar signals, states or inputs as further outputs."""
        present = {output.name for output in self.outputs}
        extra = [name for name in dict.fromkeys(names) if name not in present]
        return self.with_outputs({name: symbol(name) for name in extra})

    def _unit_of(self, name: str) -> Unit | None:
        item = self.signals.get(name) or self.states.get(name) or self.delays.get(name)
        return item.unit if item else next((i.unit for i in self.inputs if i.name == name), None)

    def with_outputs(self, values: Mapping[str, Expr]) -> Model:
        at, signals, outputs = Position(str(self.path)), dict(self.signals), list(self.outputs)
        for name, expr in values.items():
            shown = Signal(f"{name}@out", expr, "", "output", EVERY_TICK, None, at)
            signals[shown.name] = shown
            outputs.append(ModelOutput(name, shown.name, ZERO, at, self._unit_of(expr.value)))
        labels = {f"{name}@out": self.label(name) for name in values}
        return replace(
            self, signals=signals, outputs=tuple(outputs), labels={**self.labels, **labels}
        )
