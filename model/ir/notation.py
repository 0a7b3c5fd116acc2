"""Prints expressions as text, with only the brackets that they need."""

from __future__ import annotations

from fractions import Fraction

from flatloop.model.ir.expr import PATTERNS, Expr
from flatloop.model.ir.operator_columns import (
    AND,
    ATOM,
    CHOICE,
    COMPARISON,
    NOT,
    OR,
    POWER,
    PRODUCT,
    UNARY,
    Spelling,
)
from flatloop.model.ir.operators import OPERATORS

Printed = tuple[str, int]  # text, and how tightly it binds


def show_number(value: Fraction | float) -> str:
    """Returns the shortest text that reads back as the nearest double, with no needless `.0`."""
    return repr(float(value)).removesuffix(".0")


class Printer:
    """Prints the notation of diagrams. A target overrides `leaf` and `spelling`."""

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

    def spelling(self, op: str) -> Spelling:
        return OPERATORS[op].diagram

    def printed(self, expr: Expr) -> Printed:
        if not expr.args:
            return self.leaf(expr)
        if expr.op == "prev" or expr.op in PATTERNS:
            ticks = [str(expr.value)] if expr.value else []
            return f"{expr.op}({', '.join([*map(self, expr.args), *ticks])})", ATOM
        spelling, parts = self.spelling(expr.op), []
        for index, arg in enumerate(expr.args):
            text, tightness = self.printed(arg)
            if (least := spelling.operands) is None:
                least = _infix_need(spelling.binding, index, len(expr.args))
            parts.append(text if tightness >= least else f"({text})")
        return spelling.form.format(*parts), spelling.binding


def _infix_need(binding: int, index: int, arity: int) -> int:
    if binding in (OR, AND):
        return binding if index == 0 and binding == AND else NOT
    if binding == NOT:
        return ATOM
    if binding == CHOICE:
        return CHOICE if index == 2 else OR
    # Floating-point sums and products do not associate, so a right operand keeps its brackets.
    from_the_left = index == 0 and arity == 2 and binding not in (COMPARISON, POWER)
    return binding if from_the_left else binding + 1


show = Printer()
