"""The two kinds of real number that generated C can use, and exact rounding to them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from flatloop.model.errors import InputError

LARGEST_FLOAT32 = Fraction(2**24 - 1) * 2**104
DOWN, NEAREST, UP = -1, 0, 1
_TO_WHOLE: dict[int, Callable[[Fraction], int]] = {DOWN: math.floor, NEAREST: round, UP: math.ceil}


def to_float32(value: Fraction, direction: int = NEAREST) -> Fraction:
    """Rounds once, from the exact value."""
    if abs(value) > LARGEST_FLOAT32:
        cause = f"the constant {float(value):g} is too large for float32"
        raise InputError(cause, hint="Rescale it, or generate without --float32.")
    exponent = value.numerator.bit_length() - value.denominator.bit_length()
    if abs(value) < Fraction(2) ** exponent:
        exponent -= 1
    spacing = Fraction(2) ** (max(exponent, -126) - 23)
    return _TO_WHOLE[direction](value / spacing) * spacing


@lru_cache(maxsize=4096)
def is_float32(value: Fraction | None) -> bool:
    if value is None or value.denominator.bit_count() != 1:
        return False
    return abs(value) <= LARGEST_FLOAT32 and to_float32(value) == value


@lru_cache(maxsize=4096)
def _shortest_float32(value: Fraction) -> str:
    nearest = to_float32(value)
    for digits in range(1, 9):
        text = repr(float(f"{float(nearest):.{digits}g}"))
        if abs(Fraction(text)) <= LARGEST_FLOAT32 and to_float32(Fraction(text)) == nearest:
            return text
    return repr(float(nearest))


@dataclass(frozen=True)
class Precision:
    c_type: str
    suffix: str  # of literals and of libm's functions

    def rounded(self, value: Fraction) -> float:
        return float(to_float32(value) if self.suffix else value)

    def digits(self, value: Fraction) -> str:
        """Returns the shortest decimal that reads back as the rounded value."""
        return _shortest_float32(value) if self.suffix else repr(float(value))

    def literal(self, value: Fraction) -> str:
        return self.digits(value) + self.suffix


DOUBLE, FLOAT32 = Precision("double", ""), Precision("float", "f")
