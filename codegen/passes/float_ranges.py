"""Floating-point ranges, which tell what operations can turn finite values into a fault.

A range holds in float32 and in double, with or without fused multiply-adds: rounding is monotonic,
and each end is moved outwards onto a number that both types have. An infinite end means only that
no bound is known.

`translation_validation/fault_analysis.py` does the same job with other code, and each checks the
other. An operator with no rule here gets its range and its domain from the operator table.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache

from flatloop.model.analysis.domain import is_defined_on
from flatloop.model.analysis.evaluation import as_float, value_of
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.interval import Interval
from flatloop.model.ir.operators import OPERATORS
from flatloop.model.ir.program import TICK, Program

Range = tuple[float, float]
ANY: Range = (-math.inf, math.inf)

# Adding this much to the largest float32 rounds back to it.
_LARGE, _SMALL = 1e29, 1e-29
_BITS = 18
_LIBM_ERROR = 1e-4


def declared_ranges(program: Program) -> dict[str, Range]:
    """Setters refuse a value outside its range, and an input outside its own is a fault."""
    ends = [(item.name, item.low, item.high) for item in program.inputs]
    ends += [(item.symbol, item.low, item.high) for item in program.parameters]
    return {TICK.value: (0.0, 2.0**64)} | {
        name: _outwards(as_float(low) if low else -math.inf, as_float(high) if high else math.inf)
        for name, low, high in ends
    }


@lru_cache(maxsize=4096)
def constant_range(expr: Expr) -> Range | None:
    """Returns None if the constant faults."""
    if (value := value_of(expr)) is None:
        return None
    return _outwards(float(value), float(value))


def hull(a: Range, b: Range) -> Range:
    return min(a[0], b[0]), max(a[1], b[1])


def result_range(expr: Expr, args: Sequence[Range]) -> tuple[Range, bool]:
    """Returns the range of the finite results, and whether finite arguments can cause a fault."""
    op = "square" if expr.op == "mul" and expr.args[0] is expr.args[1] else expr.op
    if op == "where":
        return hull(args[1], args[2]), False
    return _result_range(op, *args[: 1 if op == "square" else None])


@lru_cache(maxsize=4096)
def _result_range(op: str, *args: Range) -> tuple[Range, bool]:
    if op in _RULES:
        (low, high), risky = _RULES[op](*args)
        return _outwards(low, high), risky
    entry = OPERATORS[op]
    if not entry.range.is_finite:
        return ANY, True
    # Rounding can carry a value past an irrational end, but not past the next power of two.
    reach = 2 ** math.ceil(math.log2(max(map(abs, entry.range))))
    low, high = entry.whole_range or (-reach, reach)
    ranges = [Interval(*(x if math.isinf(x) else Fraction(x) for x in arg)) for arg in args]
    return (float(low), float(high)), not is_defined_on(op, ranges)


def _outwards(low: float, high: float) -> Range:
    return _down(low), -_down(-high)


def _down(x: float) -> float:
    if abs(x) > _LARGE:
        return _down(_LARGE) if x > 0 else -math.inf
    if abs(x) < _SMALL:
        return 0.0 if x >= 0 else _down(-_SMALL)
    fraction, exponent = math.frexp(x)
    return math.ldexp(math.floor(math.ldexp(fraction, _BITS)), exponent - _BITS)


def _size(a: Range) -> float:
    return max(-a[0], a[1])


def _absolute(a: Range) -> Range:
    return max(a[0], -a[1], 0.0), _size(a)


def _padded(low: float, high: float) -> Range:
    return low - abs(low) * _LIBM_ERROR, high + abs(high) * _LIBM_ERROR


def _sum(a: Range, b: Range) -> tuple[Range, bool]:
    risky = a[1] == b[1] == math.inf or a[0] == b[0] == -math.inf
    return (a[0] + b[0], a[1] + b[1]), risky


def _product(a: Range, b: Range) -> tuple[Range, bool]:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    result = min(corners), max(corners)
    return result, _size(result) > _LARGE and min(_size(a), _size(b)) > 1


def _square(a: Range) -> tuple[Range, bool]:
    return _product(_absolute(a), _absolute(a))


def _quotient(a: Range, b: Range) -> tuple[Range, bool]:
    if b[0] <= 0 <= b[1]:
        return ANY, True
    corners = [x / y if math.isfinite(y) else 0.0 for x in a for y in b]
    result = min(corners), max(corners)
    return result, _size(result) > _LARGE and _absolute(b)[0] < 1


def _exponential(a: Range) -> tuple[Range, bool]:
    low, high = _padded(math.exp(min(a[0], 80)), math.exp(min(a[1], 80)))
    return (low, max(high, _SMALL)), high > _LARGE


def _logarithm(a: Range) -> tuple[Range, bool]:
    if a[0] <= 0:
        return (-746.0, 710.0), True
    return _padded(math.log(a[0]), min(math.log(a[1]), 710.0)), False


def _root(a: Range) -> tuple[Range, bool]:
    return _padded(math.sqrt(max(a[0], 0)), math.sqrt(max(a[1], 0))), a[0] < 0


def _power(base: Range, exponent: Range) -> tuple[Range, bool]:
    if base[0] <= 0 or math.isinf(base[1]):
        return ANY, True
    return _exponential(_product(_logarithm(base)[0], exponent)[0])


def _least(a: Range, b: Range) -> Range:
    return min(a[0], b[0]), min(a[1], b[1])


def _most(a: Range, b: Range) -> Range:
    return max(a[0], b[0]), max(a[1], b[1])


def _whole(a: Range) -> tuple[Range, bool]:
    return (a[0] - 1, a[1] + 1), False


_RULES: dict[str, Callable[..., tuple[Range, bool]]] = {
    "add": _sum,
    "sub": lambda a, b: _sum(a, (-b[1], -b[0])),
    "mul": _product,
    "div": _quotient,
    "neg": lambda a: ((-a[1], -a[0]), False),
    "square": _square,
    "pow": _power,
    "abs": lambda a: (_absolute(a), False),
    "min": lambda a, b: (_least(a, b), False),
    "max": lambda a, b: (_most(a, b), False),
    "clamp": lambda x, low, high: (_least(_most(x, low), high), False),
    "mod": lambda _, b: (hull(b, (0.0, 0.0)), b[0] <= 0 <= b[1]),
    "floor": _whole,
    "ceil": _whole,
    "sqrt": _root,
    "exp": _exponential,
    "log": _logarithm,
    "tan": lambda _: (ANY, False),  # no floating-point number is near enough to π/2 to overflow
}
