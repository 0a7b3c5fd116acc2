"""Functions that build conditions, take them apart, and rewrite expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from flatloop.model.ir.expr import (
    FALSE,
    PI,
    TRUE,
    ZERO,
    Expr,
    Operand,
    apply,
    combine,
    symbol,
    symbols_in,
    walk,
    with_args,
)
from flatloop.model.ir.operators import OPERATORS

lt, le, eq, ne, ge, gt = (partial(apply, op) for op in ("lt", "le", "eq", "ne", "ge", "gt"))
absolute, where, negated = (partial(apply, op) for op in ("abs", "where", "not"))
OPPOSITE = {"lt": "ge", "le": "gt", "eq": "ne", "ne": "eq", "ge": "lt", "gt": "le"}


def all_of(conditions: Iterable[Expr]) -> Expr:
    parts = [part for part in dict.fromkeys(conditions) if part is not TRUE]
    return FALSE if FALSE in parts else combine("and", parts) if parts else TRUE


def any_of(conditions: Iterable[Expr]) -> Expr:
    parts = [part for part in dict.fromkeys(conditions) if part is not FALSE]
    return TRUE if TRUE in parts else combine("or", parts) if parts else FALSE


def implies(condition: Expr, consequence: Expr) -> Expr:
    return any_of([negated(condition), consequence])


def between(low: Operand | None, value: Expr, high: Operand | None) -> Expr:
    ends = [le(low, value)] if low is not None else []
    return all_of(ends + ([le(value, high)] if high is not None else []))


def is_whole(value: Expr) -> Expr:
    return eq(apply("floor", value), value)


def total(terms: Iterable[Expr]) -> Expr:
    return combine("add", [ZERO, *terms])


def conjuncts(condition: Expr) -> list[Expr]:
    """Returns the conditions that this one joins with `and`, with negations moved inwards."""
    found, stack = [], [condition]
    while stack:
        part = stack.pop()
        inner = part.args[0] if part.op == "not" else part
        if part.op == "and":
            stack += part.args[::-1]
        elif part.op == "not" and inner.op == "or":
            stack += map(negated, inner.args[::-1])
        elif part.op == "not" and inner.op == "not":
            stack.append(inner.args[0])
        elif part.op == "not" and inner.op in OPPOSITE:
            found.append(apply(OPPOSITE[inner.op], *inner.args))
        elif part is not TRUE:
            found.append(part)
    return found


def rewritten(roots: Sequence[Expr], rule: Callable[[Expr], Expr]) -> list[Expr]:
    """Applies `rule` to each node once its arguments have been rewritten."""
    done: dict[Expr, Expr] = {}
    for expr in walk(*roots):
        done[expr] = rule(with_args(expr, [done[arg] for arg in expr.args]) if expr.args else expr)
    return [done[root] for root in roots]


def replaced(roots: Sequence[Expr], values: Mapping[Expr, Expr]) -> list[Expr]:
    done: dict[Expr, Expr] = {}
    for expr in walk(*roots):
        done[expr] = values.get(expr) or with_args(expr, [done[arg] for arg in expr.args])
    return [done[root] for root in roots]


def variables(*roots: Expr) -> list[Expr]:
    return list(map(symbol, symbols_in(*roots)))


def branch_conditions(op: str, first: Expr) -> list[Expr]:
    """Returns the condition under which a lazy operator evaluates each of its later arguments."""
    return [first if truth else negated(first) for truth in OPERATORS[op].branches]


class Builder:
    """This is the `f` that makes expressions from the formulas in the operator table."""

    true, zero, pi = TRUE, ZERO, PI
    all_of, any_of = staticmethod(all_of), staticmethod(any_of)
    implies, between = staticmethod(implies), staticmethod(between)

    def __getattr__(self, op: str) -> Any:
        return partial(apply, op)

    def times(self, factor: Expr, rate: Expr) -> Expr:
        """A factor counts for nothing if its rate is zero, even where the factor has no value."""
        return ZERO if rate is ZERO else factor * rate

    def at_corner(self, op: str, *rates: Expr) -> Expr:
        """At a corner of `abs`, `min` or `max`, the rates decide which side comes next."""
        return apply(op, *rates)

    def on_staircase(self, _: Expr) -> Expr:
        """Between its steps, a staircase does not move."""
        return ZERO


BUILDER = Builder()
