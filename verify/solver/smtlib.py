"""Stand-ins for z3's terms, with which the operator table writes SMT-LIB text."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any


def _call(name: str, sort: str = "") -> Callable[..., Term]:
    """Makes a function that stays in the sort Int if all its numbers are of that sort."""

    def call(*args: Any) -> Term:
        terms = [arg if isinstance(arg, Term) else literal(arg, integers=True) for arg in args]
        is_whole = sort != "Real" and all(term.sort != "Real" for term in terms)
        text = " ".join(term.text if is_whole else term.as_real() for term in terms)
        return Term(f"({name} {text})", sort or ("Int" if is_whole else "Real"))

    return call


class Term:
    ctx = None

    def __init__(self, text: str, sort: str, real_text: str = "") -> None:
        self.text, self.sort, self.real_text = text, sort, real_text

    def as_real(self) -> str:
        return self.real_text or (f"(to_real {self.text})" if self.sort == "Int" else self.text)

    __add__, __mul__, __truediv__ = _call("+"), _call("*"), _call("/", "Real")
    __sub__ = __neg__ = _call("-")
    __lt__, __le__, __gt__, __ge__ = (_call(name, "Bool") for name in ("<", "<=", ">", ">="))
    __eq__, __ne__ = _call("=", "Bool"), _call("distinct", "Bool")  # type: ignore[assignment]


def literal(value: Fraction | int | bool, integers: bool) -> Term:
    if isinstance(value, bool):
        return Term(str(value).lower(), "Bool")
    size, signed = abs(value.numerator), "(- {})" if value < 0 else "{}"
    if value.denominator > 1:
        return Term(signed.format(f"(/ {size}.0 {value.denominator}.0)"), "Real")
    real = signed.format(f"{size}.0")
    return Term(signed.format(size), "Int", real) if integers else Term(real, "Real")


class Vocabulary:
    """The functions of the z3 module that the table uses. `integers` allows the sort Int."""

    def __init__(self, integers: bool) -> None:
        self.If, self.RealVal = _call("ite"), lambda value, _: literal(value, integers)
        self.And, self.Or, self.Not = (_call(name, "Bool") for name in ("and", "or", "not"))
