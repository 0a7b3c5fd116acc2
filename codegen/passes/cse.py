"""Common subexpression elimination: a value is computed once, across blocks and solver stages.

A value is reused only from a place that has certainly computed it: an earlier statement whose clock
is due too, and never from inside a branch. So what is guarded stays guarded.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from flatloop.codegen.passes.shared_values import shared_with
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import ZERO, Expr, number_from, symbol, untagged, walk, with_args
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.ir.operator_columns import Cost
from flatloop.model.ir.operators import LAZY, operators_where
from flatloop.model.ir.program import Assign, Program

_COSTLY = operators_where(lambda entry: entry.cost > Cost.CHEAP)


def eliminate_common_subexpressions(program: Program) -> Program:
    """Readers of a copy, a constant or a repeated expression read its source instead."""
    program = _Eliminator(set()).rewritten(program)
    repeated = _worth_a_name(program)
    return _Eliminator(repeated).rewritten(program) if repeated else program


def _worth_a_name(program: Program) -> set[tuple[Expr, Clock]]:
    computed: dict[Expr, list[Clock]] = {}
    reuses: Counter[tuple[Expr, Clock]] = Counter()

    def count(expr: Expr, clock: Clock, guarded: bool) -> None:
        for earlier in computed.get(expr, ()):
            if earlier.covers(clock):
                reuses[expr, earlier] += 1
                return
        if not guarded and not expr.is_truth:
            computed.setdefault(expr, []).append(clock)
        for index, arg in enumerate(expr.args):
            if not _is_plain(arg):
                count(arg, clock, guarded or (index > 0 and expr.op in LAZY))

    for statement in program.statements:
        if not _is_plain(statement.expr):
            count(statement.expr, statement.clock, False)
    return {key for key, times in reuses.items() if times * _cost(key[0]) >= 2}


def _is_plain(expr: Expr) -> bool:
    return expr.is_constant or not expr.args


def _tidied(expr: Expr) -> Expr:
    """Without what constants leave behind, and a linter objects to: `c ? 0 : 0` and `x + -1`."""
    if expr.op == "where" and not expr.args[1].args and _are_equal(*expr.args[1:]):
        cannot_fault = all(part.is_truth or not part.args for part in walk(expr.args[0]))
        return expr.args[1] if cannot_fault else expr
    if expr.op in ("add", "sub") and expr.args[1].op == "number" and expr.args[1].value < 0:
        first, size = expr.args[0], -expr.args[1]
        return first - size if expr.op == "add" else first + size
    return expr


def _are_equal(first: Expr, second: Expr) -> bool:
    return first.op == second.op and untagged(first) is untagged(second)


def _cost(expr: Expr) -> int:
    """In additions, counting no further than 2."""
    if expr.op in _COSTLY or not all(map(_is_plain, expr.args)):
        return 2
    return 0 if expr.op == "neg" else 1


class _Eliminator:
    def __init__(self, to_name: set[tuple[Expr, Clock]]) -> None:
        self.to_name = to_name
        self.statements: list[Assign] = []
        self.copies: dict[Expr, tuple[Expr, Clock]] = {}
        self.holders: dict[Expr, list[int]] = {}  # by their place in `statements`
        self.named = 0  # parts of the current statement

    def rewritten(self, program: Program) -> Program:
        for statement in program.statements:
            self.add(statement)
        outputs = []
        for output in program.outputs:
            source = self.source(symbol(output.signal), EVERY_TICK)
            is_symbol = source.op == "symbol"
            outputs.append(replace(output, signal=source.value) if is_symbol else output)
        program = program.with_updates(lambda store: self.source(store.update, store.clock))
        return replace(program, statements=tuple(self.statements), outputs=tuple(outputs))

    def source(self, name: Expr, clock: Clock) -> Expr:
        while (copy := self.copies.get(name)) and copy[1].covers(clock):
            name = copy[0]
        return name

    def add(self, statement: Assign) -> None:
        self.current, self.named = statement, 0
        self.append(statement.computing(self.visit(statement.expr, False)))

    def append(self, statement: Assign) -> Expr:
        self.statements.append(statement)
        name, expr = symbol(statement.target), statement.expr
        if expr.op == "symbol":
            self.copies[name] = expr, statement.clock
        elif expr.is_constant and (value := value_of(expr)) is not None:
            self.copies[name] = number_from(expr, value), statement.clock
        else:
            self.holders.setdefault(expr, []).append(len(self.statements) - 1)
        return name

    def visit(self, expr: Expr, guarded: bool) -> Expr:
        current = self.current
        if expr.is_constant:
            return expr
        if not expr.args:
            return self.source(expr, current.clock)
        first, *others = expr.args
        args = [self.visit(first, guarded)]
        args += [self.visit(arg, guarded or expr.op in LAZY) for arg in others]
        result = _tidied(with_args(expr, args))
        for index in self.holders.get(result, ()):
            if (holder := self.statements[index]).clock.covers(current.clock):
                self.statements[index] = shared_with(holder, current.origin)
                return symbol(holder.target)
        is_part = expr is not current.expr and not guarded and not _is_plain(result)
        if is_part and self.to_name and (expr, current.clock) in self.to_name:
            self.named += 1
            target = f"{current.target}@common{self.named}"
            return self.append(replace(current, target=target, expr=result, idle=ZERO))
        return result
