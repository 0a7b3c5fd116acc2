"""Monotone cubic splines (PCHIP), whose tables are numbers and whose argument is a symbol."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple


class Cubic(NamedTuple):
    """One segment of a spline, by its coefficients."""

    constant: Any
    linear: Any
    quadratic: Any
    cubic: Any

    @staticmethod
    def hermite(left: Any, right: Any, left_slope: Any, right_slope: Any) -> Cubic:
        """Returns the cubic on [0, 1] that has these values and derivatives at its ends."""
        rise = right - left
        return Cubic(
            left,
            left_slope,
            3 * rise - 2 * left_slope - right_slope,
            left_slope + right_slope - 2 * rise,
        )

    def at(self, x: Any) -> Any:
        return self.constant + x * (self.linear + x * (self.quadratic + x * self.cubic))


def monotone_slopes(points: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """Returns derivatives at the points such that no segment overshoots.

    The method is that of Fritsch and Butland (1984).
    """
    widths = [b - a for a, b in pairwise(points)]
    secants = [(b - a) / width for (a, b), width in zip(pairwise(values), widths, strict=True)]
    if len(secants) == 1:
        return secants * 2
    inner = [_inner_slope(*widths[i : i + 2], *secants[i : i + 2]) for i in range(len(widths) - 1)]
    first = _end_slope(widths[0], widths[1], secants[0], secants[1])
    last = _end_slope(widths[-1], widths[-2], secants[-1], secants[-2])
    return [first, *inner, last]


def _inner_slope(left_width: Any, right_width: Any, left: Any, right: Any) -> Any:
    if left * right <= 0:
        return 0
    left_weight, right_weight = left_width + 2 * right_width, 2 * left_width + right_width
    return (left_weight + right_weight) / (left_weight / left + right_weight / right)


def _end_slope(width: Any, next_width: Any, secant: Any, next_secant: Any) -> Any:
    slope = ((2 * width + next_width) * secant - width * next_secant) / (width + next_width)
    if slope * secant <= 0:
        return 0
    return 3 * secant if abs(slope) > 3 * abs(secant) else slope


def monotone_spline(points: Sequence[float], values: Sequence[float]) -> list[Cubic]:
    """Returns a cubic for each segment, in the distance from that segment's first point."""
    slopes, pieces = monotone_slopes(points, values), []
    for i, (start, end) in enumerate(pairwise(points)):
        width = end - start
        unit = Cubic.hermite(values[i], values[i + 1], slopes[i] * width, slopes[i + 1] * width)
        pieces.append(Cubic(*(short(term / width**power) for power, term in enumerate(unit))))
    return pieces


def short(value: Any) -> float:
    """Rounds to 12 decimals, so that rounding noise does not reach the generated code."""
    return round(float(value), 12)
