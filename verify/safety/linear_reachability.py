"""Bounds the reachable values of state variables that have stable linear dynamics.

The bounds need not be inductive. Every term that is not linear in those variables counts as an
input, which can be anywhere in its range.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flatloop.model.analysis.affine import AffineForm, affine_forms
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, ranges_under
from flatloop.model.ir.expr import Expr, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, between, conjuncts
from flatloop.model.ir.interval import YES, Interval
from flatloop.runtime.logs.feed import Array
from flatloop.verify.checker.program_transforms import size_of
from flatloop.verify.linear_systems import MOST_STATES, certify, matrix_of, norm
from flatloop.verify.safety.problem import SafetyProblem
from flatloop.verify.solver.prover import Prover

_MOST_LIFTED = 60_000  # operations in the longest period


def linear_bounds(problem: SafetyProblem, invariants: Sequence[Expr], prover: Prover) -> list[Expr]:
    """Returns bounds on the state variables that hold before every tick."""
    unroller = problem.unroller(retuned=True, invariants=invariants)
    program, stride = unroller.program, unroller.stride
    longest = math.lcm(stride, *(clock.period for clock in unroller.clocks))
    is_late = any(clock.offset >= clock.period for clock in unroller.clocks)
    names = [stored.name for stored in program.state_variables]
    if (
        is_late
        or longest // stride * size_of(program) > _MOST_LIFTED
        or not 1 < len(names) <= MOST_STATES
    ):
        return []
    if longest > stride:
        # An assumption on a later state must not narrow what happens before that is reached.
        fed = {item.name for item in program.inputs}
        parts = (part for part in conjuncts(problem.assumed) if fed.issuperset(symbols_in(part)))
        problem = replace(problem, assumed=all_of(parts))
    start, first = unroller.any_tick(), unroller.any_state()
    passed, given = [first], list[Expr]()
    for phase in range(0, longest, stride):
        frame = unroller.frame(start + phase, passed[-1], phase)
        given += problem.given(frame, retuned=True)
        passed.append(unroller.any_state() | frame.after)
    forms = affine_forms(
        [stored[name] for stored in passed[1:] for name in names], prover.time_left
    )
    terms = list(dict.fromkeys(term for form in forms for term in form))
    initial = elementary(*(unroller.initial[name] for name in names))
    facts = elementary(*given, *unroller.facts_about(*terms, *given, *initial))
    ranges = enclose([*terms, *initial], ranges_under(facts))
    rows = {first[name]: forms[index :: len(names)] for index, name in enumerate(names)}
    starts = {first[name]: ranges[value] for name, value in zip(names, initial, strict=True)}
    found = _reach(_closed(rows, ranges), ranges, starts)
    plain = {first[name]: symbol(name) for name in names}
    return [between(low, plain[state], high) for state, (low, high) in found.items()]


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


def _reach(
    rows: dict[Expr, list[AffineForm]], ranges: dict[Expr, Interval], starts: dict[Expr, Interval]
) -> dict[Expr, Interval]:
    states = list(rows)
    phases = (
        [[forms[i] for forms in rows.values()] for i in range(len(rows[states[0]]))] if rows else []
    )
    inputs = list(
        dict.fromkeys(t for forms in phases for form in forms for t in form if t not in rows)
    )
    matrices = [(matrix_of(forms, states), matrix_of(forms, inputs)) for forms in phases]
    usable = [(c, d) for c, d in matrices if c is not None and d is not None]
    boxes = [ranges[term] for term in inputs], [starts[state] for state in states]
    if not usable or len(usable) < len(matrices) or not all(box.is_finite for box in boxes[1]):
        return {}
    if not (stable := certify(usable[-1][0], is_flow=False)):
        return {}
    (centre, radius), (first, spread) = map(_centred, boxes)
    b = usable[-1][1]
    columns = np.column_stack(
        [first, b @ centre, np.diag(spread)[:, spread > 0], (b * radius)[:, radius > 0]]
    )
    if not columns.any():
        return {}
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
    if not np.isfinite([low, high]).all():
        return {}
    return {
        x: Interval(Fraction(a), Fraction(z)) for x, a, z in zip(states, low, high, strict=True)
    }


def _centred(boxes: Sequence[Interval]) -> tuple[Array, Array]:
    centres = np.array([float(box.middle) for box in boxes])
    return centres, np.array([float(box.high - box.low) / 2 for box in boxes])


def _sums_before(values: Array) -> Array:
    return np.asarray(np.cumsum(values, axis=0) - values)
