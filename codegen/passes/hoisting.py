"""What depends only on parameters is computed when one is set.

Only values that are finite over the parameters' whole ranges move, so setting one cannot fault.
"""

from __future__ import annotations

from dataclasses import replace

from flatloop.codegen.passes.float_ranges import (
    Range,
    constant_range,
    declared_ranges,
    result_range,
)
from flatloop.model.ir.expr import Expr, node, symbol
from flatloop.model.ir.model import Clock
from flatloop.model.ir.program import Assign, Program


def hoist_setup(program: Program) -> Program:
    if not program.parameters:
        return program
    hoister = _Hoister(program)
    statements = tuple(map(hoister.rewritten, program.statements))
    return replace(program, statements=statements, setup=tuple(hoister.setup))


class _Hoister:
    def __init__(self, program: Program) -> None:
        declared = declared_ranges(program)
        self.ranges = {symbol(p.symbol): declared[p.symbol] for p in program.parameters}
        self.setup: list[Assign] = []
        self.hoisted: dict[Expr, Expr] = {}
        self.copies: dict[Expr, tuple[Expr, Clock]] = {}

    def rewritten(self, statement: Assign) -> Assign:
        self.current, self.first_own = statement, len(self.setup)
        expr, bounds = self.visit(statement.expr)
        if bounds and not expr.is_constant:
            expr = self.hoist(expr, bounds)
            self.copies[symbol(statement.target)] = expr, statement.clock
        return statement.computing(expr)

    def visit(self, expr: Expr) -> tuple[Expr, Range | None]:
        """`expr` with its parts hoisted, or else with its range if it can move as a whole."""
        if expr.is_constant:
            return expr, constant_range(expr)
        if not expr.args:
            if (copy := self.copies.get(expr)) and copy[1].covers(self.current.clock):
                expr = copy[0]
            return expr, self.ranges.get(expr)
        parts = [self.visit(arg) for arg in expr.args]
        known = [bounds for _, bounds in parts if bounds]
        if len(known) == len(parts):
            bounds, risky = result_range(expr, known)
            if not risky:
                return node(expr.op, tuple(arg for arg, _ in parts)), bounds
        args = tuple(self.part(arg, bounds) if bounds else arg for arg, bounds in parts)
        return expr if args == expr.args else node(expr.op, args), None

    def part(self, expr: Expr, bounds: Range) -> Expr:
        is_free = expr.op == "neg" and not expr.args[0].args
        return expr if expr.is_constant or expr.is_truth or is_free else self.hoist(expr, bounds)

    def hoist(self, expr: Expr, bounds: Range) -> Expr:
        if not expr.args:
            return expr
        if expr not in self.hoisted:
            name = f"{self.current.target}@fixed{len(self.setup) - self.first_own + 1}"
            self.setup.append(Assign(name, expr, self.current.origin))
            self.hoisted[expr] = symbol(name)
            self.ranges[symbol(name)] = bounds
        return self.hoisted[expr]
