"""Writes signals in terms of states and inputs, without discretising continuous time.

A held signal becomes its own expression, read at the moment when its clock was last due. Each such
moment has its own symbols, so nothing is assumed about how a signal moves between two moments.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

from flatloop.model.analysis.dependencies import equation_of, item_of
from flatloop.model.ir.expr import TIME, TRUE, ZERO, Expr, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, between, conjuncts, gt, implies, variables, where
from flatloop.model.ir.model import CONTINUOUS, EVERY_TICK, Clock, Delay, Model, ModelState, Signal
from flatloop.verify.checker.cuts import Bounds


@dataclass(frozen=True)
class Moment:
    """A symbolic time.

    It starts as any tick of the first clock. Each further clock moves it back to the latest tick of
    that clock, at or before the time so far.
    """

    clocks: tuple[Clock, ...]
    stage: str | None = None  # if set, the moment is any time in this solver's step from that tick

    def back_to(self, clock: Clock, solver: str | None) -> Moment:
        """Returns the moment at which a value with this clock and solver last changed."""
        if self.stage is not None and solver == self.stage:
            return self
        return Moment(self.clocks if clock.covers(self.clocks[-1]) else (*self.clocks, clock))


ANY_TIME = Moment((EVERY_TICK,), CONTINUOUS)
AT_REST = Moment(())  # an equilibrium, where nothing moves and so nothing is held


def moment_of(item: ModelState | Delay) -> Moment:
    """Returns the moment at which the item's derivative or update is evaluated."""
    return Moment((item.clock,), item.solver if isinstance(item, ModelState) else None)


@dataclass
class Leaves:
    """The symbols of one or more expansions: what each stands for, and its range."""

    retuned: bool = False  # if true, params also differ from moment to moment
    origins: dict[Expr, tuple[str, Moment]] = field(default_factory=dict)
    ranges: dict[Expr, Expr] = field(default_factory=dict)
    moments: dict[Moment, int] = field(default_factory=dict)

    def symbol(self, name: str, moment: Moment, bounds: Bounds = (None, None)) -> Expr:
        index = self.moments.setdefault(moment, len(self.moments))
        made = symbol(f"{name}#{index}")
        self.origins[made], self.ranges[made] = (name, moment), between(bounds[0], made, bounds[1])
        return made

    def has_begun(self, moment: Moment) -> Expr:
        """Returns the condition that the moment's last clock has been due at least once."""
        if len(moment.clocks) < 2 or not moment.clocks[-1].offset:
            return TRUE
        return gt(self.symbol("@begun", moment), 0)

    def exists(self, moment: Moment) -> Expr:
        steps = range(2, len(moment.clocks) + 1)
        return all_of(self.has_begun(Moment(moment.clocks[:n])) for n in steps)

    def facts_about(self, *exprs: Expr) -> list[Expr]:
        return [self.ranges[name] for name in variables(*exprs) if name in self.ranges]


class Expansion:
    """Writes the model's expressions in terms of the symbols in `leaves`.

    The signals in `free` are cut. `changed` may give a leaf another value, which is how the second
    run of a self-composition differs from the first.
    """

    def __init__(
        self,
        model: Model,
        free: Mapping[str, Bounds],
        leaves: Leaves,
        changed: Callable[[str, Moment, Bounds], Expr | None] = lambda *_: None,
    ) -> None:
        self.model, self.free, self.leaves, self.changed = model, free, leaves, changed
        self.inputs = {item.name: (item.low, item.high) for item in model.inputs}
        self.params = {item.symbol: (item.low, item.high) for item in model.parameters}
        self.values: dict[tuple[str, Moment], Expr] = {}

    def of(self, expr: Expr, moment: Moment) -> Expr:
        return substitute(expr, {name: self.value(name, moment) for name in symbols_in(expr)})

    def equation(self, item: ModelState | Delay) -> Expr:
        """Returns the expanded derivative or update of a state, or the source of a delay."""
        return self.of(equation_of(item), moment_of(item))

    def value(self, name: str, moment: Moment) -> Expr:
        stack = [(name, moment)]
        while stack:
            if (key := stack[-1]) in self.values:
                stack.pop()
            elif missing := [need for need in self.needs(*key) if need not in self.values]:
                stack += missing
            else:
                self.values[key] = self._evaluate(*key)
        return self.values[name, moment]

    def needs(self, name: str, moment: Moment) -> list[tuple[str, Moment]]:
        if (earlier := self._source_moment(name, moment)) != moment:
            return [(name, earlier)]
        signal = None if name in self.free else self.model.signals.get(name)
        return [(read, moment) for read in symbols_in(signal.expr)] if signal else []

    def _source_moment(self, name: str, moment: Moment) -> Moment:
        item = item_of(self.model, name)
        if moment == AT_REST or name == TIME.value:
            return moment
        if name in self.params and not self.leaves.retuned:
            return AT_REST
        if item is None:
            return Moment(moment.clocks)  # inputs and params hold through a step
        return moment.back_to(item.clock, None if isinstance(item, Delay) else item.solver)

    def _evaluate(self, name: str, moment: Moment) -> Expr:
        item, earlier = item_of(self.model, name), self._source_moment(name, moment)
        if earlier != moment:
            is_held = isinstance(item, Signal) and earlier.clocks != moment.clocks
            has_begun = self.leaves.has_begun(earlier) if is_held else TRUE
            return where(has_begun, self.values[name, earlier], 0)
        if isinstance(item, Signal) and name not in self.free:
            reads = {read: self.values[read, moment] for read in symbols_in(item.expr)}
            return substitute(item.expr, reads)
        bounds = self.inputs.get(name) or self.params.get(name) or self.free.get(name, (None, None))
        bounds = (ZERO, None) if name == TIME.value else bounds
        return self.changed(name, moment, bounds) or self.leaves.symbol(name, moment, bounds)

    def assumed(
        self, conditions: Collection[Expr], clock: Clock, moments: Iterable[Moment]
    ) -> list[Expr]:
        """Returns the conditions, expanded at each of the moments at which they may be assumed.

        They are assumed at each tick of `clock`. If that clock is due at every tick, they are
        assumed between ticks too.
        """
        return [
            implies(self.leaves.exists(moment), part)
            for moment in moments
            if moment.clocks
            and moment.stage in (None, CONTINUOUS)
            and clock.covers(moment.clocks[-1])
            for condition in conditions
            for part in conjuncts(self.of(condition, moment))
            if not self._reads_own_sample(part)
        ]

    def _reads_own_sample(self, condition: Expr) -> bool:
        """Tells whether the condition reads both a moving value and a held sample of that value.

        Such a condition can be true at every tick of every run, and yet false between ticks.
        """
        origins = [self.leaves.origins[leaf] for leaf in variables(condition)]
        moving = {name for name, at in origins if at.stage is not None}
        return any(name in moving for name, at in origins if at.stage is None)
