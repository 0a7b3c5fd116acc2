"""Affine forms: an expression as a weighted sum of symbols and of terms that are not linear."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, operate
from flatloop.model.ir.expr import ONE, Expr, walk
from flatloop.model.ir.interval import NO, YES, Interval
from flatloop.model.ir.operators import OPERATORS

W = TypeVar("W")
# A form has a weight for each term. The weight of ONE is the constant, and no weight is zero.
ExactForm = dict[Expr, Fraction]
AffineForm = dict[Expr, Interval]


class _Weights(NamedTuple, Generic[W]):
    """The kind of number that the weights are."""

    zero: W
    one: W
    operate: Callable[[str, W, W], W]
    of_constant: Callable[[Expr], W | None]


def exact_forms(roots: Sequence[Expr]) -> list[ExactForm]:
    """The weights are rational, so an irrational constant such as π counts as a term."""
    weights = _Weights(
        Fraction(0),
        Fraction(1),
        lambda op, a, b: OPERATORS[op].exact(a, b),
        lambda expr: expr.value if expr.op == "number" else None,
    )
    return _forms(roots, weights, bool)


def affine_forms(roots: Sequence[Expr], in_time: Callable[[], object] = bool) -> list[AffineForm]:
    """The weights are intervals, which enclose irrational constants.

    `in_time` is called at each step, and may raise: over a long period the sums grow long.
    """
    plain = elementary(*roots)
    constants = enclose([expr for expr in walk(*plain) if expr.is_constant], {})
    return _forms(plain, _Weights(NO, YES, operate, constants.get), in_time)


def _forms(
    roots: Sequence[Expr], weights: _Weights[W], in_time: Callable[[], object]
) -> list[dict[Expr, W]]:
    forms: dict[Expr, dict[Expr, W]] = {}
    for expr in walk(*roots):
        in_time()
        form = _form(expr, [forms[arg] for arg in expr.args], weights)
        forms[expr] = {term: weight for term, weight in form.items() if weight != weights.zero}
    return [forms[root] for root in roots]


def _form(expr: Expr, parts: list[dict[Expr, W]], weights: _Weights[W]) -> dict[Expr, W]:
    if (value := weights.of_constant(expr)) is not None:
        return {ONE: value}
    if expr.op in ("add", "sub", "neg"):
        form, op = {} if expr.op == "neg" else parts[0], "add" if expr.op == "add" else "sub"
        changed = parts[-1].items()
        return form | {x: weights.operate(op, form.get(x, weights.zero), w) for x, w in changed}
    for scaled, by in {"mul": (parts[::-1], parts), "div": (parts,)}.get(expr.op, ()):
        if by.keys() <= {ONE} and (by or expr.op == "mul"):
            factor = by.get(ONE, weights.zero)
            return {x: weights.operate(expr.op, w, factor) for x, w in scaled.items()}
    return {expr: weights.one}
