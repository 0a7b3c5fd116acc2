"""The numeric value of an expression that holds no symbol, and how numbers are shown."""

from __future__ import annotations

from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from flatloop.model.ir.expr import Expr, apply, fits_a_double, number
from flatloop.model.ir.operators import OPERATORS

_BITS = 200


@cache
def _precise() -> Any:
    import mpmath

    context = mpmath.MPContext()
    context.prec = _BITS
    return context


@lru_cache(maxsize=4096)
def value_of(expr: Expr) -> Fraction | None:
    """Exact if rational, else good to some 50 digits. None where generated code would fault."""
    if expr.op in ("number", "truth"):
        return Fraction(expr.value)
    if expr.op == "pi":
        return _approximate("pi", [])
    if expr.op in ("where", "and", "or"):
        if (condition := value_of(expr.args[0])) is None:
            return None
        if expr.op == "where":
            return value_of(expr.args[1 if condition else 2])
        return value_of(expr.args[1]) if bool(condition) == (expr.op == "and") else condition
    values = [value for arg in expr.args if (value := value_of(arg)) is not None]
    if expr.op not in OPERATORS or len(values) < len(expr.args):
        return None
    folded = apply(expr.op, *map(number, values))
    if folded.op in ("number", "truth"):
        return Fraction(folded.value)
    return _approximate(expr.op, values)


def _approximate(op: str, values: list[Fraction]) -> Fraction | None:
    mp = _precise()
    args = [mp.mpf(value.numerator) / value.denominator for value in values]
    try:
        if op == "pi":
            result = +mp.pi
        elif op in ("add", "sub", "mul", "div", "pow", "square"):
            result = OPERATORS[op].sympy(None, *args)
        elif op == "mod":
            return None  # only a zero divisor keeps it from being exact
        else:
            result = getattr(mp, op)(*args)
    except (ArithmeticError, ValueError):
        return None
    if not isinstance(result, mp.mpf) or not mp.isfinite(result) or abs(result) > 2**1024:
        return None
    if abs(result) < mp.ldexp(1, -1022):
        return Fraction(0)
    value = Fraction(int(mp.sign(result)) * int(result.man)) * Fraction(2) ** int(result.exp)
    return value if fits_a_double(value) else None


def exact_value(expr: Expr) -> Fraction:
    """For constants that loading has already found to be finite."""
    if (value := value_of(expr)) is None:
        raise ValueError(f"{expr!r} is not a finite constant")
    return value


def as_float(expr: Expr) -> float:
    return float(exact_value(expr))


def show_number(value: Fraction | float) -> str:
    """The shortest text that reads back as the nearest double, with no needless `.0`."""
    return repr(float(value)).removesuffix(".0")
