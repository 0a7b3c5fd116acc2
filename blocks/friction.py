"""Dry friction that sticks."""

from __future__ import annotations

from typing import Any

from flatloop.model.block import Block, Equations, Input, Output, Parameter
from flatloop.model.symbolic import absolute, clamp, where


def dry_friction(applied: Any, momentum: Any, most: Any, dt: Any) -> Any:
    """Returns the force that would bring a body to rest within a few steps, up to `most`."""
    return clamp(applied + momentum / (2 * dt), -most, most)


class Friction(Block):
    """Dry friction that sticks: write mass·v' = applied − y.

    At rest, y cancels an applied force of up to `static`, so the body does not creep as it would
    with sign(v). Sliding, y is coulomb·sign(v). For rotation, give torques and an inertia.
    """

    applied = Input("the sum of all other forces on the body")
    velocity = Input("v")
    mass = Parameter("of the body", above=0)
    coulomb = Parameter("the friction while it slides", at_least=0)
    static = Parameter("the force at which it breaks away; else `coulomb`", optional=True)
    y = Output("the friction force, which opposes the motion", like="applied")

    def equations(self) -> Equations:
        most, momentum = self.coulomb, self.mass * self.velocity
        if self.static is not None:
            cause = "the static friction is below the sliding friction"
            self.require(self.static >= self.coulomb, cause, "Swap them.", "static")
            # No step can pass over this band while the body slows down.
            is_still = absolute(momentum) <= 2 * self.static * self.dt
            most = self.let("most", where(is_still, self.static, self.coulomb))
        return {self.y: dry_friction(self.applied, momentum, most, self.dt)}
