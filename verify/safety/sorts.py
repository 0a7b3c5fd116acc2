"""Infers which state variables are flags, and which are whole numbers."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from flatloop.model.ir.expr import FALSE, ONE, TRUE, ZERO, Expr, walk
from flatloop.model.ir.formulas import all_of, any_of, negated, rewritten

BOOL, INT, REAL = range(3)  # each includes those before it
_CHOICES = ("where", "min", "max", "clamp")
_KEEP_WHOLE = ("add", "sub", "neg", "mul", "square", "abs", "mod")


def state_sorts(
    values: Mapping[Expr, Sequence[Expr]], whole_inputs: Collection[Expr]
) -> dict[Expr, int]:
    """Returns the least sort of each state variable that holds all of its `values`."""
    states = dict.fromkeys(values, BOOL)
    nodes = list(walk(*(x for own in values.values() for x in own)))
    while True:
        sorts = dict.fromkeys(whole_inputs, INT) | states
        for expr in nodes:
            sorts.setdefault(expr, _sort_of(expr, [sorts[arg] for arg in expr.args]))
        wider = {state: max(sorts[x] for x in own) for state, own in values.items()}
        if wider == states:
            return states
        states = wider


def _sort_of(expr: Expr, args: list[int]) -> int:
    if expr.is_truth or expr.op in ("real", "step"):
        return BOOL
    if expr.op == "number":
        return BOOL if expr.value in (0, 1) else INT if expr.value.denominator == 1 else REAL
    if expr.op in _CHOICES:
        return max(args)
    if expr.op in _KEEP_WHOLE:
        return max(INT, *args)
    return INT if expr.op in ("floor", "sign") else REAL


def with_flags_as_conditions(roots: Sequence[Expr]) -> list[Expr]:
    """Writes each equation between flags with `and`, `or` and `not`, and so with no arithmetic."""
    truths: dict[Expr, Expr] = {ZERO: FALSE, ONE: TRUE}

    def either(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
        return any_of([all_of([condition, then]), all_of([negated(condition), otherwise])])

    def rule(expr: Expr) -> Expr:
        args = [arg if arg.is_truth else truths.get(arg) for arg in expr.args]
        known = [arg for arg in args if arg]
        if len(known) < len(args):
            return expr
        if expr.op in ("real", "where"):
            truths[expr] = either(*known) if known[1:] else known[0]
        if expr.op in ("eq", "ne"):
            same = either(known[1], known[0], negated(known[0]))
            return same if expr.op == "eq" else negated(same)
        return expr

    return rewritten(roots, rule)
