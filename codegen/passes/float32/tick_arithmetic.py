"""Writes affine functions of time in terms of exact readings of the tick count."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

from flatloop.codegen.passes.float32.static_ranges import StaticRanges
from flatloop.codegen.tick_readings import Phase, Quotient, Reading, Remainder, Since, TunedPhase
from flatloop.model.analysis.affine_time import AffineTime
from flatloop.model.ir.expr import ONE, ZERO, Expr, apply, number, symbol
from flatloop.model.ir.program import TICK

_EXACT = 2**23  # below this, a float holds each whole number and each half
_LATE = 2**16  # ticks; for a moment before this, t − moment is good to a hundredth of a tick
_NEVER = 2**62
_TURN = 2**64


def _root(line: AffineTime) -> Fraction:
    """Returns the tick, not always a whole one, at which the value crosses zero."""
    return min(max(-line.start / line.slope, Fraction(-_NEVER)), Fraction(_NEVER))


class TickArithmetic:
    def __init__(self, statics: StaticRanges) -> None:
        self.statics = statics
        self.names: dict[Reading, str] = {}

    def read(self, reading: Reading) -> Expr:
        if reading not in self.names:
            kind = "Phase" if isinstance(reading, TunedPhase) else type(reading).__name__
            self.names[reading] = f"@tick_{kind.lower()}{len(self.names) + 1}"
        return symbol(self.names[reading])

    def late_line(self, line: AffineTime) -> Expr | None:
        """Rewrites a value that crosses zero so late that a difference of floats is coarse."""
        if not line.slope or not _LATE < _root(line) < _NEVER:
            return None
        nearest = round(_root(line))
        return (self.read(Since(nearest)) - (_root(line) - nearest)) * line.slope

    def sides(self, line: AffineTime) -> tuple[Expr, Expr]:
        """Returns two values that compare, at each tick, exactly as the line does with zero."""
        whole = math.floor(_root(line))
        half = Fraction(0 if whole == _root(line) else 1, 2)
        early = whole < _EXACT
        pair = (TICK, number(whole + half)) if early else (self.read(Since(whole)), number(half))
        return pair if line.slope > 0 else (pair[1], pair[0])

    def floor(self, line: AffineTime) -> Expr | None:
        scale = line.slope.denominator
        slope, start = line.slope.numerator, math.floor(line.start * scale)
        if slope == 1 and scale < 2**32:
            return self.read(Quotient(start % scale, scale)) + start // scale
        if not 0 < abs(slope) * scale < _EXACT or scale == 1:
            return None
        rest = (self.read(Remainder(1, 0, scale)) * slope + start % scale) / scale
        return self.read(Quotient(0, scale)) * slope + apply("floor", rest) + start // scale

    def rest(self, line: AffineTime, period: Fraction, most: int = _EXACT) -> Expr | None:
        """Returns mod(line, period), rounded once."""
        parts = line.slope, line.start, period
        common = math.lcm(*(part.denominator for part in parts))
        scale = Fraction(common, math.gcd(*(int(part * common) for part in parts)))
        slope, start, modulus = (int(part * scale) for part in parts)
        if modulus > most:
            return None
        if not slope % modulus:
            return number(line.start % period)
        return self.read(Remainder(slope % modulus, start % modulus, modulus)) / scale

    def rest_within(self, period: Fraction) -> Callable[[AffineTime, Expr], Expr | None]:
        def wrap(line: AffineTime, rate: Expr) -> Expr | None:
            exact = self.rest(line, period, 2**32 - 1) if rate is ONE else None
            return exact or self.phase_within(period)(line, rate)

        return wrap

    def phase_within(self, period: Fraction) -> Callable[[AffineTime, Expr], Expr | None]:
        def wrap(line: AffineTime, rate: Expr) -> Expr | None:
            turns = line.times(1 / period)
            if rate is ONE:
                phase = Phase(*(round(x * _TURN) % _TURN for x in (turns.slope, turns.start)))
                return number(period) * self.read(phase)
            span = self.statics.span(rate)
            if span is None or max(map(abs, span)) > 10**30 or not turns.slope:
                return None
            size = abs(turns.slope) * _TURN
            shift = size.numerator.bit_length() - size.denominator.bit_length() - 39
            factor = math.floor(size / Fraction(2) ** shift)
            tuned = TunedPhase(rate if turns.slope > 0 else -rate, factor, shift)
            return number(period) * self.read(tuned) + (rate * line.start if line.start else ZERO)

        return wrap

    def seconds_within(self, period: Expr) -> Callable[[AffineTime, Expr], Expr | None]:
        """Wraps time by a period that is not constant. `mod` is exact on the whole seconds."""

        def wrap(line: AffineTime, rate: Expr) -> Expr | None:
            ticks = line.slope.denominator
            if rate is not ONE or line.slope.numerator != 1 or not 1 < ticks < _EXACT:
                return None
            whole = apply("mod", self.read(Quotient(0, ticks)), period)
            return whole + self.read(Remainder(1, 0, ticks)) / ticks + line.start

        return wrap
