"""Affine functions of time, which can be computed exactly from the whole count of ticks."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple


class AffineTime(NamedTuple):
    """The value slope·tick + start. A constant has a slope of zero."""

    slope: Fraction
    start: Fraction

    @staticmethod
    def constant(value: Fraction) -> AffineTime:
        return AffineTime(Fraction(0), value)

    def times(self, factor: Fraction | int) -> AffineTime:
        return AffineTime(self.slope * factor, self.start * factor)


def affine_time(op: str, args: Sequence[AffineTime | None]) -> AffineTime | None:
    """Returns the result of an operation, or None if it or an argument is not affine in time."""
    if not args or (a := args[0]) is None or (b := args[-1]) is None:
        return None
    if op == "add":
        return AffineTime(a.slope + b.slope, a.start + b.start)
    if op == "sub":
        return AffineTime(a.slope - b.slope, a.start - b.start)
    if op == "mul" and not (a.slope and b.slope):
        return a.times(b.start) if a.slope else b.times(a.start)
    if op == "div" and b.start and not b.slope:
        return a.times(1 / b.start)
    return a.times(-1) if op == "neg" else None
