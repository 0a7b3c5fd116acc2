"""Where an expression has a value."""

from __future__ import annotations

from collections.abc import Iterator

from flatloop.model.analysis.constants import value_of
from flatloop.model.ir.expr import TRUE, Expr, apply, reduce, walk
from flatloop.verify.solver.formulas import (
    all_of,
    any_of,
    between,
    eq,
    ge,
    gt,
    implies,
    ne,
    negated,
)


def can_fault(root: Expr) -> bool:
    return any(expr.args and _own_need(expr) is not TRUE for expr in walk(root))


def domain_of(root: Expr) -> Expr:
    """That no division, root or logarithm on the branches taken is outside its domain."""
    return reduce(root, lambda expr, needs: all_of(_needs(expr, needs)))


def _needs(expr: Expr, needs: list[Expr]) -> Iterator[Expr]:
    if expr.op in ("where", "and", "or"):
        taken = negated(expr.args[0]) if expr.op == "or" else expr.args[0]
        yield needs[0]
        yield from map(implies, (taken, negated(taken)), needs[1:])
        return
    yield from needs
    own = _own_need(expr) if expr.args else TRUE
    yield TRUE if own.is_constant and own.depth < 12 and value_of(own) else own


def _own_need(expr: Expr) -> Expr:
    a, b = expr.args[0], expr.args[-1]
    match expr.op:
        case "div" | "mod":
            return ne(b, 0)
        case "sqrt":
            return ge(a, 0)
        case "log":
            return gt(a, 0)
        case "asin" | "acos":
            return between(-1, a, 1)
        case "tan":
            return ne(apply("cos", a), 0)
        case "pow":
            is_whole = eq(apply("floor", b), b)
            return all_of([any_of([ge(a, 0), is_whole]), any_of([ne(a, 0), ge(b, 0)])])
    return TRUE
