"""Dynamic allocation: torque moves between muscles and exoskeleton, and their sum stays τN."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from flatloop.blocks.sharing import BOTH, FLEXOR, _Sharing
from flatloop.model.block import Equations, Input, Output, Parameter, Setting, State, next_
from flatloop.model.symbolic import absolute, clamp, maximum, minimum


class _Allocator(_Sharing):
    """τ = τ̄ + g⊥·S·ζ with g⊥ = [I; −1ᵀ], where S·ζ is first projected on the attainable sets."""

    net = Input("τN", "N*m")
    nominal = Input("each muscle's nominal torque", "N*m", size="n", default=0)
    cocontraction = Input("each muscle's part of τC", "N*m", size="n", default=0)
    limit = Input("what each muscle can give", "N*m", size="n")
    exo_limit = Parameter("what the exoskeleton can give", "N*m", at_least=0)
    zeta = State("ζ: the torque moved to each muscle", "N*m", size="n")
    muscles = Output("each muscle's command; an extensor's is negative", "N*m", size="n")
    exo = Output("the exoskeleton's command τE", "N*m")

    def commands(self) -> Equations:
        """Returns the equations of the muscles' and the exoskeleton's commands.

        Each muscle in turn takes enough torque to keep the exoskeleton within its limit. The
        muscle's own limit has priority.
        """
        muscles = self.muscles_in_order()
        lows, highs = zip(*map(self.attainable, muscles), strict=True)
        equations: Equations = {self.exo: self.net - sp.Add(*self.muscles)}
        for i in muscles:
            left = self.net - sp.Add(*self.muscles[:i])
            least = left - self.exo_limit - sp.Add(*highs[i + 1 :])
            most = left + self.exo_limit - sp.Add(*lows[i + 1 :])
            sparing = self.let(f"sparing_{i}", clamp(self.nominal[i] + self.zeta[i], least, most))
            equations[self.muscles[i]] = clamp(sparing, lows[i], highs[i])
        return equations

    def attainable(self, i: int) -> tuple[Any, Any]:
        """Returns the range of a muscle's command. An idle muscle gives only co-contraction."""
        limit = self.let(f"limit_{i}", maximum(self.limit[i], 0))
        if self.directions[i] == BOTH:
            return -limit, limit
        least = self.let(f"least_{i}", minimum(maximum(self.cocontraction[i], 0), limit))
        most = self.let(f"most_{i}", self.if_active(self.net, i, limit, least))
        return (least, most) if self.directions[i] == FLEXOR else (-most, -least)

    def kept(self, i: int) -> Any:
        """Returns ζ of an active muscle, after the projection."""
        kept = self.muscles[i] - self.nominal[i]
        if self.side(self.directions[i]) != [i]:
            # The projection never passes this bound. With it, proofs can ignore the other muscles.
            bound = self.let(f"bound_{i}", maximum(absolute(self.zeta[i]), absolute(self.net)))
            kept = clamp(kept, -bound, bound)
        return self.let(f"kept_{i}", kept)

    def beyond_cocontraction(self, i: int, torques: Sequence[Any]) -> Any:
        return torques[i] - self.directions[i] * self.cocontraction[i]


class DynamicAllocator(_Allocator):
    """Dynamic allocation by steady share and speed: ζi' = −σi·k'i·(ζi − (αsi − ᾱ)·τN).

    τ = τ̄ + g⊥·S·ζ with g⊥ = [I; −1ᵀ], so the commands always sum to τN. The update is the exact
    solution over one period, which is stable at any speed. ζ is then projected on the attainable
    sets as they are at the next tick, which is the limit k' → ∞ and keeps ζ from winding up.
    An idle muscle's ζ is frozen, as in the paper, or else decays at the muscle's speed.
    """

    steady_share = Input("αs of each muscle", "1", size="n")
    speed = Input("k' of each muscle", "1/s", size="n")
    idle = Setting("what an idle muscle's ζ does", choices=("frozen", "decays"), default="frozen")

    def equations(self) -> Equations:
        equations = self.commands()
        for i in self.muscles_in_order():
            remains = self.let(f"remains_{i}", sp.exp(-maximum(self.speed[i], 0) * self.dt))
            nominal = self.beyond_cocontraction(i, self.nominal)
            steady = self.let(f"steady_{i}", self.steady_share[i] * self.net - nominal)
            active = steady + remains * (self.kept(i) - steady)
            idle = self.zeta[i] if self.idle == "frozen" else remains * self.zeta[i]
            equations[next_(self.zeta[i])] = self.if_active(self.net, i, active, idle)
        return equations


class WeightedAllocator(_Allocator):
    """Dynamic allocation by gains and weights: ζ' = −K·S·g⊥ᵀ·W·τ, for any number of muscles.

    That is ζi' = −σi·ki·(wi·τi − w3·τE), where τi leaves out co-contraction, so that all of it is
    delivered. Muscles on one side are coupled through τE. The update is the implicit Euler step,
    which is stable for any weights, and ζ is projected as in `dynamic_allocator`.
    """

    weight = Input("wi of each muscle; a larger one lowers its share", "1", size="n")
    exo_weight = Input("w3; a larger one lowers the exoskeleton's share", "1", default=1)
    gain = Parameter("ki of each muscle", "1/s", shape=("n",), above=0)

    def equations(self) -> Equations:
        equations, muscles = self.commands(), self.muscles_in_order()
        exo_weight = self.let("w_exo", maximum(self.exo_weight, 0))
        # Each muscle moves by give·(w3·τE − load), with τE as it is after all of them have moved.
        gives, loads = [], []
        for i in muscles:
            weight, step = self.let(f"w_{i}", maximum(self.weight[i], 0)), self.gain[i] * self.dt
            give = self.if_active(self.net, i, step / (1 + step * weight), 0)
            gives.append(self.let(f"give_{i}", give))
            loads.append(self.let(f"load_{i}", weight * self.beyond_cocontraction(i, self.muscles)))
        shed = sp.Add(*(give * load for give, load in zip(gives, loads, strict=True)))
        exo = self.let("next_exo", (self.exo + shed) / (1 + exo_weight * sp.Add(*gives)))
        for i in muscles:
            active = self.kept(i) + gives[i] * (exo_weight * exo - loads[i])
            equations[next_(self.zeta[i])] = self.if_active(self.net, i, active, self.zeta[i])
        return equations
