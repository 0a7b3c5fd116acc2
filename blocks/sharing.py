"""Fixed ways to share a joint's net torque τN between its muscles and the exoskeleton."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from flatloop.model.block import Block, Equations, Input, Output, Parameter, State, next_
from flatloop.model.symbolic import absolute, clamp, maximum, minimum, where

FLEXOR, EXTENSOR, BOTH = 1, -1, 0
TINY = sp.Rational(1, 10**6)  # keeps a divisor from 0


class _Sharing(Block):
    """A block with a port for each muscle. Torques are signed, and limits are magnitudes."""

    directions = Parameter(
        "for each muscle: 1 flexes, -1 extends; [0] is FES as one actuator, both ways",
        default=[FLEXOR, EXTENSOR],
        shape=("n",),
        fixed=True,
    )

    def muscles_in_order(self) -> range:
        self.require(
            set(self.directions) <= {FLEXOR, EXTENSOR} or self.directions == (BOTH,),
            "a direction is 1 or -1, or a single 0",
            "Write them as in [1, -1].",
            "directions",
        )
        return range(len(self.directions))

    def side(self, direction: int) -> list[int]:
        return [i for i in self.muscles_in_order() if self.directions[i] in (direction, BOTH)]

    def on_side(self, direction: int, values: Sequence[Any]) -> Any:
        return sp.Add(*(values[i] for i in self.side(direction)))

    def if_active(self, net: Any, muscle: int, active: Any, idle: Any) -> Any:
        """Applies the distributor σ: flexors are active while τN ≥ 0, and extensors otherwise."""
        if self.directions[muscle] == BOTH:
            return active
        return where(net >= 0 if self.directions[muscle] == FLEXOR else net < 0, active, idle)

    def even_share(self, net: Any, muscle: int, share: Any) -> Any:
        return self.if_active(net, muscle, share * net / len(self.side(self.directions[muscle])), 0)


class Cocontraction(_Sharing):
    """Torque that flexors and extensors pull against each other, to stiffen the joint.

    τC is what is wanted, or what the weaker side can give. A side's muscles share it evenly,
    as far as their limits allow.
    """

    limit = Input("what each muscle can give", "N*m", size="n")
    wanted = Parameter("τC", "N*m", default=0, at_least=0)
    total = Output("τC as far as it is attainable", "N*m")
    parts = Output("each muscle's part of it, as a magnitude", "N*m", size="n")
    room = Output("what each muscle can give beyond its part", "N*m", size="n")

    def equations(self) -> Equations:
        weaker = minimum(self.on_side(FLEXOR, self.limit), self.on_side(EXTENSOR, self.limit))
        muscles = self.muscles_in_order()
        return {
            self.total: 0 if BOTH in self.directions else minimum(self.wanted, weaker),
            self.parts: [self.part(i) for i in muscles],
            self.room: [maximum(self.limit[i] - self.parts[i], 0) for i in muscles],
        }

    def part(self, i: int) -> Any:
        side = self.side(self.directions[i])
        if side == [i]:
            return self.total
        left = self.total - sp.Add(*(self.parts[j] for j in side if j < i))
        later = [self.limit[j] for j in side if j > i]
        return clamp(left / (1 + len(later)), left - sp.Add(*later), self.limit[i])


class DemandLimit(_Sharing):
    """Keeps the demand to what both devices can give together, so that nothing winds up.

    On the side that is asked, that is min(exo_limit + Σ room, exo_limit/(1 − share)): a weak
    exoskeleton is never a reason to stimulate where FES has been turned down.
    """

    wanted = Input("the torque that shared control asks for", "N*m")
    room = Input("what each muscle can add", "N*m", size="n")
    share = Parameter("the greatest FES share", "1", default=1, at_least=0, at_most=1)
    exo_limit = Parameter("the exoskeleton's torque limit", "N*m", at_least=0)
    net = Output("τN", "N*m")
    excess = Output("wanted − τN, for the anti-windup of an integrator upstream", "N*m")
    saturated = Output("1 while the demand exceeds both devices, else 0", "1")

    def equations(self) -> Equations:
        allowed = self.let("allowed", self.exo_limit * self.share / maximum(1 - self.share, TINY))
        up, down = (
            self.exo_limit + minimum(self.on_side(side, self.room), allowed)
            for side in (FLEXOR, EXTENSOR)
        )
        return {
            self.net: clamp(self.wanted, -down, up),
            self.excess: self.wanted - self.net,
            self.saturated: where(sp.Ne(self.net, self.wanted), 1, 0),
        }


class NominalSplit(_Sharing):
    """The torques before redistribution: τ̄ = [ᾱ·σ, 1 − ᾱ]·τN + [1, −1, 0]·τC.

    Muscles on one side share evenly. With ᾱ = 0 the exoskeleton starts with all of τN.
    """

    net = Input("τN", "N*m")
    cocontraction = Input("each muscle's part of τC", "N*m", size="n", default=0)
    share = Parameter("the nominal FES share ᾱ", "1", default=0, at_least=0, at_most=1)
    muscles = Output("each muscle's torque", "N*m", size="n")
    exo = Output("the exoskeleton's torque", "N*m")

    def equations(self) -> Equations:
        torques = [
            self.even_share(self.net, i, self.share) + self.directions[i] * self.cocontraction[i]
            for i in self.muscles_in_order()
        ]
        return {self.muscles: torques, self.exo: self.net - sp.Add(*self.muscles)}


class ConstantAllocator(NominalSplit):
    """Constant allocation: τ = [α·σ, 1 − α]·τN + [1, −1, 0]·τC, whatever the muscles can give."""

    share = Parameter("the FES share α", "1", at_least=0, at_most=1)


class CooperativeGain(Block):
    """The FES share α = τF/τN, clipped to [0, 1]. Where τN = 0 it keeps its last value.

    Without the clipping α has no bound, as a muscle's command lags while τN passes through 0.
    """

    fes = Input("the muscles' net torque τF", "N*m")
    net = Input("τN", "N*m")
    last = State("α one period ago", "1")
    alpha = Output("α", "1")

    def equations(self) -> Equations:
        size = self.let("size", absolute(self.net))
        # The torque is clipped before the division, so that the quotient cannot overflow.
        helping = self.let("helping", clamp(where(self.net < 0, -self.fes, self.fes), 0, size))
        return {
            self.alpha: where(size > 0, helping / size, self.last),
            next_(self.last): self.alpha,
        }
