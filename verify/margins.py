"""Tells a real violation of a condition from one that rounding could cause."""

from __future__ import annotations

from fractions import Fraction

from flatloop.model.ir.expr import (
    Expr,
    apply,
)
from flatloop.model.ir.formulas import OPPOSITE, absolute, all_of, any_of, gt, negated
from flatloop.model.ir.operators import COMPARISONS

ROUNDING = Fraction(1, 10**9)  # a smaller relative violation may be due to rounding alone


def unmet(assumed: Expr) -> Expr:
    """Returns the condition that an assumption is false. An equality may be off by rounding."""
    return broken_by(assumed, ROUNDING, only_equalities=True)


def broken_by(
    condition: Expr, margin: Fraction, floor: int = 1, only_equalities: bool = False
) -> Expr:
    """Returns the condition that `condition` is false by a relative `margin`, beyond rounding.

    The margin is relative to the sizes of both sides of a comparison, plus `floor`.
    """

    def visit(part: Expr, wanted: bool) -> Expr:
        if part.op == "not":
            return visit(part.args[0], not wanted)
        if part.op in ("and", "or"):
            join = all_of if (part.op == "and") == wanted else any_of
            return join(visit(arg, wanted) for arg in part.args)
        if part.op not in COMPARISONS:
            return part if wanted else negated(part)
        op, (a, b) = part.op if wanted else OPPOSITE[part.op], part.args
        gap = (absolute(a) + absolute(b) + floor) * margin
        excess = {"gt": a - b, "lt": b - a, "ne": absolute(a - b)}.get(op)
        if excess is None or (only_equalities and op != "ne"):
            return apply(op, a, b)
        return gt(excess, gap)

    return visit(condition, False)
