"""The tracking task: its reference, and the shared control that follows it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise

import sympy as sp

from flatloop.blocks.splines import short
from flatloop.model.block import Block, Equations, Input, Output, Parameter
from flatloop.model.symbolic import clamp, minimum, where

_MOST_CYCLES = 250
_SAMPLES_A_CYCLE = 200


class HeldReference(Block):
    """A product of sines that pauses at each extremum: θd = θ0 + θA·Π sin(2π·fi·(s − t0)).

    The clock s stands still for `hold` at each extremum, and for good once it reaches `span`.
    The defaults are the paper's: 10 extrema in 30 s, so 50 s in all.
    """

    centre = Parameter("θ0", "rad", default="52.6 deg")
    amplitude = Parameter("θA", "rad", default="37.6 deg")
    frequencies = Parameter(
        "fi", "Hz", default=[0.05, 0.068, 0.093], shape=("n",), fixed=True, above=0
    )
    shift = Parameter("t0", "s", default=2.5, fixed=True)
    span = Parameter("how long it moves, not counting pauses", "s", default=30, fixed=True, above=0)
    hold = Parameter("the length of each pause", "s", default=2, at_least=0)
    theta = Output("θd", "rad")
    omega = Output("its derivative", "rad/s")

    def equations(self) -> Equations:
        cycles = self.span * sum(self.frequencies)
        cause = f"the reference passes the limit of {_MOST_CYCLES} cycles"
        self.require(cycles <= _MOST_CYCLES, cause, "Shorten the span.", "span")
        s = sp.Dummy("s")
        shape = sp.Mul(*(sp.sin(2 * sp.pi * f * (s - self.shift)) for f in self.frequencies))
        derivative = shape.diff(s)
        samples = int(_SAMPLES_A_CYCLE * cycles) + 2
        extrema = _crossings(sp.lambdify(s, derivative, "math"), float(self.span), samples)
        pauses = (clamp(self.t - at - i * self.hold, 0, self.hold) for i, at in enumerate(extrema))
        moved = self.let("moved", self.t - sp.Add(*pauses))
        clock = self.let("clock", minimum(moved, self.span))
        is_over = moved > self.span + self.dt / 2
        return {
            self.theta: self.centre + self.amplitude * shape.subs(s, clock),
            self.omega: where(is_over, 0, self.amplitude * derivative.subs(s, clock)),
        }


def _crossings(function: Callable[[float], float], span: float, samples: int) -> Iterator[float]:
    """Yields where `function` changes sign in (0, span). Touching zero does not count."""
    grid = (span * i / samples for i in range(samples + 1))
    signs = [(x, value > 0) for x in grid if abs(value := function(x)) > 1e-12]
    for (low, starts_above), (high, ends_above) in pairwise(signs):
        if starts_above != ends_above:
            for _ in range(60):
                middle = (low + high) / 2
                is_before = (function(middle) > 0) == starts_above
                low, high = (middle, high) if is_before else (low, middle)
            yield short(low)


class ImpedanceControl(Block):
    """Shared control by a virtual spring and damper: τ = K·(θd − θ) + D·(θd' − θ')."""

    theta_d = Input("the reference θd", "rad")
    omega_d = Input("its derivative", "rad/s", default=0)
    theta = Input("the joint's angle θ", "rad")
    omega = Input("its derivative", "rad/s")
    stiffness = Parameter("K", "N*m/rad", at_least=0)
    damping = Parameter("D", "N*m*s/rad", at_least=0)
    torque = Output("the assistance that is wanted", "N*m")

    def equations(self) -> Equations:
        spring = self.stiffness * (self.theta_d - self.theta)
        return {self.torque: spring + self.damping * (self.omega_d - self.omega)}
