"""Stand-ins for z3's terms, with which the operator table writes SMT-LIB text."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any


def _call(name: str) -> Callable[..., Term]:
    def call(*args: Any) -> Term:
        parts = (arg.text if isinstance(arg, Term) else literal(arg).text for arg in args)
        return Term(f"({name} {' '.join(parts)})")

    return call


class Term:
    ctx = None

    def __init__(self, text: str) -> None:
        self.text = text

    __add__, __mul__, __truediv__ = _call("+"), _call("*"), _call("/")
    __sub__ = __neg__ = _call("-")
    __lt__, __le__, __gt__, __ge__ = _call("<"), _call("<="), _call(">"), _call(">=")
    __eq__, __ne__ = _call("="), _call("distinct")  # type: ignore[assignment]


def literal(value: Fraction | int | bool) -> Term:
    if isinstance(value, bool):
        return Term(str(value).lower())
    size = f"{abs(value.numerator)}.0"
    text = size if value.denominator == 1 else f"(/ {size} {value.denominator}.0)"
    return Term(f"(- {text})" if value < 0 else text)


class Vocabulary:
    """The functions of the z3 module that the table uses."""

    If, And, Or, Not = _call("ite"), _call("and"), _call("or"), _call("not")
    RealVal = staticmethod(lambda value, _: literal(value))
