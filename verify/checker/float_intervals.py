"""Interval arithmetic that bounds what generated C computes for one expression.

Each operation is done exactly on the ends of its arguments' intervals. Rounding to nearest is
monotonic, so the rounded result lies between the rounded ends. An interval holds both the rounded
and the unrounded result, because the next operation may read either: a compiler may fuse a multiply
and an add, and the generator folds constants exactly.

The bounds are for ticks without a fault, on which every value is finite. They assume that:

- `+ - * /` and `sqrt` round to nearest, in the type itself, as IEEE 754 says;
- libm's other functions are within 16 units in the last place;
- a function whose range ends at whole numbers, as that of `sin` or `exp` does, stays in it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple

from flatloop.codegen.precision import DOUBLE, FLOAT32, LARGEST_FLOAT32, Precision
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.analysis.intervals import operate
from flatloop.model.ir import interval as iv
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.formulas import conjuncts, negated
from flatloop.model.ir.interval import ANYTHING, INF, End, Interval
from flatloop.model.ir.operators import INEXACT, OPERATORS

_LIBM_ULPS = 16
_LIBM_RANGES = {
    op: OPERATORS[op].range
    for op in INEXACT
    if all(abs(end) == INF or end.denominator == 1 for end in OPERATORS[op].range)
}
_SELECTING = ("neg", "abs", "min", "max", "clamp")  # the result is an argument, or its negative
_LARGEST_THRESHOLD = 16  # nodes; a threshold is evaluated twice, which must not nest deeply


class ParamLimit(NamedTuple):
    """A tunable param times `sign`, which is 1 or -1. That product is never below `least`."""

    param: str
    sign: int
    least: End


class Extent(NamedTuple):
    """A value x lies in `range`. Also x <= each of `upper`, and -x <= each of `lower`."""

    range: Interval
    upper: frozenset[ParamLimit] = frozenset()
    lower: frozenset[ParamLimit] = frozenset()

    def __neg__(self) -> Extent:
        return Extent(iv.negative(self.range), self.lower, self.upper)

    def join(self, other: Extent) -> Extent:
        """Returns bounds for a value that is either this one or the other."""
        pair = self, other
        upper = frozenset(
            limit
            for limit in self.upper | other.upper
            if all(limit in x.upper or x.range.high <= limit.least for x in pair)
        )
        lower = frozenset(
            limit
            for limit in self.lower | other.lower
            if all(limit in x.lower or -x.range.low <= limit.least for x in pair)
        )
        return Extent(self.range.hull(other.range), upper, lower)

    def meet(self, other: Extent) -> Extent:
        """Returns bounds for a value that keeps to both."""
        within = self.range.within(other.range)
        return Extent(within, self.upper | other.upper, self.lower | other.lower)

    def or_less(self) -> Extent:
        return Extent(Interval(-INF, self.range.high), upper=self.upper)

    def or_more(self) -> Extent:
        return Extent(Interval(self.range.low, INF), lower=self.lower)


UNBOUNDED = Extent(ANYTHING)


class FloatFormat(NamedTuple):
    precision: Precision
    epsilon: Fraction  # at least the gap between two normal floats, relative to either
    tiny: Fraction  # the least normal float
    largest: Fraction

    def rounded(self, exact: Interval) -> Interval:
        """Encloses the floats to which the values in `exact` round."""
        return Interval(-self._rounded_high(-exact.low), self._rounded_high(exact.high))

    def _rounded_high(self, end: End) -> End:
        if end > self.largest:
            return INF
        if -self.tiny < end <= 0:  # constant folding, and some processors, flush these to zero
            return Fraction(0)
        return Fraction(self.precision.rounded(max(end, -self.largest)))

    def padded(self, x: Interval, ulps: int) -> Interval:
        low, high = (abs(end) * self.epsilon * ulps + self.tiny for end in x)
        return iv.outwards(x.low - low, x.high + high)


FORMATS = {
    DOUBLE: FloatFormat(
        DOUBLE, Fraction(1, 2**52), Fraction(1, 2**1022), Fraction(sys.float_info.max)
    ),
    FLOAT32: FloatFormat(FLOAT32, Fraction(1, 2**23), Fraction(1, 2**126), LARGEST_FLOAT32),
}


class FloatEvaluator:
    """Bounds expressions, given bounds on their symbols. With no `form`, nothing is rounded."""

    def __init__(self, read: Callable[[str], Extent], form: FloatFormat | None) -> None:
        self.read, self.form = read, form

    def bounds(self, expr: Expr, guards: Mapping[str, Extent] = {}) -> Extent:
        """`guards` holds what the conditions around `expr` say of the symbols that they compare."""
        if expr.op == "symbol":
            known = self.read(expr.value)
            return known.meet(guards[expr.value]) if expr.value in guards else known
        if expr.is_constant and (self.form or expr.op in ("number", "truth")):
            value = value_of(expr)  # as the printer folds it
            return UNBOUNDED if value is None else self._result(expr.op, iv.point(value), False)
        if expr.op not in OPERATORS:
            return Extent(iv.PI_RANGE) if expr.op == "pi" else UNBOUNDED
        if expr.op == "where":
            return self._choice(expr, guards)
        if expr.op in _SELECTING:
            return _selected(expr.op, *(self.bounds(arg, guards) for arg in expr.args))
        if self.form:  # a condition compared the rounded value, and this may read the unrounded one
            guards = {name: Extent(self.form.padded(x.range, 1)) for name, x in guards.items()}
        exact = operate(expr.op, *(self.bounds(arg, guards).range for arg in expr.args))
        return self._result(expr.op, exact, expr.op in INEXACT)

    def _result(self, op: str, exact: Interval, is_from_libm: bool) -> Extent:
        if not self.form:
            return Extent(exact)
        if is_from_libm:
            exact = self.form.padded(exact, _LIBM_ULPS).within(_LIBM_RANGES.get(op, ANYTHING))
        return Extent(exact.hull(self.form.rounded(exact)))

    def _choice(self, expr: Expr, guards: Mapping[str, Extent]) -> Extent:
        condition, if_true, if_false = expr.args
        truth = self.bounds(condition, guards).range
        branches = []
        if truth != iv.NO:
            branches.append(self.bounds(if_true, self._guarded(guards, condition)))
        if truth != iv.YES:
            branches.append(self.bounds(if_false, self._guarded(guards, negated(condition))))
        return branches[0].join(branches[-1])

    def _guarded(self, guards: Mapping[str, Extent], condition: Expr) -> Mapping[str, Extent]:
        found = dict(guards)
        for part in conjuncts(condition):
            if part.op in ("lt", "le", "gt", "ge") and part.size <= _LARGEST_THRESHOLD:
                less, more = part.args if part.op in ("lt", "le") else part.args[::-1]
                below, above = self.bounds(more).or_less(), self.bounds(less).or_more()
                for side, bounds in ((less, below), (more, above)):
                    if side.op == "symbol":
                        found[side.value] = found.get(side.value, UNBOUNDED).meet(bounds)
        return found


def _selected(op: str, x: Extent, *others: Extent) -> Extent:
    if op == "neg":
        return -x
    if op == "abs":
        return x.join(-x).meet(Extent(iv.absolute(x.range)))
    if op == "clamp":
        return _selected("min", _selected("max", x, others[0]), others[1])
    (y,) = others
    if op == "min":
        return x.join(y).meet(x.or_less()).meet(y.or_less())
    return x.join(y).meet(x.or_more()).meet(y.or_more())
