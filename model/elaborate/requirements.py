"""Reads the patterns of an `always` check, and `prev(x, n)`, as conditions on the ticks so far.

A pattern that looks ahead is turned round: it is false at the tick at which a run has broken it.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import partial

from flatloop.model import limits
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.elaborate.check_names import CheckNames
from flatloop.model.elaborate.dimensions import dimension_of
from flatloop.model.elaborate.timing import whole_ticks
from flatloop.model.elaborate.values import Value, each, evaluate, fitted, scalars
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import Expr, apply, as_truth, node, symbols_in, untagged, with_args
from flatloop.model.ir.formulas import negated
from flatloop.model.ir.patterns import reads_the_past
from flatloop.model.parse.syntax import FOR, PATTERN_KINDS, RECENT, SINCE, WITHIN, Syntax, sides_of
from flatloop.model.units import DIMENSIONLESS, SECOND, Dimension, require_fit

LONGEST_PREV = 100_000  # ticks
_MISPLACED = {
    WITHIN: "Write `A implies B within T`, or look back with `B within the last T`.",
    FOR: (
        "Write `A implies B for at least T`, or look back with `A for at least T implies B`. "
        "To claim that A never lasts for T, let that B be 0."
    ),
}


class RequirementReader:
    """Evaluates one condition. Each pattern in it becomes a name that only this reader has."""

    def __init__(self, names: CheckNames) -> None:
        self.names, self.scope = names, names.scope
        names.variables = self.variables = dict(names.variables)

    def parts(self, tree: Syntax, premise: Value | None = None) -> list[Expr]:
        """Returns conditions that all hold at every tick just if `premise` implies `tree`."""
        if _looks_ahead(tree) and (sides := sides_of(tree)):
            own = self.value(sides[0], looks_back=True)
            both = own if premise is None else each(partial(apply, "and"), premise, own)
            return self.parts(sides[1], both)
        if _looks_ahead(tree) and _is_conjunction(tree):
            return [part for child in tree.children for part in self.parts(child, premise)]
        if premise is None:
            return list(scalars(self.value(tree, looks_back=False)))
        if tree.kind not in (WITHIN, FOR):
            return list(scalars(each(_implied, premise, self.value(tree, looks_back=False))))
        wanted, ticks = self.value(tree.children[0], looks_back=False), self.ticks(tree)
        if tree.kind == WITHIN:
            return list(map(negated, scalars(_pattern("overdue", ticks, premise, wanted))))
        return list(scalars(each(_implied, _pattern("recent", ticks, premise), wanted)))

    def value(self, tree: Syntax, looks_back: bool) -> Value:
        """With `looks_back`, the place is one where `for at least` can only mean the past."""
        return evaluate(self.plain(tree, looks_back), self.names)

    def plain(self, tree: Syntax, looks_back: bool) -> Syntax:
        if sides := sides_of(tree):
            premise = self.plain(tree.children[0], looks_back=True)
            return replace(tree, children=(premise, self.plain(sides[1], looks_back=False)))
        if tree.kind == "call" and tree.value == "prev" and len(tree.children) == 2:
            earlier = partial(_previous, self.count(tree.children[1]))
            return self.named(each(earlier, self.value(tree.children[0], looks_back)), tree)
        if tree.kind not in PATTERN_KINDS:
            return replace(tree, children=tuple(self.plain(x, looks_back) for x in tree.children))
        if tree.kind == WITHIN or (tree.kind == FOR and not looks_back):
            cause = f"it is not clear from which tick `{tree.kind}` counts here"
            hint = "A pattern that looks ahead must be all that follows `implies`, or one of "
            hint += "several that `and` joins there."
            raise InputError(cause, tree.position, f"{_MISPLACED[tree.kind]} {hint}")
        first = self.value(tree.children[0], looks_back=True)
        if tree.kind == SINCE:
            second = self.value(tree.children[1], looks_back=True)
            return self.named(_pattern("since", 0, first, second), tree)
        op = "recent" if tree.kind == RECENT else "lasted"
        return self.named(_pattern(op, self.ticks(tree), first), tree)

    def named(self, value: Value, tree: Syntax) -> Syntax:
        self.variables[name := f"@pattern{len(self.variables)}"] = value
        return Syntax("name", tree.position, (), name)

    def ticks(self, pattern: Syntax) -> int:
        tree, what = pattern.children[1], f"the time of `{pattern.kind}`"
        if tree.kind == "number" and tree.value:  # it could be meant as ticks, or as milliseconds
            raise InputError(f"{what} has no unit", tree.position, "Write it as in 50 ms.")
        period = self.scope.draft.step * self.scope.timing.clock.period
        try:
            return whole_ticks(self.constant(tree, SECOND, what), period, what, limits.TICKS)
        except InputError as error:
            raise error.at(tree.position) from None

    def count(self, tree: Syntax) -> int:
        count = self.constant(tree, DIMENSIONLESS, "the n of prev(x, n)")
        if count.denominator != 1 or not 1 <= count <= LONGEST_PREV:
            cause = f"the n of prev(x, n) must be a whole number from 1 to {LONGEST_PREV}"
            raise InputError(cause, tree.position, "It counts ticks.")
        return int(count)

    def constant(self, tree: Syntax, dimension: Dimension, what: str) -> Fraction:
        try:
            (value,) = fitted(self.value(tree, looks_back=False), (), what)
            require_fit(dimension_of(value, {}), dimension, what, "Check its unit.")
            tunables = self.scope.draft.tunables
            if reads_the_past(value) or set(symbols_in(value)) - tunables.parameters.keys():
                raise InputError(f"{what} must be constant", hint="Use a number or a param.")
            return exact_value(tunables.constant(untagged(value), what))
        except InputError as error:
            raise error.at(tree.position) from None


def _is_conjunction(tree: Syntax) -> bool:
    return tree.kind == "chain" and tree.value[0] == "and"


def _looks_ahead(tree: Syntax) -> bool:
    if sides := sides_of(tree):
        return _looks_ahead(sides[1])
    if _is_conjunction(tree):
        return any(map(_looks_ahead, tree.children))
    return tree.kind in (WITHIN, FOR)


def _implied(premise: Expr, consequence: Expr) -> Expr:
    return apply("or", negated(premise), consequence)


def _pattern(op: str, ticks: int, *operands: Value) -> Value:
    return each(lambda *args: as_truth(node(op, tuple(map(as_truth, args)), ticks)), *operands)


def _previous(count: int, expr: Expr) -> Expr:
    if expr.is_truth:
        return with_args(expr, (_previous(count, arg) for arg in expr.args))
    return expr if expr.is_constant else node("prev", (expr,), count if count > 1 else None)
