"""Rewrites expressions with fewer kinds of operator, so that the provers need fewer rules."""

from __future__ import annotations

from fractions import Fraction
from itertools import pairwise

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import (
    ONE,
    Expr,
    apply,
    node,
)
from flatloop.model.ir.formulas import BUILDER, absolute, eq, gt, rewritten, where
from flatloop.model.ir.operators import OPERATORS

_HIGHEST_POWER = 64
_APART = Fraction(1, 10**9)  # far more than the error in the value of a constant


def elementary(*roots: Expr) -> list[Expr]:
    """Returns the same values with no operator that has a `rewrite`, and with few powers."""
    return rewritten(roots, _elementary)


def _elementary(expr: Expr) -> Expr:
    if expr.op in OPERATORS and (rewrite := OPERATORS[expr.op].solver.rewrite):
        rewritten_expr: Expr = rewrite(BUILDER, *expr.args)
        return rewritten_expr
    if expr.op == "log" and expr.args[0].op == "exp":
        return expr.args[0].args[0]
    if expr.op == "mul" and expr.args[0] is expr.args[1]:
        return apply("square", expr.args[0])
    if expr.op == "clamp" and expr.args[0].op == "clamp":
        (_, low, high), (x, least, most) = expr.args, expr.args[0].args
        ends = [
            value_of(e) if e.is_constant and e.depth < 12 else None
            for e in (least, low, high, most)
        ]
        if all(a is not None and b is not None and a + _APART < b for a, b in pairwise(ends)):
            return apply("clamp", x, low, high)
    return _power(*expr.args) if expr.op == "pow" else expr


def _power(base: Expr, exponent: Expr) -> Expr:
    size = exponent.value if exponent.op == "number" else None
    if size is not None and size.denominator <= 2 and abs(size) <= _HIGHEST_POWER:
        power = _whole_power(base, int(abs(size)))
        if size.denominator == 2:
            power = power * apply("sqrt", base)
        return power if size >= 0 else ONE / power
    positive = apply("exp", exponent * apply("log", base))
    # What is left of `pow` may have any value: a fault, or a whole power of a negative base.
    rest = node("pow", (base, exponent))
    if size is not None and size.denominator > 1:
        rest = absolute(rest)
    at_zero = where(gt(exponent, 0), 0, where(eq(exponent, 0), 1, rest))
    return where(gt(base, 0), positive, where(eq(base, 0), at_zero, rest))


def _whole_power(base: Expr, count: int) -> Expr:
    if count < 2:
        return base if count else ONE
    half = apply("square", _whole_power(base, count // 2))
    return half * base if count % 2 else half
