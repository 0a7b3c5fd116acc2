"""Prints C that advances many runs together, one in each lane of a SIMD vector.

It is written on the vector types of gcc and clang, so nothing is left to an auto-vectoriser. All
that a block of runs remembers is one array of vectors, and `Layout` says what lies where.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from string import ascii_lowercase

from flatloop.codegen.precision import DOUBLE
from flatloop.codegen.targets.c.source import helper_functions, in_c
from flatloop.codegen.targets.printer import render
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.errors import Position
from flatloop.model.ir.expr import Expr, symbol, symbols_in, walk
from flatloop.model.ir.model import EVERY_TICK
from flatloop.model.ir.operator_columns import Cost
from flatloop.model.ir.operators import INEXACT, OPERATORS, operators_where
from flatloop.model.ir.program import Assign, Origin, Program

LANES = "lanes.c"
FAULT_CODE, FAULT_TICK, FIRST_TOTAL = range(3)  # slots; the code is 0 while a run lives
# These have a form that runs the scalar C on each lane in turn.
_LANE_BY_LANE = operators_where(lambda entry: entry.cost >= Cost.CALL or not entry.has_simd_form)
_WORTH_SKIPPING = 12  # operations in a branch, at which it pays to ask if any lane takes it
_MOST_INLINED = 32  # uses of elementary functions; more are called, to keep compiling quick
_LONGEST_PART = 8000  # operations and operands; a longer step is cut into fifths of that
_HIGHEST_PRODUCT = 16  # whole powers up to this one are multiplied out


@dataclass(frozen=True)
class SlotLayout:
    slots: dict[str, int]  # of each parameter, derived value, state variable and delay line
    size: int


def layout_of(program: Program) -> SlotLayout:
    lengths = {item.symbol: 1 for item in program.parameters}
    lengths |= {statement.target: 1 for statement in program.setup}
    lengths |= {state.name: 1 for state in program.state_variables}
    lengths |= {delay_line.name: delay_line.length for delay_line in program.delay_lines}
    slots, size = {}, FIRST_TOTAL + len(program.outputs)
    for name, length in lengths.items():
        slots[name], size = size, size + length
    return SlotLayout(slots, size)


class _SimdPrinter:
    """Every operator is a call of the function of its name, which works on whole vectors."""

    def __init__(self, places: Mapping[str, str], uses_libm: bool) -> None:
        self.places, self.uses_libm = places, uses_libm

    def __call__(self, expr: Expr) -> str:
        if expr.is_constant and (value := value_of(expr)) is not None:
            text = f"splat({float(value)!r})"
            return f"v_ne({text}, splat(0.0))" if expr.is_truth else text
        if expr.op == "symbol":
            return self.places[expr.value]
        args = [self(arg) for arg in expr.args]
        if (expr.op in INEXACT and self.uses_libm) or not OPERATORS[expr.op].has_simd_form:
            return f"libm_{expr.op}({', '.join(args)})"
        if expr.op == "pow" and (power := _small_whole(expr.args[1])):
            return f"v_whole_power({args[0]}, {power})"
        if expr.op == "where" and max(map(_cost, expr.args[1:])) >= _WORTH_SKIPPING:
            return f"LAZY_WHERE({', '.join(args)})"
        return f"v_{expr.op}({', '.join(args)})"


def _small_whole(expr: Expr) -> int:
    """Returns the exponent if the power is to be multiplied out, and else 0."""
    is_whole = expr.op == "number" and expr.value.denominator == 1
    return int(expr.value) if is_whole and 0 < expr.value <= _HIGHEST_PRODUCT else 0


def _cost(expr: Expr) -> int:
    if expr.is_constant or not expr.args:
        return 0
    if expr.op in INEXACT or expr.size > 4 * _WORTH_SKIPPING:
        return _WORTH_SKIPPING
    return (4 if OPERATORS[expr.op].can_raise else 1) + sum(map(_cost, expr.args))


def _series() -> dict[str, list[float]]:
    """Returns enough Taylor coefficients for an error below a tenth of the last place."""
    return {
        "exp": [1 / math.factorial(n) for n in range(2, 14)],
        "sin": [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)],
        "cos": [(-1) ** n / math.factorial(2 * n) for n in range(1, 9)],
        "atanh": [1 / (2 * n + 1) for n in range(1, 11)],
        "atan": [(-1) ** n / (2 * n + 1) for n in range(1, 21)],
    }


def _on_one_lane(op: str) -> tuple[str, str]:
    """Returns a letter for each of the operator's arguments, and its C on one lane of them."""
    letters = ascii_lowercase[: OPERATORS[op].arity]
    form = in_c(OPERATORS[op].c.form, "scalar_", DOUBLE)
    return letters, form.format(*(f"{letter}[lane]" for letter in letters))


