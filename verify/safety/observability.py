"""Finds the part of a linear system that a claim can see, such as the error of an observer."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from flatloop.verify.checker.linear_reachability import LinearPart

_NEGLIGIBLE = 1e-9
_MARGINAL = 1 - 1e-5  # rounding moves a repeated mode of 1 by far more than its own size
_SIMPLE = 10**6  # the largest denominator of a weight


def without_unseen_modes(
    part: LinearPart,
) -> tuple[dict[str, dict[str, Fraction]], tuple[str, ...]]:
    """Returns the weights by which states follow others, and those others, which are ignored.

    The modes that do not decay span a subspace. Each state is measured from that subspace, so the
    claim can be bounded only if it does not see those modes.
    """
    from scipy import linalg

    try:
        _, basis, count = linalg.schur(part.a, sort=lambda re, im: np.hypot(re, im) > _MARGINAL)
    except linalg.LinAlgError:
        return {}, ()
    names, span = list(part.starts), basis[:, :count]
    if not 0 < count < len(names):
        return {}, ()
    leaders = sorted(linalg.qr(span.T, pivoting=True)[2][:count])
    weights = span @ np.linalg.inv(span[leaders])
    follows = {
        name: {
            names[leader]: Fraction(weight).limit_denominator(_SIMPLE)
            for leader, weight in zip(leaders, weights[index], strict=True)
            if abs(weight) > _NEGLIGIBLE
        }
        for index, name in enumerate(names)
        if index not in leaders
    }
    return follows, tuple(names[leader] for leader in leaders)
