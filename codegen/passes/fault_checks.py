"""Decides where a step tests for NaN and infinity.

An operation needs no test if its arguments' ranges show that it cannot fault. Sums and products
pass a non-finite value on, so one test at the end of a chain does for all of it. A value gets a
test of its own only if it may leave an operation's domain, or if it goes into one that could
swallow it, such as a clamp. No non-finite value leaves a step unseen.
"""

from __future__ import annotations

from dataclasses import replace

from flatloop.codegen.passes.float_ranges import (
    ANY,
    Range,
    constant_range,
    declared_ranges,
    hull,
    result_range,
)
from flatloop.model.analysis.inputs import is_boolean
from flatloop.model.ir.expr import TRUE, ZERO, Expr, apply, node, symbol, symbols_in
from flatloop.model.ir.formulas import branch_conditions
from flatloop.model.ir.model import Clock, ModelInput
from flatloop.model.ir.operator_columns import Continuity
from flatloop.model.ir.operators import LAZY, OPERATORS
from flatloop.model.ir.program import Assign, FaultCode, Program
from flatloop.model.ir.selection import index_tests

# An expression with its tested parts named, its range, and whether it may be NaN or infinite.
Visited = tuple[Expr, Range, bool]
_NOT_FINITE = "is NaN or infinite"
_BAD_INDEX = f"has an index that is outside its vector or not whole, or {_NOT_FINITE}"


def insert_fault_checks(program: Program) -> Program:
    guard = _Guard(program)
    for statement in program.setup:
        guard.ranges[statement.target] = guard.visit(statement.expr, TRUE)[1]
    for statement in program.statements:
        guard.add(statement)
    faults = [
        FaultCode(code, item.name, _input_cause(item), item.position)
        for code, item in enumerate(program.inputs, 1)
    ]
    tested = guard.tests()
    indexing = {s.origin.signal for s in program.statements if index_tests(s.expr)}
    codes: dict[str, int] = {}
    statements = []
    for statement in guard.statements:
        if statement.target in tested:
            origin = statement.origin
            if origin.signal not in codes:
                codes[origin.signal] = len(faults) + 1
                cause = _BAD_INDEX if origin.signal in indexing else _NOT_FINITE
                faults.append(FaultCode(len(faults) + 1, origin.signal, cause, origin.position))
            statement = replace(statement, fault=codes[origin.signal])
        statements.append(statement)
    return replace(program, statements=tuple(statements), faults=tuple(faults))


def _input_cause(item: ModelInput) -> str:
    is_bounded = item.low or item.high
    if is_boolean(item):
        return "is neither 0 nor 1"
    if item.is_whole:
        return "is not a whole number" + " in its range" * bool(is_bounded)
    return "is outside its range, or NaN" if is_bounded else _NOT_FINITE


def _is_immune(expr: Expr) -> bool:
    """Tells whether the result is finite and within its range, even if an argument is not."""
    if expr.op == "clamp":
        return all(end.is_constant for end in expr.args[1:])
    entry = OPERATORS[expr.op]
    return entry.gives_truth or (entry.continuity is Continuity.JUMP and entry.range.is_finite)


def _passed_on(expr: Expr) -> list[str]:
    """Lists the symbols whose NaN or infinity always shows in the result."""
    if expr.op == "symbol":
        return [expr.value]
    if expr.is_constant or expr.op in LAZY:
        return []
    absorbs = OPERATORS[expr.op].absorbs
    return [name for i, arg in enumerate(expr.args) if i not in absorbs for name in _passed_on(arg)]


