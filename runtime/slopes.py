"""Expressions evaluated together with their first derivatives, at one point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from flatloop.model.analysis.constants import value_of
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.operators import OPERATORS


class Dual(NamedTuple):
    value: float
    slopes: Mapping[int, float]  # by the variable's index; the others are 0


_PARTIALS: dict[str, Callable[..., tuple[float, ...]]] = {
    "add": lambda a, b: (1, 1),
    "sub": lambda a, b: (1, -1),
    "mul": lambda a, b: (b, a),
    "div": lambda a, b: (1 / b, -a / b / b),
    "neg": lambda x: (-1,),
    "square": lambda x: (2 * x,),
    "pow": lambda a, b: (b and b * math.pow(a, b - 1), a**b * math.log(a) if a > 0 else 0),
    # At a corner, the slope is that of the first argument, or of the positive side.
    "abs": lambda x: (1 if x >= 0 else -1,),
    "min": lambda a, b: (a <= b, a > b),
    "max": lambda a, b: (a >= b, a < b),
    "clamp": lambda x, low, high: (low <= x <= high, x < low <= high, max(x, low) > high),
    "mod": lambda a, b: (1, -math.floor(a / b)),
    # Rounding is taken as a gain of 1, or a quantiser would cut every loop that it is in.
    "floor": lambda x: (1,),
    "ceil": lambda x: (1,),
    "atan2": lambda y, x: (x / (x * x + y * y), -y / (x * x + y * y)),
    "sqrt": lambda x: (0.5 / math.sqrt(x),),
    "exp": lambda x: (math.exp(x),),
    "log": lambda x: (1 / x,),
    "sin": lambda x: (math.cos(x),),
    "cos": lambda x: (-math.sin(x),),
    "tan": lambda x: (1 + math.tan(x) ** 2,),
    "asin": lambda x: (1 / math.sqrt(1 - x * x),),
    "acos": lambda x: (-1 / math.sqrt(1 - x * x),),
    "atan": lambda x: (1 / (1 + x * x),),
    "tanh": lambda x: (1 - math.tanh(x) ** 2,),
}


def constant(value: float) -> Dual:
    return Dual(value, {})


def variable(value: float, index: int) -> Dual:
    return Dual(value, {index: 1.0})


def differentiate(expr: Expr, known: Mapping[str, Dual], past_limits: bool = False) -> Dual:
    """NaN stands for a value or a slope that does not exist.

    With `past_limits`, a clamp passes on its argument's slope even while it is saturated.
    """
    if expr.op == "symbol":
        return known[expr.value]
    if expr.is_constant:
        exact = value_of(expr)
        return constant(math.nan if exact is None else float(exact))
    first = differentiate(expr.args[0], known, past_limits)
    if expr.op in ("and", "or") and bool(first.value) == (expr.op == "or"):
        return first
    if expr.op in ("and", "or", "where"):
        taken = 2 if expr.op == "where" and not first.value else 1
        return differentiate(expr.args[taken], known, past_limits)
    args = [first, *(differentiate(arg, known, past_limits) for arg in expr.args[1:])]
    values = [arg.value for arg in args]
    value = _value(expr.op, values)
    if expr.op not in _PARTIALS or not any(arg.slopes for arg in args):
        return constant(value)
    if past_limits and expr.op == "clamp":
        return Dual(value, first.slopes)
    try:
        return Dual(value, _weighted(_PARTIALS[expr.op](*values), args))
    except (ArithmeticError, ValueError):
        return Dual(value, _weighted([math.nan] * len(args), args))


def _value(op: str, values: list[float]) -> float:
    entry = OPERATORS[op]
    function = entry.exact if entry.exact and entry.z3 else getattr(math, op)
    try:
        result = function(*values)
    except (ArithmeticError, ValueError):
        return math.nan
    return math.nan if result is None or any(map(math.isnan, values)) else float(result)


def _weighted(weights: Iterable[float], args: list[Dual]) -> dict[int, float]:
    total: dict[int, float] = {}
    for weight, arg in zip(weights, args, strict=True):
        for index, slope in arg.slopes.items() if weight else ():
            total[index] = total.get(index, 0.0) + weight * slope
    return total
