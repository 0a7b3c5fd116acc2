"""Programs that differ only in their numbers, joined into one that takes those as parameters.

Each value of a noise seed or a delay needs a model of its own. The programs of those models
nearly always have the same structure, so they can be compiled once and share SIMD vectors.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from flatloop.model.analysis.evaluation import as_float, value_of
from flatloop.model.errors import Position
from flatloop.model.ir.expr import Expr, node, number, symbol
from flatloop.model.ir.model import Tunable
from flatloop.model.ir.program import Program
from flatloop.runtime.logs.feed import Array

Runs = NDArray[np.intp]
_HOLE = symbol("@number")


@dataclass(frozen=True)
class Joined:
    """Each run in `runs` sets the parameter symbols in `varied` to its row of `values`."""

    program: Program
    taps: dict[str, str]  # the parameter that holds each varied delay line's length
    varied: tuple[str, ...]
    runs: Runs
    values: Array


def structure_of(program: Program) -> tuple[Hashable, list[float]]:
    """Returns a scheduled program's structure and, separately, its constants.

    The structure leaves out the constants and the lengths of the delay lines.
    """
    numbers: list[float] = []

    def hole(constant: Expr) -> Expr:
        numbers.append(as_float(constant))
        return _HOLE

    bare = _with_constants(program, hole)
    delay_lines = tuple(replace(delay_line, length=0) for delay_line in bare.delay_lines)
    ranges = tuple((item.symbol, item.low, item.high) for item in bare.parameters)
    return (
        bare.step,
        bare.inputs,
        ranges,
        bare.state_variables,
        delay_lines,
        bare.statements,
    ), numbers


def _with_constants(program: Program, change: Callable[[Expr], Expr]) -> Program:
    """Applies `change` to each largest constant subexpression of a program.

    The order of the calls does not depend on the values of the constants.
    """

    def changed(expr: Expr) -> Expr:
        if expr.is_constant:
            return expr if expr.is_truth or value_of(expr) is None else change(expr)
        return node(expr.op, tuple(map(changed, expr.args))) if expr.args else expr

    statements = tuple(replace(s, expr=changed(s.expr)) for s in program.statements)
    return replace(program, statements=statements).with_initials(lambda x: changed(x.initial))


@dataclass
class _Member:
    runs: Runs
    numbers: Array
    lengths: list[int]
    settings: dict[str, Array | float]  # of every parameter


@dataclass
class Family:
    program: Program  # of the first member
    members: list[_Member] = field(default_factory=list)

    def add(
        self, program: Program, numbers: list[float], runs: Runs, freed: Mapping[str, Array]
    ) -> None:
        """Adds a member. `freed` has each run's value for some of the parameters, by name."""
        settings = {p.symbol: freed.get(p.name, as_float(p.value)) for p in program.parameters}
        lengths = [delay_line.length for delay_line in program.delay_lines]
        self.members.append(_Member(runs, np.array(numbers), lengths, settings))

    def joined(self) -> Joined:
        columns, parameters = {}, []
        for item in self.program.parameters:
            parts = [np.broadcast_to(m.settings[item.symbol], len(m.runs)) for m in self.members]
            if ((values := np.concatenate(parts)) != as_float(item.value)).any():
                columns[item.symbol] = values
            parameters.append(item)
        added: dict[bytes, str] = {}

        def parameter_for(values: Array) -> str:
            if (key := values.tobytes()) not in added:
                name = added[key] = f"@number{len(added)}"
                low, high = (number(Fraction(float(end))) for end in (values.min(), values.max()))
                parameters.append(Tunable(name, name, low, low, high, Position("")))
                columns[name] = np.repeat(values, [len(member.runs) for member in self.members])
            return added[key]

        numbers = iter(np.array([member.numbers for member in self.members]).T)

        def lifted(constant: Expr) -> Expr:
            values = next(numbers)
            return constant if (values == values[0]).all() else symbol(parameter_for(values))

        program = _with_constants(self.program, lifted) if self.members[1:] else self.program
        lengths = np.array([member.lengths for member in self.members], dtype=float).T
        delay_lines, taps = [], {}
        for delay_line, values in zip(program.delay_lines, lengths, strict=True):
            delay_lines.append(replace(delay_line, length=int(values.max())))
            if (values != values[0]).any():
                taps[delay_line.name] = parameter_for(values)
        runs = np.concatenate([member.runs for member in self.members])
        table = np.array(list(columns.values())).reshape(len(columns), len(runs)).T
        program = replace(program, parameters=tuple(parameters), delay_lines=tuple(delay_lines))
        return Joined(program, taps, tuple(columns), runs, table)
