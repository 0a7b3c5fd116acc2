"""Blocks that remember earlier ticks."""

from __future__ import annotations

import sympy as sp

from flatloop.blocks.base import seconds_of, start_value
from flatloop.model.block import (
    Block,
    Equations,
    Input,
    Output,
    Parameter,
    Setting,
    State,
    initial,
    next_,
)
from flatloop.model.symbolic import absolute, clamp, floor, where


class RateLimit(Block):
    """Follows u at a limited rate: y[k] = clamp(u, y[k − 1] − fall·dt, y[k − 1] + rise·dt)."""

    u = Input("the signal")
    rise = Parameter("the most that y rises each second", at_least=0)
    fall = Parameter("the most that y falls each second", at_least=0)
    initial = start_value("y just before the start")
    last = State("y one period ago")
    y = Output("the limited signal")

    def equations(self) -> Equations:
        low, high = self.last - self.fall * self.dt, self.last + self.rise * self.dt
        return {
            self.y: clamp(self.u, low, high),
            initial(self.last): self.initial,
            next_(self.last): self.y,
        }


class Relay(Block):
    """A switch with hysteresis: on from u ≥ high, off from u ≤ low, and as it was in between."""

    u = Input("the signal")
    low = Parameter("where it switches off", can_be_signal=True)
    high = Parameter("where it switches on", can_be_signal=True)
    when_on = Parameter("y while it is on", default=1)
    when_off = Parameter("y while it is off", default=0)
    initial = start_value("true if it is on before the start")
    was_on = State("1 if it was on one period ago")
    is_on = Output("1 while it is on")
    y = Output("when_on or when_off", like="when_on")

    def equations(self) -> Equations:
        self.require(self.low <= self.high, "low is above high", "Swap them.", "low")
        stays = sp.And(sp.Ne(self.was_on, 0), self.u > self.low)
        return {
            self.is_on: where(sp.Or(self.u >= self.high, stays), 1, 0),
            self.y: where(sp.Ne(self.is_on, 0), self.when_on, self.when_off),
            initial(self.was_on): self.initial,
            next_(self.was_on): self.is_on,
        }


class Backlash(Block):
    """Play, as between gears: y stands still until u is width/2 away, and is then pushed along."""

    u = Input("the driving side")
    width = Parameter("of the whole gap", at_least=0)
    initial = start_value("y just before the start")
    last = State("y one period ago")
    y = Output("the driven side", like="u")

    def equations(self) -> Equations:
        return {
            self.y: clamp(self.last, self.u - self.width / 2, self.u + self.width / 2),
            initial(self.last): self.initial,
            next_(self.last): self.y,
        }


class Unwrap(Block):
    """Removes the jumps from an angle that wraps round, as numpy's `unwrap` does.

    A change of over half a turn in one period counts as a wrap. y starts at u.
    """

    u = Input("the wrapped angle")
    turn = Parameter("the size of one wrap", default="2*pi", above=0)
    last = State("u one period ago")
    turns = State("how many were added one period ago")
    y = Output("u plus whole turns", like="u")

    def equations(self) -> Equations:
        change = self.let("change", (self.u - self.last) / self.turn)
        wraps = where(absolute(change) > sp.S.Half, floor(change + sp.S.Half), 0)
        added = self.let("added", self.turns - wraps)
        return {
            self.y: self.u + self.turn * added,
            initial(self.last): self.u,
            next_(self.last): self.u,
            next_(self.turns): added,
        }


class Latch(Block):
    """Is 1 from the tick at which `set` is true, until the tick at which `reset` is true."""

    set = Input("a condition")
    reset = Input("a condition", default=0)
    priority = Setting("which wins if both are true", choices=("set", "reset"), default="set")
    initial = start_value("true if it is set before the start")
    last = State("y one period ago")
    y = Output("1 or 0")

    def equations(self) -> Equations:
        sets, keeps, was = sp.Ne(self.set, 0), sp.Eq(self.reset, 0), sp.Ne(self.last, 0)
        is_set = sets | (keeps & was) if self.priority == "set" else keeps & (sets | was)
        return {
            self.y: where(is_set, 1, 0),
            initial(self.last): self.initial,
            next_(self.last): self.y,
        }


class Timer(Block):
    """Measures for how long a condition has been true without a break.

    It counts whole ticks, so `done` comes on the right one. In float32 it stops at 2²⁴ ticks.
    """

    u = Input("the condition")
    duration = Parameter("after which it is done", "s", default=0, at_least=0)
    ticks = State("how many earlier ticks in a row had u true")
    elapsed = Output("0 at the first tick at which u is true, and while u is false", "s")
    done = Output("1 while u is true, once `elapsed` has reached `duration`")

    def equations(self) -> Equations:
        runs = sp.Ne(self.u, 0)
        return {
            self.elapsed: where(runs, seconds_of(self.ticks, self.dt), 0),
            self.done: where(runs & (self.elapsed >= self.duration), 1, 0),
            next_(self.ticks): where(runs, self.ticks + 1, 0),
        }
