"""Searches for the least gain and the greatest decay rate that a Lyapunov function proves."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product

from flatloop.model.ir.expr import ZERO, Expr, apply, combine, number
from flatloop.model.ir.formulas import absolute, replaced
from flatloop.verify.checker.certificates import MaxNorm, PowerBounded, RefusedError
from flatloop.verify.checker.dynamics import Dynamics, rounded_up
from flatloop.verify.checker.lyapunov import EXCESS, SUP, checked_bound, is_bounded_below
from flatloop.verify.findings import all_hold
from flatloop.verify.sampling import Point, Sampler
from flatloop.verify.solver.prover import QUICK, Prover

Pair = tuple[Fraction | None, Fraction]  # a gain and a rate
MOST_GAIN = Fraction(10**9)  # the largest gain that is tried, unless one is claimed
_SPARE = Fraction(5, 4)  # a margin on the gain, since a smooth V hardly falls at the least gain


@cache
def _grid(digits: int, first: int, last: int) -> list[Fraction]:
    """Round numbers from 10^first to 10^last, and plain fractions such as 1/3."""
    heads = range(10 ** (digits - 1), 10**digits)
    scales = [Fraction(10) ** (power - digits + 1) for power in range(first, last)]
    plain = (
        {Fraction(a, b) for b in (3, 6, 7, 9, 12) for a in range(1, 4 * b)} if digits > 2 else set()
    )
    found = {head * scale for scale in scales for head in heads} | plain
    return sorted(found | {Fraction(10) ** last}, key=float)


def from_user(dynamics: Dynamics, prover: Prover) -> PowerBounded | str:
    """Returns the user's Lyapunov function with its floor, or the reason why it cannot serve."""
    floors = _grid(3, -6, 6)
    for power in (2, 1, 4):
        least = PowerBounded(dynamics.lyapunov, floors[0], power)
        try:
            failed = next(
                (x for x in is_bounded_below(dynamics, least) if not prover.discharges(x)), None
            )
        except RefusedError as error:
            return str(error)
        if failed:
            reason = f"it was not proved that {failed.title}"
        else:

            def is_too_high(floor: Fraction, least: PowerBounded = least) -> bool:
                return not all_hold(
                    lambda: is_bounded_below(dynamics, replace(least, floor=floor)), prover
                )

            return replace(least, floor=floors[bisect_left(floors, True, 1, key=is_too_high) - 1])
    return reason


def _edges(dynamics: Dynamics, function: MaxNorm | PowerBounded) -> list[dict[Expr, Expr]]:
    """Returns substitutions that put a point on the edge of a level, which chance would miss."""
    size = combine("max", [ZERO, *map(absolute, dynamics.inputs)])
    if not isinstance(function, MaxNorm):
        return [{SUP: size}]
    root = apply("pow", size, Fraction(1, math.lcm(*(x.denominator for x in function.powers))))
    level = combine("max", [apply("pow", size, x) for x in dict.fromkeys(function.powers)])
    gain = (dynamics.gain or ZERO) if function.gain is None else number(function.gain)
    limits = {x: gain * r * level for x, r in zip(dynamics.states, function.reach, strict=True)}
    gaps = ((absolute(x) - limits[x]) / w for x, w in zip(limits, function.weights, strict=True))
    inside = {x: apply("clamp", x, -limit, limit) for x, limit in limits.items()}
    return [
        {SUP: root, EXCESS: combine("max", [ZERO, *gaps])},
        {SUP: root, EXCESS: ZERO, **inside},
    ]


class GainSearch:
    def __init__(
        self,
        dynamics: Dynamics,
        function: MaxNorm | PowerBounded,
        prover: Prover,
        effort: int = QUICK,
    ) -> None:
        self.dynamics, self.best, self.prover, self.effort = dynamics, function, prover, effort
        self.attempts: int | None = None  # later proofs get no more encodings than the first took
        self.sampler = Sampler(seeks_extremes=True)

    def sampled_failure(self, gain: Fraction | None, rate: Fraction) -> Point | None:
        function = replace(self.best, gain=gain, rate=rate)
        steps = checked_bound(self.dynamics, function, self.prover.time_left)[1]
        for edge, step in product(_edges(self.dynamics, function), steps):
            goal, *given = replaced([step.goal, *step.given], edge)
            if point := self.sampler.failure(goal, given):
                return point
        return None

    def holds(self, gain: Fraction | None, rate: Fraction) -> bool:
        if self.sampled_failure(gain, rate):
            return False
        prover, needed, function = self.prover, 1, replace(self.best, gain=gain, rate=rate)
        for obligation in checked_bound(self.dynamics, function, prover.time_left)[1]:
            if not prover.discharges(obligation, self.effort, self.attempts):
                return False
            needed = max(needed, prover.last.attempts)
        self.attempts, self.best = self.attempts or needed, function
        return True

    def sharpest(self, is_rough: bool = False) -> MaxNorm | PowerBounded | None:
        claimed, digits = self.dynamics.gain, 1 if is_rough else 2
        rates = _grid(digits, -12, 9 if self.dynamics.is_flow else 0)
        # Large numbers slow the solver down, so they come only once small ones have failed.
        tries: list[Fraction | None] = [Fraction(100), MOST_GAIN]
        if claimed is not None:
            tries = [claimed.value if claimed.op == "number" else None]
        if not any(self.holds(gain, rates[0]) for gain in tries):
            return None
        with self.prover.share(0.5):  # the claim is proved; the rest only sharpens the bound
            if (gain := self.best.gain) is not None:
                gain = self.least_gain(gain, rates[0], digits + 1)
            self.holds(gain, rates[0])
            self.last_that_holds([(gain, rate) for rate in rates])
        return self.best

    def last_that_holds(self, pairs: Sequence[Pair]) -> int:
        """Returns the index of the sharpest gain and rate. The first pair is known to hold.

        It starts next to the first pair that fails at a sample, since the solver is slow to fail.
        """
        low, top, stride, near = 0, len(pairs), 1, None
        while (top := self.first_sampled_failure(pairs, low, top, near)) > low + 1:
            middle = max(top - stride, (low + top) // 2)
            if self.holds(*pairs[middle]):
                low, near = middle, None
            else:
                top, stride, near = middle, 4 * stride, dict(self.prover.last.values)
        return low

    def first_sampled_failure(
        self, pairs: Sequence[Pair], low: int, top: int, near: Point | None
    ) -> int:
        """Lowers `top`, which is known to fail, with samples near each failure in turn."""
        while top > low + 1:
            self.sampler = Sampler(seeks_extremes=True, near=near)
            if not self.sampled_failure(*pairs[top - 1]):
                break
            top = bisect_left(
                pairs, True, low + 1, top - 1, key=lambda x: bool(self.sampled_failure(*x))
            )
            near = self.sampled_failure(*pairs[top])
        return top

    def least_gain(self, most: Fraction, rate: Fraction, digits: int) -> Fraction:
        if not self.dynamics.inputs:
            return Fraction(0)
        grid = _grid(digits, -6, 9)
        gains = [most, *grid[: bisect_left(grid, most)][::-1], Fraction(0)]
        is_tight = self.dynamics.gain and not self.holds(gains[1], rate)
        least = most if is_tight else gains[self.last_that_holds([(gain, rate) for gain in gains])]
        roomy = least if isinstance(self.best, MaxNorm) else rounded_up(least * _SPARE, 2)
        return roomy if self.dynamics.gain is None else min(most, roomy)
