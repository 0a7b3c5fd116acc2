"""Decides whether a certificate proves a goal. No other code makes the verdict `proved`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from flatloop.model.ir.claims import Always, Check, Invisible, Iss
from flatloop.model.ir.expr import Expr, symbols_in
from flatloop.model.ir.model import CONTINUOUS, Model
from flatloop.model.ir.program import Program
from flatloop.verify.checker.certificates import (
    Barrier,
    Certificate,
    Induction,
    ParamCases,
    PowerBounded,
    RefusedError,
    Relation,
    RestRelation,
    Stability,
    require,
)
from flatloop.verify.checker.cuts import clock_of
from flatloop.verify.checker.dynamics import IssProblem
from flatloop.verify.checker.equilibrium import RestProblem
from flatloop.verify.checker.goals import Goal, RangeGoal
from flatloop.verify.checker.ieee import FloatBounds
from flatloop.verify.checker.linear_reachability import linear_bounds, linear_part
from flatloop.verify.checker.lyapunov import checked_bound
from flatloop.verify.checker.program_transforms import ticks_back
from flatloop.verify.checker.relation import RelatedRuns, TwoRunProblem
from flatloop.verify.checker.safety import (
    Fact,
    InvariantObligations,
    SafetyProblem,
    base_case,
    flow_obligations,
    inductive_step,
    range_condition,
    safety_problem,
)
from flatloop.verify.checker.system import System, free_cut, system_of
from flatloop.verify.solver.prover import QUICK, THOROUGH, Obligation, Prover
from flatloop.verify.verdict import FLOW, STEP, Verdict


def scope_of(goal: Goal) -> str:
    """Returns the sub-diagram for all of whose inputs the goal is to hold."""
    if isinstance(goal, RangeGoal):
        return goal.instance.parent
    return goal.scope if isinstance(goal, Check) else ""


class Checker:
    """Checks certificates for one model, and keeps what it has proved for later goals to use."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._facts: list[Fact] = []
        self._ranges: dict[str, bool] = {}  # each proved port, and whether it survives retuning
        self._systems: dict[str, System] = {}

    def system(self, scope: str) -> System:
        if scope not in self._systems:
            self._systems[scope] = system_of(free_cut(self.model, scope))
        return self._systems[scope]

    def ports_around(self, scope: str) -> list[bool | None]:
        """Tells whether each range around `scope` survives retuning. None means not proved."""
        found, instances = list[bool | None](), self.model.instances
        while scope:
            found += [self._ranges.get(p.name) for p in instances[scope].ranges if p.low or p.high]
            scope = instances[scope].parent
        return found

    def facts_for(self, scope: str) -> list[Fact]:
        """Returns the scope's own facts, and those of sub-diagrams whose ranges are proved."""
        facts = []
        for fact in self._facts:
            ports = [] if fact.scope == scope else self.ports_around(fact.scope)
            if f"{fact.scope}.".startswith(f"{scope}." * bool(scope)) and None not in ports:
                facts.append(
                    replace(fact, holds_when_retuned=fact.holds_when_retuned and all(ports))
                )
        return facts

    def safety_problem(self, goal: Goal) -> SafetyProblem:
        system = self.system(scope_of(goal))
        return replace(
            safety_problem(system.model, system.program, goal), facts=self.facts_for(scope_of(goal))
        )

    def iss_problem(self, check: Check) -> IssProblem:
        return IssProblem(self.model, check, self.facts_for(check.scope))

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
        steps = tuple(_discharged(obligations, prover))
        self._remember(goal, verdict)
        return replace(verdict, verdict="proved", obligations=steps, arithmetic=("reals",))

    def in_floats(self, goal: Goal, proof: Verdict, analysis: FloatBounds, name: str) -> Verdict:
        """Adds an arithmetic to a proof of a limit, if the analysis shows the limit in it."""
        if isinstance(goal, Check) and isinstance(goal.claim, Always) and proof.subject == STEP:
            clock, retuned = clock_of(self.model, goal.scope), proof.holds_when_retuned is not False
            if analysis.holds(goal.claim.condition, clock, retuned=retuned):
                return replace(proof, arithmetic=(*proof.arithmetic, name))
        return proof

    def _remember(self, goal: Goal, verdict: Verdict) -> None:
        retuned = verdict.holds_when_retuned is not False
        if verdict.subject != STEP:
            return
        if isinstance(goal, RangeGoal):
            self._ranges[goal.port.name] = retuned
            self._facts.append(
                Fact(range_condition(goal.port), goal.instance.clock, retuned, scope_of(goal))
            )
        elif isinstance(goal, Check) and isinstance(claim := goal.claim, Always):
            fact = Fact(claim.condition, clock_of(self.model, goal.scope), retuned, goal.scope)
            self._facts += [] if goal.assumptions or ticks_back(claim.condition) else [fact]

    def _safety(
        self, goal: Goal, proof: Certificate, blank: Verdict, prover: Prover
    ) -> tuple[Verdict, Iterable[Obligation]]:
        problem = self.safety_problem(goal)
        if isinstance(proof, Barrier) and isinstance(goal, Check):
            verdict = replace(
                blank, subject=FLOW, holds_when_retuned=_retuning(problem.cone(), False)
            )
            return verdict, flow_obligations(self.system(goal.scope), problem, proof)
        return _by_induction(problem, proof, blank, prover)

    def _invisibility(
        self, check: Check, proof: Certificate, blank: Verdict, prover: Prover
    ) -> tuple[Verdict, Iterable[Obligation]]:
        """What is invisible at all times is invisible at equilibrium too."""
        problem = TwoRunProblem(self.model, check)
        at_rest = problem.claim.at_equilibrium
        require(
            not (at_rest and check.assumptions) or isinstance(proof, RestRelation),
            "its assumptions hold only at rest",
        )
        if isinstance(proof, RestRelation) and at_rest:
            flows = any(state.solver == CONTINUOUS for state in problem.cut.model.states.values())
            return replace(blank, subject=FLOW if flows else STEP), RestProblem(
                problem
            ).obligations(proof)
        if isinstance(proof, Relation):
            retuned = _retuning(problem.program, proof.retuned)
            verdict = replace(
                blank, subject=FLOW if proof.is_flow else STEP, holds_when_retuned=retuned
            )
            return verdict, RelatedRuns(problem, proof).obligations()
        return _by_induction(problem.safety, proof, blank, prover)

    def _stability(
        self, check: Check, proof: Certificate, blank: Verdict, prover: Prover
    ) -> tuple[Verdict, Iterable[Obligation]]:
        if not isinstance(proof, Stability):
            raise RefusedError("it is of the wrong kind")
        problem, space, function = self.iss_problem(check), proof.space, proof.function
        dynamics = problem.dynamics(space)
        bound, obligations = checked_bound(dynamics, function, prover.time_left)
        retuned = None
        if dynamics.params:
            # The same obligations cover retuning if they read each param at only one tick.
            tuned = (
                isinstance(function, PowerBounded)
                and isinstance(function.function, Expr)
                and set(symbols_in(function.function)) & set(dynamics.sources.values())
            )
            retuned = not (
                tuned or isinstance(function, ParamCases) or bound.gain is None or dynamics.between
            )
            retuned = retuned and len(problem.dynamics(space, retuned=True).params) == len(
                dynamics.params
            )
        verdict = replace(
            blank,
            subject=FLOW if dynamics.is_flow else STEP,
            holds_when_retuned=retuned,
            gain=None if bound.gain is None else float(bound.gain),
            decay_rate=bound.decay_rate(),
            overshoot=None if bound.overshoot is None else float(bound.overshoot),
            bound=bound,
        )
        return verdict, chain(problem.invariant_obligations(space.invariants), obligations)


