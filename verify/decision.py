"""Decides one goal: a search proposes a certificate, and the checker accepts or refuses it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from flatloop.model.analysis.dependencies import cone
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Always, Check, Invisible, Iss, names_cut, names_read
from flatloop.model.ir.model import Model
from flatloop.verify.checker.certificates import RefusedError
from flatloop.verify.checker.cuts import ports_of
from flatloop.verify.checker.decide import Checker, Proved
from flatloop.verify.checker.goals import DomainGoal, Goal, RangeGoal
from flatloop.verify.checker.safety import held_values
from flatloop.verify.claim_text import misposed
from flatloop.verify.findings import Finding
from flatloop.verify.invisibility.check import search_invisible
from flatloop.verify.safety.always import search_always, search_domain, search_range
from flatloop.verify.solver.prover import OutOfTimeError, Prover
from flatloop.verify.stability.check import search_iss
from flatloop.verify.stability.formulas import bound_formula
from flatloop.verify.verdict import Verdict


@dataclass(frozen=True)
class Decision:
    """A verdict before any run of the code. `proof` is what the checker accepted."""

    verdict: Verdict
    proof: Finding | None = None


@dataclass(frozen=True)
class Hints:
    """What was found in an earlier run. None of it is believed."""

    same: Finding | None = None  # for the very same question, so that no search is needed
    earlier: Finding | None = None  # for this check before an edit, from which a search may start


def decide(
    model: Model,
    goal: Goal,
    blank: Verdict,
    time_limit: float,
    known: Sequence[Proved] = (),
    hints: Hints | None = None,
) -> Decision:
    checker, hints = Checker(model, known), hints or Hints()

    def checked_again() -> Decision | None:
        with suppress(RefusedError, OutOfTimeError):
            if hints.same:
                return _checked(checker, goal, blank, hints.same, Prover(time_limit))
        return None

    # Generated code should not depend on the edits that led to a diagram, so a proof that came
    # from before an edit serves only if the search finds none.
    is_second_best = hints.same and hints.same.is_reused
    if not is_second_best and (decision := checked_again()):
        return decision
    decision = _searched(checker, goal, blank, time_limit, hints.earlier)
    is_open = decision.verdict.verdict == "unknown" and not decision.verdict.error
    return (checked_again() if is_open and is_second_best else None) or decision


def _searched(
    checker: Checker, goal: Goal, blank: Verdict, time_limit: float, earlier: Finding | None
) -> Decision:
    prover, limit = Prover(time_limit), f"the limit of {time_limit:g} s"
    try:
        found = _search(checker, goal, prover, earlier)
        if found.certificate:
            return _checked(checker, goal, blank, found, prover)
    except InputError as error:
        return Decision(not_posed(goal, blank, error))
    except RefusedError as error:
        reason = f"the checker refused the proof that was found: {error}"
        return Decision(replace(blank, reason=reason))
    except OutOfTimeError:
        return Decision(replace(blank, reason=f"it ran out of time, at {limit}"))
    if run := found.counterexample:
        return Decision(replace(blank, verdict="refuted", counterexample=run, path=found.path))
    reason = (
        found.reason + f"; one of the attempts used up its share of {limit}" * prover.was_hurried
    )
    return Decision(
        replace(blank, reason=reason, induction=found.induction, warnings=found.warnings)
    )


def not_posed(goal: Goal, blank: Verdict, error: InputError) -> Verdict:
    problem = error.at(blank.position).problems[0]
    hint = f"{problem.hint} {goal.removal}" if isinstance(goal, Check) else problem.hint
    return misposed(blank, replace(problem, hint=hint.strip()))


def _search(checker: Checker, goal: Goal, prover: Prover, earlier: Finding | None) -> Finding:
    if isinstance(goal, RangeGoal):
        return search_range(checker, goal, prover, earlier)
    if isinstance(goal, DomainGoal):
        return search_domain(checker, goal, prover, earlier)
    if isinstance(goal.claim, Invisible):
        return search_invisible(checker.model, goal, prover, earlier)
    if isinstance(goal.claim, Always):
        return search_always(checker, goal, prover, earlier)
    return search_iss(checker, goal, prover)  # an old function would give another gain


def _checked(
    checker: Checker, goal: Goal, blank: Verdict, found: Finding, prover: Prover
) -> Decision:
    assert found.certificate
    described = replace(
        blank, method=found.method, formulas=found.formulas, warnings=found.warnings
    )
    proof = checker.accept(goal, found.certificate, described, prover.renewed())
    return Decision(_with_details(checker, goal, proof), found)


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
