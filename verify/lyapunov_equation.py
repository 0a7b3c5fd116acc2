"""Solves the Lyapunov equation of a linear system, in floats."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from flatloop.verify.checker.certificates import LyapunovMatrix, RefusedError
from flatloop.verify.checker.linear_systems import Array, stable_system


def lyapunov_matrix(
    a: Array, is_flow: bool, parts: Sequence[float] = (0.9, 0.4)
) -> LyapunovMatrix | None:
    """Returns a matrix that the checker will accept for x' = a·x, or for x⁺ = a·x.

    Each of `parts` is a fraction of the slowest mode's decay rate. The first that works is used.
    """
    from scipy import linalg

    modes, eye = np.linalg.eigvals(a), np.eye(len(a))
    margin = float(-modes.real.max() if is_flow else 1 - np.abs(modes).max())
    for rate in (part * margin for part in parts) if margin > 0 else ():
        with (
            warnings.catch_warnings(),
            np.errstate(all="ignore"),
            suppress(ValueError, RefusedError),
        ):
            warnings.simplefilter("ignore")
            if is_flow:
                p = linalg.solve_continuous_lyapunov((a + rate * eye).T, -eye)
            else:
                p = linalg.solve_discrete_lyapunov(a.T / (1 - rate), eye)
            found = LyapunovMatrix((p + p.T) / (2 * np.abs(p).max()), rate)
            stable_system(a, is_flow, found)
            return found
    return None
