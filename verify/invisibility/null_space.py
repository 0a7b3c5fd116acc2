"""Shows why a redistribution cancels: gives the input matrix of the block, and its null space."""

from __future__ import annotations

from typing import Any

from flatloop.model.analysis.dependencies import cone, equation_of, item_of
from flatloop.model.analysis.derivatives import can_jump, rate_of
from flatloop.model.ir.expr import ONE, Expr, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import variables
from flatloop.model.ir.model import Model, ModelState, Signal
from flatloop.model.ir.program import Role
from flatloop.verify.checker.cuts import Cut
from flatloop.verify.checker.relation import RelatedRuns
from flatloop.verify.phrases import named
from flatloop.verify.verdict import Formula

_LARGEST_EQUATION = 200
_LARGEST_SIDE = 8


def input_matrix(runs: RelatedRuns) -> tuple[Formula, ...]:
    """Returns the formulas for a block that is affine in the signals that differ, if any is."""
    model, reached = runs.problem.cut.model, runs.problem.reached
    read = [
        n
        for n in cone(model, runs.problem.claim.to)
        if n in reached and n not in runs.problem.cut.forced
    ]
    moved = {name for direction in runs.relation.directions for name in direction}
    apart = {
        store.owner for store in runs.copies if store.name in moved and store.role is Role.STORED
    }

    def differs(name: str) -> bool:
        if name not in model.signals or name not in runs.written or name not in reached:
            return name in apart or (name in reached and item_of(model, name) is None)
        return name not in runs.relation.same and len(set(runs.both_values(name))) > 1

    rows: dict[str, dict[str, Expr]] = {}
    for item in (item_of(model, name) for name in read[::-1]):
        if isinstance(item, ModelState | Signal) and len(rows) < _LARGEST_SIDE:
            equation = _within_block(runs.problem.cut, item)
            reads = symbols_in(equation) if equation.size < _LARGEST_EQUATION else []
            if not differs(item.name) and sum(map(differs, reads)) > 1:
                rows.setdefault(item.block, {})[item.name] = equation
    for equations in rows.values():
        states = {name: equation for name, equation in equations.items() if name in model.states}
        equations = states or equations
        columns = sorted(name for name in symbols_in(*equations.values()) if differs(name))
        if found := _formulas(model, equations, columns):
            return found
    return ()


def _within_block(cut: Cut, item: ModelState | Signal) -> Expr:
    """Returns the item's equation in terms of its block's ports."""
    equation = equation_of(item)
    for _ in range(8):
        inner = (cut.model.signals.get(name) for name in symbols_in(equation))
        opened = {
            s.name: s.expr
            for s in inner
            if s and s.block == item.block and s.role != "port" and s.name not in cut.forced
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
