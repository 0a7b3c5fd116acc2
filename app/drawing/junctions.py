"""Chooses how a wire's expression is shown: as a plain wire, a sum, a mux or a formula."""

from __future__ import annotations

from collections.abc import Sequence

from flatloop.drawing.sheet import Kind
from flatloop.drawing.view import View
from flatloop.model.ir.expr import Expr, symbol
from flatloop.model.ir.fields import whole_name

Term = tuple[str, str]  # a sign, and a whole signal
_OTHER_SIGN = {"+": "−", "−": "+"}


def junction(view: View, exprs: Sequence[Expr], feeds: list[str]) -> tuple[Kind | None, list[Term]]:
    """Returns the kind of part that shows an expression (None for a plain wire), and its inputs.

    `feeds` names the signals that the expression reads.
    """
    first, *others = (_terms(view, expr, n, len(exprs), "+") for n, expr in enumerate(exprs))
    if all(terms == first for terms in others) and all(name in feeds for _, name in first):
        if len(first) > 1:
            return "sum", first
        if first[0][0] == "+":
            return None, first
    is_list = len(exprs) > 1 and list(exprs) == [symbol(name) for name in feeds]
    return "mux" if is_list else "formula", [("", name) for name in feeds]


def _terms(view: View, expr: Expr, index: int, count: int, sign: str) -> list[Term]:
    """Splits one element of a wire into signed terms. Only a whole signal gets a name."""
    if expr.op in ("add", "sub", "neg"):
        signs = [sign] * (len(expr.args) - 1) + [sign if expr.op == "add" else _OTHER_SIGN[sign]]
        parts = zip(expr.args, signs, strict=True)
        return [term for arg, its in parts for term in _terms(view, arg, index, count, its)]
    name = whole_name(expr.value) if expr.op == "symbol" else ""
    elements = view.elements.get(name, [])
    is_whole = len(elements) == 1 or (len(elements) == count and elements[index] == expr.value)
    return [(sign, name if is_whole else "")]
