"""Blocks whose output depends only on their present inputs."""

from __future__ import annotations

import sympy as sp

from flatloop.model.block import Block, Equations, Input, Output, Parameter, Setting
from flatloop.model.symbolic import ceil, clamp, floor, where


class Gain(Block):
    """A gain: y = gain·u."""

    u = Input("the signal")
    gain = Parameter("the factor")
    y = Output("the scaled signal")

    def equations(self) -> Equations:
        return {self.y: self.gain * self.u}


class Sum(Block):
    """A weighted sum of a list of signals: y = Σ weights[i]·u[i]."""

    u = Input("the signals, as a list", size="n")
    weights = Parameter("one for each signal, such as [1, -1]", default=1, shape=("n",))
    y = Output("their sum")

    def equations(self) -> Equations:
        return {self.y: sp.Add(*(w * u for w, u in zip(self.weights, self.u, strict=True)))}


class Saturation(Block):
    """A limit: y = min(max(u, low), high)."""

    u = Input("the signal")
    low = Parameter("the least value")
    high = Parameter("the greatest value")
    y = Output("the limited signal")

    def equations(self) -> Equations:
        self.require(self.low <= self.high, "low is above high", "Swap them.", "low")
        return {self.y: clamp(self.u, self.low, self.high)}


class DeadZone(Block):
    """Zero between low and high, and the excess outside: y = u − clamp(u, low, high)."""

    u = Input("the signal")
    low = Parameter("where the zone starts")
    high = Parameter("where it ends")
    y = Output("what lies outside the zone")

    def equations(self) -> Equations:
        self.require(self.low <= self.high, "low is above high", "Swap them.", "low")
        return {self.y: self.u - clamp(self.u, self.low, self.high)}


class Quantiser(Block):
    """Rounds to a multiple of the resolution. With `nearest`, a tie is rounded up."""

    u = Input("the signal")
    resolution = Parameter("the size of one step", above=0)
    rounding = Setting("its direction", choices=("nearest", "down", "up"), default="nearest")
    y = Output("the rounded signal", like="u")

    def equations(self) -> Equations:
        steps = self.u / self.resolution
        whole = {"nearest": floor(steps + sp.S.Half), "down": floor(steps), "up": ceil(steps)}
        return {self.y: self.resolution * whole[self.rounding]}


class Switch(Block):
    """Chooses a signal: y = if_true where the condition is not 0, else if_false."""

    condition = Input("such as a comparison")
    if_true = Input("passed on while the condition holds")
    if_false = Input("passed on otherwise")
    y = Output("the chosen signal")

    def equations(self) -> Equations:
        return {self.y: where(sp.Ne(self.condition, 0), self.if_true, self.if_false)}
