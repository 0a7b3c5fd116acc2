"""Time as a function of the tick count, rounded once.

`floor(t/0.015)` in doubles is 10 at t = 0.165. Wherever a linear function of time meets a jump, it
is computed as (a·tick + b)/c with whole a, b and c, which is the double nearest its exact value.
"""

from __future__ import annotations

import math
from fractions import Fraction

from flatloop.model.ir.expr import TIME, Expr, apply, number, reduce, with_args
from flatloop.model.ir.program import TICK

Line = tuple[Fraction, Fraction]  # slope and intercept, in ticks
_JUMPS = ("floor", "ceil", "mod", "step", "sign", "lt", "le", "gt", "ge", "eq", "ne")
_LARGEST_FACTOR = 2**40


def time_at(step: Fraction, ticks_later: Fraction) -> Expr:
    return _from_ticks((step, step * ticks_later))


def with_exact_jumps(root: Expr, step: Fraction, ticks_later: Fraction) -> Expr:
    """`t` stands for the time `ticks_later` after this tick."""

    def visit(expr: Expr, args: list[tuple[Expr, Line | None]]) -> tuple[Expr, Line | None]:
        if expr is TIME:
            return expr, (step, step * ticks_later)
        if expr.op == "number":
            return expr, (Fraction(0), expr.value)
        lines = [line for _, line in args]
        if expr.op not in _JUMPS:
            return with_args(expr, (arg for arg, _ in args)), _line(expr.op, lines)
        if expr.op == "mod" and lines[0] and lines[0][0] and lines[1] and not lines[1][0]:
            scale = math.lcm(*(part.denominator for part in (*lines[0], lines[1][1])))
            if _is_exact(*lines[0], lines[1][1]):
                count = _from_ticks((lines[0][0] * scale, lines[0][1] * scale))
                return apply("mod", count, lines[1][1] * scale) / scale, None
        exact = (_from_ticks(line) if _needs_it(arg, line) and line else arg for arg, line in args)
        return with_args(expr, exact), None

    return reduce(root, visit)[0]


def _needs_it(expr: Expr, line: Line | None) -> bool:
    if line is None or expr is TIME or not line[0]:
        return False
    return _is_exact(*line)


def _is_exact(*parts: Fraction) -> bool:
    """Whether they are whole numbers that a double holds, over a common denominator."""
    scale = math.lcm(*(part.denominator for part in parts))
    return scale < _LARGEST_FACTOR and max(map(abs, parts)) * scale < 2**53


def _from_ticks(line: Line) -> Expr:
    scale = math.lcm(line[0].denominator, line[1].denominator)
    slope, start = number(line[0] * scale), line[1] * scale
    return (slope * TICK - (-start) if start < 0 else slope * TICK + start) / scale


def _line(op: str, lines: list[Line | None]) -> Line | None:
    known = [line for line in lines if line is not None]
    if not known or len(known) < len(lines):
        return None
    (a, b), (c, d) = known[0], known[-1]
    if op == "neg":
        return -a, -b
    if op in ("add", "sub"):
        return (a + c, b + d) if op == "add" else (a - c, b - d)
    if op == "mul" and not (a and c):
        return a * d + b * c, b * d
    if op == "div" and d and not c:
        return a / d, b / d
    return None
