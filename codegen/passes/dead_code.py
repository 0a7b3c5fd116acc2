"""Dead code elimination: a value that cannot fault is computed only when something reads it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from flatloop.model.ir.expr import ZERO, Expr
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.ir.program import Assign, Program


def eliminate_dead_code(program: Program) -> Program:
    """Drops unused values and holds. A value that only one slower clock reads moves to it."""
    holds = {s.idle.value for s in program.statements if s.idle.op == "symbol"}
    state_variables = {state.name: state for state in program.state_variables}
    readers: defaultdict[str, set[Clock]] = defaultdict(set)

    def read(expr: Expr, clock: Clock) -> None:
        if expr.op == "symbol":
            readers[expr.value].add(clock)
        for arg in expr.args:
            if not arg.is_constant:
                read(arg, clock)

    for output in program.outputs:
        readers[output.signal].add(EVERY_TICK)
    for stored in program.stores:
        if stored.name not in holds:
            read(stored.update, stored.clock)

    live, slowed = [], set()
    for statement in reversed(program.statements):
        clocks = readers[statement.target]
        if not clocks and not statement.fault:
            continue
        if all(statement.clock.covers(clock) for clock in clocks):
            if len(clocks) == 1 and statement.clock not in clocks and not statement.fault:
                slowed.add(statement.target)
                statement = replace(statement, clock=min(clocks))
            if statement.idle is not ZERO:
                statement = replace(statement, idle=ZERO)
        elif statement.idle.op == "symbol":
            holds.discard(statement.idle.value)
            read(state_variables[statement.idle.value].update, statement.clock)
        read(statement.expr, statement.clock)
        live.append(statement)

    setup = []
    for statement in reversed(program.setup):
        if readers[statement.target]:
            read(statement.expr, EVERY_TICK)
            setup.append(statement)
    return replace(
        program,
        setup=tuple(setup[::-1]),
        statements=tuple(_beside_their_readers(live[::-1], slowed)),
        state_variables=tuple(
            state for state in program.state_variables if state.name not in holds
        ),
    )


def _beside_their_readers(statements: Sequence[Assign], slowed: set[str]) -> Iterator[Assign]:
    """Moves the slowed statements next to their readers, so that both share a test of the clock."""
    waiting: dict[Clock, list[Assign]] = {}
    for statement in statements:
        if statement.target in slowed:
            waiting.setdefault(statement.clock, []).append(statement)
        else:
            yield from waiting.pop(statement.clock, ())
            yield statement
    for rest in waiting.values():
        yield from rest
