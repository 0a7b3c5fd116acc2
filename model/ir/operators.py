"""The one table of operators: how each is written, and what it is in every back end.

The `sympy` and `z3` entries take that module as their first argument, so that this file imports
neither. In `c`, `{p}` is the model's prefix and `{f}` is libm's suffix for the type.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flatloop.model import limits

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, UNARY, POWER, ATOM = range(10)


@dataclass(frozen=True)
class Operator:
    name: str
    arity: int
    text: str  # in a diagram
    c: str
    python: str
    sympy: Callable[..., Any]
    z3: Callable[..., Any] | None = None  # None: the prover has to enclose it
    exact: Callable[..., Any] | None = None  # on rationals; returns None where it cannot say
    precedence: int = ATOM
    gives_truth: bool = False
    partial: bool = False  # finite arguments can be outside its domain, or make Python raise
    absorbs: tuple[int, ...] = ()  # arguments whose NaN or infinity may not show in the result

    @property
    def is_function(self) -> bool:
        return self.text.startswith(f"{self.name}(")


def _call(name: str, arity: int) -> str:
    return f"{name}({', '.join(f'{{{i}}}' for i in range(arity))})"


def _infix(name: str, sign: str, precedence: int, **more: Any) -> Operator:
    plain = getattr(operator, "truediv" if name == "div" else name)
    text = f"{{0}} {sign} {{1}}"
    meanings = {"sympy": lambda _, a, b: plain(a, b), "z3": lambda _, a, b: plain(a, b)}
    entries: dict[str, Any] = meanings | {"exact": plain} | more
    return Operator(name, 2, text, text, text, precedence=precedence, **entries)


def _comparison(name: str, sign: str) -> Operator:
    def relation(sp: Any, a: Any, b: Any) -> Any:
        return sp.Rel(a, b, sign)

    return _infix(name, sign, COMPARISON, sympy=relation, gives_truth=True, absorbs=(0, 1))


def _libm(name: str, at: dict[int, int], **more: Any) -> Operator:
    """A transcendental function. `at` has the points where its value is rational."""

    def function(sp: Any, x: Any) -> Any:
        return getattr(sp, name)(x)

    call = _call(name, 1)
    return Operator(name, 1, call, f"{name}{{f}}({{0}})", call, function, exact=at.get, **more)


def _helper(name: str, arity: int, **more: Any) -> Operator:
    """A function that generated code defines itself, so that every target has one meaning."""
    call = _call(name, arity)
    entries: dict[str, Any] = {
        "c": f"{{p}}{call}",
        "python": call,
        "absorbs": tuple(range(arity)),
    } | more
    return Operator(name, arity, call, **entries)


def _exact_power(base: Fraction, exponent: Fraction) -> Fraction | None:
    digits = len(str(max(abs(base.numerator), base.denominator))) * abs(exponent)
    if (
        exponent.denominator != 1
        or digits > 4 * limits.NUMBER_DIGITS
        or (not base and exponent < 0)
    ):
        return None
    return Fraction(base ** int(exponent))


def _exact_root(x: Fraction) -> Fraction | None:
    root = Fraction(math.isqrt(abs(x.numerator)), math.isqrt(x.denominator))
    return root if root * root == x else None


def _z3_min(z3: Any, a: Any, b: Any) -> Any:
    return z3.If(a < b, a, b)


def _z3_max(z3: Any, a: Any, b: Any) -> Any:
    return z3.If(a > b, a, b)


def _z3_floor(z3: Any, x: Any) -> Any:
    return z3.ToReal(z3.ToInt(x))


def _z3_real(z3: Any, truth: Any) -> Any:
    # Written so that the constants belong to the same z3 context as `truth`.
    return z3.If(truth, z3.RealVal(1, truth.ctx), z3.RealVal(0, truth.ctx))


# fmt: off
_TABLE = (
    _infix("add", "+", SUM),
    _infix("sub", "-", SUM),
    _infix("mul", "*", PRODUCT),
    _infix("div", "/", PRODUCT, exact=lambda a, b: a / b if b else None,
           partial=True, absorbs=(1,)),
    Operator("neg", 1, "-{0}", "-{0}", "-{0}", lambda _, x: -x, lambda _, x: -x, operator.neg,
             UNARY),
    Operator("square", 1, "{0}^2", "{p}square({0})", "square({0})", lambda _, x: x**2,
             lambda _, x: x * x, lambda x: x * x, POWER),
    Operator("pow", 2, "{0}^{1}", "pow{f}({0}, {1})", "pow({0}, {1})", lambda _, a, b: a**b,
             None, _exact_power, POWER, partial=True, absorbs=(0, 1)),
    _comparison("lt", "<"), _comparison("le", "<="), _comparison("eq", "=="),
    _comparison("gt", ">"), _comparison("ge", ">="), _comparison("ne", "!="),
    # `and`, `or` and `where` evaluate only what decides their value.
    Operator("and", 2, "{0} and {1}", "{0} && {1}", "{0} and {1}", lambda sp, a, b: sp.And(a, b),
             lambda z3, a, b: z3.And(a, b), lambda a, b: a and b, AND, gives_truth=True),
    Operator("or", 2, "{0} or {1}", "{0} || {1}", "{0} or {1}", lambda sp, a, b: sp.Or(a, b),
             lambda z3, a, b: z3.Or(a, b), lambda a, b: a or b, OR, gives_truth=True),
    Operator("not", 1, "not {0}", "!{0}", "not {0}", lambda sp, a: sp.Not(a),
             lambda z3, a: z3.Not(a), operator.not_, NOT, gives_truth=True),
    Operator("where", 3, "{1} if {0} else {2}", "{0} ? {1} : {2}", "{1} if {0} else {2}",
             lambda sp, c, a, b: sp.Piecewise((a, c), (b, True)),
             lambda z3, c, a, b: z3.If(c, a, b), lambda c, a, b: a if c else b, CHOICE),
    Operator("real", 1, "({0})", "({0} ? 1.0{f} : 0.0{f})", "(1.0 if {0} else 0.0)",
             lambda sp, c: sp.Piecewise((1, c), (0, True)), _z3_real, int),
    Operator("abs", 1, "abs({0})", "fabs{f}({0})", "abs({0})", lambda sp, x: sp.Abs(x),
             lambda z3, x: z3.If(x < 0, -x, x), abs),
    _helper("min", 2, sympy=lambda sp, a, b: sp.Min(a, b, evaluate=False), z3=_z3_min, exact=min),
    _helper("max", 2, sympy=lambda sp, a, b: sp.Max(a, b, evaluate=False), z3=_z3_max, exact=max),
    _helper("clamp", 3, exact=lambda x, low, high: min(max(x, low), high),
            sympy=lambda sp, x, low, high:
                sp.Min(sp.Max(x, low, evaluate=False), high, evaluate=False),
            z3=lambda z3, x, low, high: _z3_min(z3, _z3_max(z3, x, low), high)),
    _helper("sign", 1, sympy=lambda sp, x: sp.sign(x), exact=lambda x: (x > 0) - (x < 0),
            z3=lambda z3, x: _z3_real(z3, x > 0) - _z3_real(z3, x < 0)),
    _helper("step", 1, c="({0} >= 0.0{f} ? 1.0{f} : 0.0{f})",
            python="(1.0 if {0} >= 0.0 else 0.0)", exact=lambda x: int(x >= 0),
            sympy=lambda sp, x: sp.Piecewise((1, x >= 0), (0, True)),
            z3=lambda z3, x: _z3_real(z3, x >= 0)),
    _helper("mod", 2, python="({0} % {1})", exact=lambda a, b: a % b if b else None, partial=True,
            sympy=lambda sp, a, b: a - b * sp.floor(a / b),
            z3=lambda z3, a, b: a - b * _z3_floor(z3, a / b)),
    _helper("atan2", 2, sympy=lambda sp, y, x: sp.atan2(y, x),
            exact=lambda y, x: 0 if y == 0 and x >= 0 else None,
            python="atan2({0} + 0.0, {1} + 0.0)"),  # adding zero clears the sign of a zero
    Operator("floor", 1, "floor({0})", "floor{f}({0})", "float(floor({0}))",
             lambda sp, x: sp.floor(x), _z3_floor, math.floor),
    Operator("ceil", 1, "ceil({0})", "ceil{f}({0})", "float(ceil({0}))",
             lambda sp, x: sp.ceiling(x), lambda z3, x: -_z3_floor(z3, -x), math.ceil),
    Operator("sqrt", 1, "sqrt({0})", "sqrt{f}({0})", "sqrt({0})", lambda sp, x: sp.sqrt(x),
             None, _exact_root, partial=True),
    _libm("exp", {0: 1}, partial=True, absorbs=(0,)),
    _libm("log", {1: 0}, partial=True),
    _libm("sin", {0: 0}),
    _libm("cos", {0: 1}),
    _libm("tan", {0: 0}, partial=True),
    _libm("asin", {0: 0}, partial=True),
    _libm("acos", {1: 0}, partial=True),
    _libm("atan", {0: 0}, absorbs=(0,)),
    _libm("tanh", {0: 0}, absorbs=(0,)),
)
# fmt: on

OPERATORS: dict[str, Operator] = {entry.name: entry for entry in _TABLE}
FUNCTIONS: dict[str, Operator] = {entry.name: entry for entry in _TABLE if entry.is_function}
