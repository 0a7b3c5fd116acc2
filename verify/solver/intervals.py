"""Interval arithmetic on rationals, rounded outwards. A condition's interval lies within [0, 1].

An operation outside its domain may have any value that the function takes elsewhere.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath

from flatloop.model.ir.expr import Expr, walk
from flatloop.model.ir.operators import OPERATORS
from flatloop.verify.solver.formulas import conjuncts, elementary

End = Any  # a Fraction, or an infinite float
INF = math.inf
_BITS = 128
_HUGE = Fraction(10**300)
_ZERO, _ONE = Fraction(0), Fraction(1)
# Functions are evaluated far more precisely than the slack that their values are then given.
_mp = mpmath.MPContext()
_mp.prec = 3 * _BITS
_SLACK = Fraction(1, 2**_BITS)


class Interval(NamedTuple):
    low: End
    high: End

    @property
    def is_finite(self) -> bool:
        return bool(self.low > -INF and self.high < INF)

    @property
    def middle(self) -> Fraction:
        """A value inside: the centre if there is one, else the nearest to zero."""
        inside = (self.low + self.high) / 2 if self.is_finite else max(self.low, min(0, self.high))
        return Fraction(inside)

    def hull(self, other: Interval) -> Interval:
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def within(self, other: Interval) -> Interval:
        """If they do not meet, nothing can happen, and so any interval is right."""
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Interval(low, high) if low <= high else self


def point(value: Fraction | int) -> Interval:
    return Interval(Fraction(value), Fraction(value))


ANYTHING, YES, NO, MAYBE = Interval(-INF, INF), point(1), point(0), Interval(_ZERO, _ONE)


def rounded_down(value: End, bits: int = _BITS) -> End:
    if isinstance(value, float):
        return value
    above, below = value.numerator.bit_length(), value.denominator.bit_length()
    if max(above, below) <= 2 * bits:
        return value
    if abs(value) > _HUGE:
        return _HUGE if value > 0 else -INF
    scale = Fraction(2) ** min(bits - above + below, 1100)
    return math.floor(value * scale) / scale


def outwards(low: End, high: End, bits: int = _BITS) -> Interval:
    return Interval(rounded_down(low, bits), -rounded_down(-high, bits))


def _fraction(value: Any) -> Fraction:
    return Fraction(int(_mp.sign(value)) * int(value.man)) * Fraction(2) ** int(value.exp)


def _near(value: Any) -> Interval:
    exact = _fraction(value)
    return Interval(exact - abs(exact) * _SLACK, exact + abs(exact) * _SLACK)


PI_RANGE = _near(+_mp.pi)


def _at(op: str, x: Fraction) -> Interval:
    exact = OPERATORS[op].exact
    if exact and (value := exact(x)) is not None:
        return point(value)
    found = _near(getattr(_mp, op)(_mp.mpf(x.numerator) / x.denominator))
    # Near a root, or where the slope is steep, the argument's rounding is what counts.
    return found if op in ("exp", "sqrt") else Interval(found.low - _SLACK, found.high + _SLACK)


def _rising(op: str, reach: Interval, first: End, last: End) -> Callable[[Interval], Interval]:
    """A rising function with values in `reach`, which is evaluated between `first` and `last`."""

    def enclose(x: Interval) -> Interval:
        if x.low < {"sqrt": 0, "asin": -1}.get(op, -INF) or (op == "log" and x.low <= 0):
            return reach
        if op == "asin" and x.high > 1:
            return reach
        low = reach.low if x.low < first else _at(op, min(x.low, last)).low
        high = reach.high if x.high > last else _at(op, max(x.high, first)).high
        return Interval(max(low, reach.low), min(high, reach.high))

    return enclose


def _wave(op: str, peak: Fraction) -> Callable[[Interval], Interval]:
    """`peak` is where it is 1, in half turns."""

    def enclose(x: Interval) -> Interval:
        if not x.is_finite or x.high - x.low > 7 or abs(x.low) > 2**60:
            return Interval(-_ONE, _ONE)
        found = _at(op, x.low) if x.low == x.high else _at(op, x.low).hull(_at(op, x.high))
        turns = _divide(x, PI_RANGE)
        for k in range(math.ceil(turns.low - peak), math.floor(turns.high - peak) + 1):
            found = found.hull(point(-1 if k % 2 else 1))
        return found.within(Interval(-_ONE, _ONE))

    return enclose


def times(a: Interval, b: Interval) -> Interval:
    ends = [_product(x, y) for x in {*a} for y in {*b}]
    return Interval(min(ends), max(ends))


def _product(x: End, y: End) -> End:
    if not x or not y:
        return _ZERO
    if isinstance(x, float) or isinstance(y, float):
        return INF if (x > 0) == (y > 0) else -INF
    return x * y


def _divide(a: Interval, b: Interval) -> Interval:
    if b.low <= 0 <= b.high:
        return ANYTHING
    return times(a, Interval(*(_ZERO if isinstance(end, float) else 1 / end for end in b[::-1])))


def _absolute(x: Interval) -> Interval:
    return Interval(max(x.low, -x.high, _ZERO), max(-x.low, x.high))


def _decided(surely: bool, never: bool) -> Interval:
    return YES if surely else NO if never else MAYBE


def _equal(a: Interval, b: Interval) -> Interval:
    return _decided(a.low == a.high == b.low == b.high, a.high < b.low or b.high < a.low)


def _floor(x: Interval) -> Interval:
    return Interval(*(end if isinstance(end, float) else Fraction(math.floor(end)) for end in x))


def _mod(a: Interval, b: Interval) -> Interval:
    if b.low <= 0 <= b.high:
        return ANYTHING
    whole = operate("mul", b, _floor(operate("div", a, b)))
    return operate("sub", a, whole).within(b.hull(NO))


_QUARTER_TURN = Interval(-PI_RANGE.high / 2, PI_RANGE.high / 2)
_RULES: dict[str, Callable[..., Interval]] = {
    "add": lambda a, b: Interval(a.low + b.low, a.high + b.high),
    "sub": lambda a, b: Interval(a.low - b.high, a.high - b.low),
    "neg": lambda x: Interval(-x.high, -x.low),
    "mul": times,
    "div": _divide,
    "square": lambda x: times(_absolute(x), _absolute(x)),
    "pow": lambda a, b: ANYTHING,
    "lt": lambda a, b: _decided(a.high < b.low, a.low >= b.high),
    "le": lambda a, b: _decided(a.high <= b.low, a.low > b.high),
    "gt": lambda a, b: _RULES["lt"](b, a),
    "ge": lambda a, b: _RULES["le"](b, a),
    "eq": _equal,
    "ne": lambda a, b: _RULES["not"](_equal(a, b)),
    "not": lambda c: Interval(1 - c.high, 1 - c.low),
    "and": lambda a, b: _RULES["min"](a, b),
    "or": lambda a, b: _RULES["max"](a, b),
    "where": lambda c, a, b: a if c == YES else b if c == NO else a.hull(b),
    "real": lambda c: c,
    "abs": _absolute,
    "min": lambda a, b: Interval(min(a.low, b.low), min(a.high, b.high)),
    "max": lambda a, b: Interval(max(a.low, b.low), max(a.high, b.high)),
    "clamp": lambda x, low, high: _RULES["min"](_RULES["max"](x, low), high),
    "sign": lambda x: Interval(*(Fraction((end > 0) - (end < 0)) for end in x)),
    "step": lambda x: _decided(x.low >= 0, x.high < 0),
    "floor": _floor,
    "mod": _mod,
    "pi": lambda: PI_RANGE,
    "sqrt": _rising("sqrt", Interval(_ZERO, INF), _ZERO, _HUGE),
    "exp": _rising("exp", Interval(_ZERO, INF), Fraction(-600), Fraction(600)),
    "log": _rising("log", ANYTHING, 1 / _HUGE, _HUGE),
    "tanh": _rising("tanh", Interval(-_ONE, _ONE), Fraction(-100), Fraction(100)),
    "atan": _rising("atan", _QUARTER_TURN, -_HUGE, _HUGE),
    "asin": _rising("asin", _QUARTER_TURN, -_ONE, _ONE),
    "sin": _wave("sin", Fraction(1, 2)),
    "cos": _wave("cos", _ZERO),
}


def operate(op: str, *args: Interval) -> Interval:
    return outwards(*_RULES[op](*args))


def enclose(
    roots: Sequence[Expr], known: Mapping[Expr, Interval], *, overrule: bool = False
) -> dict[Expr, Interval]:
    """The range of each node of `elementary` expressions.

    `known` narrows the ranges of any nodes; with `overrule`, it takes their place.
    """
    ranges: dict[Expr, Interval] = {}
    for expr in walk(*roots):
        given = known.get(expr)
        if expr.op in ("number", "truth"):
            ranges[expr] = outwards(*point(expr.value))
        elif expr.op == "symbol" or (given and overrule):
            ranges[expr] = outwards(*given) if given else ANYTHING
        else:
            found = operate(expr.op, *(ranges[arg] for arg in expr.args))
            ranges[expr] = found.within(outwards(*given)) if given else found
    return ranges


def range_of(expr: Expr, known: Mapping[Expr, Interval] | None = None) -> Interval:
    (plain,) = elementary(expr)
    return enclose([plain], known or {})[plain]


def ranges_under(facts: Sequence[Expr]) -> dict[Expr, Interval]:
    """The range of each node of `elementary` facts, wherever all of them hold."""
    limits = [
        (part.args[::-1] if part.op in ("ge", "gt") else part.args, part.op == "eq")
        for fact in facts
        for part in conjuncts(fact)
        if part.op in ("le", "lt", "ge", "gt", "eq")
    ]
    known: dict[Expr, Interval] = {}

    def narrow(expr: Expr, to: Interval) -> None:
        known[expr] = known.get(expr, ANYTHING).within(to)
        if expr.op == "abs" and to.high >= 0:
            narrow(expr.args[0], Interval(-to.high, to.high))

    shallow = [side for sides, _ in limits for side in sides if side.depth < 6]
    for roots in (shallow, shallow):
        ranges = enclose(roots, known)
        for (less, more), is_equal in limits:
            below, above = ranges.get(less, ANYTHING), ranges.get(more, ANYTHING)
            narrow(less, above if is_equal else Interval(-INF, above.high))
            narrow(more, below if is_equal else Interval(below.low, INF))
    return enclose(facts, known)
