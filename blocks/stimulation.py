"""From a muscle's model to its current: the attainable set, the inverse and the stimulator."""

from __future__ import annotations

import sympy as sp

from flatloop.blocks.muscle_map import MOST_CURRENT, _MuscleMap
from flatloop.model.block import Block, Equations, Input, Output, Parameter
from flatloop.model.symbolic import clamp, floor, maximum, minimum, where

LEAST_TORQUE = sp.Rational(1, 10**6)  # N·m; keeps a divisor from 0
_COMFORT = "υmax, the most that is comfortable; 0 means never stimulated"


class AttainableSet(_MuscleMap):
    """The most torque that comfortable stimulation gives: limit = ψ·r(υmax, θ)·τ*(θ)."""

    comfort_limit = Parameter(_COMFORT, "A", at_least=0, at_most=MOST_CURRENT)
    limit = Output("the attainable set is [0, limit]", "N*m")

    def equations(self) -> Equations:
        self.require_valid_map()
        most = self.let("most_recruited", self.recruited_by(self.comfort_limit))
        return {self.limit: self.full_torque() * most}


class FesInverse(_MuscleMap):
    """Feed-forward FES control: the current at which the muscle settles on a torque.

    ar = τ/(ψ·τ*(θ)), and υ minimises (r(υ, θ) − ar)² for 0 ≤ υ ≤ υmax. It never passes the
    highest current of the table, and is 0, not the threshold, where almost no torque is wanted.
    """

    torque = Input("the magnitude τ that is wanted", "N*m")
    comfort_limit = Parameter(_COMFORT, "A", at_least=0, at_most=MOST_CURRENT)
    least = Parameter("the ar up to which υ is 0", "1", default=0.001, at_least=0)
    wanted = Output("the recruitment ar", "1")
    current = Output("υ", "A")

    def equations(self) -> Equations:
        self.require_valid_map()
        full = self.full_torque()
        share = clamp(self.torque / maximum(full, LEAST_TORQUE), 0, 1)
        found = self.let("found", self.current_for(self.wanted))
        allowed = clamp(found, 0, minimum(self.comfort_limit, self.saturation))
        return {
            self.wanted: where(full > LEAST_TORQUE, share, 0),
            self.current: where(self.wanted > self.least, allowed, 0),
        }


class Stimulator(Block):
    """Sets each pulse's amplitude: the nearest step that is within the comfort limit.

    Its `period` is the time between pulses: 40 ms for 25 Hz.
    """

    request = Input("the amplitude that is wanted", "A")
    comfort_limit = Parameter(_COMFORT, "A", at_least=0, at_most=MOST_CURRENT)
    resolution = Parameter("one step; 0 for none", "A", default="0.1 mA", fixed=True, at_least=0)
    current = Output("the amplitude of the pulses", "A")

    def equations(self) -> Equations:
        if not self.resolution:
            return {self.current: clamp(self.request, 0, self.comfort_limit)}
        nearest = self.let("steps", floor(self.request / self.resolution + sp.S.Half))
        most = self.resolution * floor(self.comfort_limit / self.resolution)
        # The second limit is for floats, in which whole steps can add up to a little more.
        return {
            self.current: clamp(self.resolution * nearest, 0, minimum(most, self.comfort_limit))
        }
