"""Building conditions, and rewriting expressions with fewer kinds of operator."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise

from flatloop.model.analysis.constants import value_of
from flatloop.model.ir.expr import (
    FALSE,
    ONE,
    PI,
    TRUE,
    ZERO,
    Expr,
    Operand,
    apply,
    combine,
    node,
    walk,
    with_args,
)

lt, le, eq, ne, ge, gt = (partial(apply, op) for op in ("lt", "le", "eq", "ne", "ge", "gt"))
absolute, where, negated = (partial(apply, op) for op in ("abs", "where", "not"))
COMPARISONS = ("lt", "le", "eq", "ne", "ge", "gt")
_OPPOSITE = {"lt": "ge", "le": "gt", "eq": "ne", "ne": "eq", "ge": "lt", "gt": "le"}
_HIGHEST_POWER = 64
_APART = Fraction(1, 10**9)  # far more than the error in the value of a constant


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


def total(terms: Iterable[Expr]) -> Expr:
    return combine("add", [ZERO, *terms])


def conjuncts(condition: Expr) -> list[Expr]:
    """The conditions that this one joins with `and`, with negations moved inwards."""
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
        elif part.op == "not" and inner.op in _OPPOSITE:
            found.append(apply(_OPPOSITE[inner.op], *inner.args))
        elif part is not TRUE:
            found.append(part)
    return found


def rewritten(roots: Sequence[Expr], rule: Callable[[Expr], Expr]) -> list[Expr]:
    """Applies `rule` to each node once its arguments have been rewritten."""
    done: dict[Expr, Expr] = {}
    for expr in walk(*roots):
        done[expr] = rule(with_args(expr, (done[arg] for arg in expr.args)))
    return [done[root] for root in roots]


def replaced(roots: Sequence[Expr], values: Mapping[Expr, Expr]) -> list[Expr]:
    done: dict[Expr, Expr] = {}
    for expr in walk(*roots):
        done[expr] = values.get(expr) or with_args(expr, (done[arg] for arg in expr.args))
    return [done[root] for root in roots]


def variables(*roots: Expr) -> list[Expr]:
    return [expr for expr in walk(*roots) if expr.op == "symbol"]


def elementary(*roots: Expr) -> list[Expr]:
    """The same values without `ceil`, `tan`, `acos` and `atan2`, and with most powers gone."""
    return rewritten(roots, _elementary)


def _elementary(expr: Expr) -> Expr:
    if expr.op == "ceil":
        return -apply("floor", -expr.args[0])
    if expr.op == "tan":
        return apply("sin", *expr.args) / apply("cos", *expr.args)
    if expr.op == "log" and expr.args[0].op == "exp":
        return expr.args[0].args[0]
    if expr.op == "acos":
        return PI / 2 - apply("asin", *expr.args)
    if expr.op == "atan2":
        y, x = expr.args
        turn = where(gt(x, 0), 0, where(ge(y, 0), PI, -PI))
        return where(eq(x, 0), apply("sign", y) * (PI / 2), apply("atan", y / x) + turn)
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


def broken_by(condition: Expr, margin: Fraction) -> Expr:
    """That `condition` is false by `margin`, relative to its terms, and so not by rounding."""

    def visit(part: Expr, wanted: bool) -> Expr:
        if part.op == "not":
            return visit(part.args[0], not wanted)
        if part.op in ("and", "or"):
            join = all_of if (part.op == "and") == wanted else any_of
            return join(visit(arg, wanted) for arg in part.args)
        if part.op not in COMPARISONS:
            return part if wanted else negated(part)
        op, (a, b) = part.op if wanted else _OPPOSITE[part.op], part.args
        gap = (absolute(a) + absolute(b) + 1) * margin
        excess = {"gt": a - b, "lt": b - a, "ne": absolute(a - b)}.get(op)
        return apply(op, a, b) if excess is None else gt(excess, gap)

    return visit(condition, False)
