"""The methods that find a Lyapunov function, from the sharpest and cheapest to the most costly."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import chain, product

from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.ir.formulas import ge, le, variables
from flatloop.verify.checker.certificates import (
    LyapunovFunction,
    MaxNorm,
    ParamCases,
    PowerBounded,
    RefusedError,
)
from flatloop.verify.checker.dynamics import Dynamics, rounded_up
from flatloop.verify.checker.linear_gain import state_space
from flatloop.verify.checker.lyapunov import SHAPES, checked_bound
from flatloop.verify.findings import all_hold
from flatloop.verify.lyapunov_equation import lyapunov_matrix
from flatloop.verify.solver.prover import QUICK, THOROUGH, Prover
from flatloop.verify.solver.strategy import products_in
from flatloop.verify.stability.gain_search import GainSearch
from flatloop.verify.stability.instability import held_constant, unstable_modes
from flatloop.verify.stability.lyapunov_candidates import quadratic, unweighted, weighted
from flatloop.verify.stability.polytopic import polytopic_candidates

_MOST_HALVINGS, _FEW_STATES = 5, 3
_POWERS = [
    (Fraction(low), Fraction(high))
    for low, high in map(
        str.split, ("1/2 1/2", "1/3 1/3", "1/5 1/5", "2 2", "1/3 1", "1 2", "1/3 3")
    )
]


def _first(
    dynamics: Dynamics,
    functions: Iterable[MaxNorm | PowerBounded],
    prover: Prover,
    effort: int = QUICK,
) -> LyapunovFunction | None:
    found = (GainSearch(dynamics, function, prover, effort).sharpest() for function in functions)
    return next(filter(None, found), None)


def _works(dynamics: Dynamics, function: LyapunovFunction, prover: Prover) -> bool:
    return all_hold(lambda: checked_bound(dynamics, function, prover.time_left)[1], prover)


def linear_function(dynamics: Dynamics, prover: Prover) -> LyapunovFunction | None:
    try:
        matrix = lyapunov_matrix(state_space(dynamics, prover.time_left)[0], dynamics.is_flow)
    except RefusedError:
        return None
    return matrix if matrix and _works(dynamics, matrix, prover) else None


def plain_function(dynamics: Dynamics, prover: Prover) -> LyapunovFunction | None:
    if len(dynamics.states) > 1 or dynamics.between:
        found = linear_function(dynamics, prover)
        if found or next(unstable_modes(held_constant(dynamics)), None):
            return found
    return _first(dynamics, chain([unweighted(dynamics)], weighted(dynamics)), prover)


def polytopic_function(dynamics: Dynamics, prover: Prover) -> LyapunovFunction | None:
    return next((x for x in polytopic_candidates(dynamics) if _works(dynamics, x, prover)), None)


def quadratic_function(dynamics: Dynamics, prover: Prover) -> LyapunovFunction | None:
    """The solver may need a huge gain to get past a sine. The corners then give a lower one."""
    found = _first(dynamics, quadratic(dynamics), prover)
    if isinstance(found, PowerBounded) and found.gain and len(dynamics.states) == 2:
        other = polytopic_function(dynamics, prover)
        if other and (checked_bound(dynamics, other, prover.time_left)[0].gain or 0) < found.gain:
            return other
    return found


def slow_function(dynamics: Dynamics, prover: Prover) -> LyapunovFunction | None:
    """Tries for a decay that is slower than exponential, such as a saturation causes."""
    functions = (unweighted(dynamics, shape) for shape in SHAPES if shape)
    return _first(dynamics, functions, prover, THOROUGH if len(dynamics.states) == 1 else QUICK)


def nonlinear_gain_function(dynamics: Dynamics, prover: Prover) -> LyapunovFunction | None:
    """Tries gains that are powers of the input, such as the cube root for x' = u − x³."""
    is_curved = products_in(elementary(*dynamics.equations))
    if dynamics.gain or not (dynamics.inputs and is_curved) or len(dynamics.states) > _FEW_STATES:
        return None
    ones, halves = unweighted(dynamics), Fraction(1, 2)
    count = len(dynamics.states)
    cascades = [[halves ** (count - 1 - i) for i in range(count)]] * (count > 1)
    cascades += [reach[::-1] for reach in cascades]
    norms = [ones, *(MaxNorm(r, [x / min(r) for x in r]) for r in cascades)]
    tried = product(_POWERS, norms, SHAPES)
    return _first(dynamics, (replace(x, powers=p, shape=s) for p, x, s in tried), prover)


def thorough_function(dynamics: Dynamics, prover: Prover) -> LyapunovFunction | None:
    functions = chain[MaxNorm | PowerBounded](
        [unweighted(dynamics)], weighted(dynamics), quadratic(dynamics)
    )
    return _first(dynamics, functions, prover, THOROUGH)


def piecewise_function(
    dynamics: Dynamics, prover: Prover, halvings: int = _MOST_HALVINGS
) -> LyapunovFunction | None:
    """Splits the params' ranges, and looks for a quadratic Lyapunov function for each part."""
    tuned = [name for name in dynamics.params if name in variables(*dynamics.equations)]
    if not tuned or not halvings or len(dynamics.states) == 1:
        return None
    ranges = ranges_under(elementary(*dynamics.ranges))
    name = max(
        tuned, key=lambda x: (ranges[x].high - ranges[x].low) / (max(map(abs, ranges[x])) or 1)
    )
    low, high = ranges[name]
    middle = rounded_up(float(low * high) ** 0.5, 3) if low > 0 else (low + high) / 2
    parts = []
    for side in (le(name, middle), ge(name, middle)):
        part = replace(dynamics, ranges=(*dynamics.ranges, side))
        tries = (
            GainSearch(part, v, prover).sharpest(is_rough=True)
            for v in quadratic(part, common_only=True)
        )
        if (found := next(tries, None) or piecewise_function(part, prover, halvings - 1)) is None:
            return None
        parts.append((side, found))
    return ParamCases(tuple(parts))
