"""Searches for proofs and counterexamples of `always` checks, and of ranges and domains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

from flatloop.model.analysis.dependencies import cone, item_of
from flatloop.model.display import show_instant
from flatloop.model.ir.claims import Always, Check
from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.model import CONTINUOUS, Model
from flatloop.model.ir.patterns import has_pattern
from flatloop.model.scheduling.schedule import schedule
from flatloop.model.state_chart import states_behind
from flatloop.verify import phrases
from flatloop.verify.checker.certificates import Induction
from flatloop.verify.checker.cuts import Cut, cut, leaves_of
from flatloop.verify.checker.decide import Checker
from flatloop.verify.checker.goals import DomainGoal, RangeGoal
from flatloop.verify.checker.safety import range_condition, safety_problem
from flatloop.verify.findings import Finding
from flatloop.verify.safety.barrier import barrier_proof
from flatloop.verify.safety.confirmation import confirm_candidate
from flatloop.verify.safety.portfolio import (
    SOLVER_NOTE,
    Portfolio,
    require_satisfiable,
    vacuity_warnings,
)
from flatloop.verify.safety.pulses import pulse_runs
from flatloop.verify.solver.prover import Prover

_MOST_SHOWN = 24  # values


def _with_solver(model: Model, names: Sequence[str], found: Finding) -> Finding:
    """Names the ODE solver in the method, if the proof is about that solver's steps."""
    read = set(cone(model, names))
    is_continuous = any(s.solver == CONTINUOUS and s.name in read for s in model.states.values())
    if not (
        is_continuous and isinstance(found.certificate, Induction) and "induction" in found.method
    ):
        return found
    solver = model.solvers[CONTINUOUS].method
    return replace(found, method=f"{found.method}{SOLVER_NOTE} {solver} step")


def _with_failed_step(part: Cut, found: Finding) -> Finding:
    """Shows the counterexample to induction, which a lemma would have to rule out."""
    model = part.model

    def text(values: Mapping[str, Fraction]) -> str:
        known = {
            n: x for n, x in values.items() if item_of(model, n) or n in (*leaves_of(model), "t")
        }
        words = [
            f"t = {show_instant(x)}"
            if n == "t"
            else f"{model.label(n)} = {phrases.quantity(model, n, float(x), 6)}"
            for n, x in part.by_signal(known).items()
        ]
        return phrases.listed(words, _MOST_SHOWN)

    start, end = map(text, found.failed_step or ({}, {}))
    if not (start and end):
        return found
    return replace(
        found, induction=f"the claim holds at {start}, and the next tick can break it with {end}"
    )


def search_always(
    checker: Checker, check: Check, prover: Prover, earlier: Finding | None
) -> Finding:
    assert isinstance(check.claim, Always)
    part, to_prove = cut(checker.model, check.scope), checker.safety_problem(check)
    problem = safety_problem(part.model, schedule(part.model), check)
    doubt = require_satisfiable(problem, prover)
    names = symbols_in(check.claim.condition)
    shown = [
        name for name in names if name not in ("t", *(p.symbol for p in part.model.parameters))
    ]
    shown += states_behind(part.model, shown)
    portfolio = Portfolio(
        problem, prover, partial(confirm_candidate, problem, part, shown), to_prove
    )
    if has_pattern(*(written := [check.claim.condition, *check.assumptions])):
        portfolio.is_timed, portfolio.first_runs = True, pulse_runs(problem, written)
    found = portfolio.decide(
        earlier, partial(barrier_proof, checker.system(check.scope), to_prove, prover)
    )
    found = _with_failed_step(part, found)
    if found.certificate and doubt:
        return Finding(reason=doubt)
    warnings = vacuity_warnings(problem, prover) if found.certificate else ()
    return _with_solver(part.model, names, replace(found, warnings=warnings + found.warnings))


def search_range(
    checker: Checker, goal: RangeGoal, prover: Prover, earlier: Finding | None
) -> Finding:
    """A proof covers the solver's stages too, but a counterexample has to show at a tick."""
    part, to_prove = cut(checker.model, goal.instance.parent), checker.safety_problem(goal)
    problem = replace(
        to_prove, program=schedule(part.model), claim=range_condition(goal.port), facts=()
    )
    replay = partial(confirm_candidate, problem, part, [goal.port.name])
    found = _with_failed_step(part, Portfolio(problem, prover, replay, to_prove).decide(earlier))
    if found.reason and to_prove.claim is not problem.claim:
        advice = (
            "the sub-diagram also reads the wire at the solver's stages between ticks, so clamp "
            "it, or give the sub-diagram a period"
        )
        return replace(found, reason=f"{found.reason}; {advice}")
    return _with_solver(part.model, [goal.port.name], found)


def search_domain(
    checker: Checker, goal: DomainGoal, prover: Prover, earlier: Finding | None
) -> Finding:
    model, problem = checker.model, checker.safety_problem(goal)
    shown = [name for name in symbols_in(problem.claim) if item_of(model, name)]
    replay = partial(confirm_candidate, problem, Cut(model, {}), shown, faulting=goal.signal)
    return _with_failed_step(Cut(model, {}), Portfolio(problem, prover, replay).decide(earlier))
