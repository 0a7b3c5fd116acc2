"""The obligations of an invariant that holds whenever a period of the clocks starts."""

from __future__ import annotations

from collections.abc import Iterator

from flatloop.model.ir.expr import TRUE, ZERO, Expr, substitute
from flatloop.model.ir.formulas import all_of, conjuncts, implies
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import PeriodicInvariant, require_reads_only
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.solver.prover import Obligation

_MOST_CONJUNCTS = 24  # in one obligation


class Transition:
    """The ticks from the start of one period to the next, from any state.

    If the clocks take too long to repeat, a period is one tick of the unroller.
    """

    def __init__(self, problem: SafetyProblem, retuned: bool) -> None:
        self.unroller = unroller = problem.unroller(retuned)
        tick, state = unroller.any_tick(), unroller.any_state()
        self.frames = (
            unroller.period(tick, state) if unroller.can_lift() else [unroller.frame(tick, state)]
        )
        self.length = len(self.frames) * unroller.stride
        self.first = unroller.initial | {TICK.value: ZERO}
        self.before = {name: state[name] for name in self.frames[0].after} | {TICK.value: tick}
        self.after = self.frames[-1].after | {TICK.value: tick + self.length}
        self.params = [] if retuned else [item.symbol for item in unroller.program.parameters]
        self.given = [all_of(problem.given(frame, retuned)) for frame in self.frames]
        self.claims = [frame.holds(problem.claim, problem.clock) for frame in self.frames]

    def claim(self) -> Expr:
        """Says that the claim holds at each tick up to which the assumptions have held."""
        holds = TRUE
        for given, claim in zip(self.given[::-1], self.claims[::-1], strict=True):
            holds = implies(given, all_of([claim, holds]))
        return holds

    def obligations(self, proof: PeriodicInvariant) -> Iterator[Obligation]:
        def step(title: str, given: list[Expr], goal: Expr) -> Obligation:
            return Obligation(title, [*given, *self.unroller.facts_about(goal, *given)], goal)

        require_reads_only([proof.invariant], [*self.before, *self.params], "an invariant")
        now, parts = substitute(proof.invariant, self.before), conjuncts(proof.invariant)
        yield step("the invariant holds at first", [], substitute(proof.invariant, self.first))
        yield step("the claim follows from the invariant", [now], self.claim())
        for start in range(0, len(parts), _MOST_CONJUNCTS):
            goal = substitute(all_of(parts[start : start + _MOST_CONJUNCTS]), self.after)
            yield step("the invariant is kept", [now, *self.given], goal)
