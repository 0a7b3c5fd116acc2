"""Bounds a linear system, with constant weights or with weights that vary within ranges.

The second kind is called polytopic. Its dynamics are always a convex combination of those at the
vertices, which are the corners of the ranges. So a quadratic Lyapunov function that falls at every
vertex falls everywhere. That is checked exactly, without a solver.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from flatloop.model.analysis.affine import AffineForm, affine_forms
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, operate, ranges_under
from flatloop.model.ir.expr import ONE, ZERO, Expr, apply, symbol, walk
from flatloop.model.ir.interval import MAYBE, NO, YES, Interval, point
from flatloop.model.ir.operators import OPERATORS
from flatloop.verify.checker.certificates import LyapunovMatrix, require
from flatloop.verify.checker.dynamics import Dynamics, IssBound, rounded_down, rounded_up
from flatloop.verify.checker.linear_systems import (
    MOST_STATES,
    Array,
    matrix_of,
    norm,
    rationals,
    stable_system,
)

Form = dict[tuple[Expr, Expr], Interval]  # the coefficient of each (state or input, weight)
_MOST_POLYTOPIC, _MOST_WEIGHTS, _MOST_TERMS = 12, 8, 400
_ROUNDING = 1e-14  # far more than the relative error of a coefficient


def _matrices(dynamics: Dynamics, forms: Sequence[AffineForm]) -> tuple[Array, Array]:
    """Returns the coefficients of the states, and those of the inputs."""
    require(
        all(form.keys() <= {*dynamics.states, *dynamics.inputs} for form in forms),
        "it is not linear",
    )
    a, b = matrix_of(forms, dynamics.states), matrix_of(forms, dynamics.inputs)
    require(a is not None and b is not None, "a coefficient is huge, or not known precisely")
    return np.asarray(a), np.asarray(b)


def state_space(dynamics: Dynamics, in_time: Callable[[], object]) -> tuple[Array, ...]:
    """Returns A, B, C and D. The outputs are the listed states, at each tick within a period."""
    count = len(dynamics.states)
    require(count <= MOST_STATES, "the system is too large")
    shown = [x for x, _ in dynamics.between] or dynamics.states[: dynamics.listed]
    forms = affine_forms([*dynamics.equations, *shown], in_time)
    return *_matrices(dynamics, forms[:count]), *_matrices(dynamics, forms[count:])


def linear_bound(
    dynamics: Dynamics, matrix: LyapunovMatrix, in_time: Callable[[], object]
) -> IssBound:
    """The gain is the integral, or the sum, of the magnitude of the impulse response."""
    a, b, c, d = state_space(dynamics, in_time)
    stable, gain = stable_system(a, dynamics.is_flow, matrix), norm(d)
    if b.any():
        path, missed = stable.response(b)
        sums = [np.abs(row @ path).sum() for row in c] + np.abs(d).sum(axis=1)
        gain = float(sums.max()) + norm(c) * missed
    overshoot = stable.overshoot * max(1, norm(c))
    if dynamics.start:  # what the first period leaves behind is the start of a free response
        first_a, first_b, first_c, first_d = state_space(dynamics.start, in_time)
        overshoot = max(overshoot * norm(first_a) / (1 - stable.rate), norm(first_c), 1)
        if first_b.any():
            path, missed = stable.response(first_b)
            gain += float(np.abs(c @ path).sum(axis=-1).max(initial=0)) + norm(c) * missed
        gain = max(gain, norm(first_d))
    gain *= 1 + 1e-9
    least = dynamics.least_claimed_gain()
    digits = 8 if least is not None and rounded_up(gain) > least else 4
    factor = rounded_up(overshoot * (1 + 1e-9), 3)
    return IssBound(rounded_up(gain, digits), rounded_down(stable.rate), dynamics.period, factor)


class _PolytopicSystem:
    """Writes each equation as a sum of states and inputs, each times a number and a weight."""

    def __init__(self, dynamics: Dynamics) -> None:
        equations = elementary(*dynamics.equations)
        self.known = ranges_under(elementary(*dynamics.facts))
        self.ranges = enclose(equations, self.known)
        self.forms: dict[Expr, Form] = {ZERO: {}}
        self.forms |= {x: {(x, ONE): YES} for x in (*dynamics.states, *dynamics.inputs)}
        for expr in walk(*equations):
            form = self.form_of(expr) if expr.args else None
            if form is not None and len(form) <= _MOST_TERMS:
                self.forms[expr] = form
        self.rows = [self.forms[equation] for equation in equations if equation in self.forms]

    def form_of(self, expr: Expr) -> Form | None:
        op, args, forms = expr.op, expr.args, self.forms
        a, b = args[0], args[-1]
        if op in ("add", "sub", "neg") and a in forms and b in forms:
            return _joined(
                "add" if op == "add" else "sub", {} if op == "neg" else forms[a], forms[b]
            )
        if op == "mul":
            for x, factor in ((a, b), (b, a)):
                if x in forms and (factor not in forms or self.ranges[factor].is_finite):
                    return _times(forms[x], factor)
        if op == "div" and a in forms:
            return _times(forms[a], ONE / b)
        if op == "where" and args[1] in forms and b in forms:
            change = _joined("sub", forms[args[1]], forms[b])
            return _joined("add", forms[b], _times(change, apply("real", a)))
        if a in forms and (sector := self.sector(expr)):
            self.known[sector_gain := symbol(f"sector gain {len(forms)} {len(self.known)}")] = (
                sector
            )
            return _times(forms[a], sector_gain)
        return None

    def sector(self, expr: Expr) -> Interval | None:
        """Returns the sector of an operation f, which is an interval that holds f(x)/x, or None."""
        limits = [self.ranges[arg] for arg in expr.args[1:]]
        keeps_zero = {
            "clamp": lambda: limits[0].high <= 0 <= limits[1].low,
            "max": lambda: limits[0].high <= 0,
            "min": lambda: limits[0].low >= 0,
        }
        return MAYBE if keeps_zero.get(expr.op, bool)() else OPERATORS[expr.op].solver.sector

    def vertices(self) -> Iterator[list[AffineForm]]:
        """Yields the equations at each vertex, unless the weights are too many or unbounded."""
        weights = list(dict.fromkeys(weight for row in self.rows for _, weight in row))
        ranges = enclose(weights, self.known)
        ends = [dict.fromkeys(ranges[weight]) for weight in weights]
        is_bounded = all(ranges[weight].is_finite for weight in weights)
        if is_bounded and math.prod(map(len, ends)) <= 2**_MOST_WEIGHTS:
            for values in product(*ends):
                yield [_at(row, dict(zip(weights, values, strict=True))) for row in self.rows]


def _joined(op: str, first: Form, second: Form) -> Form:
    form = first | {key: operate(op, first.get(key, NO), size) for key, size in second.items()}
    return {key: size for key, size in form.items() if size != NO}


def _times(form: Form, factor: Expr) -> Form:
    result: Form = {}
    for term, scale in affine_forms([factor])[0].items():
        part = {(x, w * term): operate("mul", size, scale) for (x, w), size in form.items()}
        result = _joined("add", result, part)
    return result


def _at(row: Form, values: Mapping[Expr, Fraction]) -> AffineForm:
    form: AffineForm = {}
    for (x, weight), size in row.items():
        form[x] = operate("add", form.get(x, NO), operate("mul", size, point(values[weight])))
    return form


def vertices(dynamics: Dynamics) -> list[tuple[Array, Array]]:
    """Returns A and B at each vertex."""
    require(not dynamics.between and len(dynamics.states) <= _MOST_POLYTOPIC, "it is too large")
    system = _PolytopicSystem(dynamics)
    require(len(system.rows) == len(dynamics.equations), "it is not linear in the state")
    found = [_matrices(dynamics, equations) for equations in system.vertices()]
    require(found, "its weights are too many, or unbounded")
    return found


def polytopic_bound(
    dynamics: Dynamics, matrix: LyapunovMatrix, in_time: Callable[[], object]
) -> IssBound:
    proofs, drive, size = [], 0.0, math.sqrt(np.abs(matrix.p).sum())
    for a, b in vertices(dynamics):
        in_time()
        proofs.append(stable_system(a, dynamics.is_flow, matrix))
        # An input of size 1 adds at most this much to √V, while √V decays at the rate.
        squares = (rationals(b.T) @ rationals(matrix.p) @ rationals(b)).diagonal() if b.size else ()
        drive = max(drive, sum(map(math.sqrt, squares)) + _ROUNDING * size * np.abs(b).sum())
    rate = min(proof.rate for proof in proofs)
    gain = rounded_up(drive / rate / math.sqrt(proofs[0].floor) * (1 + 1e-6), 3)
    return IssBound(gain, rounded_down(rate), dynamics.period, rounded_up(proofs[0].overshoot, 3))
