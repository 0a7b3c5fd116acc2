"""Tries the methods that prove or refute a safety problem in turn, the cheapest first."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial

from flatloop.model.errors import InputError
from flatloop.model.ir.expr import TRUE, Expr
from flatloop.model.ir.program import Role
from flatloop.verify.checker.certificates import Induction, PeriodicInvariant, Prefix
from flatloop.verify.checker.decide import safety_obligations
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.findings import Finding, all_hold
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
from flatloop.verify.safety.pdr import METHOD as PDR_METHOD
from flatloop.verify.safety.pdr import Pdr
from flatloop.verify.safety.prefix import horizon, prefix_search
from flatloop.verify.safety.random_simulation import simulated_candidates
from flatloop.verify.safety.scenarios import SeedPoint
from flatloop.verify.safety.template_polyhedra import template_proof
from flatloop.verify.safety.worst_inputs import worst_case_runs
from flatloop.verify.solver.prover import LINEAR, THOROUGH, Prover
from flatloop.verify.solver.strategy import is_hard
from flatloop.verify.verdict import Counterexample

Replay = Callable[[CandidateCounterexample], Counterexample | None]
UNSURE_OF_ASSUMPTIONS = "the solver could not tell whether anything satisfies the assumptions"
SOLVER_NOTE = "; continuous states take their"
_FIRST_FRAMES = 4
_MOST_REPLAYS = 8
_PDR_STEPS = 3_000_000  # at first; later it gets the time that is left
_LONG_RUN = 600_000  # operations after the horizon


class Portfolio:
    """Decides a safety problem by induction, IC3/PDR, linear bounds, unrolling or simulation.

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
        self.unconfirmed, self.has_simulated, self.has_reached = 0, False, False

    def decide(
        self, earlier: Finding | None, last_resort: Callable[[], Finding | None] = lambda: None
    ) -> Finding:
        """Runs the stages in turn until one of them decides the problem.

        `earlier` is the proof from before an edit. `last_resort` tries another kind of proof.
        """
        lemmas = self.induction.problem.lemmas
        sooner, later = (
            (COUNTER_PLANS, NEXT_PLANS) if self.is_timed else (NEXT_PLANS, COUNTER_PLANS)
        )
        induction, prover = self.induction, self.prover
        # Each stage may use this part of the time that is left.
        stages: list[tuple[float, Callable[[], Finding | None]]] = [
            (0.5, lambda: self.proof(induction, FIRST_PLANS[:1])),
            (0.5, self.sampled_search),
            (0.3, lambda: self.proof(induction, FIRST_PLANS[1:])),
            (0.5, lambda: linear_loop_proof(induction.problem, prover)),
            (0.3, lambda: self.again(earlier)),
            (0.5, self.shallow_search),
            (0.5, lambda: self.proof_with(lemmas)),
            (0.2, lambda: self.reachability() if self.is_discrete() else None),
            (0.3, lambda: linear_loop_proof(induction.problem, prover, grows=True)),
            (0.5, lambda: None if self.is_timed else self.after_prefix(0)),
            (0.5, lambda: self.proof(induction, sooner)),
            (0.3, lambda: self.proof(induction, later)),
            (0.5, self.simulation),
            (0.3, self.worst_inputs),
            (0.3, lambda: None if self.is_hard() else template_proof(induction.problem, prover)),
            (0.1, lambda: None if self.is_discrete() else self.reachability()),
            (0.2, lambda: self.reachability(is_global=True) if self.is_discrete() else None),
            (0.3, lambda: self.refutation(self.search.candidates())),
            (0.6, lambda: self.after_prefix(_LONG_RUN)),
            (0.5, lambda: self.proof(induction, self.horizon_plans())),
            (0.5, lambda: self.other_proof(last_resort)),
            (0.3, lambda: self.proof(induction, LAST_PLANS)),
            (0.5, self.thorough_search),
            (0.8, lambda: self.reachability(steps=0)),
            (0.9, lambda: self.refutation(self.search.deeper_candidates())),
        ]
        for part, stage in stages:
            with prover.share(part):
                if decision := stage():
                    return decision
        return Finding(reason=self.reason(bool(lemmas)), failed_step=induction.failed_step)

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

    @cached_property
    def pdr(self) -> Pdr:
        return Pdr(self.induction.problem, self.prover)

    def is_discrete(self) -> bool:
        """Tells whether it has flags or counts, and nothing that suits another method better."""
        flows = any(s.origin.role is Role.DERIVATIVE for s in self.induction.cone.statements)
        return not (flows or self.is_timed or self.is_hard()) and self.pdr.has_discrete_state

    def reachability(self, steps: int = _PDR_STEPS, is_global: bool = False) -> Finding | None:
        """Runs IC3/PDR. Its candidate ends the matter: it would find the same one again."""
        if self.has_reached or self.is_hard():
            return None
        found = self.pdr.search(steps, is_global)
        if isinstance(found, CandidateCounterexample):
            self.has_reached = True
            return self.refutation([self.at_ticks(found)])
        if found and self.induction.cone.parameters:
            with (spare := self.prover.renewed(0.25)).share(1):
                again = Pdr(self.induction.problem, spare, retuned=True).search(_PDR_STEPS)
                found = again if isinstance(again, PeriodicInvariant) else found
        return Finding(found, PDR_METHOD) if found else None

    def after_prefix(self, work: int) -> Finding | None:
        def prove_rest(rest: SafetyProblem) -> Finding | None:
            return (
                self.proof(KInduction(rest, self.prover), FIRST_PLANS[:1])
                or linear_loop_proof(rest, self.prover)
                or linear_loop_proof(rest, self.prover, grows=True)
            )

        found = prefix_search(self.induction.problem, self.prover, prove_rest, work)
        if isinstance(found, CandidateCounterexample):
            return self.refutation([self.at_ticks(found)])
        return found

    def at_ticks(self, found: CandidateCounterexample) -> CandidateCounterexample:
        """A proof also covers what a sub-diagram reads between ticks, which no run can set."""
        own = {item.name for item in self.problem.program.inputs}
        inputs = {name: values for name, values in found.run.inputs.items() if name in own}
        is_same = (
            len(inputs) == len(found.run.inputs)
            and self.problem.claim is self.induction.problem.claim
        )
        return CandidateCounterexample(
            replace(found.run, inputs=inputs), found.is_exact and is_same
        )

    def horizon_plans(self) -> list[InductionPlan]:
        """Induction over the whole horizon has the solver check every tick from the start."""
        ticks = horizon(self.induction.problem)
        return [InductionPlan(-(-ticks // self.induction.stride), effort=THOROUGH)] * bool(ticks)

    def again(self, earlier: Finding | None) -> Finding | None:
        """Tries an old certificate, at first with retuning, which the edit may have allowed."""
        old = earlier and earlier.certificate
        if not (earlier and isinstance(old, Induction | PeriodicInvariant | Prefix)):
            return None
        options = (
            [old] if isinstance(old, Prefix) or old.retuned else [replace(old, retuned=True), old]
        )
        lemmas = old.lemmas if isinstance(old, Induction) else ()
        for proof in options if lemmas == self.induction.problem.lemmas else ():
            steps = partial(safety_obligations, self.induction.problem, proof, self.prover)
            if all_hold(steps, self.prover):
                return Finding(proof, earlier.method.partition(SOLVER_NOTE)[0], is_reused=True)
        return None

    def sampled_search(self) -> Finding | None:
        return self.refutation(self.search.sampled_candidates()) if self.is_hard() else None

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

    def worst_inputs(self) -> Finding | None:
        runs = worst_case_runs(self.problem)
        return self.refutation(map(CandidateCounterexample, runs))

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