def _retuning(program: Program, is_covered: bool) -> bool | None:
    return is_covered if program.parameters else None


def _by_induction(
    problem: SafetyProblem, proof: Certificate, blank: Verdict, prover: Prover
) -> tuple[Verdict, Iterable[Obligation]]:
    if not isinstance(proof, Induction):
        raise RefusedError("it is of the wrong kind")
    problem, known = problem.with_lemmas(proof.lemmas), list(proof.invariants)
    obligations = list(InvariantObligations(problem, proof.retuned).of_all(known)) if known else []
    if proof.linear:
        known += linear_bounds(
            linear_part(problem, known, proof.retuned, prover.time_left), proof.linear
        )
    obligations += [obligation for obligation, _ in inductive_step(problem, proof, known)]
    verdict = replace(
        blank, subject=STEP, holds_when_retuned=_retuning(problem.cone(), proof.retuned)
    )
    return verdict, chain(obligations, base_case(problem, proof))


def _discharged(obligations: Iterable[Obligation], prover: Prover) -> Iterator[Obligation]:
    for obligation in obligations:
        is_shown = any(prover.discharges(obligation, effort) for effort in (QUICK, THOROUGH))
        require(is_shown, f"the solver did not show that {obligation.title}")
        yield (
            obligation if obligation.is_identity else replace(obligation, solved=prover.last.script)
        )
