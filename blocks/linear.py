"""Linear dynamics. When they are sampled, each is right and stable at any period."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from flatloop.blocks import polynomials
from flatloop.blocks.base import _BuiltIn, start_value
from flatloop.blocks.discretisation import linear_update, part_covered
from flatloop.model.block import (
    Equations,
    Input,
    Output,
    Parameter,
    Setting,
    State,
    der,
    initial,
    next_,
)
from flatloop.model.ir.expr import ZERO, untagged
from flatloop.model.symbolic import clamp, maximum, minimum, where

_DOMAIN = Setting(
    "whether the dynamics give a derivative, or the value at the next period",
    choices=("continuous", "discrete"),
    default="continuous",
)


def between(low: Any, value: Any, high: Any) -> Any:
    """Clamps a value. A limit that is None is no limit, and leaves nothing for a proof to doubt."""
    if low is not None and high is not None:
        return clamp(value, low, high)
    value = value if low is None else maximum(value, low)
    return value if high is None else minimum(value, high)


def limited(block: Any, value: Any) -> Any:
    """Keeps a value within the optional parameters `low` and `high` of a block."""
    if block.low is not None and block.high is not None:
        block.require(block.low <= block.high, "low is above high", "Swap them.", "low")
    return between(block.low, value, block.high)


def rate_of_change(block: _BuiltIn, u: Any, filtered: Any, lag: Any) -> tuple[Any, Equations]:
    """Returns the filtered derivative of u, and the update of the filter's state.

    Sampled, it is the filter's change over one period, divided by the period. So a ramp gives its
    true slope, and a very short filter gives the backward difference.
    """
    if not _samples_its_input(block, lag):
        rate = block.let("rate", (u - filtered) / lag)
        return rate, {der(filtered): rate}
    rate = block.held("rate", (u - filtered) * part_covered(block, lag) / block.dt)
    return rate, {next_(filtered): filtered + block.dt * rate}


def _samples_its_input(block: _BuiltIn, lag: Any) -> bool:
    """In a sampled sub-diagram, the solver follows an input that moves, if the filter is slow."""
    method, is_sampled, holds_inputs = block.sampling
    if not is_sampled or holds_inputs or method == "euler":
        return is_sampled
    return 10 * block.dt > (block.span(lag)[0] or 0) or block.is_alone(also_outputs=False)


class Integrator(_BuiltIn):
    """An integrator: y' = u. It stops at its limits, and leaves them as soon as u turns.

    At each tick at which `reset` is true, y is `initial`.
    """

    u = Input("the rate")
    reset = Input("a condition", optional=True)
    initial = start_value("y at first, and after a reset")
    low = Parameter("the least y", optional=True, can_be_signal=True, from_like=False)
    high = Parameter("the greatest y", optional=True, can_be_signal=True, from_like=False)
    y = State("the integral")

    def equations(self) -> Equations:
        rate, jump = self.u, self.y
        if self.reset is not None:
            jump = where(sp.Ne(self.reset, 0), self.initial, self.y)
        if self.low is not None or self.high is not None:
            # The rate is limited too, so that no stage of the solver passes a limit.
            least, most = (
                None if limit is None else self.held(name, (limit - self.y) / self.dt)
                for name, limit in (("least_rate", self.low), ("most_rate", self.high))
            )
            rate, jump = between(least, rate, most), limited(self, jump)
        jumps = {} if jump is self.y else {next_(self.y): jump}
        return {initial(self.y): self.initial, der(self.y): rate} | jumps


class Derivative(_BuiltIn):
    """A filtered derivative: Y(s) = s/(time_constant·s + 1)·U(s).

    Sampled, it gives the true slope of a ramp at any period.
    """

    u = Input("the signal")
    time_constant = Parameter("of the filter", "s", above=0)
    initial = start_value("u just before the start")
    filtered = State("u after the filter")
    y = Output("the rate of change")

    def equations(self) -> Equations:
        rate, equations = rate_of_change(self, self.u, self.filtered, self.time_constant)
        return equations | {self.y: rate, initial(self.filtered): self.initial}


class TransferFunction(_BuiltIn):
    """Y = numerator/denominator·U, as polynomials in s or z with the highest power first.

    Leading zeros are ignored. A discrete numerator that is the longer list is read as scipy's
    `lfilter` reads it, so FIR taps go over a denominator of 1. For `lfilter`'s meaning of a shorter
    numerator, add zeros at its end. Poles that crowd round z = 1 or z = −1 are computed as
    distances from there, which keeps the filter accurate in float32. That changes what x
    means, so it is not done if the diagram names x.
    """

    u = Input("the signal")
    numerator = Parameter("its coefficients", shape=("zeros",))
    denominator = Parameter("its coefficients", shape=("poles",))
    domain = _DOMAIN
    initial = Parameter(
        "the u to which it has settled at the start", optional=True, can_be_signal=True,
        from_like=False,
    )  # fmt: skip
    x = State("in controllable canonical form, in s, z or z ∓ 1", size="order")
    y = Output("the response")

    @classmethod
    def sizes(cls, known: Mapping[str, int]) -> dict[str, int]:
        return {"order": max(known["poles"] - 1, 1)}

    @classmethod
    def _tidied(cls, values: dict[str, Any], texts: Mapping[str, str]) -> dict[str, Any]:
        b, a = (x if isinstance(x, tuple) else (x,) for x in map(values.get, _POLYNOMIALS))
        if texts["domain"] == "discrete" and not _is_zero(a[0]):
            a += (ZERO,) * (len(b) - len(a))
        while len(a) > 1 and _is_zero(a[0]):
            a = a[1:]
        while len(b) > len(a) and _is_zero(b[0]):
            b = b[1:]
        return values | dict(zip(_POLYNOMIALS, (b, a), strict=True))

    def equations(self) -> Equations:
        a, missing = self.denominator, len(self.denominator) - len(self.numerator)
        cause, hint = "the numerator's degree is the higher", "Add a pole, as a filter."
        self.require(missing >= 0, cause, hint, "numerator")
        self.require(sp.Ne(a[0], 0), "the denominator begins with 0", "Drop it.", "denominator")
        b = (0,) * missing + self.numerator
        if self.domain == "discrete":
            y, equations = discrete_filter(self, b, a, self.u, self.x, "denominator", self.initial)
            return equations | {self.y: y}
        y, rates = polynomials.canonical_form(b, a, self.u, self.x)
        start = (
            _settled(self, [0] * (len(a) - 2) + [1], a[-1], self.initial, self.x) if a[1:] else {}
        )
        return linear_update(self, self.x, rates) | start | {self.y: y}


_POLYNOMIALS = ("numerator", "denominator")


def _is_zero(value: Any) -> bool:
    return not isinstance(value, tuple) and untagged(value) is ZERO


def discrete_filter(
    block: Any, b: Any, a: Any, u: Any, x: Any, about: str, start: Any = None
) -> tuple[Any, Equations]:
    """Returns the output of b(z)/a(z), and the equations of its states. b is as long as a."""
    centre, numbers = 0, [block.constant(item) for item in a]
    if None not in numbers:
        warn_if_unstable(block, polynomials.largest_root(numbers), about)
        centre = polynomials.crowded_round(numbers)
        if centre and block.is_named("x"):
            cause, centre = "the diagram names its states, so it is inaccurate in float32", 0
            block.warn(cause, "Leave `x` unnamed, or use `sos` or `butterworth`.", about)
        if centre:
            exact = [item if (n := block.constant(item)) is None else n for item in b]
            b, a = (polynomials.shifted(poly, centre) for poly in (exact, numbers))
    y, following = polynomials.canonical_form(b, a, u, x)
    if centre:
        following = [centre * state + change for state, change in zip(x, following, strict=True)]
    shape = [(1 - centre) ** power for power in range(len(a) - 1, -1, -1)]
    at_rest = sp.Add(*(weight * item for weight, item in zip(shape, a, strict=True)))
    return y, {next_(tuple(x)): following} | _settled(block, shape[1:], at_rest, start, x)


def _settled(block: Any, shape: list[int], divisor: Any, u: Any, x: Any) -> Equations:
    """At rest, the states of the canonical form are shape·u/divisor."""
    if u is None or not shape:
        return {}
    cause = "it integrates, so it has no rest to start from"
    block.require(sp.Ne(divisor, 0), cause, "Remove `initial`, or use state_space.", "initial")
    return {initial(tuple(x)): [weight * u / divisor for weight in shape]}


def warn_if_unstable(block: _BuiltIn, radius: float, about: str) -> None:
    if radius > 1 + 1e-7:  # rounding can move a double pole at 1 this far
        cause = f"a pole lies outside the unit circle, at |z| = {radius:.7g}, so y can diverge"
        hint = (
            "If it is a filter, rounding has moved its poles: use `butterworth`, or give `sos` "
            "its second-order sections."
        )
        block.warn(cause, hint, about)


class StateSpace(_BuiltIn):
    """x' = A·x + B·u, or the same for the next x, and y = C·x + D·u. A matrix is a list of rows."""

    u = Input("the inputs", size="m")
    A = Parameter("the state matrix", shape=("n", "n"))
    B = Parameter("the input matrix", shape=("n", "m"))
    C = Parameter("the output matrix", shape=("p", "n"))
    D = Parameter("the feedthrough matrix", default=0, shape=("p", "m"))
    initial = Parameter("x at first", default=0, shape=("n",))
    domain = _DOMAIN
    x = State("the state", size="n")
    y = Output("the outputs", size="p")

    def equations(self) -> Equations:
        a, b, c, d, x, u = map(sp.Matrix, (self.A, self.B, self.C, self.D, self.x, self.u))
        equations = {self.y: c * x + d * u, initial(self.x): self.initial}
        if self.domain == "continuous":
            return equations | linear_update(self, self.x, list(a * x + b * u))
        if None not in (numbers := [self.constant(item) for item in a]):
            poles = np.linalg.eigvals(np.array(numbers, float).reshape(a.shape))
            # A pole at 1 that is repeated n times is only found to the nth root of the rounding.
            if (radius := max(abs(poles))) > 1 + 10 * 1e-16 ** (1 / min(len(poles), 4)):
                warn_if_unstable(self, radius, "A")
        return equations | {next_(self.x): a * x + b * u}
