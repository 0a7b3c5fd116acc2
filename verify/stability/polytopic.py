"""Polytopic systems: linear dynamics whose weights vary freely within ranges.

A coupled allocator is an example. The dynamics are always a convex combination of those at the
vertices, which are the corners of the ranges. So a quadratic Lyapunov function that falls at every
vertex falls everywhere. That is checked exactly, without a solver.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import product

import numpy as np

from flatloop.model.analysis.affine import AffineForm, affine_forms
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, operate, ranges_under
from flatloop.model.ir.expr import ONE, ZERO, Expr, apply, symbol, walk
from flatloop.model.ir.formulas import ge
from flatloop.model.ir.interval import MAYBE, NO, YES, Interval, point
from flatloop.model.ir.operators import OPERATORS
from flatloop.runtime.logs.feed import Array
from flatloop.verify.linear_systems import certify, check_lyapunov_matrix, matrix_of
from flatloop.verify.solver.prover import Prover
from flatloop.verify.stability.dynamics import Dynamics
from flatloop.verify.stability.iss_bound import IssBound, rounded_down, rounded_up
from flatloop.verify.stability.lyapunov_candidates import common_matrix, matrix_formula

Form = dict[tuple[Expr, Expr], Interval]  # the coefficient of each (state or input, weight)
_MOST_STATES, _MOST_WEIGHTS, _MOST_TERMS = 12, 8, 400
_MOST_SEARCHED = 600  # numbers in the matrices of all the vertices
# Up to this condition number of the Lyapunov matrix, floats give its norms to 1e-6.
_WORST_CONDITION = 1e8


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


def polytopic_bound(dynamics: Dynamics, prover: Prover) -> IssBound | None:
    if dynamics.between or len(dynamics.states) > _MOST_STATES:
        return None
    system, a_matrices, b_matrices = _PolytopicSystem(dynamics), list[Array](), list[Array]()
    for equations in system.vertices() if len(system.rows) == len(dynamics.equations) else ():
        prover.time_left()
        a, b = matrix_of(equations, dynamics.states), matrix_of(equations, dynamics.inputs)
        if a is None or b is None:
            return None
        a_matrices.append(a)
        b_matrices.append(b)
    for p in _guesses(a_matrices, dynamics.is_flow) if a_matrices else ():
        if found := _bound(dynamics, np.array(a_matrices), np.array(b_matrices), p, prover):
            return found
    return None


def _guesses(a_matrices: list[Array], is_flow: bool) -> Iterator[Array]:
    if middle := certify(np.mean(a_matrices, axis=0), is_flow, parts=(0.2,)):
        yield from (np.eye(len(middle.a)), _symmetriser(a_matrices), middle.lyapunov)
        is_small = middle.a.size * len(a_matrices) <= _MOST_SEARCHED
        if is_small and (common := common_matrix([middle.a, *a_matrices], is_flow)) is not None:
            yield (common + common.T) / (2 * common.max())


def _symmetriser(a_matrices: list[Array]) -> Array:
    """Returns the P nearest to the identity that makes each P·A symmetric.

    A gradient flow has such a P. If the result is not positive definite, the identity is returned.
    """
    eye = np.eye(n := len(a_matrices[0]))
    swap = np.eye(n * n).reshape(n, n, -1).transpose(1, 0, 2).reshape(n * n, -1)
    rules = [
        (np.kron(eye, a.T) - np.kron(a.T, eye)) / np.abs(a).max(initial=1e-99) for a in a_matrices
    ]
    sizes, ways = np.linalg.eigh(sum(rule.T @ rule for rule in (np.eye(n * n) - swap, *rules)))
    free = ways[:, sizes < 1e-12]
    p = (free @ free.T @ eye.ravel()).reshape(n, n).round(12)
    p = p + p.T
    return p / p.max() if np.linalg.eigvalsh(p).min() > 0 else eye


def _bound(dynamics: Dynamics, a: Array, b: Array, p: Array, prover: Prover) -> IssBound | None:
    if np.linalg.cond(p) > _WORST_CONDITION:
        return None
    root = np.linalg.cholesky(p).T
    moved = root @ a @ np.linalg.inv(root)
    if dynamics.is_flow:
        margin = -np.linalg.eigvalsh(moved + moved.transpose(0, 2, 1)).max() / 2
    else:
        margin = 1 - np.linalg.norm(moved, 2, axis=(1, 2)).max()
    rate, proofs = 0.999 * float(margin), []
    for vertex in np.unique(a, axis=0):
        prover.time_left()
        if rate <= 0 or not (stable := check_lyapunov_matrix(vertex, dynamics.is_flow, p, rate)):
            return None
        proofs.append(stable)
    rate, overshoot = min(proof.rate for proof in proofs), proofs[0].overshoot
    # An input of size 1 adds at most `drive` to √V, while √V decays at `rate`.
    drive = float(np.linalg.norm(root @ b, axis=1).sum(axis=1).max())
    reach = overshoot / math.sqrt(np.abs(p).sum())  # the largest |x| at V = 1
    gain = rounded_up(reach * drive / rate * (1 + 1e-6), 3)
    title = "the gain is as claimed"
    if dynamics.gain and not prover.proves(title, dynamics.ranges, ge(dynamics.gain, gain)):
        return None
    return IssBound(
        "a quadratic Lyapunov function, checked exactly at each corner of the weights' ranges",
        matrix_formula(dynamics, p),
        gain,
        rounded_down(rate),
        dynamics.period,
        rounded_up(overshoot, 3),
    )
