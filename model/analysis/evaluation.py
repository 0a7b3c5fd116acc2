"""Evaluation of expressions: constants exactly, and all else in floating point.

Simulation does not come here, because it runs the generated code.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any

from flatloop.model.ir.expr import Expr, apply, fits_a_double, number, reduce
from flatloop.model.ir.interval import as_fraction, precise_numbers
from flatloop.model.ir.operators import LAZY, OPERATORS

_BITS = 200


def taken_branch(expr: Expr, condition: bool) -> Expr | None:
    """Returns the argument that gives a lazy operator its value, or None if the condition does."""
    branches = OPERATORS[expr.op].branches
    return expr.args[1 + branches.index(condition)] if condition in branches else None


@lru_cache(maxsize=4096)
def value_of(expr: Expr) -> Fraction | None:
    """Returns a constant's value: exactly if it is rational, and else to some 50 digits.

    Returns None where generated code would fault.
    """
    if expr.op in ("number", "truth"):
        return Fraction(expr.value)
    if expr.op == "pi":
        return as_fraction(+precise_numbers(_BITS).pi)
    if expr.op in LAZY:
        if (condition := value_of(expr.args[0])) is None:
            return None
        branch = taken_branch(expr, bool(condition))
        return condition if branch is None else value_of(branch)
    values = [value for arg in expr.args if (value := value_of(arg)) is not None]
    if expr.op not in OPERATORS or len(values) < len(expr.args):
        return None
    folded = apply(expr.op, *map(number, values))
    if folded.op in ("number", "truth"):
        return Fraction(folded.value)
    return _approximate(expr.op, values)


def _approximate(op: str, values: list[Fraction]) -> Fraction | None:
    if (function := OPERATORS[op].precise) is None:
        return None
    mp = precise_numbers(_BITS)
    try:
        result = function(mp, *(mp.mpf(value.numerator) / value.denominator for value in values))
    except (ArithmeticError, ValueError):
        return None
    if not isinstance(result, mp.mpf) or not mp.isfinite(result) or abs(result) > 2**1024:
        return None
    if abs(result) < mp.ldexp(1, -1022):
        return Fraction(0)
    value = as_fraction(result)
    return value if fits_a_double(value) else None


def exact_value(expr: Expr) -> Fraction:
    """Like `value_of`, for a constant that loading has already found to be finite."""
    if (value := value_of(expr)) is None:
        raise ValueError(f"{expr!r} is not a finite constant")
    return value


def as_float(expr: Expr) -> float:
    return float(exact_value(expr))


def float_operation(op: str, *args: Any) -> Any:
    """Applies an operator to floats or arrays. The result is NaN where generated code faults."""
    import numpy as np

    entry = OPERATORS[op]
    with np.errstate(all="ignore"):
        result = np.asarray(entry.numpy(np, *args), dtype=float)
    is_finite = np.isfinite(result)
    for arg in args[:1] if entry.is_lazy else args:
        is_finite &= np.isfinite(arg)
    return np.where(is_finite, result, np.nan)


def float_values(root: Expr, values: Mapping[str, Any]) -> Any:
    """Evaluates an expression on a float or an array for each of its symbols."""

    def visit(expr: Expr, args: list[Any]) -> Any:
        if expr.op == "symbol":
            return values[expr.value]
        return float_operation(expr.op, *args) if args else as_float(expr)

    return reduce(root, visit)
