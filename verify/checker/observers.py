"""The observer of each pattern: one whole number, which starts at 0 and is kept between ticks."""

from __future__ import annotations

from flatloop.model.ir.expr import Expr, apply
from flatloop.model.ir.formulas import all_of, any_of, ge, negated, where


def observer(pattern: Expr, old: Expr) -> tuple[Expr, int]:
    """Returns the number after this tick, and the least number at which the pattern is 1."""
    a, b, full = pattern.args[0], pattern.args[-1], pattern.value + 1
    one_more, is_running = apply("min", old + 1, full), ge(old, 1)
    if pattern.op == "lasted":  # the ticks in a row with `a`
        return where(a, one_more, 0), full
    if pattern.op == "recent":  # the ticks for which the latest `a` still counts
        return where(a, full, apply("max", old - 1, 0)), 1
    if pattern.op == "since":
        return where(any_of([b, all_of([a, is_running])]), 1, 0), 1
    assert pattern.op == "overdue"  # the ticks for which the oldest `a` has waited for `b`
    return where(all_of([any_of([a, is_running]), negated(b)]), one_more, 0), full
