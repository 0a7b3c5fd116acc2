"""Derivatives and linear parts of expressions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from flatloop.model.ir.expr import ONE, TWO, ZERO, Expr, apply, walk
from flatloop.verify.solver.formulas import absolute, elementary, gt, lt, where

LinearForm = dict[Expr, Fraction]  # a weight for each term; that of ONE is the constant

SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "sin": lambda x: apply("cos", x),
    "cos": lambda x: -apply("sin", x),
    "exp": lambda x: apply("exp", x),
    "log": lambda x: ONE / x,
    "tanh": lambda x: ONE - apply("square", apply("tanh", x)),
    "atan": lambda x: ONE / (ONE + apply("square", x)),
    "asin": lambda x: ONE / apply("sqrt", ONE - apply("square", x)),
    "sqrt": lambda x: ONE / (TWO * apply("sqrt", x)),
    "square": lambda x: TWO * x,
}
_JUMPS = ("where", "real", "sign", "step", "floor", "mod", "pow")
_CORNERS = ("abs", "min", "max", "clamp", "sqrt", "asin")


def rate_of(root: Expr, rates: Mapping[Expr, Expr]) -> Expr:
    """The derivative from the right, where each symbol in `rates` moves at its rate.

    It says nothing of jumps: see `can_jump`.
    """
    (plain,) = elementary(root)
    found: dict[Expr, Expr] = {}
    for expr in walk(plain):
        slopes = [found[arg] for arg in expr.args]
        is_still = expr.is_truth or all(slope is ZERO for slope in slopes)
        found[expr] = rates.get(expr, ZERO) if is_still else _rate(expr, slopes)
    return found[plain]


def _times(factor: Expr, slope: Expr) -> Expr:
    return ZERO if slope is ZERO else factor * slope


def _rate(expr: Expr, slopes: list[Expr]) -> Expr:
    op, a, b, da, db = expr.op, expr.args[0], expr.args[-1], slopes[0], slopes[-1]
    if op in SLOPES:
        return SLOPES[op](a) * da
    if op in ("add", "sub", "neg"):
        return apply(op, *slopes)
    if op == "mul":
        return _times(b, da) + _times(a, db)
    if op == "div":
        return (da - _times(expr, db)) / b
    if op == "where":
        return where(a, slopes[1], db)
    if op == "abs":
        return where(gt(a, 0), da, where(lt(a, 0), -da, absolute(da)))
    if op in ("min", "max"):
        first, second = (da, db) if op == "max" else (db, da)
        return where(gt(a, b), first, where(lt(a, b), second, apply(op, da, db)))
    if op == "clamp":
        raised = apply("max", *expr.args[:2])
        inner = _rate(raised, slopes[:2]) if raised.op == "max" else ZERO
        return _rate(apply("min", raised, b), [inner, db])
    return da - _times(apply("floor", a / b), db) if op == "mod" else ZERO


def moving_nodes(roots: Sequence[Expr], moving: Sequence[Expr]) -> set[Expr]:
    found = set(moving)
    for expr in walk(*roots):
        if any(arg in found for arg in expr.args):
            found.add(expr)
    return found


def can_jump(roots: Sequence[Expr], moving: Sequence[Expr]) -> bool:
    """Whether a value might change by a step while the symbols in `moving` change smoothly."""
    plain = elementary(*roots)
    nodes = moving_nodes(plain, moving)
    return any(
        expr.op in _JUMPS and (expr.op != "where" or expr.args[0] in nodes) for expr in nodes
    )


def can_slide(functions: Sequence[Expr], laws: Mapping[Expr, Expr]) -> bool:
    """Whether `rate_of` may be wrong about these functions along a flow.

    Where the laws jump at a corner of a function, each side can push the state into the other.
    It then slides along the corner, at a rate that neither side has.
    """
    states = list(laws)
    has_corner = any(e.op in _CORNERS for e in moving_nodes(elementary(*functions), states))
    return has_corner and len(states) > 1 and can_jump(list(laws.values()), states)


def linear_forms(roots: Sequence[Expr]) -> list[LinearForm]:
    """Each as a weighted sum of symbols and of terms that are not linear."""
    forms: dict[Expr, LinearForm] = {}
    for expr in walk(*roots):
        forms[expr] = _linear_form(expr, [forms[arg] for arg in expr.args])
    return [forms[root] for root in roots]


def _constant(form: LinearForm) -> Fraction | None:
    return form.get(ONE, Fraction(0)) if form.keys() <= {ONE} else None


def _scaled(form: LinearForm, factor: Fraction) -> LinearForm:
    return {term: weight * factor for term, weight in form.items()} if factor else {}


def _linear_form(expr: Expr, parts: list[LinearForm]) -> LinearForm:
    if expr.op == "number":
        return {ONE: expr.value} if expr.value else {}
    if expr.op in ("add", "sub", "neg"):
        form = {} if expr.op == "neg" else dict(parts[0])
        for term, weight in parts[-1].items():
            form[term] = form.get(term, 0) + (weight if expr.op == "add" else -weight)
        return {term: weight for term, weight in form.items() if weight}
    if expr.op == "mul":
        for first, second in (parts, parts[::-1]):
            if (factor := _constant(first)) is not None:
                return _scaled(second, factor)
    if expr.op == "div" and (divisor := _constant(parts[1])):
        return _scaled(parts[0], 1 / divisor)
    return {expr: Fraction(1)}
