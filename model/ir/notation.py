"""Expressions as text, with only the brackets that they need."""

from __future__ import annotations

from fractions import Fraction

from flatloop.model.analysis.constants import show_number
from flatloop.model.ir import operators
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.operators import ATOM, CHOICE, COMPARISON, OPERATORS, POWER, PRODUCT, UNARY

Printed = tuple[str, int]  # text, and how tightly it binds


class Printer:
    """Prints the notation of diagrams. A target overrides `leaf` and `template`."""

    def __call__(self, expr: Expr) -> str:
        return self.printed(expr)[0]

    def leaf(self, expr: Expr) -> Printed:
        if expr.op == "number":
            text = show_number(expr.value)
            if Fraction(text) != expr.value:
                return str(expr.value), PRODUCT
            return text, UNARY if expr.value < 0 else ATOM
        if expr.op == "truth":
            return str(int(expr.value)), ATOM
        return "pi" if expr.op == "pi" else expr.value, ATOM

    def template(self, expr: Expr) -> tuple[str, int, int | None]:
        """A format, how tightly it binds, and how tightly its arguments must (None: as infix)."""
        if expr.op == "prev":
            return "prev({0})", ATOM, CHOICE
        entry = OPERATORS[expr.op]
        return entry.text, entry.precedence, CHOICE if entry.precedence == ATOM else None

    def printed(self, expr: Expr) -> Printed:
        if not expr.args:
            return self.leaf(expr)
        template, binding, needed = self.template(expr)
        parts = []
        for index, arg in enumerate(expr.args):
            text, tightness = self.printed(arg)
            least = _infix_need(binding, index, len(expr.args)) if needed is None else needed
            parts.append(text if tightness >= least else f"({text})")
        return template.format(*parts), binding


def _infix_need(binding: int, index: int, arity: int) -> int:
    if binding in (operators.OR, operators.AND):
        return binding if index == 0 and binding == operators.AND else operators.NOT
    if binding == operators.NOT:
        return ATOM
    if binding == CHOICE:
        return CHOICE if index == 2 else operators.OR
    # Floating-point sums and products do not associate, so a right operand keeps its brackets.
    from_the_left = index == 0 and arity == 2 and binding not in (COMPARISON, POWER)
    return binding if from_the_left else binding + 1


show = Printer()
