"""Searches for one quadratic Lyapunov function for all the vertices of a polytopic system."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flatloop.verify.checker.certificates import LyapunovMatrix, Polytopic, RefusedError
from flatloop.verify.checker.dynamics import Dynamics
from flatloop.verify.checker.linear_gain import vertices
from flatloop.verify.checker.linear_systems import Array
from flatloop.verify.lyapunov_equation import lyapunov_matrix
from flatloop.verify.stability.lyapunov_candidates import common_matrix

_MOST_SEARCHED = 600  # numbers in the matrices of all the vertices
_WORST_CONDITION = 1e8


def polytopic_candidates(dynamics: Dynamics) -> Iterator[Polytopic]:
    try:
        a_matrices = [a for a, _ in vertices(dynamics)]
    except RefusedError:
        return
    for p in _guesses(a_matrices, dynamics.is_flow):
        if np.linalg.cond(p) < _WORST_CONDITION:
            root = np.linalg.cholesky(p).T
            moved = root @ np.array(a_matrices) @ np.linalg.inv(root)
            if dynamics.is_flow:
                margin = -np.linalg.eigvalsh(moved + moved.transpose(0, 2, 1)).max() / 2
            else:
                margin = 1 - np.linalg.norm(moved, 2, axis=(1, 2)).max()
            if margin > 0:
                yield Polytopic(LyapunovMatrix(p, 0.999 * float(margin)))


def _guesses(a_matrices: list[Array], is_flow: bool) -> Iterator[Array]:
    mean = np.mean(a_matrices, axis=0)
    if middle := lyapunov_matrix(mean, is_flow, parts=(0.2,)):
        yield from (np.eye(len(mean)), _symmetriser(a_matrices), middle.p)
        is_small = mean.size * len(a_matrices) <= _MOST_SEARCHED
        if is_small and (common := common_matrix([mean, *a_matrices], is_flow)) is not None:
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
