"""The inputs and params of the runs: the defaults first, and then extreme and seeded ones."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flatloop.codegen.precision import DOWN, LARGEST_FLOAT32, UP, to_float32
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.evaluation import as_float
from flatloop.model.analysis.inputs import accepts
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.ir.expr import Expr, substitute, symbol, symbols_in, walk
from flatloop.model.ir.formulas import all_of, between, conjuncts, variables
from flatloop.model.ir.interval import Interval
from flatloop.model.ir.model import ModelInput, Tunable
from flatloop.model.ir.operators import COMPARISONS
from flatloop.model.ir.patterns import reads_the_past
from flatloop.model.ir.program import Program
from flatloop.model.memo import kept_with_first_argument
from flatloop.verify.checker.cuts import leaves_of
from flatloop.verify.code_runs.rounding_errors import source_of
from flatloop.verify.code_runs.watched_code import WatchedCode
from flatloop.verify.replay import Stimulus, trial_value
from flatloop.verify.safety.scenarios import Scenarios, SeedPoint
from flatloop.verify.solver.prover import OutOfTimeError, Prover

# A number holds every input and param at that part of its range. The words are `Scenarios` styles.
_CONSTANT = ("default", "high", "low", "corner", "round", 0.1, 0.7, "level", "window")
STYLES = (
    *_CONSTANT[:4], "square", "steps", *_CONSTANT[4:-1],
    *("corner", "square", "window", "round", "steps", "mixed", "window") * 2,
)  # fmt: skip
_MODEST = (1.0, 10.0)  # the sizes of the inputs that have no range
_MOST_CHANGES = 2000  # of the inputs in a run, so that a saved run is a small file
_MOST_VALUES = 4_000_000  # of the inputs that vary in a run, so that they fit in memory


def scenarios_for(code: WatchedCode, assumptions: Iterable[Expr]) -> Scenarios:
    """Returns the source of the runs, with the ranges narrowed to what the assumptions allow."""
    assumed = all_of(x for x in conjuncts(all_of(assumptions)) if not reads_the_past(x))
    sources = {name: symbol(source_of(code.model, name)) for name in symbols_in(assumed)}
    facts = [accepts(item, symbol(item.name)) for item in code.program.inputs]
    facts += [between(item.low, symbol(item.symbol), item.high) for item in code.program.parameters]
    ranges = ranges_under(elementary(substitute(assumed, sources), *facts)) if sources else {}
    for expr, (low, high) in ranges.items() if code.narrowed else ():
        ranges[expr] = Interval(_in_float32(low, UP), _in_float32(high, DOWN))
    possible = {expr: ends for expr, ends in ranges.items() if ends.low <= ends.high}
    return Scenarios(
        code.program,
        possible,
        _solution(assumed, sources, facts, leaves_of(code.model)),
        0,
        _MODEST,
    )


def _solution(
    assumed: Expr, sources: dict[str, Expr], facts: list[Expr], names: list[str]
) -> list[SeedPoint]:
    """Solves the assumed equalities among inputs and params, which chance would never meet."""
    free = set(names)
    parts = [x for x in conjuncts(substitute(assumed, sources)) if free >= set(symbols_in(x))]
    if not any(part.op == "eq" for part in parts):
        return []
    with suppress(OutOfTimeError):
        values = Prover(5).solve([*parts, *facts]).values
        return [{x.value: values[x] for x in variables(*parts) if x in values}]
    return []


@kept_with_first_argument
def _compared_numbers(program: Program) -> set[float]:
    tests = (x for x in walk(*(s.expr for s in program.statements)) if x.op in COMPARISONS)
    return {float(arg.value) for test in tests for arg in test.args if arg.op == "number"}


def _window(scenarios: Scenarios, low: float, high: float) -> float:
    """Picks a value between two neighbours among the numbers that the diagram compares with."""
    numbers = _compared_numbers(scenarios.program)
    edges = sorted({low, high, *(x for x in numbers if low < x < high)})
    gaps = np.diff(edges)  # a narrow window is the least likely to be met by chance
    index = scenarios.random.choice(len(gaps), p=(1 / gaps) / (1 / gaps).sum()) if len(gaps) else 0
    return float(np.mean(edges[index : index + 2]))


def _in_float32(end: Fraction | float, direction: int) -> Fraction | float:
    size = float(end)
    return to_float32(Fraction(size), direction) if abs(size) < LARGEST_FLOAT32 else end


def stimulus(scenarios: Scenarios, index: int, ticks: int) -> Stimulus:
    """Returns the run with this number. If its inputs vary, it may be shorter than `ticks`."""
    style, program = STYLES[index % len(STYLES)], scenarios.program
    if style in _CONSTANT or not program.inputs:
        return constant_stimulus(scenarios, style, ticks)
    ticks = min(ticks, _MOST_VALUES // len(program.inputs))
    hold = math.ceil(ticks / _MOST_CHANGES)
    run = scenarios.run(max(3, math.ceil(ticks / hold)), _pinned(scenarios), str(style))
    inputs = {name: np.repeat(values, hold)[:ticks] for name, values in run.inputs.items()}
    return replace(run, ticks=ticks, inputs=inputs)


def constant_stimulus(scenarios: Scenarios, style: str | float, ticks: int) -> Stimulus:
    if isinstance(style, str) and style not in ("default", "window"):
        return scenarios.run(ticks, _pinned(scenarios), style)
    program, point = scenarios.program, {}
    usual: list[tuple[ModelInput | Tunable, str, float]] = [
        *((item, item.name, trial_value(item)) for item in program.inputs),
        *((item, item.symbol, as_float(item.value)) for item in program.parameters),
    ]
    for item, name, value in usual:
        low, high = scenarios.ends(item, name, math.inf if style == "default" else 1)
        if not isinstance(style, str):
            value = float(f"{low * (1 - style) + high * style:.12g}")
        elif style == "window":
            value = _window(scenarios, low, high)
        point[name] = Fraction(min(max(value, low), high))
    return scenarios.run(ticks, {**point, **_pinned(scenarios)}, "round")


def _pinned(scenarios: Scenarios) -> SeedPoint:
    return scenarios.seed_points[0] if scenarios.seed_points else {}
