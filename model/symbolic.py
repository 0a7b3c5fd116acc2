"""The bridge to sympy: functions for writing blocks, and conversion both ways.

sympy's own Min, Max, Piecewise, Heaviside and Mod convert too. The functions here stay as written,
which is faster, and have the diagram format's values at their edges.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import sympy as sp

from flatloop.model.ir.expr import (
    FALSE,
    ONE,
    PI,
    TRUE,
    Expr,
    apply,
    combine,
    number,
    reduce,
    symbol,
)
from flatloop.model.ir.operators import FUNCTIONS, OPERATORS


def _inert(op: str) -> Any:
    return type(
        op, (sp.Function,), {"nargs": OPERATORS[op].arity, "is_commutative": True, "op": op}
    )


where, clamp, step, sign, mod = map(_inert, ("where", "clamp", "step", "sign", "mod"))
minimum, maximum, floor, ceil, absolute = map(_inert, ("min", "max", "floor", "ceil", "abs"))

_BY_SYMPY_CLASS = {entry.sympy_class: op for op, entry in OPERATORS.items() if entry.sympy_class}


def rational(value: Any) -> Any:
    """Returns a constant as a sympy rational. An irrational one gets the digits of a double."""
    return value if isinstance(value, sp.Rational) else sp.Rational(repr(float(value)))


def to_sympy(root: Expr, make_symbol: Callable[[str], Any] | None = None) -> Any:
    """Converts to sympy, which may cancel divisions and so hide where `root` has no value."""

    def visit(expr: Expr, args: list[Any]) -> Any:
        if expr.op == "symbol":
            return make_symbol(expr.value) if make_symbol else sp.Symbol(expr.value, real=True)
        if expr.op == "number":
            return sp.Rational(expr.value.numerator, expr.value.denominator)
        if expr.op in ("truth", "pi"):
            return sp.pi if expr.op == "pi" else sp.sympify(expr.value, strict=True)
        if expr.op == "prev":
            return sp.Function("prev", real=True)(*args)
        return OPERATORS[expr.op].sympy(sp, *args)

    return reduce(root, visit)


def from_sympy(root: Any, values: Mapping[Any, Expr] | None = None) -> Expr:
    """Converts from sympy, and raises ValueError for anything that has no operator.

    `values` says what each symbol stands for.
    """
    done: dict[Any, Expr] = dict(values or {})

    def convert(item: Any) -> Expr:
        if isinstance(item, bool):
            return TRUE if item else FALSE
        if isinstance(item, int | Fraction | float):
            return number(Fraction(repr(float(item)) if isinstance(item, float) else item))
        if not isinstance(item, sp.Basic):
            raise ValueError(f"{item!r} is not a sympy expression")
        if item not in done:
            done[item] = _leaf(item, values is None) or _branch(item, convert)
        return done[item]

    return convert(root)


def _leaf(item: Any, any_symbol: bool) -> Expr | None:
    if item.is_Rational:
        return number(Fraction(item.p, item.q))
    if item.is_Float:
        return number(Fraction(repr(float(item))))
    if item.is_Symbol and any_symbol:
        return symbol(item.name)
    named = {sp.pi: PI, sp.E: apply("exp", ONE), sp.true: TRUE, sp.false: FALSE}
    return named.get(item) if item.is_Atom else None


def _branch(item: Any, convert: Callable[[Any], Expr]) -> Expr:
    name = type(item).__name__
    if item.is_Add:
        terms = sorted(item.args, key=lambda term: (_is_negative(term), bool(term.is_Number)))
        if terms[-1].is_Number and terms[-1] < 0:
            return combine("add", [convert(term) for term in terms[:-1]]) - convert(-terms[-1])
        return combine("add", [convert(term) for term in terms])
    if item.is_Mul or item.is_Pow:
        return _product(item, convert)
    if name == "Piecewise" and item.args[-1].cond is sp.true:
        result = convert(item.args[-1].expr)
        for value, condition in reversed(item.args[:-1]):
            result = apply("where", convert(condition), convert(value), result)
        return result
    if name == "Heaviside":
        x, at_zero = map(convert, item.args)
        return apply("where", apply("eq", x, 0), at_zero, apply("step", x))
    op = _BY_SYMPY_CLASS.get(name, name if name in FUNCTIONS else None)
    if op and not isinstance(item, sp.core.function.AppliedUndef):
        args = [convert(arg) for arg in item.args]
        # sympy's Min, Max, And and Or take any number of arguments.
        return combine(op, args) if OPERATORS[op].arity == 2 else apply(op, *args)
    raise ValueError(f"'{item}' has no counterpart in generated code")


def _is_negative(term: Any) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _product(item: Any, convert: Callable[[Any], Expr]) -> Expr:
    coefficient, rest = item.as_coeff_Mul()
    above, below = [convert(abs(coefficient))], list[Expr]()
    for factor in sp.Mul.make_args(rest):
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        inverse = exponent.is_Number and exponent < 0
        power = convert(-exponent if inverse else exponent)
        is_root = power.op == "number" and power.value == Fraction(1, 2)
        term = apply("sqrt", convert(base)) if is_root else apply("pow", convert(base), power)
        (below if inverse else above).append(term)
    result = combine("mul", above)
    result = result / combine("mul", below) if below else result
    return -result if coefficient < 0 else result
