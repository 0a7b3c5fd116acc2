"""The allocator's weights, from the limits of the muscles and the exoskeleton."""

from __future__ import annotations

from typing import Any

import sympy as sp

from flatloop.blocks.sharing import EXTENSOR, FLEXOR, TINY, _Sharing
from flatloop.model.block import Equations, Input, Output, Parameter, State, next_
from flatloop.model.symbolic import absolute, clamp, maximum, minimum, where

PACE_RANGE = 20  # rate weights change k' by at most this factor, so the state always decays


class SaturationWeights(_Sharing):
    """The weights W and gains K, as the steady share αs = w3/(wi + w3) and speed k' = k·(wi + w3).

    Magnitude: αs = min(max(share, 1 − exo_limit/|τN|), Σ room/|τN|). So wi grows without bound
    as the muscles run out of room, and w3 as the exoskeleton does. A side shares αs by room.

    Rate: k' = pace/(1/(2π·bandwidth) + dead_time). The pace is normally 1. It changes to keep the
    exoskeleton within `exo_rate`, and above all to keep the muscle within `muscle_rate`. These
    rates steer the allocator; they are not hard limits.
    """

    net = Input("τN", "N*m")
    room = Input("what each muscle can give beyond its co-contraction", "N*m", size="n")
    muscles = Input("the allocator's commands", "N*m", size="n")
    cocontraction = Input("each muscle's part of τC", "N*m", size="n", default=0)
    share = Parameter("the greatest FES share", "1", default=1, at_least=0, at_most=1)
    bandwidth = Parameter("of each muscle", "Hz", shape=("n",), above=0)
    dead_time = Parameter("before each muscle answers", "s", default=0, shape=("n",), at_least=0)
    muscle_rate = Parameter("each muscle's rate limit", "N*m/s", shape=("n",), above=0)
    exo_limit = Parameter("the exoskeleton's magnitude limit", "N*m", at_least=0)
    exo_rate = Parameter("its rate limit", "N*m/s", above=0)
    last_net = State("τN one period ago", "N*m")
    steady_share = Output("αs of each muscle", "1", size="n")
    speed = Output("k' of each muscle", "1/s", size="n")

    def equations(self) -> Equations:
        demand = self.let("demand", maximum(absolute(self.net), TINY))
        room = where(self.net >= 0, *(self.on_side(s, self.room) for s in (FLEXOR, EXTENSOR)))
        needed = maximum(self.share, 1 - self.exo_limit / demand)
        side_share = self.let("side_share", clamp(minimum(needed, room / demand), 0, 1))
        drift = self.let("drift", (self.net - self.last_net) / self.dt)
        equations: Equations = {next_(self.last_net): self.net}
        for i in self.muscles_in_order():
            portion = self.portion(i)
            natural = 1 / (1 / (2 * sp.pi * self.bandwidth[i]) + self.dead_time[i])
            equations[self.steady_share[i]] = portion * side_share
            equations[self.speed[i]] = natural * self.pace(i, natural, portion, drift)
        return equations

    def portion(self, i: int) -> Any:
        """Returns the muscle's fraction of the room on its side."""
        if self.side(self.directions[i]) == [i]:
            return 1
        total = maximum(self.on_side(self.directions[i], self.room), TINY)
        return self.let(f"portion_{i}", clamp(self.room[i] / total, 0, 1))

    def pace(self, i: int, natural: Any, portion: Any, drift: Any) -> Any:
        steady = self.steady_share[i] * self.net + self.directions[i] * self.cocontraction[i]
        gap = self.let(f"gap_{i}", steady - self.muscles[i])
        free = self.let(f"free_rate_{i}", maximum(natural * absolute(gap), TINY))
        # The exoskeleton's command takes the part of τN's change that the muscles do not take.
        along = self.let(f"along_{i}", where(gap >= 0, drift, -drift))
        sparing = clamp(free, portion * (along - self.exo_rate), portion * (along + self.exo_rate))
        rate = self.let(f"rate_{i}", minimum(sparing, self.muscle_rate[i]))
        return self.let(f"pace_{i}", clamp(rate / free, sp.Rational(1, PACE_RANGE), PACE_RANGE))
