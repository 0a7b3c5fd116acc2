"""Interval arithmetic on rationals. The operator table builds each operator's rule from these.

The interval of a condition lies within [0, 1]. Outside its domain, an operation may have any value
that it takes elsewhere.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

End = Any  # a Fraction, or an infinite float
INF = math.inf
HUGE = Fraction(10**300)
_BITS = 128
_ZERO, _ONE = Fraction(0), Fraction(1)
# Functions are evaluated far more precisely than the slack that their values are then given.
_SLACK = Fraction(1, 2**_BITS)
_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459")


class Interval(NamedTuple):
    low: End
    high: End

    @property
    def is_finite(self) -> bool:
        return bool(self.low > -INF and self.high < INF)

    @property
    def middle(self) -> Fraction:
        """This is the centre of a finite interval, and otherwise the value nearest to zero."""
        inside = (self.low + self.high) / 2 if self.is_finite else max(self.low, min(0, self.high))
        return Fraction(inside)

    def hull(self, other: Interval) -> Interval:
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def within(self, other: Interval) -> Interval:
        """Returns the intersection. If that is empty, no value exists, so any interval is right."""
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Interval(low, high) if low <= high else self


def point(value: Fraction | int) -> Interval:
    return Interval(Fraction(value), Fraction(value))


def _near(value: Fraction) -> Interval:
    return Interval(value - abs(value) * _SLACK, value + abs(value) * _SLACK)


ANYTHING, NOT_NEGATIVE, UNIT = Interval(-INF, INF), Interval(_ZERO, INF), Interval(-_ONE, _ONE)
YES, NO, MAYBE = point(1), point(0), Interval(_ZERO, _ONE)
PI_RANGE = _near(_PI)
HALF_TURN = Interval(-PI_RANGE.high, PI_RANGE.high)
QUARTER_TURN = Interval(-PI_RANGE.high / 2, PI_RANGE.high / 2)


def _is_short(value: End, bits: int) -> bool:
    if isinstance(value, float):
        return True
    above, below = value.as_integer_ratio()
    return bool((abs(above) | below).bit_length() <= 2 * bits)


def rounded_down(value: End, bits: int = _BITS) -> End:
    if _is_short(value, bits):
        return value
    above, below = value.numerator.bit_length(), value.denominator.bit_length()
    if abs(value) > HUGE:
        return HUGE if value > 0 else -INF
    scale = Fraction(2) ** min(bits - above + below, 1100)
    return math.floor(value * scale) / scale


def outwards(low: End, high: End, bits: int = _BITS) -> Interval:
    """Rounds long ends outwards, so that the numbers stay short."""
    return Interval(
        rounded_down(low, bits), high if _is_short(high, bits) else -rounded_down(-high, bits)
    )


@cache
def precise_numbers(bits: int) -> Any:
    """Returns an mpmath context. mpmath loads only now, since most runs never need it."""
    import mpmath

    context = mpmath.MPContext()
    context.prec = bits
    return context


def as_fraction(precise: Any) -> Fraction:
    """Returns the exact value of an mpmath number."""
    sign = -1 if precise < 0 else 1
    return Fraction(sign * int(precise.man)) * Fraction(2) ** int(precise.exp)


def plus(a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high)


def minus(a: Interval, b: Interval) -> Interval:
    return Interval(a.low - b.high, a.high - b.low)


def negative(x: Interval) -> Interval:
    return Interval(-x.high, -x.low)


def times(a: Interval, b: Interval) -> Interval:
    ends = [_product(x, y) for x in _ends(a) for y in _ends(b)]
    return Interval(min(ends), max(ends))


def _ends(x: Interval) -> tuple[End, ...]:
    return x[:1] if x.low == x.high else x


def _product(x: End, y: End) -> End:
    if not x or not y:
        return _ZERO
    if isinstance(x, float) or isinstance(y, float):
        return INF if (x > 0) == (y > 0) else -INF
    return x * y


def divided(a: Interval, b: Interval) -> Interval:
    if b.low <= 0 <= b.high:
        return ANYTHING
    return times(a, Interval(*(_ZERO if isinstance(end, float) else 1 / end for end in b[::-1])))


def absolute(x: Interval) -> Interval:
    return Interval(max(x.low, -x.high, _ZERO), max(-x.low, x.high))


def least(a: Interval, b: Interval) -> Interval:
    return Interval(min(a.low, b.low), min(a.high, b.high))


def greatest(a: Interval, b: Interval) -> Interval:
    return Interval(max(a.low, b.low), max(a.high, b.high))


def floor(x: Interval) -> Interval:
    return Interval(*(end if isinstance(end, float) else Fraction(math.floor(end)) for end in x))


def remainder(a: Interval, b: Interval) -> Interval:
    if b.low <= 0 <= b.high:
        return ANYTHING
    whole = outwards(*times(b, floor(outwards(*divided(a, b)))))
    return outwards(*minus(a, whole)).within(b.hull(NO))


def _decided(surely: bool, never: bool) -> Interval:
    return YES if surely else NO if never else MAYBE


def is_less(a: Interval, b: Interval) -> Interval:
    return _decided(a.high < b.low, a.low >= b.high)


def is_at_most(a: Interval, b: Interval) -> Interval:
    return _decided(a.high <= b.low, a.low > b.high)


def is_equal(a: Interval, b: Interval) -> Interval:
    return _decided(a.low == a.high == b.low == b.high, a.high < b.low or b.high < a.low)


def is_false(condition: Interval) -> Interval:
    return Interval(1 - condition.high, 1 - condition.low)


class Function(NamedTuple):
    """A function of one argument, as the rules below need it."""

    exact: Callable[[Fraction], Any]  # gives None where the value is irrational
    precise: Callable[[Any, Any], Any]  # takes an mpmath context first
    range: Interval

    def at(self, x: Fraction) -> Interval:
        if (value := self.exact(x)) is not None:
            return point(value)
        mp = precise_numbers(3 * _BITS)
        found = _near(as_fraction(self.precise(mp, mp.mpf(x.numerator) / x.denominator)))
        if self.range.low == 0:
            return found
        # Near a root, the rounding of the argument counts for more than that of the value.
        return Interval(found.low - _SLACK, found.high + _SLACK)


Rule = Callable[[Function, Interval], Interval]


def rising(first: End, last: End, is_whole_domain: bool = False) -> Rule:
    """Makes the rule for a rising function, which is evaluated only from `first` to `last`.

    With `is_whole_domain`, the function may have no value beyond those two.
    """

    def enclose(function: Function, x: Interval) -> Interval:
        reach = function.range
        if is_whole_domain and (x.low < first or (last < HUGE and x.high > last)):
            return reach
        low = reach.low if x.low < first else function.at(Fraction(min(x.low, last))).low
        high = reach.high if x.high > last else function.at(Fraction(max(x.high, first))).high
        return Interval(max(low, reach.low), min(high, reach.high))

    return enclose


def wave(peak: Fraction) -> Rule:
    """Makes the rule for a sine wave that is 1 at `peak` half turns."""

    def enclose(function: Function, x: Interval) -> Interval:
        if not x.is_finite or x.high - x.low > 7 or abs(x.low) > 2**60:
            return UNIT
        found = function.at(x.low)
        if x.low != x.high:
            found = found.hull(function.at(x.high))
        turns = divided(x, PI_RANGE)
        for k in range(math.ceil(turns.low - peak), math.floor(turns.high - peak) + 1):
            found = found.hull(point(-1 if k % 2 else 1))
        return found.within(UNIT)

    return enclose


def whole_range(function: Function, _: Interval) -> Interval:
    """This rule is right for any function, but says nothing about where the argument is."""
    return function.range
