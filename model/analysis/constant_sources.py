"""Finds the named constants that a traced constant came from."""

from __future__ import annotations

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import Expr, formula_of, substitute, symbols_in
from flatloop.model.ir.provenance import NamedConstant, Provenance


def sources_of(constant: Expr, provenance: Provenance) -> tuple[list[NamedConstant], int]:
    """Returns the named constants that a traced constant came from, and a sign.

    If its exact value is that of one of them, only that one is returned, and the sign is 1. For
    the negative of one of them, the sign is -1. In all other cases it is 0.
    """
    formula = formula_of(constant)
    sources = [] if constant.is_truth else [provenance.constants[n] for n in symbols_in(formula)]
    if formula.op == "symbol" or not sources:
        return sources, 1
    exact = value_of(substitute(formula, {source.name: source.value for source in sources}))
    for sign in (1, -1) if exact is not None else ():
        for source in sources:
            if value_of(source.value * sign) == exact:
                return [source], sign
    return sources, 0
