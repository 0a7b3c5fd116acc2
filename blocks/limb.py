"""The arm, and the exoskeleton on it. At an angle of 0 it hangs down; flexion is positive."""

from __future__ import annotations

from typing import Any

import sympy as sp

from flatloop.blocks.base import _BuiltIn
from flatloop.blocks.discretisation import linear_update
from flatloop.blocks.friction import dry_friction
from flatloop.model.block import Block, Equations, Input, Output, Parameter, State, der, initial
from flatloop.model.symbolic import clamp, maximum, where


class Arm(Block):
    """One joint: inertia·θ'' = τ − damping·θ' − stiffness·(θ − rest) − weight·sin θ.

    It can also have dry friction, which holds it still against a smaller torque, and end stops.
    An end stop is a critically damped spring that only pushes. At rest, friction linearizes as a
    joint that is stuck, so set it to 0 to find a loop's margins.
    """

    torque = Input("τ: muscles, exoskeleton and the person's own effort", "N*m")
    inertia = Parameter("of the limb and the exoskeleton", "kg*m^2", above=0)
    damping = Parameter("viscous friction", "N*m*s/rad", default=0, at_least=0)
    stiffness = Parameter("of the passive tissue", "N*m/rad", default=0, at_least=0)
    rest = Parameter("the angle where that tissue is slack", "rad", default=0)
    weight = Parameter("gravity's torque at 90°", "N*m", default=0, at_least=0)
    start = Parameter("θ at first", "rad", default=0)
    dry_friction = Parameter("Coulomb friction", "N*m", default=0, fixed=True, at_least=0)
    end_stops = Parameter(
        "the lower and the upper one; none if they are equal", "rad", default=[0, 0], shape=(2,),
        fixed=True,
    )  # fmt: skip
    end_stop_stiffness = Parameter("of each", "N*m/rad", default=1000, fixed=True, above=0)
    theta = State("the angle θ", "rad")
    omega = State("its derivative", "rad/s")

    def equations(self) -> Equations:
        passive = self.damping * self.omega + self.stiffness * (self.theta - self.rest)
        gravity = self.weight * sp.sin(self.theta)
        net = self.torque - passive - gravity + self.end_stop_torque()
        if self.dry_friction:
            net = self.let("driving", net)
            net -= dry_friction(net, self.inertia * self.omega, self.dry_friction, self.dt)
        return {
            initial(self.theta): self.start,
            der(self.theta): self.omega,
            der(self.omega): net / self.inertia,
        }

    def end_stop_torque(self) -> Any:
        (low, high), spring = self.end_stops, self.end_stop_stiffness
        self.require(low <= high, "the lower end stop is the higher", "Swap them.", "end_stops")
        if low == high:
            return 0
        cause = "the end stops are too stiff for the step"
        hint = "Soften them, or shorten the step."
        self.require(spring * self.dt**2 <= self.inertia / 4, cause, hint, "end_stop_stiffness")
        drag = self.let("drag", 2 * sp.sqrt(spring * self.inertia) * self.omega)
        below = where(self.theta < low, maximum(spring * (low - self.theta) - drag, 0), 0)
        above = where(self.theta > high, maximum(spring * (self.theta - high) + drag, 0), 0)
        return below - above


class TwoLinkArm(Block):
    """Shoulder and elbow in a vertical plane: M(θ)·θ'' + C(θ, θ') + G(θ) + passive torque = τ.

    With I1, I2 the inertias and c = coupling·cos θ2: M = [[I1 + I2 + 2c, I2 + c], [I2 + c, I2]].
    G = [w1·sin θ1 + w2·sin(θ1 + θ2), w2·sin(θ1 + θ2)]. θ2 is measured from the upper arm.
    """

    torque = Input("τ at the shoulder and the elbow", "N*m", size=2)
    inertia = Parameter(
        "of each segment about its joint; the upper arm's includes the forearm's mass at its end",
        "kg*m^2",
        shape=(2,),
        above=0,
    )
    coupling = Parameter(
        "forearm mass × upper arm length × distance to the forearm's centre", "kg*m^2", at_least=0
    )
    damping = Parameter("viscous friction", "N*m*s/rad", default=0, shape=(2,), at_least=0)
    stiffness = Parameter("of the passive tissue", "N*m/rad", default=0, shape=(2,), at_least=0)
    rest = Parameter("the angles where that tissue is slack", "rad", default=0, shape=(2,))
    weight = Parameter("w1 and w2", "N*m", default=0, shape=(2,), at_least=0)
    start = Parameter("θ at first", "rad", default=0, shape=(2,))
    theta = State("the angles θ", "rad", size=2)
    omega = State("their derivatives", "rad/s", size=2)

    def equations(self) -> Equations:
        (upper, fore), (q1, q2), (v1, v2) = self.inertia, self.theta, self.omega
        cause = "no arm has a coupling this large for its inertias"
        self.require(self.coupling**2 < upper * fore, cause, "Lower it.", "coupling")
        c = self.let("c", self.coupling * sp.cos(q2))
        s = self.let("s", self.coupling * sp.sin(q2))
        carried = self.let("carried", self.weight[1] * sp.sin(q1 + q2))
        gravity = self.weight[0] * sp.sin(q1) + carried, carried
        coriolis = -s * v2 * (2 * v1 + v2), s * v1**2
        shoulder, elbow = (
            self.let(f"spare_{i}", self.torque[i] - self.passive(i) - gravity[i] - coriolis[i])
            for i in range(2)
        )
        determinant = self.let("determinant", upper * fore - c**2)
        return {
            initial(self.theta): self.start,
            der(self.theta): self.omega,
            der(self.omega): [
                (fore * shoulder - (fore + c) * elbow) / determinant,
                ((upper + fore + 2 * c) * elbow - (fore + c) * shoulder) / determinant,
            ],
        }

    def passive(self, i: int) -> Any:
        return self.damping[i] * self.omega[i] + self.stiffness[i] * (self.theta[i] - self.rest[i])


class Exoskeleton(_BuiltIn):
    """A torque-controlled joint: lag·τ' = clamp(command, −limit, limit) − τ."""

    command = Input("the torque that is asked for", "N*m")
    lag = Parameter("the time constant of its torque loop", "s", above=0)
    limit = Parameter("the most that its motor gives", "N*m", at_least=0)
    start = Parameter("τ at first", "N*m", default=0)
    torque = State("the torque τ that it gives", "N*m")

    def equations(self) -> Equations:
        self.require(
            self.sampling.is_sampled or 2 * self.lag >= self.dt,
            "the lag is too short for the step",
            "Shorten the step, lengthen the lag, or give the block a period.",
            "lag",
        )
        target = clamp(self.command, -self.limit, self.limit)
        update = linear_update(self, [self.torque], [(target - self.torque) / self.lag])
        return {initial(self.torque): self.start} | update


class GravityCompensation(Block):
    """The exoskeleton's command: τE' = τE + τg, with τg = weight·sin θ and τE kept to its limit."""

    assist = Input("the exoskeleton's share τE", "N*m")
    theta = Input("the segment's angle θ from hanging down", "rad")
    carried = Input("τg of the joints further out, which this one carries too", "N*m", default=0)
    weight = Parameter("gravity's torque at 90°, limb and exoskeleton", "N*m", at_least=0)
    limit = Parameter("the most assistance", "N*m", at_least=0)
    torque = Output("τg", "N*m")
    command = Output("τE'", "N*m")

    def equations(self) -> Equations:
        return {
            self.torque: self.weight * sp.sin(self.theta) + self.carried,
            self.command: clamp(self.assist, -self.limit, self.limit) + self.torque,
        }
