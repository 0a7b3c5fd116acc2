"""Rewrites a program for float32, so that it keeps time and no limit or range rounds outward."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from flatloop.codegen.passes.float32.exact_limits import Limiter
from flatloop.codegen.passes.float32.timekeeping import TimeKeeper
from flatloop.codegen.precision import DOWN, LARGEST_FLOAT32, NEAREST, UP, to_float32
from flatloop.codegen.tick_readings import Phase, Reading, Remainder, TunedPhase
from flatloop.model.analysis.evaluation import exact_value, value_of
from flatloop.model.errors import InputError, Position, Problem, Problems
from flatloop.model.ir.expr import Expr, number
from flatloop.model.ir.model import ModelInput, Tunable
from flatloop.model.ir.program import Program


@dataclass(frozen=True)
class Narrowed:
    """The rewritten program. Its tick readings are inputs, so the passes need not know of them."""

    program: Program
    readings: Mapping[str, Reading]
    directions: Mapping[str, int]  # how to round a value for each parameter, by symbol
    warnings: tuple[Problem, ...]

    def without_readings(self, prepared: Program) -> Program:
        """Removes the readings from the inputs, since they are always in range and cannot fault."""
        count = len(self.readings)
        own = len(prepared.inputs) - count
        later = [
            replace(fault, code=fault.code - count) for fault in prepared.faults[own + count :]
        ]
        return replace(
            prepared,
            inputs=prepared.inputs[:own],
            faults=(*prepared.faults[:own], *later),
            statements=tuple(
                replace(s, fault=s.fault - count) if s.fault else s for s in prepared.statements
            ),
        )


def narrow(scheduled: Program, proved: Iterable[Expr] = ()) -> Narrowed:
    """Rewrites the program. `proved` are conditions that hold at every tick, with no assumption."""
    _refuse_large_constants(scheduled)
    keeper = TimeKeeper(scheduled)
    limiter = Limiter(keeper.program, proved)
    program = limiter.limited()
    directions = {
        parameter.symbol: _direction(parameter, limiter.directed.leanings[parameter.symbol])
        for parameter in program.parameters
    }
    readings = {name: reading for reading, name in keeper.face.names.items()}
    program = replace(
        program,
        inputs=(*map(_input, program.inputs), *(_as_input(*item) for item in readings.items())),
        parameters=tuple(_parameter(p, directions[p.symbol]) for p in program.parameters),
        outputs=tuple(replace(o, safe=_towards_zero(o.safe, o.position)) for o in program.outputs),
    )
    return Narrowed(program, readings, directions, tuple(keeper.coarse.values()))


def _refuse_large_constants(program: Program) -> None:
    def check(expr: Expr) -> None:
        if expr.is_constant and (value := value_of(expr)) is not None:
            to_float32(value)
        else:
            for arg in expr.args:
                check(arg)

    problems = Problems()
    for statement in program.statements:
        with problems.gather(statement.origin.position):
            check(statement.expr)
    problems.raise_any()


def _direction(parameter: Tunable, leanings: set[int]) -> int:
    if len(leanings) == 2:
        return DOWN if exact_value(parameter.value) > 0 else UP
    return next(iter(leanings), NEAREST)


def _towards_zero(constant: Expr, position: Position) -> Expr:
    value = exact_value(constant)
    try:
        return number(to_float32(value, DOWN if value > 0 else UP))
    except InputError as error:
        raise error.at(position) from None


def _inner_range(item: ModelInput | Tunable) -> tuple[Fraction, Fraction]:
    low = max(exact_value(item.low), -LARGEST_FLOAT32) if item.low else -LARGEST_FLOAT32
    high = min(exact_value(item.high), LARGEST_FLOAT32) if item.high else LARGEST_FLOAT32
    if low > high or to_float32(low, UP) > high:
        cause = f"no float32 lies in the range of '{item.name}'"
        raise InputError(cause, item.position, "Widen it, or generate without --float32.")
    return to_float32(low, UP), to_float32(high, DOWN)


def _inside(value: Expr, low: Fraction, high: Fraction, direction: int = NEAREST) -> Expr:
    return number(to_float32(min(max(exact_value(value), low), high), direction))


def _input(item: ModelInput) -> ModelInput:
    low, high = _inner_range(item)
    return replace(
        item,
        low=item.low and number(low),
        high=item.high and number(high),
        default=item.default and _inside(item.default, low, high),
    )


def _parameter(item: Tunable, direction: int) -> Tunable:
    low, high = _inner_range(item)
    value = _inside(item.value, low, high, direction)
    if (value.value - exact_value(item.value)) * direction < 0:
        # A limit that starts at an end of its range: the range gives way, by one float.
        value = number(to_float32(exact_value(item.value), direction))
        low, high = min(low, value.value), max(high, value.value)
    return replace(item, value=value, low=number(low), high=number(high))


def _as_input(name: str, reading: Reading) -> ModelInput:
    if isinstance(reading, Phase | TunedPhase):
        low, high = Fraction(-1, 2), Fraction(1, 2)
    elif isinstance(reading, Remainder):
        low, high = Fraction(0), to_float32(Fraction(reading.modulus), UP)
    else:
        low, high = Fraction(-(2**64)), Fraction(2**64)
    return ModelInput(name, number(low), number(high), None, Position(""))
