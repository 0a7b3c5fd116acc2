"""Bounds the reachable values of state variables that have stable linear dynamics.

The bounds need not be inductive. Every term that is not linear in those variables counts as an
input, which can be anywhere in its range.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from flatloop.model.analysis.affine import AffineForm, affine_forms
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, ranges_under
from flatloop.model.ir.expr import Expr, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, between, conjuncts
from flatloop.model.ir.interval import YES, Interval
from flatloop.verify.checker.certificates import LyapunovMatrix, require
from flatloop.verify.checker.linear_systems import (
    MOST_STATES,
    Array,
    matrix_of,
    norm,
    stable_system,
)
from flatloop.verify.checker.program_transforms import size_of
from flatloop.verify.checker.safety import SafetyProblem

_MOST_LIFTED = 60_000  # operations in the longest period
_ROUNDING = 1e-15  # several times the relative error of one operation


@dataclass(frozen=True)
class LinearPart:
    """After each tick until the clocks repeat, the states are c·x + d·w for a pair in `phases`."""

    names: list[str]
    phases: list[tuple[Array, Array]]
    inputs: list[Interval]
    starts: list[Interval]


def linear_part(
    problem: SafetyProblem, invariants: Sequence[Expr], retuned: bool, in_time: Callable[[], object]
) -> LinearPart:
    unroller = problem.unroller(retuned=True, invariants=invariants)
    program, stride = unroller.program, unroller.stride
    longest = math.lcm(stride, *(clock.period for clock in unroller.clocks))
    is_late = any(clock.offset >= clock.period for clock in unroller.clocks)
    names = [stored.name for stored in program.state_variables]
    is_small = longest // stride * size_of(program) <= _MOST_LIFTED and len(names) <= MOST_STATES
    require(is_small and not is_late, "the system is too large, or one of its clocks starts late")
    if longest > stride:
        # An assumption on a later state must not narrow what happens before that is reached.
        fed = {item.name for item in program.inputs}
        parts = (part for part in conjuncts(problem.assumed) if fed.issuperset(symbols_in(part)))
        problem = replace(problem, assumed=all_of(parts))
    start, first = unroller.any_tick(), unroller.any_state()
    passed, given = [first], list[Expr]()
    for phase in range(0, longest, stride):
        frame = unroller.frame(start + phase, passed[-1], phase)
        given += problem.given(frame, retuned)
        passed.append(unroller.any_state() | frame.after)
    forms = affine_forms([stored[name] for stored in passed[1:] for name in names], in_time)
    terms = list(dict.fromkeys(term for form in forms for term in form))
    initial = elementary(*(unroller.initial[name] for name in names))
    facts = elementary(*given, *unroller.facts_about(*terms, *given, *initial))
    ranges = enclose([*terms, *initial], ranges_under(facts))
    rows = {first[name]: forms[index :: len(names)] for index, name in enumerate(names)}
    rows = _closed(rows, ranges)
    states, phases = list(rows), list(zip(*rows.values(), strict=True))
    inputs = list(
        dict.fromkeys(t for row in rows.values() for f in row for t in f if t not in rows)
    )
    matrices = [(matrix_of(forms, states), matrix_of(forms, inputs)) for forms in phases]
    usable = [(c, d) for c, d in matrices if c is not None and d is not None]
    starts = {n: ranges[value] for n, value in zip(names, initial, strict=True) if first[n] in rows}
    is_bounded = all(start.is_finite for start in starts.values())
    require(usable and len(usable) == len(matrices) and is_bounded, "no part is linear")
    return LinearPart(list(starts), usable, [ranges[term] for term in inputs], [*starts.values()])


def _closed(
    rows: dict[Expr, list[AffineForm]], ranges: dict[Expr, Interval]
) -> dict[Expr, list[AffineForm]]:
    """Keeps the state variables that read only each other and bounded terms.

    A variable that carries its whole value over a period is left out if it is already bounded.
    """
    while True:
        kept = {
            state: forms
            for state, forms in rows.items()
            if all(term in rows or ranges[term].is_finite for form in forms for term in form)
            and not (forms[-1].get(state) == YES and ranges[state].is_finite)
        }
        if len(kept) == len(rows):
            return kept
        rows = kept


def linear_bounds(part: LinearPart, matrix: LyapunovMatrix) -> list[Expr]:
    """Returns bounds on the state variables that hold before every tick."""
    states, usable, (a, b) = part.names, part.phases, part.phases[-1]
    stable = stable_system(a, False, matrix)
    (centre, radius), (first, spread) = _centred(part.inputs), _centred(part.starts)
    # The terms of b·centre may cancel, so its rounding error is one more input to each state.
    noise = np.diag(_ROUNDING * (len(centre) + 2) * (np.abs(b) @ np.abs(centre)))
    driven = [(b * radius)[:, radius > 0], noise[:, noise.any(axis=0)]]
    columns = np.column_stack([first, b @ centre, np.diag(spread)[:, spread > 0], *driven])
    require(columns.any(), "the linear part never moves")
    path, missed = stable.response(columns)
    split = 2 + int((spread > 0).sum())
    low, high = np.full(len(states), np.inf), np.full(len(states), -np.inf)
    for c, d in [(np.eye(len(states)), 0 * b), *usable[:-1]]:
        seen = c @ path
        middle = seen[:, :, 0] + _sums_before(seen[:, :, 1]) + d @ centre
        width = np.abs(seen[:, :, 2:split]).sum(axis=2) + np.abs(d) @ radius
        width += _sums_before(np.abs(seen[:, :, split:]).sum(axis=2))
        # After the end of the path, the response to the initial state decays away too, so the slack
        # must cover it.
        slack = norm(c) * (2 * missed + np.abs(path[-1]).sum() * stable.overshoot)
        slack += 1e-9 * (
            np.abs(middle).max() + width.max() + norm(d) * np.abs(centre).max(initial=0)
        )
        low = np.minimum(low, (middle - width).min(axis=0) - 2 * slack)
        high = np.maximum(high, (middle + width).max(axis=0) + 2 * slack)
    require(np.isfinite([low, high]).all(), "the bounds overflow")
    ends = zip(low, states, high, strict=True)
    return [between(Fraction(least), symbol(name), Fraction(most)) for least, name, most in ends]


def _centred(boxes: Sequence[Interval]) -> tuple[Array, Array]:
    centres = np.array([float(box.middle) for box in boxes])
    return centres, np.array([float(box.high - box.low) / 2 for box in boxes])


def _sums_before(values: Array) -> Array:
    return np.asarray(np.cumsum(values, axis=0) - values)
