"""Bounds the values that a loop can reach, if it is stable and linear but for bounded terms.

Each such term counts as an input, which can be anywhere in its range. The bounds need not be
inductive.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce

import numpy as np

from flatloop.model.analysis.affine import AffineForm, affine_forms
from flatloop.model.analysis.intervals import enclose, range_of
from flatloop.model.ir.expr import Expr, symbol
from flatloop.model.ir.formulas import between, ge, implies, total
from flatloop.model.ir.interval import ANYTHING, YES, Interval
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import Abstraction, LyapunovMatrix, require
from flatloop.verify.checker.linear_abstraction import Period, abstracted
from flatloop.verify.checker.linear_systems import (
    MOST_STATES,
    Array,
    matrix_of,
    norm,
    stable_system,
)
from flatloop.verify.checker.safety import Fact
from flatloop.verify.solver.prover import Obligation

_ROUNDING = 1e-15  # several times the relative error of one operation


@dataclass(frozen=True)
class LinearPart:
    """From period to period, x⁺ = a·x + b·w. Each output is c·x + d·w, for its pair (c, d)."""

    starts: dict[str, Interval]  # of x
    inputs: dict[Expr, Interval]  # w
    a: Array
    b: Array
    outputs: dict[Expr, tuple[Array, Array]]


def linear_part(
    period: Period, abstraction: Abstraction, in_time: Callable[[], object]
) -> LinearPart:
    """The state is z = x − Σ weight·s, for each x that follows slow state variables s.

    A large s that moves in small steps then drives the system only by those steps. An ignored s
    may be unbounded, as the plant is whose state an observer follows.
    """
    first, drifts, follows = period.first, abstraction.drifts, abstraction.follows
    leaders = {*drifts, *abstraction.ignored}
    is_slow = all(x in first and x not in leaders and {*follows[x]} <= leaders for x in follows)
    require(is_slow and leaders <= {*first}, "only a slow or ignored state can be followed")

    def followed(name: str, values: Mapping[str, Expr]) -> Expr:
        return total(values[slow] * weight for slow, weight in follows.get(name, {}).items())

    states = {n: symbol(f"offset of {n}") if n in follows else first[n] for n in first}
    moved = {name: first[name] + symbol(f"drift of {name}") for name in drifts}
    coordinates = {period.passed[name][-1]: moved[name] for name in drifts}
    coordinates |= {first[name]: states[name] + followed(name, first) for name in follows}
    affine, known = abstracted(period, abstraction, coordinates)
    known |= {symbol(f"drift of {name}"): span for name, span in drifts.items()}
    moved |= {name: affine[period.passed[name][-1]] for name in abstraction.ignored}
    names = [name for name in first if name not in leaders]
    updates = [affine[period.passed[name][-1]] - followed(name, moved) for name in names]
    shown = [x for x in dict.fromkeys([*period.roots, *abstraction.supposed]) if x in affine]
    forms = affine_forms([*updates, *(affine[x] for x in shown)], in_time)
    ranges = enclose([term for form in forms for term in form], known)
    rows = {states[n]: form for n, form in zip(names, forms, strict=False) if states[n] in ranges}
    rows = _closed(rows, ranges)
    outputs = dict(zip(shown, forms[len(names) :], strict=True))
    outputs = {x: form for x, form in outputs.items() if _is_closed(form, rows, ranges)}
    terms = (term for form in (*rows.values(), *outputs.values()) for term in form)
    inputs = {term: ranges[term] for term in terms if term not in rows}
    starts = {
        name: range_of(period.initial[name] - followed(name, period.initial), known)
        for name in names
        if states[name] in rows
    }
    is_bounded = all(start.is_finite for start in starts.values())
    require(0 < len(rows) <= MOST_STATES and is_bounded, "no part is linear, or it is too large")

    def matrices(*forms: AffineForm) -> tuple[Array, Array]:
        c, d = matrix_of(forms, [*rows]), matrix_of(forms, [*inputs])
        require(c is not None and d is not None, "a coefficient is huge, or not known precisely")
        return np.asarray(c), np.asarray(d)

    seen = {x: matrices(form) for x, form in outputs.items()}
    return LinearPart(starts, inputs, *matrices(*rows.values()), seen)


def _is_closed(
    form: AffineForm, rows: Mapping[Expr, AffineForm], ranges: Mapping[Expr, Interval]
) -> bool:
    return all(term in rows or ranges[term].is_finite for term in form)


def _closed(rows: dict[Expr, AffineForm], ranges: dict[Expr, Interval]) -> dict[Expr, AffineForm]:
    """Keeps the state variables that read only each other and bounded terms.

    A variable that carries its whole value over a period is left out if it is already bounded.
    """
    while True:
        kept = {
            state: form
            for state, form in rows.items()
            if _is_closed(form, rows, ranges)
            and not (form.get(state) == YES and ranges[state].is_finite)
        }
        if len(kept) == len(rows):
            return kept
        rows = kept


def linear_bounds(part: LinearPart, matrix: LyapunovMatrix, since: int = 0) -> dict[Expr, Interval]:
    """Returns a range for each output, in every period from the one numbered `since` on."""
    stable, b = stable_system(part.a, False, matrix), part.b
    centre, radius = _centred([*part.inputs.values()])
    first, spread = _centred([*part.starts.values()])
    # The terms of b·centre may cancel, so its rounding error is one more input to each state.
    noise = np.diag(_ROUNDING * (len(centre) + 2) * (np.abs(b) @ np.abs(centre)))
    driven = [x[:, x.any(axis=0)] for x in (b * radius, noise)]
    columns = np.column_stack([first, b @ centre, np.diag(spread)[:, spread > 0], *driven])
    require(columns.any(), "the linear part never moves")
    path, missed = stable.response(columns)
    # After the end of the path, the response to the initial state decays away too, so the slack
    # must cover it.
    tail = 2 * missed + np.abs(path[-1]).sum() * stable.overshoot
    split, bounds = 2 + int((spread > 0).sum()), {}
    for output, (c, d) in part.outputs.items():
        read = np.flatnonzero(c[0])
        seen = c[0, read] @ path[:, read]
        middle = seen[:, 0] + _sums_before(seen[:, 1]) + d[0] @ centre
        width = np.abs(seen[:, 2:split]).sum(axis=1) + np.abs(d[0]) @ radius
        width += _sums_before(np.abs(seen[:, split:]).sum(axis=1))
        size = np.abs(middle).max() + width.max() + np.abs(d[0]) @ np.abs(centre)
        slack = 2 * (norm(c) * tail + 1e-9 * size)
        later = slice(min(since, len(middle) - 1), None)
        low, high = (middle - width)[later].min() - slack, (middle + width)[later].max() + slack
        require(np.isfinite([low, high]).all(), "the bounds overflow")
        bounds[output] = Interval(Fraction(low), Fraction(high))
    return bounds


def conclusions(
    period: Period, abstraction: Abstraction, bounds: Mapping[Expr, Interval]
) -> tuple[list[Expr], list[Fact]]:
    """Returns bounds on the state variables before every tick, and on what the claim compares."""
    for value, supposed in abstraction.supposed.items():
        low, high = bounds.get(value, ANYTHING)
        require(supposed.low <= low and high <= supposed.high, "a supposed range may be left")

    def hull(values: Sequence[Expr]) -> Interval:
        return reduce(Interval.hull, (bounds.get(x, ANYTHING) for x in values))

    stored = {
        symbol(name): hull(values).hull(range_of(period.initial[name], period.known))
        for name, values in period.passed.items()
    }
    sides = {side: hull(values) for side, values in period.sides.items()}
    boxes, limits = (
        [between(span.low, x, span.high) for x, span in spans.items() if span.is_finite]
        for spans in (stored, sides)
    )
    return boxes, [Fact(limit, period.clock, holds_when_retuned=True) for limit in limits]


def later_facts(period: Period, part: LinearPart, matrix: LyapunovMatrix, since: int) -> list[Fact]:
    """Returns the bounds on what the claim compares, once `since` periods have passed."""
    if since <= 0:
        return []
    _, facts = conclusions(period, Abstraction(), linear_bounds(part, matrix, since))
    is_late = ge(TICK, since * period.length)
    return [replace(fact, condition=implies(is_late, fact.condition)) for fact in facts]


def drift_obligations(period: Period, abstraction: Abstraction) -> Iterator[Obligation]:
    for name, span in abstraction.drifts.items():
        require(span.is_finite, "a drift has no bound")
        goal = between(span.low, period.passed[name][-1] - period.first[name], span.high)
        yield Obligation(f"{name} moves slowly", period.facts, goal)


def _centred(boxes: Sequence[Interval]) -> tuple[Array, Array]:
    centres = np.array([float(box.middle) for box in boxes])
    return centres, np.array([float(box.high - box.low) / 2 for box in boxes])


def _sums_before(values: Array) -> Array:
    return np.asarray(np.cumsum(values, axis=0) - values)
