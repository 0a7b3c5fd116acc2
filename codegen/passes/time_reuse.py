"""Time reuse: RK4's last stage is at the next tick's time, so its functions of time are kept.

The kept value is an ordinary state variable: a fault leaves it as it was, and `init` clears it. It
is used only after the first tick, and while the parameters behind it are as they were.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from flatloop.model.analysis.affine_time import AffineTime, affine_time
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import ZERO, Expr, apply, combine, node, symbol, walk
from flatloop.model.ir.model import EVERY_TICK
from flatloop.model.ir.operator_columns import Cost
from flatloop.model.ir.operators import LAZY, operators_where
from flatloop.model.ir.program import TICK, Assign, Origin, Program, Role, StateVariable

# Below these, slope·tick + start is exact in a double for the first 2^40 ticks.
_STEEPEST, _FURTHEST = 2**12, 2**50


_CALLS = operators_where(lambda entry: entry.cost >= Cost.CALL)


class _Form(NamedTuple):
    """Equal forms are the same function of the tick and the parameters, bit for bit."""

    key: AffineTime | Expr | int
    parameters: frozenset[str]


def reuse_time_values(program: Program) -> Program:
    every_tick = [s for s in program.statements if s.clock == EVERY_TICK]
    last = [s for s in every_tick if s.origin.stage == 4]
    if not any(s.origin.owner == "t" for s in last):
        return program
    keys: dict[Any, int] = {}
    now, before = _Forms(program, keys, 0), _Forms(program, keys, -1)
    offers: dict[_Form | None, tuple[Assign, Expr]] = {}
    for statement in last:
        for expr in _unguarded(statement.expr):
            if expr.args and not expr.is_truth and (form := before.of(expr)):
                offers.setdefault(form, (statement, expr))
    carrier = _Reuser(now, offers)
    statements = [new for statement in program.statements for new in carrier.rewritten(statement)]
    state_variables = (*program.state_variables, *carrier.state_variables.values())
    return replace(program, statements=tuple(statements), state_variables=state_variables)


def _is_at_tick(origin: Origin) -> bool:
    return origin.stage == 1 and origin.role in (Role.VALUE, Role.DERIVATIVE)


def _unguarded(expr: Expr) -> Iterator[Expr]:
    yield expr
    for arg in expr.args[: 1 if expr.op in LAZY else None]:
        yield from _unguarded(arg)


def _replaced(root: Expr, values: dict[Expr, Expr]) -> Expr:
    if root in values or not root.args:
        return values.get(root, root)
    eager = 1 if root.op in LAZY else len(root.args)
    args = (*(_replaced(arg, values) for arg in root.args[:eager]), *root.args[eager:])
    return node(root.op, args)


class _Forms:
    """The form of each expression that reads only time and parameters, `shift` ticks from now."""

    def __init__(self, program: Program, keys: dict[Any, int], shift: int) -> None:
        self.keys = keys
        self.known: dict[Expr, _Form | None] = {
            TICK: _Form(AffineTime(Fraction(1), Fraction(shift)), frozenset())
        }
        for name in (parameter.symbol for parameter in program.parameters):
            self.known[symbol(name)] = _Form(symbol(name), frozenset([name]))
        for statement in (*program.setup, *program.statements):
            if statement.clock == EVERY_TICK and (form := self.of(statement.expr)):
                self.known[symbol(statement.target)] = form

    def of(self, expr: Expr) -> _Form | None:
        if expr.is_constant:
            value = value_of(expr)
            if value is None or value.denominator != 1 or expr.is_truth:
                return _Form(expr, frozenset())
            return _Form(AffineTime.constant(value), frozenset())
        if not expr.args or expr in self.known:
            return self.known.get(expr)
        args = []
        for arg in expr.args:
            if (form := self.of(arg)) is None:
                return None
            args.append(form)
        key = (expr.op, *(arg.key for arg in args))
        parameters = frozenset[str]().union(*(arg.parameters for arg in args))
        self.known[expr] = _Form(
            _exact_line(*key) or self.keys.setdefault(key, len(self.keys)), parameters
        )
        return self.known[expr]


def _exact_line(op: Any, *args: Any) -> AffineTime | None:
    """Returns the result if it is affine in time, and if no double on the way to it rounds."""
    if op == "div" or not all(isinstance(arg, AffineTime) for arg in args):
        return None
    if (result := affine_time(op, args)) is None:
        return None
    is_exact = all(abs(x.slope) <= _STEEPEST and abs(x.start) <= _FURTHEST for x in (*args, result))
    return result if is_exact else None


class _Reuser:
    def __init__(self, now: _Forms, offers: dict[_Form | None, tuple[Assign, Expr]]) -> None:
        self.now, self.offers = now, offers
        self.state_variables: dict[str, StateVariable] = {}
        self.neutral_names: dict[Expr, str] = {}  # for values that another block reads
        self.to_name: dict[str, dict[Expr, Expr]] = {}  # parts of the last stage's statements

    def rewritten(self, statement: Assign) -> Iterator[Assign]:
        if parts := self.to_name.get(statement.target):
            for expr, name in parts.items():
                yield replace(statement, target=name.value, expr=expr, idle=ZERO, fault=0)
            yield statement.computing(_replaced(statement.expr, parts))
        elif statement.clock == EVERY_TICK and _is_at_tick(statement.origin):
            worthwhile = self.worth_carrying(statement.expr)
            carried = {expr: self.carried(expr, statement.origin) for expr in worthwhile}
            yield statement.computing(_replaced(statement.expr, carried)) if carried else statement
        else:
            yield statement

    def worth_carrying(self, expr: Expr) -> Iterator[Expr]:
        if expr.is_constant or not expr.args:
            return
        if self.now.of(expr) in self.offers:
            if any(part.op in _CALLS and not part.is_constant for part in walk(expr)):
                yield expr
            return
        for arg in expr.args[: 1 if expr.op in LAZY else None]:
            yield from self.worth_carrying(arg)

    def carried(self, expr: Expr, reader: Origin) -> Expr:
        form = self.now.of(expr)
        assert form is not None
        statement, part = self.offers[form]
        source = symbol(statement.target)
        if part is not statement.expr:
            parts = self.to_name.setdefault(statement.target, {})
            source = parts.setdefault(part, symbol(f"{statement.target}@timed{len(parts) + 1}"))
        unchanged = [apply("eq", p, self.before(p)) for p in map(symbol, sorted(form.parameters))]
        is_fresh = combine("and", [apply("gt", TICK, ZERO), *unchanged])
        if not statement.origin.shared_by and reader.users != statement.origin.users:
            self.neutral_names.setdefault(source, f"@shared{len(self.neutral_names) + 1}")
        return node("where", (is_fresh, self.before(source), expr))

    def before(self, source: Expr) -> Expr:
        name = f"{self.neutral_names.get(source, source.value)}@before"
        self.state_variables[name] = StateVariable(name, ZERO, source)
        return symbol(name)
