"""The nodes by which a check reads earlier ticks: `prev`, and the patterns in time.

A pattern is 1 or 0. Its arguments are conditions, and its `value` is a count n of ticks.

| op | is 1 at a tick if |
|---|---|
| `lasted(a)` | `a` is true at this tick, and at each of the n before it |
| `recent(a)` | `a` is true at this tick, or at one of the n before it |
| `since(a, b)` | `b` has been true, and `a` at every tick after the latest such one |
| `overdue(a, b)` | `a` was true at least n ticks ago, and `b` at no tick from that one on |
"""

from __future__ import annotations

from flatloop.model.ir.expr import PATTERNS, TRUE, Expr, walk
from flatloop.model.ir.formulas import all_of, any_of, ge, negated
from flatloop.model.ir.model import Clock
from flatloop.model.ir.program import TICK


def ticks_of_prev(prev: Expr) -> int:
    return int(prev.value or 1)


def ticks_back(condition: Expr) -> int:
    """Counts the first ticks at which a condition has no value. A pattern always has one."""
    depths: dict[Expr, int] = {}
    for expr in walk(condition):
        inner = 0 if expr.op in PATTERNS else max([0, *(depths[arg] for arg in expr.args)])
        depths[expr] = inner + (ticks_of_prev(expr) if expr.op == "prev" else 0)
    return depths[condition]


def has_pattern(*roots: Expr) -> bool:
    return any(expr.op in PATTERNS for expr in walk(*roots))


def reads_the_past(*roots: Expr) -> bool:
    return any(expr.op == "prev" or expr.op in PATTERNS for expr in walk(*roots))


def has_ticked(count: int, clock: Clock) -> Expr:
    """Returns the condition that the clock was due at `count` ticks before this one."""
    return ge(TICK, clock.offset + count * clock.period) if count else TRUE


def is_shown(condition: Expr, clock: Clock, wanted: bool = True) -> Expr:
    """Returns the condition that the ticks which exist show `condition` to be `wanted`.

    This is how a pattern reads its arguments: a comparison shows nothing until it has a value.
    """
    back = ticks_back(condition)
    if back and condition.op == "not":
        return is_shown(condition.args[0], clock, not wanted)
    if back and condition.op in ("and", "or"):
        join = all_of if (condition.op == "and") == wanted else any_of
        return join(is_shown(arg, clock, wanted) for arg in condition.args)
    return all_of([has_ticked(back, clock), condition if wanted else negated(condition)])
