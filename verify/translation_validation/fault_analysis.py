"""Finds the terms that can be NaN or infinite with finite arguments, in float32 or in double.

This shares no code with the analysis that drops fault tests, so that a slip in either one shows.
Each operation is evaluated at the corners of its arguments' intervals, and at 0 where it turns.
"""

from __future__ import annotations

import math
import operator
import struct
from collections.abc import Callable
from functools import lru_cache
from itertools import product

from flatloop.model.analysis.evaluation import as_float
from flatloop.model.ir.operators import OPERATORS
from flatloop.model.ir.program import TICK, Program
from flatloop.verify.translation_validation.c_values import TranslationError
from flatloop.verify.translation_validation.terms import Term, Terms

Interval = tuple[float, float]  # an infinite end stands for the largest finite number
_INF = math.inf
_FINITE = (-_INF, _INF)
# The largest float32 is 3.4e38, with 2e31 between it and its neighbour; the least normal is 1e-38.
_HUGE, _TINY = 1e30, 1e-30
_LIBM_SLACK = 1e-5
_REACH = {"sin": 1, "cos": 1, "tanh": 1, "sign": 1, "atan": 1.6, "tan": _INF}
_REACH |= {"atan2": 3.2, "asin": 1.6, "acos": 3.2}
_FROM_LIBM: dict[str, Callable[..., float]] = {
    "sqrt": lambda x: math.sqrt(max(x, 0)),
    "exp": lambda x: max(math.exp(min(x, 100)), _TINY if x > -_INF else 0),
    "log": lambda x: min(math.log(x), 709.8) if x > 0 else -745.0,
    "pow": lambda x, y: math.exp(min(math.log(x) * y, 100)) if x != 1 else 1.0,
}
_EXACT: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "mul": lambda x, y: x * y if x and y else 0.0,
    "div": lambda x, y: 0.0 if math.isinf(y) else x / y,
    "neg": operator.neg,
    "abs": abs,
    "square": lambda x: x * x,
    "min": min,
    "max": max,
    "clamp": lambda x, low, high: min(max(x, low), high),
    "floor": lambda x: x if math.isinf(x) else math.floor(x),
    "ceil": lambda x: x if math.isinf(x) else math.ceil(x),
}


class FaultAnalysis:
    def __init__(self, terms: Terms, scheduled: Program) -> None:
        self.terms = terms
        ends = [(item.name, item.low, item.high) for item in scheduled.inputs]
        ends += [(item.symbol, item.low, item.high) for item in scheduled.parameters]
        self.declared = {TICK.value: (0.0, 2.0**64)} | {
            name: _enclosed(as_float(low) if low else -_INF, as_float(high) if high else _INF)
            for name, low, high in ends
        }
        # The state variable that holds a sampled signal only ever takes that signal's value.
        self.start_at_zero = {m.name for m in scheduled.state_variables if m.initial.value == 0}
        self.known: list[tuple[Interval, bool]] = []

    def can_fault(self, term: Term) -> bool:
        while len(self.known) <= term:  # a term's arguments have lower numbers
            self.known.append(self._examined(len(self.known)))
        return self.known[term][1]

    def _examined(self, term: Term) -> tuple[Interval, bool]:
        op, args, value = self.terms.shapes[term]
        spans = [self.known[arg][0] for arg in args]
        if op == "constant":
            return _enclosed(float(value), float(value)), False
        if not args:
            return self.declared.get(value, _FINITE), False
        if op == "held":
            is_zero = self.terms.shapes[args[1]][2] in self.start_at_zero
            return _spanning(*spans[0], *((0, 0) if is_zero else spans[1])), False
        if op == "where":
            return _spanning(*spans[1], *spans[2]), False
        if op == "mul" and args[0] == args[1]:
            return _operation("square", spans[0])
        return _operation(op, *spans)


@lru_cache(maxsize=4096)
def _operation(op: str, *spans: Interval) -> tuple[Interval, bool]:
    first, last = spans[0], spans[-1]
    if op == "step" or OPERATORS[op].gives_truth:
        return (0.0, 1.0), False
    if op in _REACH:
        return _enclosed(-_REACH[op], _REACH[op]), op in ("asin", "acos") and _largest(first) > 1
    divides_by_zero = op in ("div", "mod") and last[0] <= 0 <= last[1]
    if op == "mod":
        return _spanning(0.0, *last), divides_by_zero
    if divides_by_zero or (op == "pow" and (first[0] <= 0 or first[1] == _INF)):
        return _FINITE, True
    if op == "add":
        overflows = min(first[1], last[1]) > _HUGE or max(first[0], last[0]) < -_HUGE
        return _enclosed(first[0] + last[0], first[1] + last[1]), overflows
    if op not in _EXACT and op not in _FROM_LIBM:
        raise TranslationError(f"translation validation does not know the operator '{op}'")
    points = [(*span, 0.0) if span[0] < 0 < span[1] else span for span in spans]
    low, high = _spanning(*((_EXACT | _FROM_LIBM)[op](*corner) for corner in product(*points)))
    if op in _FROM_LIBM:
        low, high = low - abs(low) * _LIBM_SLACK, high + abs(high) * _LIBM_SLACK
    if op in ("exp", "pow"):
        low, high = low if low > 2 * _TINY else 0.0, max(high, _TINY)
    is_huge = _largest((low, high)) > _HUGE
    faults = {
        "mul": is_huge and _largest(first) > 1 and _largest(last) > 1,
        "div": is_huge and min(map(abs, last)) < 1,
        "sqrt": first[0] < 0,
        "log": first[0] <= 0,
    }
    return _enclosed(low, high), faults.get(op, is_huge and op in ("square", "exp", "pow"))


def _largest(span: Interval) -> float:
    return max(map(abs, span))


def _spanning(*values: float) -> Interval:
    return min(values), max(values)


def _enclosed(low: float, high: float) -> Interval:
    return -_float32_above(-low), _float32_above(high)


def _float32_above(x: float) -> float:
    if x > _HUGE:
        return _INF
    x = max(x, -_HUGE)
    if abs(x) < _TINY:
        x = _TINY if x > 0 else 0.0
    (nearest,) = struct.unpack("f", struct.pack("f", x))
    if nearest < x:
        (nearest,) = struct.unpack("f", struct.pack("f", x + abs(x) * 2**-23))
    return float(nearest)
