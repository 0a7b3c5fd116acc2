"""Tries the methods that prove or refute a safety problem in turn, the cheapest first."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from flatloop.model.errors import InputError
from flatloop.model.ir.expr import TRUE, Expr
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.findings import Finding
from flatloop.verify.replay import Stimulus
from flatloop.verify.safety.bmc import BoundedModelChecker
from flatloop.verify.safety.confirmation import CandidateCounterexample
from flatloop.verify.safety.k_induction import (
    COUNTER_PLANS,
    FIRST_PLANS,
    LAST_PLANS,
    NEAR,
    NEXT_PLANS,
    InductionPlan,
    KInduction,
)
from flatloop.verify.safety.linear_loop import linear_loop_proof
from flatloop.verify.safety.random_simulation import simulated_candidates
from flatloop.verify.safety.scenarios import SeedPoint
from flatloop.verify.solver.prover import LINEAR, THOROUGH, Prover
from flatloop.verify.solver.strategy import is_hard
from flatloop.verify.verdict import Counterexample

Replay = Callable[[CandidateCounterexample], Counterexample | None]
UNSURE_OF_ASSUMPTIONS = "the solver could not tell whether anything satisfies the assumptions"
_FIRST_FRAMES = 4
_MOST_REPLAYS = 8


class Portfolio:
    """Decides a safety problem by k-induction, bounded model checking and random simulation.

    `replay` runs a candidate on the whole diagram, and returns the counterexample if there is one.
    Proofs are about `to_prove`, which allows at least the runs that `problem` allows.
    """

    def __init__(
        self,
        problem: SafetyProblem,
        prover: Prover,
        replay: Replay,
        to_prove: SafetyProblem | None = None,
    ) -> None:
        self.problem, self.prover, self.replay = problem, prover, replay
        self.induction = KInduction(to_prove or problem, prover)
        self.search = BoundedModelChecker(problem, prover)
        self.first_runs: Iterable[Stimulus] = ()
        self.is_timed = False  # the check has patterns, which most likely need counters
        self.unconfirmed, self.has_simulated = 0, False

    def decide(self, last_resort: Callable[[], Finding | None] = lambda: None) -> Finding:
        """Runs the stages in turn until one of them decides the problem.

        `last_resort` tries another kind of proof.
        """
        lemmas = self.induction.problem.lemmas
        sooner, later = (
            (COUNTER_PLANS, NEXT_PLANS) if self.is_timed else (NEXT_PLANS, COUNTER_PLANS)
        )
        stages: list[Callable[[], Finding | None]] = [
            lambda: self.proof(self.induction, FIRST_PLANS[:1]),
            lambda: self.refutation(self.search.sampled_candidates()) if self.is_hard() else None,
            lambda: self.proof(self.induction, FIRST_PLANS[1:]),
            lambda: linear_loop_proof(self.induction.problem, self.prover),
            self.shallow_search,
            lambda: self.proof_with(lemmas),
            lambda: self.proof(self.induction, sooner),
            lambda: self.proof(self.induction, later),
            self.simulation,
            lambda: self.refutation(self.search.candidates()),
            lambda: self.other_proof(last_resort),
            lambda: self.proof(self.induction, LAST_PLANS),
            self.thorough_search,
        ]
        for stage in stages:
            with self.prover.share(0.5):
                if decision := stage():
                    return decision
        return Finding(reason=self.reason(bool(lemmas)))

    def refute(
        self, seed_points: Sequence[SeedPoint] = (), first: Iterable[Stimulus] = ()
    ) -> Finding | None:
        """Looks only for a counterexample."""
        self.induction.seed_points += seed_points
        self.first_runs = first
        for stage in (
            self.shallow_search,
            self.simulation,
            lambda: self.refutation(self.search.candidates()),
        ):
            with self.prover.share(0.4):
                if decision := stage():
                    return decision
        return None

    def is_hard(self) -> bool:
        return is_hard([statement.expr for statement in self.induction.cone.statements])

    def shallow_search(self) -> Finding | None:
        """Searches the first few ticks. If they are hard for the solver, it simulates first."""
        found = self.simulation() if self.is_hard() else None
        return found or self.refutation(self.search.candidates(_FIRST_FRAMES))

    def simulation(self) -> Finding | None:
        seed_points = self.induction.seed_points
        if self.has_simulated:
            return None
        found = self.refutation(
            simulated_candidates(self.problem, self.prover, seed_points, self.first_runs)
        )
        self.has_simulated = True
        return found

    def other_proof(self, attempt: Callable[[], Finding | None]) -> Finding | None:
        return attempt() if self.has_simulated and not self.unconfirmed else None

    def thorough_search(self) -> Finding | None:
        return self.refutation(
            BoundedModelChecker(self.problem, self.prover).candidates(2, THOROUGH)
        )

    def proof(self, induction: KInduction, plans: Sequence[InductionPlan]) -> Finding | None:
        """Looks for a proof, and then for one that also covers retuning."""
        if (plan := induction.first_that_works(plans)) is None:
            return None
        if induction.cone.parameters:
            spare = self.prover.renewed(0.25)
            with spare.share(1):
                again = KInduction(induction.written, spare, True, induction.lemmas)
                wider = replace(plan, invariants=max(plan.invariants, NEAR))
                if better := again.first_that_works([plan, wider]):
                    induction, plan = again, better
        return Finding(induction.certificate(plan), plan.method())

    def proof_with(self, lemmas: Sequence[Expr]) -> Finding | None:
        """Proves the claim together with the lemmas, or with all but one of them."""
        others = [[*lemmas[:i], *lemmas[i + 1 :]] for i in range(len(lemmas))]
        for chosen in filter(None, [lemmas, *others]):
            stronger = KInduction(self.induction.problem, self.prover, lemmas=chosen)
            if found := self.proof(stronger, FIRST_PLANS + NEXT_PLANS + COUNTER_PLANS):
                unused = () if chosen is lemmas else ("a lemma was not proved, and was left out",)
                return replace(found, method=f"{found.method}, and the lemmas", warnings=unused)
        return None

    def refutation(self, candidates: Iterable[CandidateCounterexample]) -> Finding | None:
        for _, candidate in zip(range(_MOST_REPLAYS), candidates, strict=False):
            if found := self.replay(candidate):
                return Finding(counterexample=found)
            self.unconfirmed += candidate.is_exact
        return None

    def reason(self, has_lemmas: bool) -> str:
        if self.unconfirmed:
            return (
                "it is false over the reals, but the generated code did not show that: rounding, "
                "or an earlier fault, hides it"
            )
        if not self.induction.cone.stores:
            return (
                "the solver found no proof, and no counterexample outside the enclosures of its "
                "functions and products"
            )
        advice = "the lemmas were not proved with it" if has_lemmas else "a lemma may help"
        return (
            f"induction found no proof, and {advice}; there is no counterexample in the first "
            f"{self.search.clear_ticks} ticks, and simulation met none"
        )


def require_satisfiable(problem: SafetyProblem, prover: Prover) -> str:
    """Raises InputError if no run satisfies the assumptions.

    Returns a reason for the verdict `unknown` if the solver cannot tell, and otherwise "".
    """
    if problem.assumed is TRUE:
        return ""
    search = BoundedModelChecker(replace(problem, claim=TRUE), prover)
    clock, stride = problem.clock, search.unroller.stride
    length = (clock.offset + problem.looks_back * clock.period) // stride + 1
    search.unroll(min(length, 2000))
    assumed = search.assumed[-1]
    answer = prover.solve([assumed, *search.unroller.facts_about(assumed)], THOROUGH)
    if answer.status == "unsat":
        hint = (
            "Assumptions must hold from the first tick on, within the ranges. For a claim about "
            "some ticks only, write `CONDITION implies CLAIM`."
        )
        raise InputError("nothing satisfies the assumptions of this check", problem.position, hint)
    return "" if answer.status == "sat" else UNSURE_OF_ASSUMPTIONS


def vacuity_warnings(problem: SafetyProblem, prover: Prover) -> tuple[str, ...]:
    """Returns a warning if no run can satisfy the assumptions for long."""
    if problem.assumed is not TRUE:
        with prover.share(0.2):
            search = BoundedModelChecker(replace(problem, claim=TRUE), prover)
            for length in (2, 8, 50):
                search.unroll(length)
                facts = [search.assumed[-1], *search.unroller.facts_about(search.assumed[-1])]
                if prover.solve(facts, LINEAR).status == "unsat":
                    ticks = length * search.unroller.stride
                    return (f"no run keeps to the assumptions for {ticks} ticks",)
    return ()
