"""Splits a prepared program into what all runs of a sweep share, and what each has to itself.

Time, inputs, references and noise are usually the same in every run. They stay an ordinary program,
run once, whose outputs are the inputs of the lanes.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from flatloop.model.analysis.dependencies import downstream
from flatloop.model.analysis.static_values import StaticValues
from flatloop.model.errors import Position
from flatloop.model.ir.expr import ZERO, Expr, as_real, as_truth, node, symbol, symbols_in, walk
from flatloop.model.ir.model import EVERY_TICK, Clock, ModelInput, ModelOutput
from flatloop.model.ir.program import Assign, Program


@dataclass(frozen=True)
class Split:
    shared: Program
    lanes: Program  # it keeps every parameter, and all that follows from parameters alone


def split(program: Program, varied: Collection[str]) -> Split:
    """`varied` names the parameters and delay lines that differ from one run to the next."""
    varying = downstream(program, varied)
    hoist = _UniformHoister(program, varying)
    statements = tuple(
        replace(s, expr=hoist(s.expr, s)) for s in program.statements if s.target in varying
    )
    state_variables = tuple(state for state in program.state_variables if state.name in varying)
    delay_lines = tuple(
        delay_line for delay_line in program.delay_lines if delay_line.name in varying
    )
    read = symbols_in(
        *(part for s in statements for part in (s.expr, s.idle)),
        *(state.update for state in state_variables),
        *(delay_line.update for delay_line in delay_lines),
        *(symbol(output.signal) for output in program.outputs),
    )
    passed = [name for name in read if name not in varying and not hoist.statics.of(symbol(name))]
    nowhere = Position(program.name)
    shared = replace(
        program,
        parameters=tuple(item for item in program.parameters if item.symbol not in varying),
        setup=tuple(s for s in program.setup if s.target not in varying),
        state_variables=tuple(
            state for state in program.state_variables if state.name not in varying
        ),
        delay_lines=tuple(
            delay_line for delay_line in program.delay_lines if delay_line.name not in varying
        ),
        statements=(*(s for s in program.statements if s.target not in varying), *hoist.shared),
        outputs=tuple(ModelOutput(f"y{i}", name, ZERO, nowhere) for i, name in enumerate(passed)),
    )
    lanes = replace(
        program,
        inputs=tuple(ModelInput(name, None, None, None, nowhere) for name in passed),
        setup=(*program.setup, *hoist.setup),
        state_variables=state_variables,
        delay_lines=delay_lines,
        statements=statements,
    )
    return Split(shared, lanes)


class _UniformHoister:
    """Takes out of an expression the parts that are alike in all runs, or at all ticks.

    A part may leave its guard: it is not tested where it goes, so a NaN there is only a value that
    the lanes pass over.
    """

    def __init__(self, program: Program, varying: set[str]) -> None:
        self.varying = varying
        self.statics = StaticValues(program)
        self.setup: list[Assign] = []
        self.shared: list[Assign] = []
        self.moved: dict[tuple[Expr, Clock], Expr] = {}

    def __call__(self, root: Expr, statement: Assign) -> Expr:
        varies: dict[Expr, bool] = {}
        kept: dict[Expr, Expr] = {}

        def placed(expr: Expr) -> Expr:
            if expr.is_constant or not expr.args:
                return expr
            return kept.get(expr) or self.move(expr, statement)

        for expr in walk(root):
            is_source = expr.op == "symbol" and expr.value in self.varying
            varies[expr] = is_source or any(varies[arg] for arg in expr.args)
            if expr.args and varies[expr] and not self.statics.of(expr):
                kept[expr] = node(expr.op, tuple(map(placed, expr.args)))
        return placed(root)

    def move(self, expr: Expr, statement: Assign) -> Expr:
        moves = not self.statics.of(expr)
        clock = statement.clock if moves else EVERY_TICK
        if (expr, clock) not in self.moved:
            name = f"@hoisted{len(self.moved)}"
            assignment = Assign(name, as_real(expr), statement.origin, clock)
            (self.shared if moves else self.setup).append(assignment)
            if not moves:
                self.statics.define(name, symbol(name))
            self.moved[expr, clock] = as_truth(symbol(name)) if expr.is_truth else symbol(name)
        return self.moved[expr, clock]
