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

# Up to this product of the fastest rate and the period, rk4 is kept. With the inputs held, it is
# then exact to ten digits. In a sampled sub-diagram the inputs may move, and only rk4 sees that.
_FINE_IF_HELD, _FINE_IF_JOINED = 0.01, 0.25
_TERMS, _LONGEST_FIRST_STEP = 14, 0.5  # the series is then exact in doubles
_MOST_TUNED_STATES = 8


def part_covered(block: _BuiltIn, time_constant: Any) -> Any:
    """Returns 1 − exp(−dt/time_constant), in a form that keeps its digits when it is small."""
    if (fixed := block.constant(time_constant)) is not None:
        return rational(-math.expm1(-block.dt / fixed))
    half = block.let("half_covered", sp.tanh(block.dt / (2 * time_constant)))
    return 2 * half / (1 + half)


def linear_update(
    block: _BuiltIn, states: Sequence[Any], rates: Sequence[Any], fine: float = _FINE_IF_JOINED
) -> Equations:
    """Advances states whose `rates` are linear in them, by the solver or by an exact step."""
    changes = exact_changes(block, states, rates, fine)
    if changes is None:
        return {der(x): rate for x, rate in zip(states, rates, strict=True)}
    return {next_(x): x + change for x, change in zip(states, changes, strict=True)}


def exact_changes(
    block: _BuiltIn, states: Sequence[Any], rates: Sequence[Any], fine: float = _FINE_IF_JOINED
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
    sizes = np.array([[float(max(map(abs, entry))) for entry in row] for row in corners])
    reach = float(block.dt) * max(abs(np.linalg.eigvals(sizes)))  # no mode is faster than this
    order = 4 if sampling.method == "rk4" else 1
    fine = (_FINE_IF_HELD if sampling.holds_inputs else fine) if order > 1 else 0
    is_long_chain = len(states) > order and sampling.holds_inputs  # such as five integrators
    if reach <= fine and not is_long_chain:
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
