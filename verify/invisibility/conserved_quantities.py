"""Proves that a signal, such as a radius, is the same in both runs although its states differ.

The gap between the runs starts at zero, and so do its derivative, its second derivative, and so on.
They all stay at zero if the derivative of each is bounded by a multiple of their total size
(Grönwall's inequality). For a sampled update, they stay at zero if the next value of each is zero
whenever they all are.
"""

from __future__ import annotations

from fractions import Fraction

from flatloop.model.analysis.derivatives import can_jump, can_slide, rate_of
from flatloop.model.ir.expr import ONE, ZERO, Expr, apply, symbol
from flatloop.model.ir.formulas import absolute, all_of, eq, implies, le, replaced, total, variables
from flatloop.model.ir.model import CONTINUOUS, ModelState
from flatloop.verify.expansion import ANY_TIME, moment_of
from flatloop.verify.invisibility.self_composition import SelfComposition, is_small

_MOST_GAPS = 5
_LIPSCHITZ = 10**9


def is_conserved(pair: SelfComposition, name: str) -> bool:
    """Tells whether the signal `name` is proved to be the same in both runs.

    Call it after `find_subspace`. It widens that subspace, so that each state which differs at all
    may differ freely.
    """
    differing = dict.fromkeys(state for direction in pair.directions for state in direction)
    pair.directions = [{state: Fraction(1)} for state in differing]
    pair.second = pair.new_second()
    states = [item for item in pair.stored if item.name in differing]
    moments = {moment_of(item) for item in states}
    if len(moments) != 1 or not all(isinstance(item, ModelState) for item in states):
        return False
    (moment,) = moments
    if moment.stage not in (None, CONTINUOUS):
        return False
    equations: dict[Expr, Expr] = {}
    for item in (s for s in pair.stored if isinstance(s, ModelState) and moment_of(s) == moment):
        one, other = pair.first.equation(item), pair.second.equation(item)
        equations[pair.leaves.symbol(item.name, moment)] = one
        if item.name in differing:
            equations[pair.second_symbol(item.name, moment)] = other - one
    gap = pair.second.value(name, ANY_TIME) - pair.first.value(name, ANY_TIME)
    return _GapInvariant(pair, equations, moment.stage == CONTINUOUS).holds(gap)


class _GapInvariant:
    """Adds a gap's derivatives, or next values, until they are proved to stay zero together."""

    def __init__(self, pair: SelfComposition, equations: dict[Expr, Expr], is_flow: bool) -> None:
        self.pair, self.equations, self.is_flow = pair, equations, is_flow
        self.ranges: list[Expr] = []

    def holds(self, gap: Expr) -> bool:
        gaps = [self.frozen(self.of_one_moment(gap), 0)]
        while len(gaps) <= _MOST_GAPS and is_small(gaps[-1]) and self.starts_at_zero(gaps[-1]):
            if self.is_flow and (
                can_jump(gaps, list(self.equations)) or can_slide(gaps, self.equations)
            ):
                return False
            rates = [self.advanced(gap) for gap in gaps]
            if all(self.follows(rate, gaps) for rate in rates[::-1]):
                return True
            gaps.append(self.frozen(rates[-1], len(gaps)))
        return False

    def of_one_moment(self, gap: Expr) -> Expr:
        """Rewrites a gap that reads the states at one moment in terms of the present states.

        What is true of the states at every moment is also true at the moment that a signal holds.
        """
        origins = self.pair.leaves.origins
        own = {origins[name][0]: name for name in self.equations}
        read = [name for name in variables(gap) if origins[name][0] in own]
        if len({origins[name][1] for name in read}) != 1:
            return gap
        return replaced([gap], {name: own[origins[name][0]] for name in read})[0]

    def frozen(self, gap: Expr, index: int) -> Expr:
        """Replaces each symbol but the states and params with any constant in its range."""
        origins = self.pair.leaves.origins
        moving = [e for e in variables(gap) if e not in self.equations and e in origins]
        constants = {e: symbol(f"{e.value}@{index}") for e in moving if origins[e][1].clocks}
        second_only = self.pair.second_only
        second_only |= {made: second_only[e] for e, made in constants.items() if e in second_only}
        self.ranges += replaced(self.pair.leaves.facts_about(*constants), constants)
        return replaced([gap], constants)[0]

    def starts_at_zero(self, gap: Expr) -> bool:
        (first,) = replaced(
            [gap], {name: ZERO for name in self.equations if name in self.pair.second_only}
        )
        return self.proves("a gap starts at zero", first, eq(first, 0))

    def advanced(self, gap: Expr) -> Expr:
        return rate_of(gap, self.equations) if self.is_flow else replaced([gap], self.equations)[0]

    def follows(self, rate: Expr, gaps: list[Expr]) -> bool:
        if any(self.pair.is_identity(rate, gap) for gap in gaps):
            return True
        if not self.is_flow:
            goal = implies(all_of(eq(gap, 0) for gap in gaps), eq(rate, 0))
            return self.proves("the gaps stay zero", rate, goal)
        size = total(map(absolute, gaps)) * _LIPSCHITZ
        # Any factor is valid if it stays finite along a run.
        factor = total([ONE, *(apply("square", name) for name in self.equations)])
        goals = (le(absolute(rate), size), le(absolute(rate), size * factor))
        return any(self.proves("the gaps stay zero", rate, goal) for goal in goals)

    def proves(self, title: str, value: Expr, goal: Expr) -> bool:
        if self.pair.is_identity(value, ZERO):
            return True
        facts = [*self.ranges, *self.pair.leaves.facts_about(goal)]
        return self.pair.prover.proves(title, facts, goal)
