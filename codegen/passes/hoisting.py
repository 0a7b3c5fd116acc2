"""Hoisting: a value that depends only on params is computed when a param is set.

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
from flatloop.codegen.passes.shared_values import shared_with
from flatloop.model.analysis.static_values import StaticValues
from flatloop.model.ir.expr import Expr, node, symbol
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
        self.statics = StaticValues(program)
        self.ranges: dict[Expr, Range | None] = {
            symbol(p.symbol): declared[p.symbol] for p in program.parameters
        }
        self.setup: list[Assign] = []
        self.hoisted: dict[Expr, int] = {}  # by their place in `setup`

    def rewritten(self, statement: Assign) -> Assign:
        self.current, self.first_own = statement, len(self.setup)
        expr = self.visit(statement.expr)
        if not expr.is_constant and self.can_move(expr):
            expr = self.hoist(expr)
            self.statics.define(statement.target, expr, statement.clock)
        return statement.computing(expr)

    def visit(self, expr: Expr) -> Expr:
        """Returns `expr` with its parts hoisted, unless it can move as a whole."""
        if expr.is_constant or not expr.args:
            return self.statics.of(expr, self.current.clock) or expr
        whole = node(expr.op, tuple(map(self.visit, expr.args)))
        return whole if self.can_move(whole) else node(expr.op, tuple(map(self.part, whole.args)))

    def can_move(self, expr: Expr) -> bool:
        return self.statics.of(expr) is not None and self.range_of(expr) is not None

    def range_of(self, static: Expr) -> Range | None:
        """Returns None if the value can fault somewhere in the ranges of the params."""
        if static.is_constant:
            return constant_range(static)
        if static not in self.ranges:
            known = [bounds for arg in static.args if (bounds := self.range_of(arg))]
            found = result_range(static, known) if len(known) == len(static.args) else None
            self.ranges[static] = found[0] if found and not found[1] else None
        return self.ranges[static]

    def part(self, expr: Expr) -> Expr:
        is_free = expr.is_constant or expr.is_truth or (expr.op == "neg" and not expr.args[0].args)
        return self.hoist(expr) if not is_free and self.can_move(expr) else expr

    def hoist(self, expr: Expr) -> Expr:
        if not expr.args:
            return expr
        if expr not in self.hoisted:
            name = f"{self.current.target}@fixed{len(self.setup) - self.first_own + 1}"
            self.hoisted[expr] = len(self.setup)
            self.setup.append(Assign(name, expr, self.current.origin))
            self.statics.define(name, symbol(name))
            self.ranges[symbol(name)] = self.range_of(expr)
        index = self.hoisted[expr]
        self.setup[index] = shared_with(self.setup[index], self.current.origin)
        return symbol(self.setup[index].target)
