"""Durations as whole numbers of ticks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

from flatloop.model.display import show_time
from flatloop.model.errors import InputError
from flatloop.model.ir.model import CONTINUOUS, EVERY_TICK, Clock


@dataclass(frozen=True)
class Timing:
    """When a block or a sub-diagram runs."""

    clock: Clock = EVERY_TICK
    solver: str = CONTINUOUS
    holds_inputs: bool = False  # it has a period of its own

    @property
    def port_solver(self) -> str | None:
        return None if self.holds_inputs else self.solver


def whole_ticks(seconds: Fraction, step: Fraction, what: str, most: int) -> int:
    """Converts a duration to a whole number of ticks. The caller adds a position to any error."""
    ticks = seconds / step
    if ticks < 0:
        raise InputError(f"{what} is negative", hint="Give a time of zero or more.")
    if ticks > most:
        raise InputError(f"{what} passes the limit of {most} ticks", hint="Shorten it.")
    if ticks.denominator != 1:
        nearest = show_time(max(1, math.floor(ticks + Fraction(1, 2))) * step)
        fitting = f", or use a step of {show_time(step / ticks.denominator)}"
        cause = f"{what}, {show_time(seconds)}, is not a whole multiple of {show_time(step)}"
        raise InputError(cause, hint=f"Make it {nearest}{fitting * (ticks.denominator < 10**6)}.")
    return int(ticks)