class _Guard:
    def __init__(self, program: Program) -> None:
        self.ranges = declared_ranges(program)
        self.initials = {state.name: state.initial for state in program.state_variables}
        self.statements: list[Assign] = []
        self.clocks: dict[str, Clock] = {}
        self.while_held: dict[str, Range] = {}
        self.tainted: set[str] = set()  # may be NaN or infinite, and have no test yet
        self.tested: set[str] = set()
        self.sources: set[str] = set()  # of faults: those with an operation that can cause one
        self.parts, self.is_risky, self.may_raise = 0, False, False  # of the current statement

    def tests(self) -> set[str]:
        """Returns the forced tests, and one for each source of faults that no later test sees."""
        tested, seen = set(self.tested), set[str]()
        for statement in reversed(self.statements):
            name = statement.target
            if name in self.sources and name not in seen:
                tested.add(name)
            if name in tested or name in seen:
                for source in _passed_on(statement.expr):
                    if source in self.clocks and statement.clock.covers(self.clocks[source]):
                        seen.add(source)
        return tested

    def test(self, name: str) -> None:
        self.tested.add(name)
        self.tainted.discard(name)

    def add(self, statement: Assign) -> None:
        self.current = statement
        self.parts, self.is_risky, self.may_raise = 0, False, False
        name, idle = statement.target, statement.idle
        expr, self.ranges[name], is_tainted = self.visit(statement.expr, TRUE)
        self.statements.append(statement.computing(expr))
        self.clocks[name] = statement.clock
        starts_at_zero = self.initials.get(idle.value, idle) is ZERO
        self.while_held[name] = hull(self.ranges[name], (0.0, 0.0)) if starts_at_zero else ANY
        if self.is_risky:
            self.sources.add(name)
        if self.may_raise:  # where Python raises, C has to name the same signal
            self.test(name)
        elif is_tainted:
            self.tainted.add(name)

    def visit(self, expr: Expr, taken: Expr) -> Visited:
        """Visits an expression that is evaluated only where the condition `taken` holds."""
        if expr.op == "symbol":
            return self.read(expr)
        if expr.is_constant and (bounds := constant_range(expr)):
            return expr, bounds, False
        if expr.op in LAZY:
            parts = self.branches(expr, taken)
        else:
            absorbs, is_immune = OPERATORS[expr.op].absorbs, _is_immune(expr)
            parts = [
                self.absorbed(arg, taken, is_immune) if index in absorbs else self.visit(arg, taken)
                for index, arg in enumerate(expr.args)
            ]
        args, ranges, tainted = zip(*parts, strict=True)
        bounds, risky = result_range(expr, ranges)
        if expr.op == "div":
            self.may_raise |= ranges[1][0] <= 0 <= ranges[1][1]
        else:
            self.may_raise |= risky and OPERATORS[expr.op].can_raise
            # For the sine of infinity, Python raises where C gives NaN.
            self.may_raise |= OPERATORS[expr.op].is_periodic and tainted[0]
        self.is_risky |= risky
        return expr if args == expr.args else node(expr.op, args), bounds, risky or any(tainted)

    def read(self, expr: Expr) -> Visited:
        name = expr.value
        if name not in self.clocks:
            return expr, self.ranges.get(name, ANY), False
        is_fresh = self.clocks[name].covers(self.current.clock)
        return expr, (self.ranges if is_fresh else self.while_held)[name], name in self.tainted

    def branches(self, expr: Expr, taken: Expr) -> list[Visited]:
        parts = [self.visit(expr.args[0], taken)]
        # A constant condition may fold to TRUE, and then its branch is indeed always taken.
        conditions = [apply("and", taken, test) for test in branch_conditions(expr.op, parts[0][0])]
        return parts + [self.visit(*pair) for pair in zip(expr.args[1:], conditions, strict=True)]

    def absorbed(self, expr: Expr, taken: Expr, is_immune: bool) -> Visited:
        """Visits an argument whose NaN or infinity might not show in the result, and tests it."""
        outside = self.is_risky, self.may_raise
        self.is_risky = self.may_raise = False
        expr, bounds, is_tainted = self.visit(expr, taken)
        is_risky, may_raise = self.is_risky, self.may_raise
        self.is_risky, self.may_raise = outside
        if not is_tainted:
            return expr, bounds, False
        if is_immune and not is_risky and not may_raise:
            return expr, ANY, False  # the fault is an earlier statement's, which some test sees
        causes = [] if is_risky else [name for name in symbols_in(expr) if name in self.tainted]
        if is_risky or len(causes) > 1:
            self.parts += 1
            name = f"{self.current.target}@{'part' if taken is TRUE else 'branch'}{self.parts}"
            guarded = expr if taken is TRUE else node("where", (taken, expr, ZERO))
            part = replace(self.current, target=name, expr=guarded, idle=ZERO)
            self.statements.append(replace(part, is_guarded_part=taken is not TRUE))
            expr, causes = symbol(name), [name]
        for name in causes:
            self.test(name)
        return expr, bounds, False