def vector_headers() -> dict[str, str]:
    """Returns the C headers with the operators on vectors. The compiler is given their `WIDTH`."""
    return {
        "vectors.h": render("simd/vectors.h.j2"),
        "functions.h": render(
            "simd/functions.h.j2",
            series=_series(),
            lane_by_lane={op: _on_one_lane(op) for op in _LANE_BY_LANE},
            scalar_helpers=helper_functions(_LANE_BY_LANE, "scalar_", DOUBLE),
        ),
    }


def simd_sources(
    program: Program, reductions: Sequence[str], taps: Mapping[str, str]
) -> dict[str, str]:
    """Prints the `lanes` of a split program. Each output is totalled by its reduction.

    `taps` names, for a delay line that not every run uses all of, the param with its length.
    """
    program, layout = _with_separate_updates(program), layout_of(program)
    places = {name: f"v[{slot}]" for name, slot in layout.slots.items()}
    places |= {item.name: f"splat(row[{i}])" for i, item in enumerate(program.inputs)}
    for i, delay_line in enumerate(program.delay_lines):
        start = layout.slots[delay_line.name]
        places[delay_line.name] = f"v[{start} + oldest[{i}]]"
        if delay_line.name in taps:
            ago = places[taps[delay_line.name]]
            places[delay_line.name] = f"tap(v + {start}, {delay_line.length}, oldest[{i}], {ago})"
    parts = _parts(program.statements)
    kept = _read_elsewhere(program, parts)
    places |= {statement.target: f"s{i}" for i, statement in enumerate(program.statements)}
    places |= {name: f"kept[{i}]" for i, name in enumerate(kept)}
    tested = [statement for statement in program.statements if statement.fault]
    nodes = walk(*(statement.expr for statement in program.statements))
    source = render(
        "simd/step.c.j2",
        program=program,
        layout=layout,
        slots={"FAULT_CODE": FAULT_CODE, "FAULT_TICK": FAULT_TICK, "FIRST_TOTAL": FIRST_TOTAL},
        reductions=reductions,
        inlines_functions=sum(expr.op in INEXACT for expr in nodes) <= _MOST_INLINED,
        tested=tested,
        test_index={statement.target: i for i, statement in enumerate(tested)},
        clock_index={clock: i for i, clock in enumerate([EVERY_TICK, *program.clocks])},
        parts=[[(c, list(run)) for c, run in groupby(part, lambda s: s.clock)] for part in parts],
        kept=kept,
        place=places,
        fast=_SimdPrinter(places, uses_libm=False),
        exact=_SimdPrinter(places, uses_libm=True),
    )
    return {LANES: source} | vector_headers()


def scratch_size(program: Program) -> int:
    """Counts the vectors for the tested values, and for those that pass between parts of a step."""
    return 2 * len(program.statements) + len(program.stores) + 1


def _with_separate_updates(program: Program) -> Program:
    """Copies each update that reads another stored value, so that stores can go in any order."""
    stored = {item.name for item in program.stores}
    origin, copies = Origin("", "", Position(program.name), "advance"), {}

    def separate(update: Expr) -> Expr:
        if update.op != "symbol" or update.value not in stored:
            return update
        copies[update] = Assign(f"{update.value}@copied", update, origin)
        return symbol(copies[update].target)

    program = program.with_updates(lambda store: separate(store.update))
    return replace(program, statements=(*program.statements, *copies.values()))


def _parts(statements: Sequence[Assign]) -> list[list[Assign]]:
    """Cuts the step into functions, since compiling takes time with the square of their length."""
    if sum(statement.expr.size for statement in statements) <= _LONGEST_PART:
        return [list(statements)]
    parts: list[list[Assign]] = [[]]
    size = 0
    for statement in statements:
        if size > _LONGEST_PART // 5:
            parts.append([])
            size = 0
        parts[-1].append(statement)
        size += statement.expr.size
    return parts


def _read_elsewhere(program: Program, parts: list[list[Assign]]) -> dict[str, None]:
    """Returns the targets that a later part reads. Stores and totals come after all parts."""
    homes = {statement.target: i for i, part in enumerate(parts) for statement in part}
    reads = [symbols_in(*(statement.expr for statement in part)) for part in parts]
    reads.append([output.signal for output in program.outputs])
    reads[-1] += symbols_in(*(item.update for item in program.stores))
    return {
        name: None for i, names in enumerate(reads) for name in names if homes.get(name, i) != i
    }
