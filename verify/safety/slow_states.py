"""Finds the state variables that stay in a range and move in small steps, as a reference does."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import reduce

import numpy as np

from flatloop.model.analysis.affine import affine_forms
from flatloop.model.analysis.dependencies import cone, downstream
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, operate, ranges_under
from flatloop.model.ir.expr import ONE, ZERO, Expr, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import eq
from flatloop.model.ir.interval import ANYTHING, NO, Interval, outwards
from flatloop.model.ir.program import Role
from flatloop.verify.checker.linear_abstraction import Period
from flatloop.verify.checker.linear_reachability import LinearPart
from flatloop.verify.checker.safety import InvariantObligations, SafetyProblem
from flatloop.verify.safety.invariant_synthesis import houdini_invariants
from flatloop.verify.solver.prover import Prover

_SPARE = Fraction(1, 10**9)  # more than an invariant's rounded ends add to a step


def slow_states(problem: SafetyProblem, prover: Prover) -> tuple[dict[str, Interval], list[Expr]]:
    """Guesses how far each slow state variable moves in an update, and finds their invariants."""
    asked, steps = InvariantObligations(problem, retuned=True), {}
    program = asked.unroller.program
    stored = [store.name for store in program.state_variables if store.role is Role.STORED]
    for name in stored:
        if (step := _step(asked, name, asked.updates[name])).is_finite:
            others = (x for x in cone(program, [name])[1:] if x in stored)
            if not any(name in cone(program, [other]) for other in others):
                steps[name] = step
    owners = {store.owner for store in program.stores}
    left_out = owners - {asked.stores[name].owner for name in steps}
    found = houdini_invariants(problem, prover, True, False, set(), left_out) if steps else []
    ranges = ranges_under(elementary(*found))
    bounded = [name for name in steps if symbol(name) in ranges and ranges[symbol(name)].is_finite]
    return {name: steps[name] for name in bounded}, found


def constant_states(problem: SafetyProblem) -> list[Expr]:
    """Returns invariants for the flags that never change, such as those of a start that is over."""
    asked = InvariantObligations(problem, retuned=True)
    same = {name: x for name, x in asked.unroller.initial.items() if x in (ZERO, ONE)}
    while moved := [n for n, x in same.items() if substitute(asked.updates[n], same) is not x]:
        reached = downstream(asked.unroller.program, moved)
        same = {name: x for name, x in same.items() if name not in reached}
    return [eq(symbol(name), x) for name, x in same.items()]


def _step(asked: InvariantObligations, name: str, update: Expr) -> Interval:
    """A limit that does not move with the state variable can only shorten its step."""
    if update.op in ("clamp", "min", "max"):
        steps = [_step(asked, name, x) for x in update.args if name in symbols_in(x)]
        return reduce(Interval.hull, steps or [ANYTHING])
    (form,), step = affine_forms([update - symbol(name)]), NO
    ranges = enclose([*form], ranges_under(elementary(*asked.facts(update, name, ()))))
    for term, weight in form.items():
        step = operate("add", step, operate("mul", weight, ranges[term]))
    return step.hull(NO)


def drifts_in(period: Period, steps: Mapping[str, Interval]) -> dict[str, Interval]:
    drifts = {}
    for name, step in steps.items():
        count = len({*period.passed[name]} - {period.first[name]})
        spare = (step.high - step.low) * _SPARE
        drifts[name] = outwards(count * (step.low - spare), count * (step.high + spare), 30)
    return drifts


def resting_weights(
    period: Period, part: LinearPart, slow: Mapping[str, Interval]
) -> dict[str, dict[str, Fraction]]:
    """Returns where each linear state comes to rest, for each unit of each slow one (DC gains)."""
    inputs = list(part.inputs)
    columns = {n: inputs.index(period.first[n]) for n in slow if period.first[n] in inputs}
    gains = np.linalg.solve(np.eye(len(part.a)) - part.a, part.b)
    return {
        name: {source: Fraction(f"{row[column]:.9g}") for source, column in columns.items()}
        for name, row in zip(part.starts, gains, strict=True)
        if columns
    }
