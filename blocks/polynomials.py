"""Polynomials of transfer functions, as lists of coefficients with the highest power first."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

# In float32, a sum that cancels by this factor is wrong by about 0.1%.
_MOST_CANCELLING = 10_000
_HIGHEST_SHIFTED = 40


def canonical_form(b: Sequence[Any], a: Sequence[Any], u: Any, x: Any) -> tuple[Any, list[Any]]:
    """Returns the output of b/a, and what s or z does to each state. b is as long as a."""
    (lead, *a), (b0, *b) = a, b
    x = x[: len(a)]
    top = (u - sp.Add(*(ai * xi for ai, xi in zip(a, x, strict=True)))) / lead
    # With one weight for each state, y depends directly on u only if the degrees are equal.
    weights = [bi - b0 * ai / lead for ai, bi in zip(a, b, strict=True)]
    y = sp.Add(*(w * xi for w, xi in zip(weights, x, strict=True))) + b0 / lead * u
    return y, [top, *x[:-1]] if a else [sp.S.Zero]


def shifted(poly: Sequence[Any], centre: int) -> list[Any]:
    """Rewrites a polynomial in z as one in z − centre."""
    result = list(poly)
    for end in range(len(result), 1, -1):
        for index in range(1, end):
            result[index] += centre * result[index - 1]
    return result


def crowded_round(poly: Sequence[Any]) -> int:
    """Returns 1 or −1 if the roots are so near it that the coefficients cancel, and else 0."""
    for centre in (1, -1) if len(poly) <= _HIGHEST_SHIFTED else ():
        # A root that is exactly there, as an integrator's is, loses nothing.
        last = next(item for item in reversed(shifted(poly, centre)) if item)
        if sum(map(abs, poly)) > _MOST_CANCELLING * abs(last):
            return centre
    return 0


def largest_root(poly: Sequence[Any]) -> float:
    """Crowded roots are found as distances from their centre, since doubles would blur them."""
    is_short = len(poly) <= _HIGHEST_SHIFTED
    centre = crowded_round(poly) or next(
        (c for c in (1, -1) if is_short and not shifted(poly, c)[-1]), 0
    )
    roots = np.roots([float(item) for item in (shifted(poly, centre) if centre else poly)])
    return float(max(abs(roots + centre), default=0))
