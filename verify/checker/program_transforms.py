"""Changes to a scheduled program that let a condition be proved of it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from flatloop.model.analysis.dependencies import cone
from flatloop.model.errors import Position
from flatloop.model.ir.expr import (
    PATTERNS,
    ZERO,
    Expr,
    as_real,
    substitute,
    symbol,
    symbols_in,
    with_args,
)
from flatloop.model.ir.formulas import all_of, conjuncts, ge, implies, rewritten
from flatloop.model.ir.model import Clock
from flatloop.model.ir.patterns import has_ticked, is_shown, ticks_back, ticks_of_prev
from flatloop.model.ir.program import Assign, DelayLine, Origin, Program, Role, StateVariable
from flatloop.model.scheduling.exact_time import with_exact_jumps
from flatloop.verify.checker.observers import observer

CHECK = "the check"  # what a fault in a watched condition is blamed on


def check_statement(name: str, expr: Expr, clock: Clock, at: Position) -> Assign:
    return Assign(name, as_real(expr), Origin(CHECK, "", at, "checks"), clock)


def with_conditions(
    program: Program, conditions: Sequence[Expr], clock: Clock, at: Position
) -> tuple[Program, list[Expr]]:
    """Returns the program with a store for each `prev` and pattern, and the conditions in those.

    A conjunct that reads `prev` counts as true until the tick that it looks back to exists.
    """
    statements, state_variables = list(program.statements), list(program.state_variables)
    delay_lines = list(program.delay_lines)
    stored: dict[Expr, Expr] = {}

    def guarded(expr: Expr) -> Expr:
        is_pattern = expr.op in PATTERNS
        return with_args(expr, (is_shown(x, clock) for x in expr.args)) if is_pattern else expr

    def store(expr: Expr) -> Expr:
        if expr in stored or not (expr.op == "prev" or expr.op in PATTERNS):
            return stored.get(expr, expr)
        name = f"check@{expr.op}{len(state_variables) + len(delay_lines)}"
        update, stored[expr], following = expr.args[0], symbol(name), symbol(f"{name}@next")
        if expr.op in PATTERNS:
            update, least = observer(expr, symbol(name))
            stored[expr] = as_real(ge(following, least))
        statements.append(check_statement(following.value, update, clock, at))
        if expr.op == "prev" and (length := ticks_of_prev(expr)) > 1:
            delay_lines.append(DelayLine(name, length, ZERO, following, clock))
        else:
            state_variables.append(StateVariable(name, ZERO, following, clock))
        return stored[expr]

    def converted(part: Expr) -> Expr:
        exact = with_exact_jumps(part, program.step, Fraction(0))
        (plain,) = rewritten(rewritten([exact], guarded), store)
        back = ticks_back(part)
        return implies(has_ticked(back, clock), plain) if back else plain

    found = [all_of(map(converted, conjuncts(condition))) for condition in conditions]
    return replace(
        program,
        statements=tuple(statements),
        state_variables=tuple(state_variables),
        delay_lines=tuple(delay_lines),
    ), found


def with_values(program: Program, values: Mapping[str, Expr]) -> Program:
    """Returns the program in which these params are constants."""
    statements = (s.computing(substitute(s.expr, values)) for s in program.statements)
    params = (item for item in program.parameters if item.symbol not in values)
    fixed = replace(program, parameters=tuple(params), statements=tuple(statements))
    return fixed.with_initials(lambda store: substitute(store.initial, values))


def sliced(program: Program, roots: Iterable[Expr]) -> Program:
    """Returns the part of the program that can affect `roots`, with no outputs."""
    return _only(program, set(cone(program, symbols_in(*roots))))


def _only(program: Program, kept: Collection[str]) -> Program:
    return replace(
        program,
        inputs=tuple(item for item in program.inputs if item.name in kept),
        parameters=tuple(item for item in program.parameters if item.symbol in kept),
        state_variables=tuple(item for item in program.state_variables if item.name in kept),
        delay_lines=tuple(item for item in program.delay_lines if item.name in kept),
        statements=tuple(item for item in program.statements if item.target in kept),
        outputs=(),
    )


def without_updates(program: Program, roots: Iterable[Expr]) -> Program:
    """Returns what `roots` need within one tick. Every stored value stays as it is."""
    kept = cone(program, symbols_in(*roots), {store.name for store in program.stores})
    return _only(program, set(kept)).with_updates(lambda store: symbol(store.name))


def with_delay_lines_as_state_variables(program: Program, longest: int) -> Program:
    if all(delay_line.length > longest for delay_line in program.delay_lines):
        return program
    state_variables = list(program.state_variables)
    for delay_line in (
        delay_line for delay_line in program.delay_lines if delay_line.length <= longest
    ):
        source = delay_line.update
        for name in [
            *(f"{delay_line.name}@slot{i}" for i in range(1, delay_line.length)),
            delay_line.name,
        ]:
            state_variables.append(
                StateVariable(
                    name,
                    delay_line.initial,
                    source,
                    delay_line.clock,
                    None,
                    delay_line.owner,
                    Role.STORED,
                )
            )
            source = symbol(name)
    delay_lines = tuple(
        delay_line for delay_line in program.delay_lines if delay_line.length > longest
    )
    return replace(program, state_variables=tuple(state_variables), delay_lines=delay_lines)


def inlined(program: Program, roots: Iterable[Expr]) -> list[Expr]:
    """Writes expressions in the stored values, inputs and params, as if every clock were due."""
    values: dict[str, Expr] = {}
    for statement in program.statements:
        values[statement.target] = substitute(statement.expr, values)
    return [substitute(root, values) for root in roots]


def size_of(program: Program) -> int:
    return sum(statement.expr.size for statement in program.statements) + 10
