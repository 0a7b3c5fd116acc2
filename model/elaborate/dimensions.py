"""Finds the dimension of an expression. None means unknown, and fits any dimension."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping
from fractions import Fraction

from flatloop.model.errors import InputError
from flatloop.model.ir.expr import PATTERNS, Expr, node, reduce
from flatloop.model.ir.operator_columns import Units
from flatloop.model.ir.operators import OPERATORS
from flatloop.model.units import DIMENSIONLESS, RADIAN, Dimension


def tagged(expr: Expr, dimension: Dimension | None) -> Expr:
    return expr if dimension is None else node("unit", (expr,), dimension)


def dimension_of(root: Expr, known: Mapping[str, Dimension | None]) -> Dimension | None:
    """Raises an error without a position where the expression mixes dimensions."""

    def visit(expr: Expr, args: list[Dimension | None]) -> Dimension | None:
        if expr.op == "symbol":
            return known.get(expr.value)  # `t` has none, so that `t + t^2` is fine
        if expr.op == "unit":
            dimension: Dimension = expr.value
            return dimension
        if expr.op == "prev":
            return args[0]
        return _of_operation(expr, args) if args and expr.op not in PATTERNS else None

    return reduce(root, visit)


def _common(dimensions: list[Dimension | None]) -> Dimension | None:
    found = [dimension for dimension in dimensions if dimension is not None]
    for other in found[1:]:
        if not other.fits(found[0]):
            cause = f"the units {found[0]} and {other} do not match"
            raise InputError(cause, hint="Add, compare and limit only quantities of one kind.")
    return found[0] if found else None


def _of_operation(expr: Expr, args: list[Dimension | None]) -> Dimension | None:
    entry, first = OPERATORS[expr.op], args[0]
    if entry.units in (Units.SAME, Units.COMPARED):
        common = _common(args[entry.conditions :])
        return common if entry.units is Units.SAME else None
    if isinstance(entry.units, tuple):
        factors = [arg**power for arg, power in zip(args, entry.units, strict=True) if arg]
        return functools.reduce(operator.mul, factors) if len(factors) == len(args) else None
    if entry.units is Units.POWER and first and expr.args[1].op == "number":
        return first ** Fraction(expr.args[1].value)
    return DIMENSIONLESS if entry.units is Units.OF_ANGLE and first == RADIAN else None
