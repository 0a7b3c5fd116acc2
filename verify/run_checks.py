"""Runs every check of a model: a search proposes, the checker decides, and the code gets a say."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from flatloop.codegen.passes.float32.conversion import Narrowed, narrow
from flatloop.codegen.precision import DOUBLE, FLOAT32
from flatloop.model.analysis.dependencies import cone, restricted
from flatloop.model.analysis.float_warnings import float_warnings
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Always, Check, Invisible, Iss
from flatloop.model.ir.expr import ZERO
from flatloop.model.ir.model import Model
from flatloop.model.rewiring import after_start
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify import phrases
from flatloop.verify.checker.certificates import RefusedError
from flatloop.verify.checker.cuts import ports_of
from flatloop.verify.checker.decide import Checker
from flatloop.verify.checker.goals import DomainGoal, Goal, RangeGoal
from flatloop.verify.checker.ieee import FloatBounds
from flatloop.verify.checker.safety import held_values
from flatloop.verify.claim_text import (
    blank_verdict,
    domain_goals,
    misposed,
    names_cut,
    names_read,
    range_goals,
)
from flatloop.verify.code_runs.proof_runs import run_on_code
from flatloop.verify.code_runs.rounding_errors import source_of
from flatloop.verify.findings import Finding
from flatloop.verify.invisibility.check import search_invisible
from flatloop.verify.proved_invariants import proved_invariants
from flatloop.verify.safety.always import search_always, search_domain, search_range
from flatloop.verify.solver.prover import OutOfTimeError, Prover
from flatloop.verify.stability.check import search_iss
from flatloop.verify.stability.formulas import bound_formula
from flatloop.verify.verdict import Verdict
from flatloop.verify.verdicts import Verdicts

TIME_LIMIT = 60.0  # seconds for each check
Decided = dict[Goal, Verdict]


def checked_limit(time_limit: float | None) -> float:
    if time_limit is not None and not time_limit > 0:
        raise InputError("the time limit must be above 0", hint="Give it in seconds, as in 60.")
    return TIME_LIMIT if time_limit is None else time_limit


def verify_model(
    model: Model, *, strict: bool = False, time_limit: float = TIME_LIMIT, float32: bool = False
) -> Verdicts:
    """Decides the model's own checks, and the automatic checks of ranges and domains.

    With `float32`, the proved claims are run on the float32 code as well.
    """
    time_limit = checked_limit(time_limit)
    if started := _started_states(model):
        return _with_started(model, started, strict=strict, time_limit=time_limit, float32=float32)
    checker = Checker(model)
    asked = [(check, blank_verdict(model, check)) for check in model.checks]
    ranges, domains = list(range_goals(model)), list(domain_goals(model, is_advisory=not strict))
    goals: list[tuple[Goal, Verdict]] = [*asked, *ranges, *domains]
    # A parent builds on what has been proved of its sub-diagrams.
    inside_out = sorted(
        asked, key=lambda pair: -len(pair[0].scope.split(".")) * bool(pair[0].scope)
    )
    loops = _loops_of_parts(model)
    inside_out.sort(key=lambda pair: loops.get(pair[0], 0))
    order: list[tuple[Goal, Verdict]] = [*ranges, *inside_out]
    decided = {goal: _decided(checker, goal, blank, time_limit) for goal, blank in order}
    decided |= _domains_decided(checker, domains, time_limit)
    decided |= _after_runs(model, decided, None)
    if float32:
        decided |= _after_runs(model, decided, _in_float32(model, decided))
    decided |= _in_floats(checker, decided)
    doubtful = {goal.signal for goal, _ in domains if decided[goal].verdict != "proved"}
    for check in model.checks:
        if (verdict := decided[check]).verdict == "proved":
            decided[check] = replace(
                verdict, warnings=(*verdict.warnings, *_caveats(checker, check, verdict, doubtful))
            )
    checks = [decided[goal] for goal, _ in goals]
    checks[len(asked) : len(asked)] = (
        misposed(
            Verdict(x.name, x.kind, "unknown", "", x.position, x.expect, x.description), x.problem
        )
        for x in model.unread_checks
    )
    verdicts = Verdicts(model.name, tuple(checks))
    return verdicts.of_the_code() if strict else verdicts


def _started_states(model: Model) -> dict[Check, frozenset[str]]:
    """Finds the `iss` checks that list states which start from a signal, and those states."""
    flags = ((name, model.states.get(flag)) for name, (flag, *_) in model.starts.items())
    # A later start, after an offset or under `enable`, is a jump that the proof has to see.
    at_once = {
        name for name, flag in flags if flag and flag.update is ZERO and not flag.clock.offset
    }
    listed = {
        check: frozenset(source_of(model, name) for name in check.claim.state) & at_once
        for check in model.checks
        if isinstance(check.claim, Iss)
    }
    return {check: frozenset(names) for check, names in listed.items() if names}


def _with_started(model: Model, started: dict[Check, frozenset[str]], **options: Any) -> Verdicts:
    """A listed state may start anywhere, so it does not take its first value from a signal."""
    others = tuple(check for check in model.checks if check not in started)
    verdicts = verify_model(replace(model, checks=others), **options)
    found = list(verdicts.checks)
    for check, names in started.items():
        own = replace(after_start(model, names), checks=(check,))
        found.insert(model.checks.index(check), verify_model(own, **options).checks[0])
    return replace(verdicts, checks=tuple(found))


def verify_check(model: Model, check: Check, time_limit: float = TIME_LIMIT) -> Verdict:
    """Decides one check alone, without other checks, and without running a proof on the code."""
    return _decided(Checker(model), check, blank_verdict(model, check), time_limit)


def _loops_of_parts(model: Model) -> dict[Check, int]:
    """Counts, for each `iss` check, the others that lie within it and that it may build on."""
    cones = {
        check: set(cone(model, claim.state, {*claim.input, *ports_of(model, check.scope)}))
        for check in model.checks
        if isinstance(claim := check.claim, Iss)
    }
    return {check: sum(part < own for part in cones.values()) for check, own in cones.items()}


def _search(checker: Checker, goal: Goal, prover: Prover) -> Finding:
    if isinstance(goal, RangeGoal):
        return search_range(checker, goal, prover)
    if isinstance(goal, DomainGoal):
        return search_domain(checker, goal, prover)
    if isinstance(goal.claim, Invisible):
        return search_invisible(checker.model, goal, prover)
    return (search_always if isinstance(goal.claim, Always) else search_iss)(checker, goal, prover)


def _decided(checker: Checker, goal: Goal, blank: Verdict, time_limit: float) -> Verdict:
    prover, limit = Prover(time_limit), f"the limit of {time_limit:g} s"
    try:
        found = _search(checker, goal, prover)
        if found.certificate:
            described = replace(
                blank, method=found.method, formulas=found.formulas, warnings=found.warnings
            )
            return _with_details(
                checker, goal, checker.accept(goal, found.certificate, described, prover.renewed())
            )
    except InputError as error:
        problem = error.at(blank.position).problems[0]
        hint = f"{problem.hint} {goal.removal}" if isinstance(goal, Check) else problem.hint
        return misposed(blank, replace(problem, hint=hint.strip()))
    except RefusedError as error:
        return replace(blank, reason=f"the checker refused the proof that was found: {error}")
    except OutOfTimeError:
        return replace(blank, reason=f"it ran out of time, at {limit}")
    if found.counterexample:
        return replace(
            blank, verdict="refuted", counterexample=found.counterexample, path=found.path
        )
    late = f"; one of the attempts used up its share of {limit}" * prover.was_hurried
    return replace(
        blank, reason=found.reason + late, induction=found.induction, warnings=found.warnings
    )


def _domains_decided(
    checker: Checker, domains: list[tuple[DomainGoal, Verdict]], time_limit: float
) -> Decided:
    """The elements of `inv(M)` share one domain, so a search that failed is not repeated."""
    decided: Decided = {}
    reasons: dict[object, str] = {}
    for goal, blank in domains:
        if (key := (checker.safety_problem(goal).claim, goal.clock)) in reasons:
            decided[goal] = replace(blank, reason=reasons[key])
            continue
        decided[goal] = verdict = _decided(checker, goal, blank, time_limit)
        if verdict.verdict == "unknown" and not verdict.error:
            reasons[key] = verdict.reason
    return decided


def _in_float32(model: Model, decided: Decided) -> Narrowed:
    return narrow(schedule(model), proved_invariants(model, decided.values()))


def _after_runs(model: Model, decided: Decided, narrowed: Narrowed | None) -> Decided:
    """Runs the proved claims on the code. The same long runs may refute an undecided condition."""
    trials = {
        goal: verdict
        for goal, verdict in decided.items()
        if verdict.verdict == "proved"
        or (
            verdict.verdict == "unknown"
            and verdict.kind not in ("invisible", "iss")
            and not (narrowed or verdict.error)
        )
    }
    return dict(zip(trials, run_on_code(model, [*trials.items()], narrowed), strict=True))


def _in_floats(checker: Checker, decided: Decided) -> Decided:
    """Proves the limits in IEEE arithmetic too, where a bound on rounding allows."""
    limits = {g: v for g, v in decided.items() if (v.kind, v.verdict) == ("always", "proved")}
    if not limits:
        return {}
    programs = {"double": (checker.system("").program, DOUBLE)}
    with suppress(InputError):  # the diagram does not fit in float32
        programs["float32"] = _in_float32(checker.model, decided).program, FLOAT32
    for name, (program, precision) in programs.items():
        analysis = FloatBounds(program, precision)
        limits = {
            goal: checker.in_floats(goal, proof, analysis, name) for goal, proof in limits.items()
        }
    return limits


def _with_details(checker: Checker, goal: Goal, proof: Verdict) -> Verdict:
    """Adds the formula of a bound, and names the params that must stay constant."""
    model = checker.model
    if isinstance(goal, Check) and isinstance(goal.claim, Iss):
        proof = replace(
            proof, formulas=(bound_formula(model, goal.claim, proof.bound), *proof.formulas)
        )
    if proof.holds_when_retuned is not False or proof.constant_params:
        return proof
    if isinstance(goal, Check):
        read = cone(model, names_read(goal), {*names_cut(goal), *ports_of(model, goal.scope)})
        read += held_values(model, goal)
    else:
        read = [item.symbol for item in checker.safety_problem(goal).cone().parameters]
    return replace(
        proof, constant_params=tuple(p.name for p in model.parameters if p.symbol in read)
    )


def _caveats(checker: Checker, check: Check, proof: Verdict, doubtful: set[str]) -> Iterator[str]:
    model = checker.model
    if None in checker.ports_around(check.scope):
        yield "its parent is not proved to keep to the ranges that this proof rests on"
    if "double" not in proof.arithmetic or "float32" not in proof.arithmetic:
        yield from (
            problem.cause for problem in float_warnings(restricted(model, names_read(check)))
        )
    if near := [
        name for name in map(model.label, cone(model, names_read(check))) if name in doubtful
    ]:
        yield f"it covers only ticks without a fault, and {phrases.listed(near)} may fault"
