"""Finds the modes of a sequence of rationals, and tells whether they all decay."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import zip_longest


def recurrence(values: Sequence[Fraction]) -> list[Fraction]:
    """The polynomial of least degree that annihilates a sequence (Berlekamp–Massey)."""
    current, earlier = [Fraction(1)], [Fraction(1)]
    degree, gap, last = 0, 1, Fraction(1)
    for n in range(len(values)):
        miss = sum(c * values[n - i] for i, c in enumerate(current[: degree + 1]))
        shifted = [Fraction(0)] * gap + [c * miss / last for c in earlier]
        updated = [a - b for a, b in zip_longest(current, shifted, fillvalue=Fraction(0))]
        if miss and 2 * degree <= n:
            earlier, degree, gap, last = current, n + 1 - degree, 0, Fraction(miss)
        current, gap = updated, gap + 1
    return (current + [Fraction(0)] * degree)[: degree + 1]


def has_stable_roots(polynomial: Sequence[Fraction], is_flow: bool) -> bool:
    """Tells exactly whether every root is stable, by Routh's array or by Schur's reduction.

    The coefficient of the highest power comes first.
    """
    p = list(polynomial)
    while len(p) > 1:
        if is_flow:
            if p[0] * p[1] <= 0:
                return False
            ratio, padded = p[0] / p[1], [*p, Fraction(0)]
            p = [c - ratio * padded[i + 2] if i % 2 else c for i, c in enumerate(p[1:])]
        else:
            if abs(p[-1]) >= abs(p[0]):
                return False
            p = [c - p[-1] / p[0] * mirrored for c, mirrored in zip(p[:-1], p[:0:-1], strict=True)]
    return True
