"""Writes small constant powers as products and roots, which are quick and alike everywhere."""

from __future__ import annotations

from fractions import Fraction

from flatloop.model.ir.expr import ONE, Expr, apply, with_args

_HIGHEST = 8
_LARGEST_BASE = 40  # nodes: a product repeats its base, and powers of powers must not explode


def without_small_powers(root: Expr, done: dict[Expr, Expr]) -> Expr:
    """`done` remembers results from one call to the next."""
    if root.is_constant or not root.args:
        return root
    if root not in done:
        expr = with_args(root, [without_small_powers(arg, done) for arg in root.args])
        if expr.op == "pow" and expr.args[1].op == "number" and expr.args[0].size <= _LARGEST_BASE:
            exponent = expr.args[1].value
            if 0 < abs(exponent) <= _HIGHEST and exponent.denominator <= 2:
                expr = _power(expr.args[0], exponent)
        done[root] = expr
    return done[root]


def _power(base: Expr, exponent: Fraction) -> Expr:
    """No value on the way is further from 1 than the result, so none overflows sooner."""
    if exponent.denominator == 2:
        root = apply("sqrt", base)
        whole = exponent - Fraction(1, 2) if exponent > 0 else exponent + Fraction(1, 2)
        rest = _power(base, whole) if whole else ONE
        return rest * root if exponent > 0 else rest / root
    if exponent < 0:
        return _power(ONE / base, -exponent)
    if exponent == 1:
        return base
    if exponent % 2:
        return _power(base, exponent - 1) * base
    return apply("square", _power(base, exponent / 2))
