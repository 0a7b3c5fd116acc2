"""The methods that prove an ISS bound, from the sharpest and cheapest to the most costly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain

import numpy as np

from flatloop.model.analysis.affine import affine_forms
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.ir.formulas import ge, le, variables
from flatloop.verify.linear_systems import MOST_STATES, certify, matrix_of, norm
from flatloop.verify.solver.prover import QUICK, THOROUGH, Prover
from flatloop.verify.stability.dynamics import Dynamics
from flatloop.verify.stability.instability import held_constant, unstable_modes
from flatloop.verify.stability.iss_bound import IssBound, rounded_down, rounded_up
from flatloop.verify.stability.lyapunov import SHAPES, ExplicitLyapunov, GainSearch, MaxNormLyapunov
from flatloop.verify.stability.lyapunov_candidates import (
    matrix_formula,
    quadratic,
    unweighted,
    weighted,
)
from flatloop.verify.verdict import Formula

_MOST_HALVINGS = 5


def first_bound(
    certificates: Iterator[MaxNormLyapunov | ExplicitLyapunov], prover: Prover, effort: int = QUICK
) -> IssBound | None:
    bounds = (GainSearch(certificate, prover, effort).bound() for certificate in certificates)
    return next(filter(None, bounds), None)


def plain_bound(dynamics: Dynamics, prover: Prover) -> IssBound | None:
    if len(dynamics.states) > 1 or dynamics.between:
        found = linear_bound(dynamics, prover)
        if found or next(unstable_modes(held_constant(dynamics)), None):
            return found
    return first_bound(chain([unweighted(dynamics)], weighted(dynamics)), prover)


def quadratic_bound(dynamics: Dynamics, prover: Prover) -> IssBound | None:
    return first_bound(quadratic(dynamics), prover)


def slow_bound(dynamics: Dynamics, prover: Prover) -> IssBound | None:
    """Tries to prove a decay that is slower than exponential, such as a saturation causes."""
    return first_bound(
        (unweighted(dynamics, shape) for shape in SHAPES if shape),
        prover,
        THOROUGH if len(dynamics.states) == 1 else QUICK,
    )


def thorough_bound(dynamics: Dynamics, prover: Prover) -> IssBound | None:
    certificates = chain[MaxNormLyapunov | ExplicitLyapunov](
        [unweighted(dynamics)], weighted(dynamics), quadratic(dynamics)
    )
    return first_bound(certificates, prover, THOROUGH)


def piecewise_bound(
    dynamics: Dynamics, prover: Prover, halvings: int = _MOST_HALVINGS
) -> IssBound | None:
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
            GainSearch(c, prover).bound(is_rough=True) for c in quadratic(part, common_only=True)
        )
        found = next(tries, None) or piecewise_bound(part, prover, halvings - 1)
        if found is None:
            return None
        parts.append(found)
    gains = [part.gain for part in parts]
    return IssBound(
        "a quadratic Lyapunov function for each part of the params' ranges",
        Formula("Lyapunov", "V = x'·P·x, with P depending on the params", r"V = x^\top P x"),
        None if None in gains else max(filter(None, gains), default=Fraction(0)),
        min(part.rate for part in parts),
        dynamics.period,
        max(part.overshoot or Fraction(1) for part in parts),
        needs_constant_params=True,
    )


def linear_bound(dynamics: Dynamics, prover: Prover) -> IssBound | None:
    """Bounds a linear system. Its gain is the integral, or the sum, of |impulse response|."""
    states, inputs = dynamics.states, dynamics.inputs
    if len(states) > MOST_STATES:
        return None
    roots = [*dynamics.equations, *(dynamics.between or states[: dynamics.listed])]
    forms = affine_forms(roots, prover.time_left)
    if not all(form.keys() <= {*states, *inputs} for form in forms):
        return None
    equations, shown = forms[: len(states)], forms[len(states) :]
    a, b, c, d = (
        matrix_of(rows, terms) for rows in (equations, shown) for terms in (states, inputs)
    )
    if (
        a is None
        or b is None
        or c is None
        or d is None
        or not (stable := certify(a, dynamics.is_flow))
    ):
        return None
    gain = norm(d)
    if b.any():
        path, missed = stable.response(b)
        sums = [np.abs(row @ path).sum() for row in c] + np.abs(d).sum(axis=1)
        gain = float(sums.max()) + norm(c) * missed
    gain *= 1 + 1e-9
    for digits in (4, 8):
        shown_gain = rounded_up(gain, digits)
        if dynamics.gain is None or prover.proves(
            "the gain is as claimed", dynamics.ranges, ge(dynamics.gain, shown_gain)
        ):
            break
    else:
        return None
    method = (
        "linear: a Lyapunov matrix solved for and checked exactly, and the impulse response summed"
    )
    overshoot = rounded_up(stable.overshoot * max(1, norm(c)) * (1 + 1e-9), 3)
    return IssBound(
        method,
        matrix_formula(dynamics, stable.lyapunov),
        shown_gain,
        rounded_down(stable.rate),
        dynamics.period,
        overshoot,
    )
