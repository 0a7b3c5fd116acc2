"""Shows why a redistribution cancels: gives the input matrix of the block, and its null space."""

from __future__ import annotations

from typing import Any

from flatloop.model.analysis.dependencies import cone, downstream, equation_of, item_of
from flatloop.model.analysis.derivatives import can_jump, rate_of
from flatloop.model.ir.expr import ONE, Expr, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import variables
from flatloop.model.ir.model import Model, ModelState, Signal
from flatloop.verify.expansion import ANY_TIME, moment_of
from flatloop.verify.invisibility.self_composition import SelfComposition
from flatloop.verify.phrases import named
from flatloop.verify.verdict import Formula

_LARGEST_EQUATION = 200
_LARGEST_SIDE = 8


def input_matrix(pair: SelfComposition) -> tuple[Formula, ...]:
    """Returns the formulas for a block that is affine in the signals that differ, if any is."""
    model = pair.model
    reached = downstream(model, pair.claim.of) - set(pair.claim.given)
    read = [n for n in cone(model, pair.claim.to, pair.free) if n in reached and n not in pair.free]

    def differs(name: str) -> bool:
        values = (run.value(name, ANY_TIME) for run in (pair.first, pair.second))
        return name in reached and not pair.is_identity(*values)

    rows: dict[str, dict[str, Expr]] = {}
    for item in (item_of(model, name) for name in read[::-1]):
        if isinstance(item, ModelState | Signal) and len(rows) < _LARGEST_SIDE:
            moment = moment_of(item) if isinstance(item, ModelState) else ANY_TIME
            sides = (run.of(equation_of(item), moment) for run in (pair.first, pair.second))
            equation = _within_block(pair, item)
            reads = symbols_in(equation) if equation.size < _LARGEST_EQUATION else []
            is_meeting = len(reached.intersection(reads)) > 1 and pair.is_identity(*sides)
            if is_meeting and sum(map(differs, reads)) > 1:
                rows.setdefault(item.block, {})[item.name] = equation
    for equations in rows.values():
        states = {name: equation for name, equation in equations.items() if name in model.states}
        equations = states or equations
        columns = sorted(name for name in symbols_in(*equations.values()) if differs(name))
        if found := _formulas(model, equations, columns):
            return found
    return ()


def _within_block(pair: SelfComposition, item: ModelState | Signal) -> Expr:
    """Returns the item's equation in terms of its block's ports."""
    equation = equation_of(item)
    for _ in range(8):
        inner = (pair.model.signals.get(name) for name in symbols_in(equation))
        opened = {
            s.name: s.expr
            for s in inner
            if s and s.block == item.block and s.role != "port" and s.name not in pair.free
        }
        equation = substitute(equation, opened) if equation.size < _LARGEST_EQUATION else equation
    return equation


def _formulas(model: Model, equations: dict[str, Expr], columns: list[str]) -> tuple[Formula, ...]:
    import sympy as sp

    from flatloop.model.symbolic import to_sympy

    inputs = [symbol(name) for name in columns]
    jacobian = [[rate_of(equation, {u: ONE}) for u in inputs] for equation in equations.values()]
    entries = [entry for row in jacobian for entry in row]
    is_affine = set(inputs).isdisjoint(variables(*entries)) and not can_jump(
        [*equations.values()], inputs
    )
    if (
        not is_affine
        or len(inputs) > _LARGEST_SIDE
        or sum(e.size for e in entries) > _LARGEST_EQUATION
    ):
        return ()
    matrix = sp.Matrix(
        [
            [to_sympy(e, lambda n: sp.Symbol(model.label(n), real=True)) for e in row]
            for row in jacobian
        ]
    )
    if not (basis := matrix.nullspace()):
        return ()

    def text(rows: Any) -> str:
        return str(rows).replace("**", "^")

    basis = [vector.applyfunc(sp.together) for vector in basis]
    spanned = ", ".join(text(list(vector)) for vector in basis)
    return (
        Formula(
            "matrix",
            f"G = {text(matrix.tolist())}, "
            f"from ({named(model, columns)}) to ({named(model, equations)})",
            f"G = {sp.latex(matrix)}",
        ),
        Formula(
            "null space",
            f"spanned by {spanned}",
            rf"\ker G = \operatorname{{span}} {sp.latex(sp.Matrix.hstack(*basis))}",
        ),
    )
