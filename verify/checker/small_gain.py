"""Composes the `iss` bounds of a loop's parts, by the small-gain theorem.

Let U bound the loop's input, and let E be the least number for which each part's state has lately
stayed within its level, excess·E + gain·U. The obligations then bound each wire by its own level.
Once a part has forgotten all but a fraction of its earlier state, its bound puts it within its
level for ρ·E, where ρ < 1. So E shrinks by ρ in each such span of time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flatloop.model.analysis.dependencies import cone, equation_of, item_of, items_of
from flatloop.model.analysis.inputs import accepts, is_restricted
from flatloop.model.analysis.intervals import range_of, ranges_under
from flatloop.model.ir.claims import Check
from flatloop.model.ir.expr import ZERO, Expr, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import between, ge
from flatloop.model.ir.model import CONTINUOUS, Delay, Model, Signal
from flatloop.verify.checker.certificates import Level, SmallGain, require
from flatloop.verify.checker.cuts import cut, is_continuous, ports_of
from flatloop.verify.checker.dynamics import IssBound, IssProblem, rounded_down, rounded_up
from flatloop.verify.checker.lyapunov import EXCESS, SUP
from flatloop.verify.solver.prover import Obligation


@dataclass(frozen=True)
class ProvedPart:
    """An `iss` check with no condition, whose bound decays exponentially from any moment on."""

    check: Check
    bound: IssBound
    holds_when_retuned: bool


@dataclass(frozen=True)
class PartInLoop:
    states: list[str]
    wires: tuple[str, ...]
    gain: Fraction
    overshoot: Fraction
    rate: float  # per second
    memory: int  # the most ticks for which anything in it holds or delays a value
    in_range: list[Obligation]


class Interconnection:
    """The diagram of an `iss` claim, as parts and the wires between them."""

    def __init__(self, model: Model, whole: IssProblem) -> None:
        self.uncut, self.whole = model, whole
        self.model = cut(model, whole.check.scope, whole.claim.input).model
        self.ranges = [accepts(x, symbol(x.name)) for x in self.model.inputs]
        self.ranges += [between(x.low, symbol(x.symbol), x.high) for x in model.parameters]

    def part(self, proved: ProvedPart) -> PartInLoop:
        """Requires that each run of the loop is, for this part, a run that its proof covers."""
        own, whole, bound = IssProblem(self.uncut, proved.check), self.whole, proved.bound
        items, its_cut = items_of(own.model), own.system.cut
        inside = items.keys() - its_cut.forced.keys()
        changed = {*whole.system.cut.forced, *whole.listed} - {*own.listed}
        is_apart = inside.isdisjoint(changed) and whole.model.states.keys() >= {*own.listed}
        require(is_apart, "a part reads what the loop cuts or starts anywhere, past its own input")
        others = (whole.model.states[name] for name in own.listed if name not in whole.listed)
        require(all(state.initial is ZERO for state in others), "a joined state is not 0 at first")
        moving = set[str]().union(*whole.system.moving.values()) & items.keys() - inside
        require(moving <= {*its_cut.drifting}, "a part took a wire to hold that moves in the loop")
        # A proof of an update may use facts about the solver's steps, which the flow need not keep.
        flows = any(is_continuous(own.model.states.get(name)) for name in inside)
        require(bound.period is None or not flows, "a sampled part reads a continuous state")
        gain = bound.gain
        if gain is None:
            gain = range_of(own.claim.gain or ZERO, ranges_under(self.ranges)).high
        rate = bound.decay_rate()
        assert rate and bound.overshoot
        in_range = [
            Obligation(f"{name} is in range", self.ranges, accepts(port, self.value(name)))
            for name, port in ports_of(self.uncut, proved.check.scope).items()
            if name in items and is_restricted(port)
        ]
        memory = max(self.memory(name) for name in items)
        return PartInLoop(
            own.listed, own.claim.input, gain, bound.overshoot, rate, memory, in_range
        )

    def memory(self, name: str) -> int:
        if (item := item_of(self.uncut, name)) is None:
            return 0
        return item.clock.offset + item.clock.period * (1 + getattr(item, "length", 0))

    def value(self, name: str) -> Expr:
        """Writes a signal, or what enters a delay, in the values that it reads at that instant."""
        item = item_of(self.model, name)
        if isinstance(item, Delay):
            require(item.initial is ZERO, "a delay in the loop does not start at 0")
        solver, values = getattr(item, "solver", None), dict[str, Expr]()
        readers = (x for x in items_of(self.model).values() if name in symbols_in(equation_of(x)))
        if solver not in (None, CONTINUOUS) and solver in (x.solver for x in readers):
            # It is read at the stages of its solver too, where a state is only a guess.
            guessed = (x for x, state in self.model.states.items() if state.solver == solver)
            values = {x: symbol(f"{x} at a stage") for x in guessed}
        if not isinstance(item, Signal | Delay):
            return values.get(name, symbol(name))
        read = set(cone(self.model, [name]))
        for signal in (x for x in self.model.signals.values() if x.name in read):
            if signal.clock.covers(item.clock) and solver in (None, signal.solver):
                follows_state = signal.state and signal.solver is not None  # between ticks
                own = symbol(f"{signal.name} moves") if follows_state else signal.expr
                values[signal.name] = substitute(own, values)
        return values[name] if isinstance(item, Signal) else substitute(item.source, values)

    def wire_obligations(
        self, levels: Mapping[str, Level], proof: SmallGain
    ) -> Iterator[Obligation]:
        """A wire may rest on the levels of the wires before it, which it reads held or delayed."""
        known = {**levels, **dict.fromkeys(self.whole.fed, Level(Fraction(0), Fraction(1)))}
        for name, level in proof.wires.items():
            value = self.value(name)
            given = [_within(symbol(x), known[x]) for x in symbols_in(value) if x in known]
            given += [ge(EXCESS, 0), ge(SUP, 0), *self.ranges]
            yield Obligation(f"{name} is within its level", given, _within(value, level))
            known.setdefault(name, level)

    def composed(
        self, parts: Sequence[PartInLoop], proof: SmallGain
    ) -> tuple[IssBound, list[Obligation]]:
        pairs, forgotten = list(zip(parts, proof.parts.values(), strict=True)), proof.forgotten
        levels = {state: level for part, level in pairs for state in part.states}
        is_covered = all(wire in proof.wires for part in parts for wire in part.wires)
        require(
            is_covered and levels.keys() >= {*self.whole.listed}, "a state or a wire has no level"
        )
        is_positive = all(level.excess > 0 and level.gain >= 0 for _, level in pairs)
        is_positive &= all(min(level) >= 0 for level in proof.wires.values())
        require(is_positive and 0 < forgotten < 1, "its levels are malformed")
        ratio = forgotten
        for part, level in pairs:
            for wire in (proof.wires[name] for name in part.wires):
                ratio = max(ratio, forgotten + part.gain * wire.excess / level.excess)
                require(part.gain * wire.gain <= (1 - forgotten) * level.gain, "a gain is too low")
        require(ratio < 1, "the gain around the loop is not below 1")
        # A part looks back through two holds or delays at most, and its state is itself held.
        ticks = 4 * max(part.memory for part in parts) + sum(map(self.memory, proof.wires))
        span = max(math.log(part.overshoot / forgotten) / part.rate for part in parts)
        span += float(2 * ticks * self.model.step)
        first = max(part.overshoot / level.excess for part, level in pairs) / (1 - ratio)
        shown = [levels[name] for name in self.whole.listed]
        bound = IssBound(
            rounded_up(max(level.gain for level in shown), 8 if self.whole.claim.gain else 4),
            rounded_down(-math.log1p(ratio - 1) / span * (1 - 1e-9)),
            None,
            rounded_up(max(level.excess for level in shown) * first / ratio, 3),
        )
        obligations = [x for part in parts for x in part.in_range]
        if claimed := self.whole.claim.gain:
            goal = ge(claimed, bound.gain or 0)
            obligations.append(Obligation("the gain is as claimed", self.ranges, goal))
        return bound, [*obligations, *self.wire_obligations(levels, proof)]


def _within(value: Expr, level: Level) -> Expr:
    limit = EXCESS * level.excess + SUP * level.gain
    return between(-limit, value, limit)
