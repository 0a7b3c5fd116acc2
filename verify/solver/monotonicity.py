"""Proves inequalities over a box, by moving each variable to the end at which they are tightest.

A solver's step of a polynomial has a degree that is too high for z3, but it rises with its state.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from flatloop.model.analysis.derivatives import can_jump, rate_of
from flatloop.model.analysis.domain import domain_of
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, range_of
from flatloop.model.ir.expr import ONE, Expr
from flatloop.model.ir.formulas import conjuncts, variables
from flatloop.model.ir.interval import YES, Interval, point

_MOST_VARIABLES, _MOST_BOXES = 4, 60


def holds_by_monotonicity(goal: Expr, ranges: Mapping[Expr, Interval]) -> bool:
    """`goal` is `elementary`. Of the `ranges`, only those of its symbols are used."""
    box, parts = {x: ranges[x] for x in variables(goal)}, conjuncts(goal)
    return (
        len(box) <= _MOST_VARIABLES
        and all(span.is_finite for span in box.values())
        and all(part.op in ("le", "ge") for part in parts)
        and range_of(domain_of(goal), box) == YES
        and all(_is_never_positive(gap, box) for part in parts for gap in gaps_of(part))
    )


def gaps_of(inequality: Expr) -> Iterator[Expr]:
    """Yields expressions that are all at most zero exactly where a `<=` or a `>=` holds."""
    less, more = inequality.args if inequality.op == "le" else inequality.args[::-1]
    for side in (less.args[0], -less.args[0]) if less.op == "abs" else (less,):
        yield side - more


def _is_never_positive(gap: Expr, whole: dict[Expr, Interval]) -> bool:
    if can_jump([gap], list(whole)):
        return False
    slopes = dict(zip(whole, elementary(*(rate_of(gap, {x: ONE}) for x in whole)), strict=True))
    boxes = [whole]
    for _ in range(_MOST_BOXES):
        box = boxes.pop()
        ranges = enclose([gap, *slopes.values()], box)
        if ranges[gap].high > 0:
            free = [x for x, span in box.items() if span.low < span.high]
            ends = {x: point(box[x].high) for x in free if ranges[slopes[x]].low >= 0}
            ends |= {x: point(box[x].low) for x in free if ranges[slopes[x]].high <= 0}
            if not free or ranges[gap].low > 0:
                return False
            boxes += [box | ends] if ends else _halves(box, whole, free)
        if not boxes:
            return True
    return False


def _halves(
    box: dict[Expr, Interval], whole: dict[Expr, Interval], free: list[Expr]
) -> list[dict[Expr, Interval]]:
    x = max(free, key=lambda x: (box[x].high - box[x].low) / (whole[x].high - whole[x].low))
    low, high = box[x]
    return [box | {x: Interval(low, box[x].middle)}, box | {x: Interval(box[x].middle, high)}]
