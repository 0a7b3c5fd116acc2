"""Searches for a proof by k-induction over the generated step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from flatloop.model.ir.expr import TIME, Expr, symbols_in
from flatloop.model.ir.formulas import variables
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import (
    Abstraction,
    Induction,
    LyapunovMatrix,
    RefusedError,
)
from flatloop.verify.checker.decide import with_timed
from flatloop.verify.checker.linear_abstraction import Period
from flatloop.verify.checker.linear_reachability import conclusions, linear_bounds, linear_part
from flatloop.verify.checker.program_transforms import size_of
from flatloop.verify.checker.safety import Fact, SafetyProblem, base_case, inductive_step, lead_of
from flatloop.verify.checker.step import TickFrame
from flatloop.verify.findings import FailedStep, all_hold
from flatloop.verify.lyapunov_equation import lyapunov_matrix
from flatloop.verify.safety.counter_relations import counter_relations
from flatloop.verify.safety.invariant_synthesis import Failed, houdini_invariants
from flatloop.verify.sampling import Point, Sampler
from flatloop.verify.solver.prover import QUICK, THOROUGH, Prover, value_at
from flatloop.verify.solver.strategy import is_hard

# Invariants are sought for no, nearby or all state variables, and then between counters too.
NONE, NEAR, ALL, COUNTERS = range(4)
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
        if self.invariants == COUNTERS:
            return "induction over the generated step, with relations between its counters"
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
COUNTER_PLANS = (InductionPlan(0, 0, COUNTERS),)
LAST_PLANS = (
    InductionPlan(0, 0, ALL, THOROUGH),
    InductionPlan(1, 1, ALL, THOROUGH),
    InductionPlan(6, 1, ALL),
    InductionPlan(12, 1, ALL),
    InductionPlan(32, 0, ALL),
)


class KInduction:
    def __init__(
        self,
        problem: SafetyProblem,
        prover: Prover,
        retuned: bool = False,
        lemmas: Sequence[Expr] = (),
    ) -> None:
        self.written, self.lemmas, self.prover, self.retuned = (
            problem,
            tuple(lemmas),
            prover,
            retuned,
        )
        self.problem = problem = problem.with_lemmas(lemmas)
        self.matrix: LyapunovMatrix | None = None
        self.bounds: list[Expr] = []  # what follows from that matrix
        self.facts: list[Fact] = []  # likewise
        self.invariants: dict[int, list[Expr]] = {NONE: []}
        self.is_out_of_depth = False  # if one step is too hard for the solver, more are too
        self.failed: Failed = set()
        self.tried: set[InductionPlan] = set()
        # The inputs and params at which an inductive step failed. They are worth simulating.
        self.seed_points: list[Mapping[str, Fraction]] = []
        self.failed_step: FailedStep = {}, {}  # a counterexample to induction
        plain = problem.unroller()
        self.cone, self.stride = plain.program, plain.stride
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
        if plan.invariants == COUNTERS:
            # A relation that reads the tick is known to hold at the check's previous tick only.
            is_timed = self.relations and TICK.value in symbols_in(self.relations)
            return replace(plan, k=self.problem.clock.period // self.stride if is_timed else 0)
        return plan if self.has_holds else replace(plan, depth=0)

    @cached_property
    def relations(self) -> Expr | None:
        known = self.found_invariants(NEAR)
        return counter_relations(self.problem, self.prover, self.retuned, known)

    def certificate(self, plan: InductionPlan) -> Induction:
        if plan.invariants == COUNTERS and self.relations:
            plain = self.certificate(replace(plan, invariants=NEAR))
            if plan.k:
                return replace(plain, timed=(self.relations,))
            return replace(plain, invariants=(*plain.invariants, self.relations))
        invariants = tuple(self.found_invariants(plan.invariants))
        matrix = self.matrix if plan.invariants == ALL else None
        return Induction(plan.k, plan.depth, self.lemmas, invariants, matrix, self.retuned)

    def found_invariants(self, reach: int) -> list[Expr]:
        if reach not in self.invariants:
            found = self.invariants[reach] = list(self.invariants.get(reach - 1, ()))
            with self.prover.share(0.6):
                more = houdini_invariants(
                    self.problem, self.prover, self.retuned, reach == NEAR, self.failed
                )
                found[:] = dict.fromkeys(more if set(found) <= set(more) else found + more)
                if reach == ALL and len(self.cone.state_variables) > 1:
                    self.find_linear_bounds(found)
        return self.invariants[reach]

    def find_linear_bounds(self, invariants: Sequence[Expr]) -> None:
        with suppress(RefusedError):
            period, plain = Period(self.problem, invariants, self.retuned), Abstraction()
            part = linear_part(period, plain, self.prover.time_left)
            if matrix := lyapunov_matrix(part.a, is_flow=False):
                self.bounds, self.facts = conclusions(period, plain, linear_bounds(part, matrix))
                self.matrix = matrix

    def step_between(self, frames: Sequence[TickFrame], values: Point) -> FailedStep:
        """Returns what the first tick reads, and what the claim reads at the second, by name."""
        cone, (before, after) = self.problem.cone(), frames
        read = [
            *(x.owner for x in cone.stores),
            *(x.name for x in cone.inputs),
            *(x.symbol for x in cone.parameters),
        ]
        shown = [TIME.value] * (TICK.value in symbols_in(*(x.expr for x in cone.statements)))
        shown += symbols_in(self.problem.claim)

        def at(frame: TickFrame, names: Sequence[str]) -> dict[str, Fraction]:
            time = {TIME.value: frame.tick * cone.step}
            found = {n: x for n in names if (x := (frame.values | time).get(n))}
            return {
                n: value_at(x, values) for n, x in found.items() if values.keys() & variables(x)
            }

        return at(before, read), at(after, shown)

    def works(self, plan: InductionPlan) -> bool:
        if plan.k + lead_of(self.problem, plan.k) / self.stride > _LONGEST_BASE:
            return False
        if plan.invariants == COUNTERS and not self.relations:
            return False
        proof = self.certificate(plan)
        problem, known = with_timed(self.problem, proof), list(proof.invariants)
        if proof.linear:
            problem = replace(problem, facts=[*problem.facts, *self.facts])
            known += self.bounds
        for obligation, frames in inductive_step(problem, proof, known):
            is_costly = is_hard([obligation.goal]) and not self.prover.has_shown(obligation)
            point = Sampler().failure(obligation.goal, obligation.given) if is_costly else None
            if point is not None or not self.prover.discharges(obligation, plan.effort):
                values = self.prover.last.values if point is None else point
                tick = {TICK.value: value_at(frames[-1].tick, values)}
                for frame in frames[:-3:-1]:
                    self.seed_points.append(
                        {n: values[e] for n, e in frame.values.items() if e in values} | tick
                    )
                is_undecided = point is None and self.prover.last.status == "unknown"
                if plan.k == 1 and values and not is_undecided:
                    self.failed_step = self.step_between(frames, dict(values))
                self.is_out_of_depth |= plan.k > 0 and is_undecided
                return False
        return all_hold(lambda: base_case(problem, proof), self.prover, plan.effort)
