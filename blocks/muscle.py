"""A muscle under functional electrical stimulation (FES), and its fatigue."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp

from flatloop.blocks.base import _BuiltIn
from flatloop.blocks.discretisation import STABLE, exact_changes, linear_update
from flatloop.blocks.muscle_map import _MuscleMap
from flatloop.blocks.splines import short
from flatloop.model.block import (
    Block,
    Equations,
    Input,
    Output,
    Parameter,
    State,
    der,
    initial,
    next_,
)
from flatloop.model.symbolic import clamp, maximum, where


def natural_per_hertz(damping: float) -> float:
    """Returns ωn of a second-order lag, in rad/s for each hertz of its −3 dB bandwidth."""
    q = 1 - 2 * damping**2
    return 2 * math.pi / math.sqrt(q + math.hypot(q, 1))


def _require_slow_enough(block: _BuiltIn, fastest_pole: Any, about: str) -> None:
    """Refuses a pole so fast that an rk4 step would be close to unstable."""
    is_fine = block.sampling.is_sampled or fastest_pole * block.dt <= STABLE
    hint = "Lower it, shorten the step, or give the block a period."
    block.require(is_fine, f"the {about} is too high for the step", hint, about)


class FesMuscle(_MuscleMap, _BuiltIn):
    """A stimulated muscle: τ = ψ·a(t − td)·τ*(θ).

    a'' = ωn²·(r(υ, θ) − a) − 2·damping·ωn·a', with ωn from the bandwidth. The recruitment r is a
    monotone cubic spline in the current υ, blended linearly between angles, and τ* is a monotone
    cubic spline in θ. Both are level beyond their tables. The delay td is rounded to the period.
    """

    current = Input("the amplitude υ of the pulses", "A")
    bandwidth = Parameter("of the activation, at −3 dB", "Hz", above=0)
    damping = Parameter("the activation's damping ratio", "1", default=1, fixed=True, above=0)
    delay = Parameter("td: stimulator, link and muscle", "s", default=0, fixed=True, at_least=0)
    activation = State("a(t − td)", "1")
    activation_rate = State("its derivative", "1/s")
    recruited = Output("r(υ, θ)", "1")
    torque = Output("its magnitude", "N*m")

    def equations(self) -> Equations:
        self.require_valid_map()
        natural = self.bandwidth * short(natural_per_hertz(float(self.damping)))
        periods = sp.floor(self.delay / self.dt + sp.S.Half)
        drive = self.delayed("drive", self.recruited, periods * self.dt)
        return self.activation_equations(drive, natural) | {
            self.recruited: self.recruited_by(self.current),
            self.torque: self.full_torque() * maximum(self.activation, 0),
        }

    def activation_equations(self, drive: Any, natural: Any) -> Equations:
        overdamping = self.damping + sp.sqrt(max(self.damping**2 - 1, 0))
        _require_slow_enough(self, natural * max(1, short(overdamping)), "bandwidth")
        a, rate = self.activation, self.activation_rate
        change = natural**2 * (drive - a) - 2 * self.damping * natural * rate
        return linear_update(self, (a, rate), (rate, change), prefers_rk4=True)


class MusclePredictor(FesMuscle):
    """The model of `fes_muscle`, for a controller: sampled, and stable at any period.

    The activation takes one trapezoidal step a period.
    """

    def activation_equations(self, drive: Any, natural: Any) -> Equations:
        a, rate, dt = self.activation, self.activation_rate, self.dt
        drag = self.let("drag", self.damping * natural * dt + (natural * dt / 2) ** 2)
        pull = self.let("pull", natural**2 * dt * (drive - a))
        following = self.let("next_rate", (rate * (1 - drag) + pull) / (1 + drag))
        return {next_(a): a + dt * (rate + following) / 2, next_(rate): following}


class ActivationInverse(_BuiltIn):
    """Inverts a muscle's activation dynamics, so that it answers as a faster lag would.

    x follows the torque with the critically damped bandwidth `response`, and the output is
    x + 2·damping·x'/ωn + x''/ωn². It goes before `fes_inverse`, and needs recruitment to spare:
    a step is first amplified by about (response/bandwidth)².
    """

    torque = Input("the magnitude that is wanted", "N*m")
    bandwidth = Parameter("of the muscle's activation, at −3 dB", "Hz", above=0)
    damping = Parameter("the activation's damping ratio", "1", default=1, fixed=True, above=0)
    response = Parameter("the bandwidth that the muscle is to show", "Hz", above=0)
    smooth = State("x, the torque that the muscle will give", "N*m")
    smooth_rate = State("its derivative", "N*m/s")
    drive = Output("what to ask of the muscle's static map", "N*m")

    def equations(self) -> Equations:
        slow = self.bandwidth * short(natural_per_hertz(float(self.damping)))
        fast = self.response * short(natural_per_hertz(1))
        _require_slow_enough(self, fast, "response")
        x, rate = self.smooth, self.smooth_rate
        change = fast**2 * (self.torque - x) - 2 * fast * rate
        if (steps := exact_changes(self, (x, rate), (rate, change), prefers_rk4=True)) is None:
            change = self.let("acceleration", change)
            equations = {der(x): rate, der(rate): change}
        else:  # the drive holds for a period, so it is the mean over that period
            speed = self.let("speed", steps[0] / self.dt)
            change = self.let("acceleration", steps[1] / self.dt)
            equations = {next_(x): x + self.dt * speed, next_(rate): rate + self.dt * change}
            x, rate = self.torque - 2 * speed / fast - change / fast**2, speed
        return equations | {self.drive: x + 2 * self.damping * rate / slow + change / slow**2}


class Fatigue(Block):
    """Fatigue and recovery: ψ' = −rate·(ψ − floor)·a + recovery·(1 − ψ)·(1 − a).

    With a rate of 0 the muscle never tires.
    """

    activation = Input("the muscle's activation a", "1")
    rate = Parameter("how fast it tires when fully active", "1/s", at_least=0)
    recovery = Parameter("how fast it recovers at rest", "1/s", at_least=0)
    floor = Parameter("the least that ψ falls to", "1", at_least=0, at_most=1)
    reserve = State("ψ as integrated", "1")
    fitness = Output("ψ, between the floor and 1", "1")

    def equations(self) -> Equations:
        a = self.let("active", clamp(self.activation, 0, 1))
        tiring = self.rate * (self.reserve - self.floor) * a
        resting = self.recovery * (1 - self.reserve) * (1 - a)
        return {
            initial(self.reserve): 1,
            der(self.reserve): resting - tiring,
            self.fitness: where(self.rate > 0, clamp(self.reserve, self.floor, 1), 1),
        }
