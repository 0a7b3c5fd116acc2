"""Checks that a linear system is stable, and bounds its responses.

The certificate is a Lyapunov matrix, which is checked exactly, or in floats with room for every
rounding error. Responses are computed in floats. The Lyapunov function then gives a bound on their
rounding error, which is added to the result.
Every norm is the infinity norm: the size of a vector is that of its largest element.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatloop.model.analysis.affine import AffineForm
from flatloop.model.ir.expr import Expr
from flatloop.verify.checker.certificates import LyapunovMatrix, require

Array = NDArray[np.float64]
MOST_STATES, _MOST_EXACT, _MOST_ELIMINATED, _FEW = 420, 168, 48, 12  # states
_MOST_VALUES = 4_000_000  # numbers that one response may hold
_DEGREE = 10
_ROUNDING = 1e-15  # several times the relative error of one operation
_SETTLED = 1e-9


def matrix_of(forms: Sequence[AffineForm], terms: Sequence[Expr]) -> Array | None:
    """Returns the coefficients of `terms` in each form, as a matrix of floats.

    Returns None if a coefficient is huge, or is not known to the precision of the largest.
    """
    columns, matrix = {term: j for j, term in enumerate(terms)}, np.zeros((len(forms), len(terms)))
    weights = {
        (i, columns[x]): w for i, form in enumerate(forms) for x, w in form.items() if x in columns
    }
    size = max((max(-w.low, w.high) for w in weights.values()), default=0)
    if size > 1e100 or any(w.high - w.low > size / 10**20 for w in weights.values()):
        return None
    for place, weight in weights.items():
        matrix[place] = float(weight.middle)
    return matrix


def norm(matrix: Array) -> float:
    return float(np.abs(matrix).sum(axis=-1).max(initial=0))


def rationals(matrix: Array) -> Any:
    return np.array([[Fraction(x) for x in row] for row in matrix.tolist()], dtype=object)


def _congruent(matrix: Any, basis: Any) -> Any:
    """Returns basisᵀ·matrix·basis exactly. Whole numbers multiply far faster than Fractions."""
    m, b = (math.lcm(*(x.denominator for x in part.flat)) for part in (matrix, basis))
    whole = np.vectorize(int, otypes=[object])
    columns = whole(basis * b)
    return (columns.T @ whole(matrix * m) @ columns) * Fraction(1, m * b * b)


def is_positive_definite(matrix: Any) -> bool:
    """Tells exactly whether a symmetric array of Fractions is positive definite.

    It is if its diagonal dominates in some basis, which floats can suggest. Elimination decides
    every other case, but takes too long for a large matrix.
    """
    with suppress(np.linalg.LinAlgError, OverflowError, ValueError):
        basis = np.linalg.inv(np.linalg.cholesky(matrix.astype(float))).T
        near_one = _congruent(matrix, rationals(basis))
        if all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(near_one)):
            return True
    if len(matrix) > _MOST_ELIMINATED:
        return False
    while len(matrix):
        if matrix[0, 0] <= 0:
            return False
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return True


@dataclass(frozen=True)
class StableSystem:
    """A system x' = a·x (a flow) or x⁺ = a·x (an update) that is proved exponentially stable.

    A free response is at most `overshoot` times its start, times exp(−rate·t) for a flow or (1 −
    rate)^k for an update. This holds for every matrix within rounding error of `a`.
    """

    a: Array
    is_flow: bool
    floor: float  # the Lyapunov function is at least this times the square of any state
    overshoot: float
    rate: float

    def response(self, start: Array) -> tuple[Array, float]:
        """Returns the free response from each column of `start`, and a bound on what it misses.

        The response comes in pieces. For an update, the pieces are the successive states. For a
        flow, they are h/(degree + 1) times the Bernstein coefficients of each step of length h, so
        the sum of their magnitudes bounds the integral of the response's magnitude.
        """
        step, pieces, error = self._step()
        most = max(100, _MOST_VALUES * (1 + len(self.a) // 100) // max(1, start.size * len(pieces)))
        states, reach = [start], self.overshoot / self.rate
        while len(states) < most and reach * norm(states[-1]) > _SETTLED * norm(start):
            for _ in range(64):
                states.append(step @ states[-1])
        path = np.array(states)
        sizes = np.abs(path).max(axis=1).sum(axis=-1)  # for all columns together
        missed = reach * (sizes[-1] + error * sizes.sum()) + _SETTLED * sizes.sum() * norm(
            pieces[0]
        )
        values = np.einsum("pij,kjm->kpim", pieces, path[:-1]) if self.is_flow else path[:-1]
        return values.reshape(-1, *start.shape), float(missed * (1 + 1e-6))

    def _step(self) -> tuple[Array, Array, float]:
        """Returns the matrix of a step, the matrices of its pieces, and its error if |x| = 1."""
        n = len(self.a)
        if not self.is_flow:
            return self.a, np.eye(n)[None], _ROUNDING * n * (norm(self.a) + 1)
        h = 0.25 / norm(np.linalg.matrix_power(np.abs(self.a), 4)) ** 0.25
        terms, sizes = [np.eye(n)], [np.eye(n)]
        for order in range(1, _DEGREE + 2):
            terms.append(terms[-1] @ self.a * (h / order))
            sizes.append(sizes[-1] @ np.abs(self.a) * (h / order))
        pieces = [
            sum(math.comb(i, j) / math.comb(_DEGREE, j) * terms[j] for j in range(i + 1))
            for i in range(_DEGREE + 1)
        ]
        spread = sum(map(norm, sizes))
        error = norm(sizes[-1]) + _ROUNDING * n * _DEGREE * spread * (1 + h * norm(self.a))
        return np.asarray(pieces[-1]), np.array(pieces) * (h / (_DEGREE + 1)), error


def _is_clearly_positive(matrix: Array, size: float) -> bool:
    """Tells whether a matrix is positive definite, whatever its rounding errors are.

    It was computed from symmetric sums of products, whose magnitudes have a norm of at most `size`.
    It is L·Lᵀ + shift·I + E, and the norm of E with every rounding error is less than the shift.
    """
    n, matrix = len(matrix), (matrix + matrix.T) / 2
    shift = float(np.linalg.eigvalsh(matrix).min()) / 2
    with suppress(np.linalg.LinAlgError):
        root = np.linalg.cholesky(lowered := matrix - shift * np.eye(n))
        rounding = _ROUNDING * (n + 4) * (size + norm(np.abs(root) @ np.abs(root.T)) + abs(shift))
        rest = lowered - root @ root.T
        return max(norm(rest), norm(rest.T)) + rounding < shift / 2 and shift > 1e-200
    return False


def _falls_in_floats(a: Array, p: Array, rate: float, floor: float) -> bool:
    """This is for the many states of a delay, for which rationals are slow."""
    size = norm(np.abs(a.T) @ np.abs(p) @ np.abs(a)) + norm(p)
    matrices = p - floor * np.eye(len(p)), (1 - rate) ** 2 * p - a.T @ p @ a
    return floor > 0 and all(_is_clearly_positive(matrix, size) for matrix in matrices)


def _require_fall(a: Array, is_flow: bool, p: Array, rate: float, floor: float) -> None:
    require(len(a) <= _MOST_EXACT, "rounding hides whether its quadratic function falls")
    exact_a, exact_p, r = rationals(a), rationals(p), Fraction(rate)
    if is_flow:
        fall = -(exact_a.T @ exact_p + exact_p @ exact_a + 2 * r * exact_p)
    else:
        fall = (1 - r) ** 2 * exact_p - _congruent(exact_p, exact_a)
    above_floor = exact_p - rationals(floor * np.eye(len(a)))
    require(floor > 0 and is_positive_definite(above_floor), "its matrix is not positive definite")
    require(is_positive_definite(fall), "its quadratic function does not fall at its rate")


def stable_system(a: Array, is_flow: bool, matrix: LyapunovMatrix) -> StableSystem:
    """Checks that √(xᵀ·p·x) decays at the matrix's rate."""
    p, rate = matrix.p, matrix.rate
    is_symmetric = p.shape == a.shape and np.isfinite(p).all() and (p == p.T).all()
    require(
        is_symmetric and 0 < rate < (math.inf if is_flow else 1), "its matrix or rate is malformed"
    )
    floor = 0.99 * float(np.linalg.eigvalsh(p).min())
    if is_flow or len(a) <= _FEW or not _falls_in_floats(a, p, rate, floor):
        _require_fall(a, is_flow, p, rate, floor)
    overshoot = math.sqrt(np.abs(p).sum() / floor) * (1 + 1e-9)
    rate -= overshoot * _ROUNDING * (norm(a) + (not is_flow))  # `a` is the true matrix, rounded
    require(rate > 0, "its rate is lost in rounding")
    return StableSystem(a, is_flow, floor, overshoot, rate)
