"""Executes one tick of a program on terms, to find its values and where a fault can arise."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.ir.program import TICK, Assign, Program
from flatloop.verify.translation_validation.fault_analysis import FaultAnalysis
from flatloop.verify.translation_validation.terms import Literal, Term

Guard = frozenset[Literal]
_ALWAYS: Guard = frozenset()
# These give NaN or an infinity whenever an argument is one, as does a division for its dividend.
_PASS_ON = frozenset("add sub mul neg square abs floor ceil sqrt log sin cos tan asin acos".split())  # noqa: SIM905


class PassError(Exception):
    """The prepared program is not the scheduled one. That is a bug in flatloop."""


class Hazard(NamedTuple):
    """An operation that can fault. It is evaluated when its clock is due and its guard holds."""

    term: Term
    guard: Guard
    statement: Assign


class Reuse(NamedTuple):
    """The state variable `cache` stands in for `term` if `condition` holds, as is checked later."""

    condition: Term
    cache: str
    term: Term
    statement: Assign


class ExecutedTick:
    def __init__(
        self, program: Program, fault_analysis: FaultAnalysis, caches: Collection[str]
    ) -> None:
        """`caches` are the state variables that a pass has added."""
        self.terms, self.fault_analysis, self.caches = fault_analysis.terms, fault_analysis, caches
        self.hazards: list[Hazard] = []
        self.reuses: list[Reuse] = []
        self.given: set[str] = set()  # names that were read, and had not been assigned
        self._assigned: dict[str, tuple[Assign, Term]] = {}
        self._constants: dict[Expr, Term | None] = {}
        # For each statement, the hazards and the earlier statements whose faults show in its value.
        self._shown: dict[str, tuple[list[Hazard], list[str]]] = {}
        for statement in program.setup:
            self._execute(statement)
        parameters = {item.symbol for item in program.parameters}
        is_plain = all(s.clock == EVERY_TICK and not s.fault for s in program.setup)
        if self.hazards or not self.given <= parameters or not is_plain:
            raise PassError("a value computed by the setters can fault, or can change without them")
        for statement in program.statements:
            self._execute(statement)
        fixed = {TICK.value, *parameters, *(i.name for i in (*program.inputs, *program.stores))}
        if twice := sorted((fixed | self.given) & self._assigned.keys()):
            raise PassError(f"'{twice[0]}' is assigned after it has had a value")
        self._fixed = fixed

    @property
    def undefined(self) -> set[str]:
        return self.given - self._fixed

    def value(self, expr: Expr, clock: Clock) -> Term:
        """Returns the value of a symbol or a number after the last statement."""
        if expr.op == "symbol":
            return self._read(expr.value, clock, _ALWAYS)
        if (term := self._constant(expr)) is None:
            raise PassError(f"{expr!r} is stored, but is neither a name nor a number")
        return term

    def tested(self) -> list[Hazard]:
        """Lists the hazards whose fault always reaches a test."""
        seen, found = set[str](), []
        for name, (statement, _) in reversed(self._assigned.items()):
            if statement.fault or name in seen:
                hazards, sources = self._shown[name]
                found += hazards
                seen.update(sources)
        return found

    def _execute(self, statement: Assign) -> None:
        if statement.target in self._assigned:
            raise PassError(f"'{statement.target}' is assigned twice")
        self._statement = statement
        self._hazards, self._sources = self._shown[statement.target] = [], []
        self._assigned[statement.target] = statement, self._evaluate(statement.expr, _ALWAYS, True)

    def _constant(self, expr: Expr) -> Term | None:
        if expr not in self._constants:
            value = value_of(expr) if expr.is_constant else None
            self._constants[expr] = None if value is None else self.terms.constant(value)
        return self._constants[expr]

    def _evaluate(self, expr: Expr, guard: Guard, shows: bool) -> Term:
        """`shows` tells whether a fault in `expr` would show in the statement's value."""
        op, clock = expr.op, self._statement.clock
        if op == "symbol":
            source = self._assigned.get(expr.value)
            if source and shows and not guard and clock.covers(source[0].clock):
                self._sources.append(expr.value)
            return self._read(expr.value, clock, guard)
        if expr.is_constant and (term := self._constant(expr)) is not None:
            return term
        if op in ("where", "and", "or"):
            return self._choose(expr, guard, shows)
        args = [
            self._evaluate(arg, guard, shows and (op in _PASS_ON or (op == "div" and not index)))
            for index, arg in enumerate(expr.args)
        ]
        term = self.terms.apply(op, *args)
        if self.fault_analysis.can_fault(term):
            self.hazards.append(Hazard(term, guard, self._statement))
            if shows:
                self._hazards.append(self.hazards[-1])
        return term

    def _choose(self, expr: Expr, guard: Guard, shows: bool) -> Term:
        terms, is_where = self.terms, expr.op == "where"
        condition = self._evaluate(expr.args[0], guard, False)
        if is_where and expr.args[1].op == "symbol" and expr.args[1].value in self.caches:
            term = self._evaluate(expr.args[2], guard, shows)
            self.reuses.append(Reuse(condition, expr.args[1].value, term, self._statement))
            return term
        branches = [
            self._evaluate(arg, guard.union(terms.literals(condition, holds)), shows and is_where)
            if terms.truth(condition) in (None, holds)
            else terms.zero
            for arg, holds in zip(expr.args[1:], (expr.op != "or", False), strict=False)
        ]
        return terms.apply(expr.op, condition, *branches)

    def _read(self, name: str, clock: Clock, guard: Guard) -> Term:
        terms = self.terms
        if name not in self._assigned:
            self.given.add(name)
            return terms.name(name)
        statement, term = self._assigned[name]
        if not statement.clock.covers(clock):
            if statement.idle.value in self._assigned:
                raise PassError(f"'{name}' is held in something that is not a state variable")
            return terms.plain("held", (term, self.value(statement.idle, clock)), statement.clock)
        op, args, _ = terms.shapes[term]
        # A part of a branch has been put under its guard again, so that it can be tested.
        if (
            statement.is_guarded_part
            and op == "where"
            and guard.issuperset(terms.literals(args[0], True))
        ):
            term = args[1]
        return term if clock == statement.clock else terms.when_due(term, clock)
