"""Computes time from the tick count, with only one rounding.

`floor(t/0.015)` in doubles is 10 at t = 0.165. Wherever a linear function of time meets a jump, it
is computed as (a·tick + b)/c with whole a, b and c, which is the double nearest its exact value.
"""

from __future__ import annotations

import math
from fractions import Fraction

from flatloop.model.analysis.affine_time import AffineTime, affine_time
from flatloop.model.ir.expr import TIME, Expr, apply, number, reduce, with_args
from flatloop.model.ir.operators import JUMPS
from flatloop.model.ir.program import TICK

_Visited = tuple[Expr, AffineTime | None]
_LARGEST_FACTOR = 2**40


def time_at(step: Fraction, ticks_later: Fraction) -> Expr:
    return _from_ticks(AffineTime(step, step * ticks_later))


def with_exact_jumps(root: Expr, step: Fraction, ticks_later: Fraction) -> Expr:
    """In `root`, `t` stands for the time `ticks_later` after this tick."""

    def visit(expr: Expr, args: list[_Visited]) -> _Visited:
        if expr is TIME:
            return expr, AffineTime(step, step * ticks_later)
        if expr.op == "number":
            return expr, AffineTime.constant(expr.value)
        lines = [line for _, line in args]
        if expr.op not in JUMPS:
            return with_args(expr, (arg for arg, _ in args)), affine_time(expr.op, lines)
        value, period = lines[0], lines[-1]
        is_sawtooth = expr.op == "mod" and value and value.slope and period and not period.slope
        if is_sawtooth and value and period and _is_exact(*value, period.start):
            scale = math.lcm(*(part.denominator for part in (*value, period.start)))
            return apply("mod", _from_ticks(value.times(scale)), period.start * scale) / scale, None
        return with_args(expr, (_exactly(*arg) for arg in args)), None

    return reduce(root, visit)[0]


def _exactly(expr: Expr, line: AffineTime | None) -> Expr:
    if line is None or expr is TIME or not line.slope or not _is_exact(*line):
        return expr
    return _from_ticks(line)


def _is_exact(*parts: Fraction) -> bool:
    """Tells whether these are whole numbers that a double holds, over a common denominator."""
    scale = math.lcm(*(part.denominator for part in parts))
    return scale < _LARGEST_FACTOR and max(map(abs, parts)) * scale < 2**53


def _from_ticks(line: AffineTime) -> Expr:
    scale = math.lcm(line.slope.denominator, line.start.denominator)
    slope, start = number(line.slope * scale), line.start * scale
    return (slope * TICK - (-start) if start < 0 else slope * TICK + start) / scale
