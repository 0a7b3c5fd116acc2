"""Decides `always` checks, and the automatic checks of ranges and domains."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from flatloop.model.analysis.dependencies import cone, equation_of, item_of
from flatloop.model.analysis.domain import can_fault, domain_of
from flatloop.model.ir.claims import Always, Check
from flatloop.model.ir.expr import TRUE, Expr, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, between
from flatloop.model.ir.model import (
    CONTINUOUS,
    EVERY_TICK,
    Clock,
    Delay,
    Instance,
    Model,
    ModelInput,
    ModelState,
)
from flatloop.model.ir.program import Origin, Program
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.checker.cuts import Cut, clock_of, cut
from flatloop.verify.checker.program_transforms import ticks_back, with_conditions, with_free_stages
from flatloop.verify.safety.barrier import barrier_proof
from flatloop.verify.safety.confirmation import confirm_candidate
from flatloop.verify.safety.k_induction import FIRST_PLANS, NEXT_PLANS, KInduction
from flatloop.verify.safety.portfolio import (
    Decision,
    Portfolio,
    require_satisfiable,
    vacuity_warnings,
)
from flatloop.verify.safety.problem import Fact, SafetyProblem
from flatloop.verify.solver.prover import Prover
from flatloop.verify.verdict import Verdict


def concluded(blank: Verdict, decision: Decision) -> Verdict:
    """Returns the blank verdict, filled in from a decision."""
    if decision.counterexample:
        return replace(blank, verdict="refuted", counterexample=decision.counterexample)
    if not decision.method:
        return replace(blank, reason=decision.reason)
    return replace(
        blank,
        verdict="proved",
        method=decision.method,
        holds_when_retuned=decision.holds_when_retuned,
        warnings=blank.warnings + decision.warnings,
    )


def problem_of(
    program: Program, check: Check, claim: Expr, clock: Clock
) -> tuple[SafetyProblem, list[Expr]]:
    """Returns a check's safety problem, and the check's lemmas in the names of its program."""
    lemmas = check.claim.lemmas if isinstance(check.claim, Always) else ()
    conditions = [claim, all_of(check.assumptions), *lemmas]
    program, found = with_conditions(program, conditions, clock, check.position)
    back = max(map(ticks_back, conditions))
    return SafetyProblem(program, found[0], clock, check.position, found[1], back), found[2:]


def _slowest_clock(model: Model, conditions: Sequence[Expr], clock: Clock) -> Clock:
    """Returns the slowest clock that is due whenever anything in the conditions can change."""
    items = [item_of(model, name) for name in symbols_in(*conditions)]
    if clock != EVERY_TICK or not items or any(map(ticks_back, conditions)):
        return clock
    clocks = [item.clock if item else EVERY_TICK for item in items]
    return Clock(math.gcd(*(n for clock in clocks for n in (clock.period, clock.offset))))


def _with_solver(model: Model, names: Sequence[str], decision: Decision) -> Decision:
    """Names the ODE solver in the method, if the proof is about that solver's steps."""
    read = set(cone(model, names))
    is_continuous = any(s.solver == CONTINUOUS and s.name in read for s in model.states.values())
    if not (is_continuous and "induction" in decision.method):
        return decision
    method = (
        f"{decision.method}; continuous states take their {model.solvers[CONTINUOUS].method} step"
    )
    return replace(decision, method=method)


def check_always(
    model: Model, check: Check, blank: Verdict, prover: Prover, facts: Sequence[Fact]
) -> Verdict:
    assert isinstance(check.claim, Always)
    claim, part = check.claim.condition, cut(model, check.scope)
    conditions = [claim, *check.assumptions, *check.claim.lemmas]
    clock = _slowest_clock(part.model, conditions, clock_of(model, check.scope))
    program = schedule(part.model)
    problem, lemmas = problem_of(program, check, claim, clock)
    to_prove = replace(problem, facts=facts)
    if check.scope:
        moving = with_free_stages(schedule(model), part.forced, program)
        to_prove, lemmas = problem_of(moving, check, claim, clock)
        to_prove = replace(to_prove, facts=facts)
    doubt = require_satisfiable(problem, prover)
    names = symbols_in(claim)
    shown = [name for name in names if name not in ("t", *(p.symbol for p in model.parameters))]
    portfolio = Portfolio(
        problem, prover, partial(confirm_candidate, problem, part, shown), to_prove
    )
    decision = portfolio.decide(lemmas, partial(barrier_proof, model, check, prover))
    if decision.method and doubt:
        return replace(blank, reason=doubt)
    warnings = vacuity_warnings(problem, prover) if decision.method else ()
    return concluded(replace(blank, warnings=warnings), _with_solver(part.model, names, decision))


def range_condition(port: ModelInput, name: str | None = None) -> Expr:
    return between(port.low, symbol(name or port.name), port.high)


def check_range(
    model: Model, instance: Instance, port: ModelInput, blank: Verdict, prover: Prover
) -> Verdict:
    """Checks that a parent keeps a sub-diagram's input within its range.

    The parent's own inputs may be anywhere in their ranges.
    """
    part = cut(model, instance.parent)
    program = schedule(part.model)
    problem = SafetyProblem(program, range_condition(port), instance.clock, blank.position)
    moving = with_free_stages(schedule(model), part.forced, program)
    to_prove = replace(problem, program=moving)
    replay = partial(confirm_candidate, problem, part, [port.name])
    decision = Portfolio(problem, prover, replay, to_prove).decide()
    stages = [
        s.target for s in moving.statements if s.origin.owner == port.name and s.origin.stage > 1
    ]
    if decision.method and stages:
        claim = all_of([problem.claim, *(range_condition(port, name) for name in stages)])
        within = KInduction(replace(to_prove, claim=claim), prover)
        if not within.first_that_works(FIRST_PLANS + NEXT_PLANS):
            reason = (
                "it holds at every tick, but was not proved at the solver's stages in between, "
                "which the sub-diagram also reads; clamp the wire, or give it a period"
            )
            return replace(blank, reason=reason)
    return concluded(blank, _with_solver(part.model, [port.name], decision))


def domain_problems(model: Model) -> Iterator[tuple[Origin, Expr, SafetyProblem]]:
    """Yields the origin, domain condition and safety problem of each signal that can fault."""
    stored: list[ModelState | Delay] = [*model.states.values(), *model.delays.values()]
    equations = [(item.name, equation_of(item)) for item in (*model.signals.values(), *stored)]
    equations += [(item.name, item.initial) for item in stored]
    if not (
        partial_ones := {model.label(name) for name, equation in equations if can_fault(equation)}
    ):
        return
    program = schedule(model)
    groups: dict[tuple[str, Clock], list[tuple[Origin, Expr]]] = {}
    for statement in (s for s in program.statements if s.origin.signal in partial_ones):
        if (need := domain_of(statement.expr)) is not TRUE:
            key = statement.origin.signal, statement.clock
            groups.setdefault(key, []).append((statement.origin, need))
    for (_, clock), group in groups.items():
        origin, written = group[0]
        claim = all_of(need for _, need in group)
        yield origin, written, SafetyProblem(program, claim, clock, origin.position)


def check_domain(
    model: Model, signal: str, problem: SafetyProblem, blank: Verdict, prover: Prover
) -> Verdict:
    shown = [name for name in symbols_in(problem.claim) if item_of(model, name)]
    replay = partial(confirm_candidate, problem, Cut(model, {}), shown, faulting=signal)
    return concluded(blank, Portfolio(problem, prover, replay).decide())
