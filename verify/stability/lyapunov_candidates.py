"""Guesses Lyapunov functions from the Jacobians of the dynamics at sample points."""

from __future__ import annotations

import random
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from flatloop.model.analysis.derivatives import rate_of
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, ranges_under
from flatloop.model.ir.expr import ONE, Expr
from flatloop.model.ir.formulas import variables
from flatloop.model.ir.interval import ANYTHING, point
from flatloop.verify.checker.certificates import MaxNorm, PowerBounded, RefusedError
from flatloop.verify.checker.dynamics import Dynamics, rounded_down, rounded_up
from flatloop.verify.checker.linear_systems import Array, is_positive_definite
from flatloop.verify.checker.lyapunov import is_bounded_below
from flatloop.verify.lyapunov_equation import lyapunov_matrix
from flatloop.verify.sampling import Point

_MOST_WEIGHTED, _MOST_QUADRATIC, _MOST_CORNERS = 8, 4, 16


def corners(dynamics: Dynamics, names: list[Expr]) -> list[Point]:
    """Returns the middle of these symbols' ranges, and some of the corners."""
    ranges = ranges_under(elementary(*dynamics.facts))
    spans = [ranges.get(name, ANYTHING) for name in names]
    ends = [
        (
            max(s.low, s.middle - 1) if s.low == ANYTHING.low else s.low,
            min(s.high, s.middle + 1) if s.high == ANYTHING.high else s.high,
        )
        for s in spans
    ]
    rng = random.Random(0)
    if 2 ** len(names) <= _MOST_CORNERS:
        chosen = list(product(*ends))
    else:
        chosen = [tuple(map(rng.choice, ends)) for _ in range(_MOST_CORNERS)]
    points = dict.fromkeys([tuple(span.middle for span in spans), *chosen])
    return [dict(zip(names, values, strict=True)) for values in points]


def jacobians_at(dynamics: Dynamics, by: list[Expr], points: list[Point]) -> list[Any]:
    """Returns the Jacobian with respect to `by` at each point, as an array of Fractions."""
    derivatives = elementary(
        *(rate_of(equation, {x: ONE}) for equation in dynamics.equations for x in by)
    )
    found = []
    for values in points:
        ranges = enclose(
            derivatives, {name: point(values.get(name, 0)) for name in variables(*derivatives)}
        )
        entries = np.array([ranges[derivative].middle for derivative in derivatives], dtype=object)
        found.append(entries.reshape(len(dynamics.equations), len(by)))
    return found


def _samples(dynamics: Dynamics) -> list[Point]:
    own = {*dynamics.states, *dynamics.inputs}
    others = [name for name in variables(*dynamics.equations) if name not in own]
    rng, points = random.Random(0), corners(dynamics, others)
    away = [
        rng.choice(points)
        | {x: Fraction(rng.randint(-99, 99), 100) * size for x in dynamics.states}
        for size in (Fraction(1, 100), 1, 10)
        for _ in range(6)
    ]
    return points + away


def unweighted(dynamics: Dynamics, shape: str = "") -> MaxNorm:
    ones = [Fraction(1)] * len(dynamics.states)
    return MaxNorm(ones, ones, shape)


