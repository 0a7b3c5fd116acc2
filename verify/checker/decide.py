"""Decides whether a certificate proves a goal. No other code makes the verdict `proved`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from flatloop.model.ir.claims import Always, Check, Invisible, Iss
from flatloop.model.ir.expr import substitute
from flatloop.model.ir.formulas import all_of
from flatloop.model.ir.model import Model
from flatloop.model.ir.patterns import reads_the_past
from flatloop.model.ir.program import TICK, Program
from flatloop.verify.checker.certificates import (
    Barrier,
    Certificate,
    Induction,
    PeriodicInvariant,
    Prefix,
    RefusedError,
    Relation,
    RestRelation,
    SmallGain,
    Stability,
    require,
    require_reads_only,
)
from flatloop.verify.checker.cuts import clock_of, is_continuous, is_within, ranges_around
from flatloop.verify.checker.dynamics import IssBound, IssProblem
from flatloop.verify.checker.equilibrium import RestProblem
from flatloop.verify.checker.exact_run import exact_run
from flatloop.verify.checker.goals import Goal, RangeGoal
from flatloop.verify.checker.ieee import FloatBounds
from flatloop.verify.checker.linear_abstraction import Period
from flatloop.verify.checker.linear_reachability import (
    conclusions,
    drift_obligations,
    later_facts,
    linear_bounds,
    linear_part,
)
from flatloop.verify.checker.lyapunov import checked_bound, reads_params
from flatloop.verify.checker.periodic import Transition
from flatloop.verify.checker.relation import RelatedRuns, TwoRunProblem
from flatloop.verify.checker.safety import (
    Fact,
    InvariantObligations,
    SafetyProblem,
    base_case,
    flow_obligations,
    held_values,
    inductive_step,
    range_condition,
    safety_problem,
)
from flatloop.verify.checker.small_gain import Interconnection, ProvedPart
from flatloop.verify.checker.system import System, scope_system
from flatloop.verify.solver.prover import QUICK, THOROUGH, Obligation, Prover
from flatloop.verify.verdict import FLOW, STEP, Subject, Verdict


def scope_of(goal: Goal) -> str:
    """Returns the sub-diagram for all of whose inputs the goal is to hold."""
    if isinstance(goal, RangeGoal):
        return goal.instance.parent
    return goal.scope if isinstance(goal, Check) else ""


def fact_of(model: Model, goal: Goal) -> Fact | None:
    """Returns what a proof would show of every tick, if it has no assumption and holds nothing."""
    if isinstance(goal, RangeGoal):
        return Fact(range_condition(goal.port), goal.instance.clock, True, scope_of(goal))
    if isinstance(goal, Check) and isinstance(claim := goal.claim, Always):
        is_narrowed = goal.assumptions or claim.held or reads_the_past(claim.condition)
        fact = Fact(claim.condition, clock_of(model, goal.scope), True, goal.scope)
        return None if is_narrowed else fact
    return None


def may_be_a_part(goal: Goal) -> bool:
    """Tells whether the small-gain theorem could build on a goal."""
    if isinstance(goal, Check) and isinstance(goal.claim, Iss):
        return not (goal.assumptions or goal.claim.decays_while)
    return False


class Proved(NamedTuple):
    """What `accept` was given, and the verdict that it returned."""

    goal: Goal
    certificate: Certificate
    verdict: Verdict


class Checker:
    """Checks certificates for one model. It builds on what is `known`, and on what it proves."""

    def __init__(self, model: Model, known: Iterable[Proved] = ()) -> None:
        self.model = model
        self._facts: list[Fact] = []
        self._ranges: dict[str, bool] = {}  # each proved port, and whether it survives retuning
        self.parts: dict[str, ProvedPart] = {}  # by the names of their checks
        for proved in known:
            self._remember(*proved)

    def system(self, scope: str) -> System:
        return scope_system(self.model, scope)

    def ports_around(self, scope: str) -> list[bool | None]:
        """Tells whether each range around `scope` survives retuning. None means not proved."""
        return [self._ranges.get(port.name) for port in ranges_around(self.model, scope)]

    def facts_of(self, goal: Goal) -> list[Fact]:
        """Returns the facts of its scope, and those of sub-diagrams whose ranges are proved."""
        facts, scope, held = [], scope_of(goal), held_values(self.model, goal)
        for fact in self._facts:
            ports = [] if fact.scope == scope else self.ports_around(fact.scope)
            if is_within(fact.scope, scope) and None not in ports:
                retuned = fact.holds_when_retuned and all(ports)
                condition = substitute(fact.condition, held) if held else fact.condition
                facts.append(replace(fact, condition=condition, holds_when_retuned=retuned))
        return facts

    def safety_problem(self, goal: Goal) -> SafetyProblem:
        system = self.system(scope_of(goal))
        problem = safety_problem(system.model, system.program, goal)
        return replace(problem, facts=self.facts_of(goal))

    def iss_problem(self, check: Check) -> IssProblem:
        return IssProblem(self.model, check, self.facts_of(check))

    def accept(
        self, goal: Goal, certificate: Certificate, blank: Verdict, prover: Prover
    ) -> Verdict:
        """Returns `blank` as a proof of the goal, or raises RefusedError."""
        claim = goal.claim if isinstance(goal, Check) else None
        if isinstance(goal, Check) and isinstance(claim, Iss):
            verdict, obligations = self._stability(goal, certificate, blank, prover)
        elif isinstance(goal, Check) and isinstance(claim, Invisible):
            verdict, obligations = self._invisibility(goal, certificate, blank, prover)
        else:
            verdict, obligations = self._safety(goal, certificate, blank, prover)
            verdict = self._with_held(goal, verdict)
        steps = tuple(_discharged(obligations, prover))
        proof = replace(verdict, verdict="proved", obligations=steps, arithmetic=("reals",))
        self._remember(goal, certificate, proof)
        return proof

    def in_floats(self, goal: Goal, proof: Verdict, analysis: FloatBounds, name: str) -> Verdict:
        """Adds an arithmetic to a proof of a limit, if the analysis shows the limit in it."""
        if isinstance(goal, Check) and isinstance(goal.claim, Always) and proof.subject == STEP:
            # A proof with `hold` may name only the held params as constant.
            retuned = proof.holds_when_retuned is not False or bool(goal.claim.held)
            clock = clock_of(self.model, goal.scope)
            if analysis.holds(goal.claim.condition, clock, retuned=retuned):
                return replace(proof, arithmetic=(*proof.arithmetic, name))
        return proof

    def _with_held(self, goal: Goal, proof: Verdict) -> Verdict:
        """A proof that covers retuning needs only the held params to stay constant."""
        held = held_values(self.model, goal)
        if not held or proof.holds_when_retuned is False:
            return proof
        names = tuple(item.name for item in self.model.parameters if item.symbol in held)
        return replace(proof, holds_when_retuned=False, constant_params=names)

    def _remember(self, goal: Goal, certificate: Certificate, proof: Verdict) -> None:
        require(proof.verdict == "proved", "it builds on a goal that is not proved")
        retuned = proof.holds_when_retuned is not False
        if isinstance(goal, RangeGoal):
            self._ranges[goal.port.name] = retuned
        if (fact := fact_of(self.model, goal)) and proof.subject == STEP:
            self._facts.append(replace(fact, holds_when_retuned=retuned))
        elif isinstance(goal, Check) and may_be_a_part(goal):
            # With a joined state, or with several rates, a bound holds only from the start.
            choice = certificate.choice if isinstance(certificate, Stability) else None
            is_plain = choice and choice.kind != "lifted" and not choice.joined
            is_exponential = proof.overshoot and proof.decay_rate and proof.bound.is_linear
            if is_plain and is_exponential:
                self.parts[goal.name] = ProvedPart(goal, proof.bound, retuned)

    def _safety(
        self, goal: Goal, proof: Certificate, blank: Verdict, prover: Prover
    ) -> tuple[Verdict, Iterable[Obligation]]:
        problem = self.safety_problem(goal)
        if isinstance(proof, Barrier) and isinstance(goal, Check):
            obligations = flow_obligations(self.system(goal.scope), problem, proof)
            return _about(FLOW, blank, problem.cone(), retuned=False), obligations
        return _of_the_step(problem, proof, blank, prover)

    def _invisibility(
        self, check: Check, proof: Certificate, blank: Verdict, prover: Prover
    ) -> tuple[Verdict, Iterable[Obligation]]:
        """What is invisible at all times is invisible at equilibrium too."""
        problem = TwoRunProblem(self.model, check)
        if problem.claim.at_equilibrium and isinstance(proof, RestRelation):
            flows = any(map(is_continuous, problem.cut.model.states.values()))
            rest = RestProblem(problem)
            verdict = _about(FLOW if flows else STEP, blank, rest.program, retuned=False)
            return verdict, rest.obligations(proof)
        require(not (problem.claim.at_equilibrium and check.assumptions), "it assumes only at rest")
        if isinstance(proof, Relation):
            verdict = _about(FLOW if proof.is_flow else STEP, blank, problem.program, proof.retuned)
            return verdict, RelatedRuns(problem, proof).obligations()
        return _of_the_step(problem.safety, proof, blank, prover)

    def _stability(
        self, check: Check, proof: Certificate, blank: Verdict, prover: Prover
    ) -> tuple[Verdict, Iterable[Obligation]]:
        if isinstance(proof, SmallGain):
            return self._small_gain(check, proof, blank)
        if not isinstance(proof, Stability):
            raise RefusedError("it is of the wrong kind")
        problem, choice, function = self.iss_problem(check), proof.choice, proof.function
        dynamics = problem.dynamics(choice)
        bound, obligations = checked_bound(dynamics, function, prover.time_left)
        retuned = (
            bound.gain is not None and not dynamics.between and not reads_params(function, dynamics)
        )
        if retuned:  # the same obligations cover retuning if they read each param at only one tick
            retuned = len(problem.dynamics(choice, retuned=True).params) == len(dynamics.params)
        verdict = replace(
            _with_bound(blank, bound),
            subject=FLOW if dynamics.is_flow else STEP,
            holds_when_retuned=retuned if dynamics.params else None,
        )
        return verdict, chain(problem.invariant_obligations(choice.invariants), obligations)

    def _small_gain(
        self, check: Check, proof: SmallGain, blank: Verdict
    ) -> tuple[Verdict, Iterable[Obligation]]:
        require(proof.parts.keys() <= self.parts.keys(), "one of its parts is not proved")
        whole, parts = self.iss_problem(check), [self.parts[name] for name in proof.parts]
        loop = Interconnection(self.model, whole)
        bound, obligations = loop.composed([loop.part(part) for part in parts], proof)
        subject = FLOW if any(part.bound.period is None for part in parts) else STEP
        retuned = all(part.holds_when_retuned for part in parts)
        return _about(
            subject, _with_bound(blank, bound), whole.system.program, retuned
        ), obligations


def _with_bound(blank: Verdict, bound: IssBound) -> Verdict:
    return replace(
        blank,
        gain=None if bound.gain is None or not bound.is_linear else float(bound.gain),
        decay_rate=bound.decay_rate(),
        overshoot=None if bound.overshoot is None else float(bound.overshoot),
        bound=bound,
    )


def _about(subject: Subject, blank: Verdict, program: Program, retuned: bool) -> Verdict:
    covers_retuning = retuned if program.parameters else None
    return replace(blank, subject=subject, holds_when_retuned=covers_retuning)


def with_timed(problem: SafetyProblem, proof: Induction) -> SafetyProblem:
    """Adds to the claim the conditions that cannot be invariants, since they read the tick."""
    if not proof.timed:
        return problem
    program = problem.unroller().program
    names = [*(x.name for x in program.state_variables), *(x.symbol for x in program.parameters)]
    require_reads_only(proof.timed, [*names, TICK.value], "a condition on the tick")
    return replace(problem, claim=all_of([*proof.timed, problem.claim]))


def safety_obligations(
    problem: SafetyProblem, proof: Certificate, prover: Prover
) -> Iterable[Obligation]:
    if isinstance(proof, Prefix):
        run = exact_run(problem)
        box = run.box_after(proof.periods, prover.time_left)
        require(box is not None, "the run may break the claim")
        require(isinstance(proof.then, Induction | int), "the rest has a proof of the wrong kind")
        if not isinstance(proof.then, int):
            return safety_obligations(run.rest_of(proof.periods), proof.then, prover)
        require(run.returns_into(proof.then, proof.periods), "the run does not repeat")
        return ()
    if isinstance(proof, PeriodicInvariant):
        return Transition(problem, proof.retuned).obligations(proof)
    if not isinstance(proof, Induction):
        raise RefusedError("it is of the wrong kind")
    problem, known = problem.with_lemmas(proof.lemmas), list(proof.invariants)
    problem = with_timed(problem.with_long_delays() if proof.has_long_delays else problem, proof)
    obligations = list(InvariantObligations(problem, proof.retuned).of_all(known)) if known else []
    if proof.linear:
        period = Period(problem, known, proof.retuned)
        part = linear_part(period, proof.abstraction, prover.time_left)
        boxes, facts = conclusions(period, proof.abstraction, linear_bounds(part, proof.linear))
        facts += later_facts(period, part, proof.linear, proof.since)
        problem, known = replace(problem, facts=[*problem.facts, *facts]), known + boxes
        obligations += drift_obligations(period, proof.abstraction)
    obligations += [obligation for obligation, _ in inductive_step(problem, proof, known)]
    return [*obligations, *base_case(problem, proof)]


def _of_the_step(
    problem: SafetyProblem, proof: Certificate, blank: Verdict, prover: Prover
) -> tuple[Verdict, Iterable[Obligation]]:
    if not isinstance(proof, Induction | PeriodicInvariant | Prefix):
        raise RefusedError("it is of the wrong kind")
    obligations = safety_obligations(problem, proof, prover)
    return _about(STEP, blank, problem.cone(), proof.retuned), obligations


def _discharged(obligations: Iterable[Obligation], prover: Prover) -> Iterator[Obligation]:
    for obligation in obligations:
        is_shown = any(prover.discharges(obligation, effort) for effort in (QUICK, THOROUGH))
        require(is_shown, f"the solver did not show that {obligation.title}")
        yield replace(obligation, solved="" if obligation.is_identity else prover.last.script)
