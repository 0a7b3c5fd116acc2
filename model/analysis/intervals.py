"""Encloses the values of expressions in intervals, by the rules in the operator table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

from flatloop.model.analysis.elementary import elementary
from flatloop.model.ir.expr import Expr, walk
from flatloop.model.ir.formulas import conjuncts
from flatloop.model.ir.interval import ANYTHING, INF, PI_RANGE, Interval, outwards, point
from flatloop.model.ir.operators import OPERATORS


def operate(op: str, *args: Interval) -> Interval:
    return outwards(*(PI_RANGE if op == "pi" else OPERATORS[op].interval(*args)))


class _Shared:
    """An interval that is hashed by identity, so that looking a result up beats computing it."""

    __slots__ = ("span",)

    def __init__(self, span: Interval) -> None:
        self.span = span


_shared = lru_cache(maxsize=2**15)(_Shared)


@lru_cache(maxsize=2**12)
def _of_literal(expr: Expr) -> _Shared:
    return _shared(outwards(*point(expr.value)))


@lru_cache(maxsize=2**15)
def _operated(op: str, *args: _Shared) -> _Shared:
    return _shared(operate(op, *(arg.span for arg in args)))


def enclose(
    roots: Sequence[Expr], known: Mapping[Expr, Interval], *, overrule: bool = False
) -> dict[Expr, Interval]:
    """Returns the range of each node. The ranges are sharpest for `elementary` expressions.

    `known` narrows the ranges of any nodes; with `overrule`, it takes their place.
    """
    ranges: dict[Expr, _Shared] = {}
    for expr in walk(*roots):
        given = known.get(expr)
        if expr.op in ("number", "truth"):
            ranges[expr] = _of_literal(expr)
        elif expr.op == "symbol" or (given and overrule):
            ranges[expr] = _shared(outwards(*given) if given else ANYTHING)
        else:
            found = _operated(expr.op, *[ranges[arg] for arg in expr.args])
            ranges[expr] = _shared(found.span.within(outwards(*given))) if given else found
    return {expr: found.span for expr, found in ranges.items()}


def range_of(expr: Expr, known: Mapping[Expr, Interval] | None = None) -> Interval:
    (plain,) = elementary(expr)
    return enclose([plain], known or {})[plain]


def ranges_under(facts: Sequence[Expr]) -> dict[Expr, Interval]:
    """Returns the range of each node of `elementary` facts, wherever all of them hold."""
    limits = [
        (part.args[::-1] if part.op in ("ge", "gt") else part.args, part.op == "eq")
        for fact in facts
        for part in conjuncts(fact)
        if part.op in ("le", "lt", "ge", "gt", "eq")
    ]
    known: dict[Expr, Interval] = {}

    def narrow(expr: Expr, to: Interval) -> None:
        known[expr] = known.get(expr, ANYTHING).within(to)
        if expr.op == "abs" and to.high >= 0:
            narrow(expr.args[0], Interval(-to.high, to.high))

    shallow = [side for sides, _ in limits for side in sides if side.depth < 6]
    for roots in (shallow, shallow):
        ranges = enclose(roots, known)
        for (less, more), is_equal in limits:
            below, above = ranges.get(less, ANYTHING), ranges.get(more, ANYTHING)
            narrow(less, above if is_equal else Interval(-INF, above.high))
            narrow(more, below if is_equal else Interval(below.low, INF))
    return enclose(facts, known)