def weighted(dynamics: Dynamics) -> Iterator[MaxNorm]:
    """Yields weighted max-norms, which suit a cascade.

    The weights come from the equilibrium of a comparison system, which takes the worst sampled
    value of each entry of the Jacobian.
    """
    import sympy as sp

    n = len(dynamics.states)
    if not 1 < n <= _MOST_WEIGHTED:
        return
    samples = jacobians_at(dynamics, [*dynamics.states, *dynamics.inputs], _samples(dynamics))
    seen = []
    for chosen in (samples[:-18], samples):
        worst = np.max(np.abs(chosen), axis=0)
        own = np.max(chosen, axis=0).diagonal() if dynamics.is_flow else worst.diagonal() - 1
        leak = -worst[:, :n]
        np.fill_diagonal(leak, -own)
        if np.linalg.eigvals(leak.astype(float)).real.min() <= 1e-14:
            continue
        loads = np.column_stack([worst[:, n:].sum(axis=1), -own])
        solved = sp.Matrix(leak).solve(sp.Matrix(loads))
        reach, weights = ([Fraction(x.p, x.q) for x in solved.col(j)] for j in (0, 1))
        if min(weights) <= 0 or min(reach) < 0:
            continue
        top = max(reach[: dynamics.listed])
        weights = [rounded_up(weight / min(weights)) for weight in weights]
        spread = [w / max(weights[: dynamics.listed]) for w in weights]
        for scaled in ([r / top for r in reach] if top else spread, spread):
            if (scaled, weights) not in seen:
                seen.append((scaled, weights))
                yield MaxNorm(scaled, weights)


def quadratic(dynamics: Dynamics, common_only: bool = False) -> Iterator[PowerBounded]:
    n = len(dynamics.states)
    if not 1 < n <= _MOST_QUADRATIC or dynamics.between:
        return
    samples = [
        a.astype(float) for a in jacobians_at(dynamics, [*dynamics.states], _samples(dynamics))
    ]
    stable = [a for a in samples if _margin(a, dynamics.is_flow) > 0]
    guesses = [common_matrix(some, dynamics.is_flow) for some in (samples, stable, samples[:-18])]
    tried = []
    for guess in (
        p for p in (guesses[:1] if common_only else [*guesses, np.eye(n)]) if p is not None
    ):
        digits = 2 + int(np.log10(np.linalg.cond(guess)) / 2 + 0.5)
        p = np.array([[rounded_down(x, digits) for x in row] for row in guess / guess.max()])
        p[np.abs(p) < 1e-9] = Fraction(0)
        p = np.triu(p) + np.triu(p, 1).T
        if p.tolist() not in tried and is_positive_definite(p):
            tried.append(p.tolist())
            yield from _with_floor(dynamics, p)


def _margin(a: Array, is_flow: bool) -> float:
    modes = np.linalg.eigvals(a)
    return float(-modes.real.max() if is_flow else 1 - np.abs(modes).max())


def common_matrix(samples: list[Array], is_flow: bool) -> Array | None:
    """Searches for a common quadratic Lyapunov function xᵀPx of the samples, and returns P."""
    from scipy import optimize

    if not samples or not (first := lyapunov_matrix(samples[0], is_flow)):
        return None
    a, n = np.unique(np.array(samples), axis=0), len(samples[0])
    a, lower = a if is_flow else a - np.eye(n), np.tril_indices(n)
    start = np.linalg.cholesky(first.p)

    def factor(entries: Array) -> Array:
        change = np.eye(n)
        change[lower] += entries
        return np.asarray(start @ change)

    def growth(entries: Array) -> float:
        root = factor(entries).T
        moved = root @ a @ np.linalg.pinv(root)
        turned = moved.transpose(0, 2, 1)
        return float(np.linalg.eigvalsh(moved + turned + (0 if is_flow else turned @ moved)).max())

    size = len(lower[0])
    options = {
        "initial_simplex": np.vstack([np.zeros(size), 0.3 * np.eye(size)]),
        "maxfev": 300 * size,
    }
    best = optimize.minimize(
        growth, np.zeros(size), method="Nelder-Mead", options=options | {"fatol": 0, "xatol": 1e-3}
    )
    p = factor(best.x) @ factor(best.x).T
    return np.asarray(p) if best.fun < 0 and np.linalg.cond(p) < 1e12 else None


def _with_floor(dynamics: Dynamics, p: Any) -> Iterator[PowerBounded]:
    floor = rounded_down(0.999 / np.linalg.inv(p.astype(float)).diagonal()[: dynamics.listed].max())
    with suppress(RefusedError):
        list(is_bounded_below(dynamics, found := PowerBounded(p, floor, 2)))
        yield found
