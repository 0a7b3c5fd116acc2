"""Finds the named constants that a traced constant came from."""

from __future__ import annotations

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import Expr, formula_of, substitute, symbols_in
from flatloop.model.ir.provenance import NamedConstant, Provenance


def sources_of(constant: Expr, provenance: Provenance) -> tuple[list[NamedConstant], int]:
    """Returns the named constants that a traced constant came from, and a sign.

    If its formula selects one of them, as `min(most, 1)` may, only that one is returned, and the
    sign is 1. For the negative of one of them, the sign is -1. In all other cases it is 0.
    """
    formula = formula_of(constant)
    sources = [] if constant.is_truth else [provenance.constants[n] for n in symbols_in(formula)]
    if formula.op == "symbol" or not sources:
        return sources, 1
    selected = _selected(formula, {source.name: source.value for source in sources})
    if len(selected) != 1:
        return sources, 0
    name, sign = selected.pop()
    return [provenance.constants[name]], sign


def _selected(formula: Expr, values: dict[str, Expr]) -> set[tuple[str, int]]:
    """Returns the names, with signs, that the formula passes on. An equal result is not enough."""
    if formula.op == "symbol":
        return {(formula.value, 1)}
    if formula.op == "neg":
        return {(name, -sign) for name, sign in _selected(formula.args[0], values)}
    if formula.op not in ("min", "max", "clamp", "where"):
        return set()
    exact = value_of(substitute(formula, values))
    numbers = (arg for arg in formula.args if exact is not None and not arg.is_truth)
    taken = (arg for arg in numbers if value_of(substitute(arg, values)) == exact)
    return {found for arg in taken for found in _selected(arg, values)}
