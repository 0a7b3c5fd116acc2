"""Blocks that make a signal from time alone."""

from __future__ import annotations

import hashlib

import sympy as sp

from flatloop.model.block import Block, Equations, Output, Parameter, State, initial, next_
from flatloop.model.symbolic import maximum, minimum, mod, where


class Constant(Block):
    """A constant: y = value."""

    value = Parameter("the output's value")
    y = Output("the value")

    def equations(self) -> Equations:
        return {self.y: self.value}


class Step(Block):
    """A step: y = after from t = time on, and before until then."""

    time = Parameter("when it steps", "s", default=0)
    before = Parameter("the value until then", default=0)
    after = Parameter("the value from then on", default=1)
    y = Output("the step")

    def equations(self) -> Equations:
        return {self.y: where(self.t >= self.time, self.after, self.before)}


class Ramp(Block):
    """A ramp: y = bias + slope·max(t − start, 0)."""

    slope = Parameter("change each second", default=1)
    start = Parameter("when it starts", "s", default=0)
    bias = Parameter("the value until then", default=0)
    y = Output("the ramp")

    def equations(self) -> Equations:
        return {self.y: self.bias + self.slope * maximum(self.t - self.start, 0)}


class Sine(Block):
    """A sine wave: y = bias + amplitude·sin(2π·frequency·t + phase)."""

    amplitude = Parameter("half of its swing", default=1)
    frequency = Parameter("cycles each second", "Hz", at_least=0)
    phase = Parameter("its phase at t = 0", "rad", default=0)
    bias = Parameter("its mean", default=0)
    y = Output("the wave", like="amplitude")

    def equations(self) -> Equations:
        angle = 2 * sp.pi * self.frequency * self.t + self.phase
        return {self.y: self.bias + self.amplitude * sp.sin(angle)}


class Chirp(Block):
    """A sine whose frequency goes linearly from f0 to f1 over the time T, and then stays at f1.

    y = amplitude·sin(2π·(f0·t + (f1 − f0)·t²/(2T))) for t ≤ T.
    """

    amplitude = Parameter("half of its swing", default=1)
    start_frequency = Parameter("f0", "Hz", at_least=0)
    end_frequency = Parameter("f1", "Hz", at_least=0)
    sweep_time = Parameter("T", "s", above=0)
    y = Output("the wave", like="amplitude")

    def equations(self) -> Equations:
        f0, f1 = self.start_frequency, self.end_frequency
        swept = self.let("swept", minimum(self.t, self.sweep_time))
        cycles = f0 * swept + (f1 - f0) * swept**2 / (2 * self.sweep_time) + f1 * (self.t - swept)
        return {self.y: self.amplitude * sp.sin(2 * sp.pi * cycles)}


class Noise(Block):
    """Gaussian white noise: one seeded draw each tick, the same on every target.

    Two Wichmann-Hill uniform numbers go through the Box-Muller transform. That generator's
    products stay below 2^24, so it is exact in float32 too. The same seed gives the same signal.
    """

    deviation = Parameter("its standard deviation", default=1, at_least=0)
    mean = Parameter("its mean", default=0)
    seed = Parameter("chooses the sequence", default=0, whole=True)
    first = State("the generator's first counter")
    second = State("the generator's second counter")
    third = State("the generator's third counter")
    y = Output("the noise", like="deviation")

    def equations(self) -> Equations:
        # The seed is hashed, because neighbouring seeds would give related sequences.
        entropy = int.from_bytes(hashlib.sha256(str(self.seed).encode()).digest())
        equations: Equations = {}
        radial = angular = 0
        for state, (factor, modulus) in zip(
            (self.first, self.second, self.third),
            ((171, 30269), (172, 30307), (170, 30323)),
            strict=True,
        ):
            following = self.let(f"{state}_again", mod(factor * state, modulus))
            equations[initial(state)] = 1 + entropy % (modulus - 1)
            equations[next_(state)] = mod(factor * following, modulus)
            radial, angular = radial + state / modulus, angular + following / modulus
        uniform = self.let("uniform", maximum(mod(radial, 1), sp.Rational(1, 10**14)))
        normal = sp.sqrt(maximum(-2 * sp.log(uniform), 0)) * sp.cos(2 * sp.pi * angular)
        return equations | {self.y: self.mean + self.deviation * normal}
