"""Exact steps for linear dynamics that are sampled."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from flatloop.blocks.base import _BuiltIn
from flatloop.model.block import Equations, der, next_
from flatloop.model.symbolic import rational

# rk4 is kept up to these products of the fastest rate and the period. At the first it is exact to
# ten digits. In a sampled sub-diagram, only rk4 sees a block's inputs and outputs move within the
# period, so there it is kept until it is wrong by 2% in a step, unless the block is alone.
_FINE, _FINE_IF_ALONE, _FINE_IF_JOINED, STABLE = 0.01, 0.25, 1, 2.5
_UNSEEN_RISE = 10**6
_TERMS, _LONGEST_FIRST_STEP = 14, 0.5  # the series is then exact in doubles
_MOST_TUNED_STATES = 8


def part_covered(block: _BuiltIn, time_constant: Any) -> Any:
    """Returns 1 − exp(−dt/time_constant), in a form that keeps its digits when it is small."""
    if (fixed := block.constant(time_constant)) is not None:
        return rational(-math.expm1(-block.dt / fixed))
    half = block.let("half_covered", sp.tanh(block.dt / (2 * time_constant)))
    return 2 * half / (1 + half)


def linear_update(
    block: _BuiltIn, states: Sequence[Any], rates: Sequence[Any], prefers_rk4: bool = False
) -> Equations:
    """Advances states whose `rates` are linear in them, by the solver or by an exact step."""
    changes = exact_changes(block, states, rates, prefers_rk4)
    if changes is None:
        return {der(x): rate for x, rate in zip(states, rates, strict=True)}
    return {next_(x): x + change for x, change in zip(states, changes, strict=True)}


def exact_changes(
    block: _BuiltIn, states: Sequence[Any], rates: Sequence[Any], prefers_rk4: bool = False
) -> list[Any] | None:
    """Returns how far each state moves in one period, or None if the solver will do.

    With the inputs held, that is Φ·rates, where Φ is the integral of exp(A·s) over the period.
    A rounded Φ changes the way to an equilibrium, but not the equilibrium.
    """
    sampling = block.sampling
    if not sampling.is_sampled:
        return None
    a = [[sp.diff(rate, x) for x in states] for rate in rates]
    corners = [[block.corners(entry) or [Fraction()] for entry in row] for row in a]
    sizes = np.array([[_largest(block, entry) for entry in row] for row in a])
    reach = float(block.dt) * max(abs(np.linalg.eigvals(sizes)))  # no mode is faster than this
    if sampling.method == "euler":
        keeps_solver = not sizes.any()
    elif sampling.holds_inputs:
        keeps_solver = reach <= _FINE and len(states) <= 4  # five integrators in a row are too many
    else:
        keeps_solver = reach <= (STABLE if prefers_rk4 else _FINE_IF_ALONE) or (
            reach <= _FINE_IF_JOINED and not block.is_alone(also_outputs=True)
        )
    if keeps_solver:
        return None
    halvings = max(0, math.ceil(math.log2(max(reach, 1e-9) / _LONGEST_FIRST_STEP)))
    if all(len(entry) == 1 for row in corners for entry in row):
        with np.errstate(all="ignore"):
            numbers = np.array(corners, float)[:, :, 0]
            phi = _integral(numbers, float(block.dt), halvings, lambda _, matrix: matrix)
        if not np.isfinite(phi).all():
            raise OverflowError("it grows past every number within one period")
        phi = np.vectorize(rational, otypes=[object])(phi)
    else:
        cause = f"a sampled system with tunable dynamics has over {_MOST_TUNED_STATES} states"
        block.require(len(states) <= _MOST_TUNED_STATES, cause, "Make its params constant.")
        phi = _integral(np.array(a, object), block.dt, halvings, _named_by(block))
    named = [block.let(f"rate_{i}", rate) for i, rate in enumerate(rates)]
    return list(phi @ np.array(named, object))


def _largest(block: _BuiltIn, entry: Any) -> float:
    """Bounds a value over the params' ranges. Its largest need not be at their ends."""
    if len(corners := block.corners(entry) or [Fraction()]) == 1:
        return float(abs(corners[0]))
    ends = [abs(end) for end in block.span(entry) if end is not None]
    # Intervals can be too loose to give a bound. A bound that is too high only costs operations.
    return float(max(ends) if len(ends) == 2 else _UNSEEN_RISE * max(map(abs, corners)))


def _named_by(block: _BuiltIn) -> Callable[[str, Any], Any]:
    def named(name: str, matrix: Any) -> Any:
        rows = enumerate(matrix)
        return np.array(
            [[block.let(f"{name}_{i}_{j}", x) for j, x in enumerate(row)] for i, row in rows],
            object,
        )

    return named


def _integral(a: Any, dt: Any, halvings: int, named: Callable[[str, Any], Any]) -> Any:
    """Sums the series of Φ for a short time, and then doubles that time until it is `dt`."""
    identity, short = np.eye(len(a), dtype=int), dt / 2**halvings
    phi = identity * short
    for term in range(_TERMS, 1, -1):
        phi = named(f"series_{term}", (identity + a @ phi / term) * short)
    for index in range(halvings):
        phi = named(f"doubled_{index}", phi @ named(f"gain_{index}", 2 * identity + a @ phi))
    return phi
