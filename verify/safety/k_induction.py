"""k-induction over the generated step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

from flatloop.model.ir.expr import Expr
from flatloop.model.ir.formulas import all_of, conjuncts
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.program_transforms import size_of
from flatloop.verify.safety.invariant_synthesis import Settled, houdini_invariants
from flatloop.verify.safety.linear_reachability import linear_bounds
from flatloop.verify.safety.problem import SafetyProblem
from flatloop.verify.solver.prover import QUICK, THOROUGH, Prover, value_at

NONE, NEAR, ALL = range(3)  # invariants are sought for no, nearby or all state variables
_MOST_PARTS = 24
_LONGEST_BASE = 200
_MOST_UNROLLED = 20_000  # operations in all the frames of one step


@dataclass(frozen=True)
class InductionPlan:
    """The settings of one attempt at k-induction."""

    k: int  # the number of earlier ticks at which the claim is assumed
    depth: int = 0  # how far held values are traced back
    invariants: int = NONE
    effort: int = QUICK

    def method(self) -> str:
        if self.k == self.depth == 0:
            text = "it holds in any state"
            return f"{text} within invariants found by induction" if self.invariants else text
        text = f"{max(self.k, 1)}-induction over the generated step"
        return f"{text}, with invariants that were found" if self.invariants else text


FIRST_PLANS = (InductionPlan(0), InductionPlan(0, 1), InductionPlan(1, 1))
NEXT_PLANS = (
    InductionPlan(0, 1, NEAR),
    InductionPlan(1, 1, NEAR),
    InductionPlan(2, 1),
    InductionPlan(0, 0, ALL),
    InductionPlan(1, 1, ALL),
    InductionPlan(1, 2, ALL),
    InductionPlan(3, 1, ALL),
)
LAST_PLANS = (
    InductionPlan(0, 0, ALL, THOROUGH),
    InductionPlan(1, 1, ALL, THOROUGH),
    InductionPlan(6, 1, ALL),
    InductionPlan(12, 1, ALL),
    InductionPlan(32, 0, ALL),
)


class KInduction:
    def __init__(self, problem: SafetyProblem, prover: Prover, retuned: bool = False) -> None:
        self.problem, self.prover, self.retuned = problem, prover, retuned
        self.invariants: dict[int, list[Expr]] = {NONE: []}
        self.is_out_of_depth = False  # if one step is too hard for the solver, more are too
        self.settled: Settled = {}
        self.tried: set[InductionPlan] = set()
        # The inputs and params at which an inductive step failed. They are worth simulating.
        self.seed_points: list[Mapping[str, Fraction]] = []
        plain = problem.unroller()
        self.cone = plain.program
        self.has_holds = bool(self.cone.delay_lines) or any(
            (store.clock.period, store.clock.offset) != (plain.stride, 0)
            for store in self.cone.state_variables
        )

    def first_that_works(self, plans: Sequence[InductionPlan]) -> InductionPlan | None:
        for wanted in plans:
            plan = self.fitted(wanted)
            is_small = plan.k <= 1 or (
                plan.k * size_of(self.cone) < _MOST_UNROLLED and not self.is_out_of_depth
            )
            if plan not in self.tried and is_small:
                self.tried.add(plan)
                if self.works(plan):
                    return plan
        return None

    def fitted(self, plan: InductionPlan) -> InductionPlan:
        """Returns the plan without the settings that make no difference to this program."""
        if not self.cone.stores:
            return InductionPlan(0, effort=plan.effort)
        return plan if self.has_holds else replace(plan, depth=0)

    def found_invariants(self, reach: int) -> list[Expr]:
        if reach not in self.invariants:
            found = self.invariants[reach] = list(self.invariants.get(reach - 1, ()))
            with self.prover.share(0.6):
                found += houdini_invariants(
                    self.problem, self.prover, self.retuned, reach == NEAR, self.settled
                )
                if reach == ALL:
                    found += linear_bounds(self.problem, found, self.prover)
        return self.invariants[reach]

    def works(self, plan: InductionPlan) -> bool:
        invariants = self.found_invariants(plan.invariants)
        kept = len(self.prover.obligations)
        if self.inductive_step(plan, invariants) and self.base_case(plan):
            return True
        del self.prover.obligations[kept:]
        return False

    def lead(self, plan: InductionPlan) -> int:
        """Returns the earliest tick for the inductive step, so that `prev` has a tick to read."""
        ticks = self.problem.looks_back * self.problem.clock.period if plan.k else 0
        return ticks + self.problem.clock.offset if ticks else 0

    def inductive_step(self, plan: InductionPlan, invariants: Sequence[Expr]) -> bool:
        problem, unroller = self.problem, self.problem.unroller(self.retuned, invariants)
        *earlier, last = unroller.chain(plan.k + 1, plan.depth, self.lead(plan))
        earlier += unroller.past_frames
        given = [fact for f in (*earlier, last) for fact in problem.given(f, self.retuned)]
        given += [frame.holds(problem.claim, problem.clock) for frame in earlier]
        parts = conjuncts(problem.claim)
        for part in parts if len(parts) <= _MOST_PARTS else [problem.claim]:
            goal = last.holds(part, problem.clock)
            facts = [*given, *unroller.facts_about(goal, *given)]
            title = f"the claim at a tick, from the {plan.k} before" if plan.k else "the claim"
            if not self.prover.proves(title, facts, goal, plan.effort):
                values = self.prover.last.values
                for frame in (last, *earlier[: plan.k][-1:]):
                    seed_point = {
                        name: values[e] for name, e in frame.values.items() if e in values
                    }
                    self.seed_points.append(seed_point | {TICK.value: value_at(last.tick, values)})
                self.is_out_of_depth |= plan.k > 0 and self.prover.last.status == "unknown"
                return False
            given.append(goal)
        return True

    def base_case(self, plan: InductionPlan) -> bool:
        problem, unroller = self.problem, self.problem.unroller(self.retuned)
        length = plan.k + -(-self.lead(plan) // unroller.stride)
        if length > _LONGEST_BASE:
            return False
        given: list[Expr] = []
        for index, frame in enumerate(islice(unroller.from_start(), length)):
            given += problem.given(frame, self.retuned)
            goal = frame.holds(problem.claim, problem.clock)
            facts = [all_of(given), *unroller.facts_about(goal, *given)]
            title = f"the claim at tick {index * unroller.stride}"
            if not self.prover.proves(title, facts, goal, plan.effort):
                return False
        return True
