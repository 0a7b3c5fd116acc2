"""Lyapunov functions that the solver checks, and the search for their gain and their decay rate.

Let U ≥ |u| at all times. Each function has an excess e over the level that U allows. The solver
proves that e falls at the given rate while e is positive.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from flatloop.model.analysis.derivatives import can_jump, can_slide, rate_of
from flatloop.model.analysis.domain import domain_of
from flatloop.model.ir.expr import ZERO, Expr, apply, number, symbol
from flatloop.model.ir.formulas import (
    absolute,
    all_of,
    between,
    eq,
    ge,
    gt,
    le,
    replaced,
    variables,
    where,
)
from flatloop.verify.phrases import exact, listed
from flatloop.verify.solver.prover import QUICK, Obligation, Prover
from flatloop.verify.stability.dynamics import Dynamics
from flatloop.verify.stability.iss_bound import IssBound, lyapunov_formula, rounded_down, rounded_up
from flatloop.verify.verdict import Formula

SUP, EXCESS = symbol("sup|u|"), symbol("excess of V")  # no param can have these names
MOST_GAIN = Fraction(10**9)  # the largest gain that is tried, unless one is claimed
_NEAR = Fraction(1, 10**6)  # a state is near its limit within this fraction of the excess
Step = tuple[str, list[Expr], Expr]  # a title, what is given, and the goal
SHAPES: dict[str, Callable[[Expr], Expr]] = {
    "": lambda e: e,
    "min(b, 1)": lambda e: apply("min", e, 1),
    "min(b^3, 1)": lambda e: apply("min", apply("square", e) * e, 1),
}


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


def _input_level(dynamics: Dynamics) -> tuple[Expr, list[Expr]]:
    if len(dynamics.inputs) > 1:
        return SUP, [ge(SUP, 0), *(between(-SUP, u, SUP) for u in dynamics.inputs)]
    # What is shown for U = |u| follows for every larger U.
    return (absolute(dynamics.inputs[0]) if dynamics.inputs else ZERO), []


@dataclass(frozen=True)
class MaxNormLyapunov:
    """A weighted max-norm as a Lyapunov function. For a single state, it is V = |x|.

    The excess e is the least value for which each |x[i]| ≤ gain·reach[i]·U + weights[i]·e.
    """

    dynamics: Dynamics
    reach: Sequence[Fraction]  # at most 1 for the listed states
    weights: Sequence[Fraction]  # the least is 1
    shape: str = ""
    spare = Fraction(1)

    def steps(self, gain: Expr, rate: Fraction) -> Iterator[Step]:
        dynamics = self.dynamics
        level, given = SUP, [ge(SUP, 0), *(between(-SUP, u, SUP) for u in dynamics.inputs)]
        level = level if dynamics.inputs else ZERO
        limits = [
            gain * r * level + EXCESS * w for r, w in zip(self.reach, self.weights, strict=True)
        ]
        given += [
            between(-limit, x, limit) for x, limit in zip(dynamics.states, limits, strict=True)
        ]
        given += [gt(EXCESS, 0) if dynamics.is_flow else ge(EXCESS, 0), *dynamics.facts]
        fall = where(dynamics.decays, SHAPES[self.shape](EXCESS) * rate, 0)
        rows = zip(
            dynamics.names, dynamics.states, dynamics.equations, limits, self.weights, strict=True
        )
        # Where the derivatives jump, the state may slide along an edge between two limits. It then
        # moves by a mix of the nearby derivatives, so all of them must point inwards.
        slides = len(dynamics.states) > 1 and can_jump(dynamics.equations, dynamics.states)
        for name, x, equation, limit, weight in rows:
            for sign, side in ((1, "above"), (-1, "below")):
                title = f"{name} is drawn in from {side}"
                if dynamics.is_flow:
                    at = ge(x * sign, limit - EXCESS * _NEAR) if slides else eq(x * sign, limit)
                    yield title, [at, *given], le(equation * sign, -fall * weight)
                else:
                    yield title, given, le(equation * sign, limit - fall * weight)
        if dynamics.between:
            limit = gain * level + EXCESS * self.overshoot()
            inside = all_of(between(-limit, x, limit) for x in dynamics.between)
            yield "the state is bounded within a period", given, inside

    def overshoot(self) -> Fraction:
        return (
            max(self.weights) * 2
            if self.dynamics.between
            else max(self.weights[: self.dynamics.listed])
        )

    def bound(self, gain: Fraction | None, rate: Fraction) -> IssBound:
        names = [self.dynamics.labels[state] for state in self.dynamics.states]
        parts = [
            f"|{n}|" + f"/{exact(w)}" * (w != 1) for n, w in zip(names, self.weights, strict=True)
        ]
        text = parts[0] if len(parts) == 1 else f"max({listed(parts)})"
        tex = "|x|" if len(parts) == 1 else r"\max_i |x_i|" + "/w_i" * (max(self.weights) > 1)
        function = Formula("Lyapunov", f"V = {text}", f"V = {tex}")
        method = "a Lyapunov function that falls whenever it is above the input's level"
        period, overshoot = self.dynamics.period, rounded_up(self.overshoot())
        return IssBound(method, function, gain, rate, period, overshoot, shape=self.shape)


@dataclass(frozen=True)
class ExplicitLyapunov:
    """A Lyapunov function V that is given as an expression, with V ≥ floor·|x|^power.

    The excess e is V − floor·(gain·U)^power.
    """

    dynamics: Dynamics
    function: Expr
    floor: Fraction
    power: int
    ceiling: Fraction | None  # V ≤ ceiling·|x|^power
    method: str
    spare = Fraction(5, 4)  # a margin on the gain, since V hardly falls at the least gain

    def steps(self, gain: Expr, rate: Fraction) -> Iterator[Step]:
        dynamics, (level, given) = self.dynamics, _input_level(self.dynamics)
        if self.power > 1 and len(dynamics.inputs) == 1:
            level = dynamics.inputs[0]
        allowed = apply("pow", gain, self.power) * self.floor * apply("pow", level, self.power)
        excess, equations = (
            self.function - allowed,
            dict(zip(dynamics.states, dynamics.equations, strict=True)),
        )
        fall = where(dynamics.decays, excess * rate, 0)
        given += dynamics.facts
        if dynamics.is_flow:
            yield "V falls", [gt(excess, 0), *given], le(rate_of(self.function, equations), -fall)
        else:
            (after,) = replaced([self.function], equations)
            yield "V falls", [gt(excess, 0), *given], le(after, self.function - fall)
            yield "V stays within its level", [le(excess, 0), *given], le(after, allowed)

    def bound(self, gain: Fraction | None, rate: Fraction) -> IssBound:
        dynamics, root = self.dynamics, 1 / self.power
        function = lyapunov_formula(self.function, dynamics.labels)
        # (1 − r)^(1/p) ≤ 1 − r/p
        rate = rounded_down(rate / self.power)
        scaled = f"V(0)/{exact(self.floor)}"
        start = (f"({scaled})^(1/{self.power})", rf"({scaled})^{{1/{self.power}}}")
        overshoot = self.ceiling and rounded_up(
            float(self.ceiling / self.floor) ** root * (1 + 1e-12)
        )
        is_tuned = not set(dynamics.params).isdisjoint(variables(self.function))
        return IssBound(
            self.method, function, gain, rate, dynamics.period, overshoot, start, "", is_tuned
        )


def from_user(dynamics: Dynamics, prover: Prover) -> ExplicitLyapunov | str:
    """Returns the user's Lyapunov function, or the reason why it cannot serve as one."""
    function = dynamics.lyapunov
    assert function is not None
    if dynamics.between or not set(variables(function)) <= {*dynamics.states, *dynamics.params}:
        return "it may read only params, and states that share one rate"
    ranges = list(dynamics.ranges)
    if can_jump([function], dynamics.states) or not prover.proves(
        "V has a value", ranges, domain_of(function)
    ):
        return "it is not continuous everywhere"
    equations = dict(zip(dynamics.states, dynamics.equations, strict=True))
    if dynamics.is_flow and can_slide([function], equations):
        return "it has corners and the derivatives jump, so the state may slide outwards on one"
    (origin,) = replaced([function], dict.fromkeys(dynamics.states, ZERO))
    if not prover.proves("V(0) = 0", ranges, eq(origin, 0)):
        return "it is not 0 at the origin"
    for power in (2, 1, 4):

        def is_below(floor: Fraction, power: int = power) -> bool:
            sizes = (apply("pow", absolute(x), power) * floor for x in dynamics.states)
            goal = all_of(ge(function, size) for size in sizes)
            return prover.proves("V is positive definite", dynamics.facts, goal)

        floors = _grid(3, -6, 6)
        if is_below(floors[0]):
            floor = floors[bisect_left(floors, True, 1, key=lambda x: not is_below(x)) - 1]
            return ExplicitLyapunov(
                dynamics, function, floor, power, None, "the Lyapunov function that was given"
            )
    return "it was not proved to grow like a power of the state"


