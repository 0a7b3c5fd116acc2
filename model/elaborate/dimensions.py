"""Finds the dimension of an expression. None means unknown, and fits any dimension."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from flatloop.model.errors import InputError
from flatloop.model.ir.expr import Expr, node, reduce
from flatloop.model.units import DIMENSIONLESS, RADIAN, SECOND, Dimension

_ALIKE = ("add", "sub", "neg", "abs", "min", "max", "clamp", "mod", "prev")
_COMPARED = ("lt", "le", "gt", "ge", "eq", "ne", "atan2")
_FREQUENCIES = {SECOND**-1, RADIAN * SECOND**-1}


def tagged(expr: Expr, dimension: Dimension | None) -> Expr:
    return expr if dimension is None else node("unit", (expr,), dimension)


def require_fit(
    found: Dimension | None,
    wanted: Dimension | None,
    what: str,
    hint: str = "Check the wire or the unit.",
) -> None:
    """Raises an error without a position if a port or parameter gets the wrong dimension."""
    if found is None or wanted is None:
        return
    cause = f"{what} needs the unit {wanted}, but gets {found}"
    if not found.fits(wanted):
        raise InputError(cause, hint=hint)
    if {found, wanted} == _FREQUENCIES:
        raise InputError(cause, hint="Hz and rad/s differ by 2*pi: convert it yourself.")


def dimension_of(root: Expr, known: Mapping[str, Dimension | None]) -> Dimension | None:
    """Raises an error without a position where the expression mixes dimensions."""

    def visit(expr: Expr, args: list[Dimension | None]) -> Dimension | None:
        if expr.op == "symbol":
            return known.get(expr.value)  # `t` has none, so that `t + t^2` is fine
        if expr.op == "unit":
            dimension: Dimension = expr.value
            return dimension
        if expr.op in _ALIKE or expr.op == "where":
            return _common(args[1:] if expr.op == "where" else args)
        if expr.op in _COMPARED:
            _common(args)
            return None
        found = [arg for arg in args if arg is not None]
        return _derived(expr, found) if args and args[0] is not None else None

    return reduce(root, visit)


def _common(dimensions: list[Dimension | None]) -> Dimension | None:
    found = [dimension for dimension in dimensions if dimension is not None]
    for other in found[1:]:
        if not other.fits(found[0]):
            cause = f"the units {found[0]} and {other} do not match"
            raise InputError(cause, hint="Add, compare and limit only quantities of one kind.")
    return found[0] if found else None


def _derived(expr: Expr, found: list[Dimension]) -> Dimension | None:
    if expr.op in ("mul", "div") and len(found) == 2:
        return found[0] * found[1] ** (1 if expr.op == "mul" else -1)
    if expr.op in ("square", "sqrt"):
        return found[0] ** (2 if expr.op == "square" else Fraction(1, 2))
    if expr.op == "pow" and expr.args[1].op == "number":
        return found[0] ** Fraction(expr.args[1].value)
    # sin(t) and exp(-t) are everyday shorthand for a rate of 1/s, so their arguments go unchecked.
    if expr.op in ("sin", "cos", "tan") and found[0] == RADIAN:
        return DIMENSIONLESS
    return None
