"""Readings of the tick count, taken in integers so that float32 code keeps time.

A float holds the count itself exactly only up to 2^24, which is under five hours at 1 kHz.
"""

from __future__ import annotations

from dataclasses import dataclass

from flatloop.model.ir.expr import Expr


@dataclass(frozen=True)
class Since:
    """This reading is tick − start."""

    start: int


@dataclass(frozen=True)
class Remainder:
    """This reading is (factor·tick + offset) mod modulus. All three numbers are below 2^32."""

    factor: int
    offset: int
    modulus: int


@dataclass(frozen=True)
class Quotient:
    """This reading is floor((tick + offset) / divisor), with offset ≥ 0."""

    offset: int
    divisor: int


@dataclass(frozen=True)
class Phase:
    """This reading is (increment·tick + offset) / 2^64 turns, wrapped to between −1/2 and 1/2."""

    increment: int
    offset: int


@dataclass(frozen=True)
class TunedPhase:
    """A phase whose increment is rate·factor·2^shift, where `rate` reads only parameters."""

    rate: Expr
    factor: int  # below 2^40, so that its product with a float's 24 bits fits in 64
    shift: int


Reading = Since | Remainder | Quotient | Phase | TunedPhase
