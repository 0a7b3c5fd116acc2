"""Finds the saturations and the functions that stand between a loop and a linear system."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from flatloop.model.analysis.dependencies import reachable
from flatloop.model.analysis.intervals import enclose
from flatloop.model.ir.expr import Expr, walk
from flatloop.model.ir.interval import Interval
from flatloop.verify.checker.linear_abstraction import (
    Period,
    argument_of,
    chosen_argument,
    is_affine,
)

# A value is bounded, or is affine in the linear states and in bounded values, or is neither.
BOUNDED, LINEAR, WILD = range(3)
Group = tuple[Interval | None, ...]


@dataclass(frozen=True)
class LoopLimit:
    """An operation that is linear for as long as `argument` stays between `low` and `high`."""

    argument: Expr
    low: Expr | None
    high: Expr | None


class LoopStructure:
    """What the claim depends on, if no saturation is reached but those in the groups `reached`."""

    def __init__(self, period: Period, slow: Collection[str], reached: Collection[Group]) -> None:
        self.ranges, self.reached = enclose(period.roots, period.known), reached
        self.updates = {x: period.passed[n][-1] for n, x in period.first.items() if n not in slow}
        while wild := self.classify():
            self.updates = {x: update for x, update in self.updates.items() if x not in wild}
        near = reachable((x for values in period.sides.values() for x in values), self.reads)
        self.saturations = [self.passed[x] for x in near if x in self.passed]
        others = (x for x in near if x not in self.passed and not is_affine(x.op, x.args))
        self.functions = [x for x in others if x.args and self.reads(x)]
        self.has_states = not self.updates.keys().isdisjoint(near)

    def classify(self) -> set[Expr]:
        """Gives each value its kind, and returns the states that turn out not to be linear."""
        self.kinds, self.passed = dict[Expr, int](), dict[Expr, LoopLimit]()
        for expr, span in self.ranges.items():
            kind = LINEAR if expr in self.updates else BOUNDED if span.is_finite else WILD
            if is_affine(expr.op, expr.args):
                kind = max(self.kinds[arg] for arg in expr.args)
            elif expr.op == "where" and (chosen := self.chosen(expr)):
                kind = self.kinds[chosen]
            elif (found := self.saturation(expr)) and self.group(found) not in self.reached:
                kind, self.passed[expr] = LINEAR, found
            self.kinds[expr] = kind
        return {x for x, update in self.updates.items() if self.kinds[update] == WILD}

    def chosen(self, choice: Expr) -> Expr | None:
        index = chosen_argument(choice.op, [self.ranges[arg] for arg in choice.args])
        return None if index is None else choice.args[index]

    def saturation(self, expr: Expr) -> LoopLimit | None:
        args, kinds = expr.args, [self.kinds[arg] for arg in expr.args]
        if max(kinds, default=WILD) != LINEAR:
            return None
        if expr.op == "clamp" and kinds[0] == LINEAR:
            return LoopLimit(*args)
        if expr.op in ("min", "max"):
            return self.one_sided(args, is_first_less=(kinds[0] == LINEAR) == (expr.op == "min"))
        if expr.op == "where" and args[0].op in ("lt", "le", "gt", "ge") and kinds[1] != kinds[2]:
            is_first_less = (kinds[1] == LINEAR) == (args[0].op in ("lt", "le"))
            found = self.one_sided(args[0].args, is_first_less)
            return found if found and found.argument in walk(args[kinds.index(LINEAR)]) else None
        return None

    def one_sided(self, pair: tuple[Expr, ...], is_first_less: bool) -> LoopLimit | None:
        less, more = pair if is_first_less else pair[::-1]
        if max(self.kinds[less], self.kinds[more]) != LINEAR:
            return None
        is_upper = is_first_less if self.kinds[pair[0]] == LINEAR else not is_first_less
        return LoopLimit(less, None, more) if is_upper else LoopLimit(more, less, None)

    def group(self, saturation: LoopLimit) -> Group:
        """One saturation in the diagram has the same limits at each tick and solver stage."""
        return tuple(self.ranges[x] if x else None for x in (saturation.low, saturation.high))

    def reads(self, expr: Expr) -> list[Expr]:
        """Returns the values whose bounds may sharpen the bound on this one."""
        if expr in self.updates:
            return [self.updates[expr]]
        is_open = expr in self.passed or len(expr.args) == 1 or not self.ranges[expr].is_finite
        is_read = is_open or is_affine(expr.op, expr.args)
        return [arg for arg in expr.args if is_read and not arg.is_constant]


def functions_of_state(period: Period) -> list[Expr]:
    """Returns the operations that are not affine, and that depend on one value which has state."""
    moving, found = set(period.first.values()), []
    for expr in walk(*period.roots):
        if not moving.isdisjoint(expr.args):
            moving.add(expr)
            is_function = not (expr.is_truth or is_affine(expr.op, expr.args))
            found += [expr] * (is_function and argument_of(expr) is not expr)
    return found