class GainSearch:
    """Searches for the least gain and the greatest decay rate that a certificate proves."""

    def __init__(
        self, certificate: MaxNormLyapunov | ExplicitLyapunov, prover: Prover, effort: int = QUICK
    ) -> None:
        self.certificate, self.prover, self.effort = certificate, prover, effort
        self.attempts: int | None = None  # later proofs get no more encodings than the first took
        self.best: tuple[Fraction | None, Fraction] = (None, Fraction(0))
        self.steps: list[Obligation] = []

    def holds(self, gain: Fraction | Expr, rate: Fraction) -> bool:
        prover, kept, needed = self.prover, len(self.prover.obligations), 1
        try:
            for title, given, goal in self.certificate.steps(
                gain if isinstance(gain, Expr) else number(gain), rate
            ):
                if not prover.proves(title, given, goal, self.effort, self.attempts):
                    return False
                needed = max(needed, prover.last.attempts)
            self.attempts = self.attempts or needed
            self.best = None if isinstance(gain, Expr) else gain, rate
            self.steps = prover.obligations[kept:]
            return True
        finally:
            del prover.obligations[kept:]

    def bound(self, is_rough: bool = False) -> IssBound | None:
        dynamics = self.certificate.dynamics
        digits = 1 if is_rough else 2
        rates = _grid(digits, -12, 9 if dynamics.is_flow else 0)
        if dynamics.gain is None:
            # Large numbers slow the solver down, so they come only once small ones have failed.
            tries: list[Fraction | Expr] = [Fraction(100), MOST_GAIN]
        else:
            tries = [dynamics.gain.value if dynamics.gain.op == "number" else dynamics.gain]
        most = next((gain for gain in tries if self.holds(gain, rates[0])), None)
        if most is None:
            return None
        with self.prover.share(0.5):  # the claim is proved; the rest only sharpens the bound
            gain = most if isinstance(most, Expr) else self.least_gain(most, rates[0], digits + 1)
            self.holds(gain, rates[0])
            bisect_left(rates, True, 1, key=lambda rate: not self.holds(gain, rate))
        self.prover.obligations += self.steps
        return self.certificate.bound(*self.best)

    def least_gain(self, most: Fraction, rate: Fraction, digits: int) -> Fraction:
        dynamics, spare = self.certificate.dynamics, self.certificate.spare
        if not dynamics.inputs:
            return Fraction(0)
        if dynamics.gain is None and self.holds(Fraction(1), rate):
            most = Fraction(1)
        grid = _grid(digits, -6, 9)
        gains = [Fraction(0), *grid[: bisect_left(grid, most)], most]
        is_tight = not self.holds(gains[-2], rate)
        least = (
            most if is_tight else gains[bisect_left(gains, True, key=lambda g: self.holds(g, rate))]
        )
        roomy = least if spare == 1 else rounded_up(least * spare, 2)
        return roomy if dynamics.gain is None else min(most, roomy)
