"""Decides an `invisible` check."""

from __future__ import annotations

from dataclasses import replace

from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check, Invisible
from flatloop.model.ir.model import EVERY_TICK, Model
from flatloop.verify import phrases
from flatloop.verify.checker.cuts import cut, is_continuous, ports_of
from flatloop.verify.invisibility.conserved_quantities import is_conserved
from flatloop.verify.invisibility.equilibrium import check_at_equilibrium
from flatloop.verify.invisibility.leaks import LeakSearch
from flatloop.verify.invisibility.null_space import input_matrix
from flatloop.verify.invisibility.self_composition import SelfComposition
from flatloop.verify.safety.always import concluded
from flatloop.verify.safety.k_induction import FIRST_PLANS, NEXT_PLANS
from flatloop.verify.safety.portfolio import Portfolio, require_satisfiable, vacuity_warnings
from flatloop.verify.solver.prover import Prover
from flatloop.verify.verdict import Verdict


def check_invisible(model: Model, check: Check, blank: Verdict, prover: Prover) -> Verdict:
    claim = check.claim
    assert isinstance(claim, Invisible)
    part = cut(model, check.scope, claim.of + claim.given)
    if claim.at_equilibrium:
        return check_at_equilibrium(model, part, check, blank, prover)
    leaks = LeakSearch(part, check)
    problem, to_prove = leaks.problems()
    doubt = require_satisfiable(problem, prover)
    pair = SelfComposition(model, check, prover)
    if check.assumptions and pair.is_pinned():
        cause = (
            f"the assumptions of this check leave {phrases.named(model, claim.of)} only one value"
        )
        raise InputError(cause, hint="The two runs have to be able to differ in `of`.")
    warnings = vacuity_warnings(problem, prover)
    if leaks.reached.isdisjoint(claim.to):
        warnings += (
            f"no wire leads from {phrases.named(model, claim.of)} "
            f"to {phrases.named(model, claim.to)}",
        )
    portfolio = Portfolio(problem, prover, leaks.confirm_candidate, to_prove)
    verdict = None
    with prover.share(0.5):
        verdict = _relational_proof(pair, replace(blank, warnings=warnings))
    if verdict is None:
        prover.obligations.clear()
        if found := _leak_between_ticks(leaks, pair, blank):
            return found
        if decision := portfolio.refute(
            [leaks.seed_point(values) for values in pair.seed_points[:4]]
        ):
            return replace(concluded(blank, decision), path=leaks.path)
        if not (decision := portfolio.proof(portfolio.induction, FIRST_PLANS + NEXT_PLANS)):
            return replace(blank, reason=_reason(pair, portfolio))
        method = f"both runs as one diagram: {decision.method}"
        verdict = concluded(replace(blank, warnings=warnings), replace(decision, method=method))
    return replace(blank, reason=doubt) if doubt else verdict


def _leak_between_ticks(leaks: LeakSearch, pair: SelfComposition, blank: Verdict) -> Verdict | None:
    """Looks for a leak through a hold of one tick, with the cut signals drifting.

    Such a hold shows only if the signal moves within the tick.
    """
    model, free = leaks.model, set(pair.claim.of) - ports_of(pair.model, pair.check.scope).keys()
    moving = [
        name for name in pair.claim.of if name in free and is_continuous(model.signals.get(name))
    ]
    held = (s for s in model.signals.values() if s.clock == EVERY_TICK and not is_continuous(s))
    if not moving or leaks.reached.isdisjoint(signal.name for signal in held):
        return None
    drifting = LeakSearch(leaks.cut.with_drift(moving), leaks.check)
    with pair.prover.share(0.3):
        if decision := Portfolio(
            drifting.problems()[0], pair.prover, drifting.confirm_candidate
        ).shallow_search():
            return replace(concluded(blank, decision), path=drifting.path)
    return None


def _relational_proof(pair: SelfComposition, blank: Verdict) -> Verdict | None:
    """Tries to prove the claim by self-composition, and then by conserved quantities."""
    left = pair.unproved()
    formulas = () if left else input_matrix(pair)
    if not all(is_conserved(pair, name) for name in left):
        return None
    if left:
        method = "the gap between the two runs starts at zero, and stays there"
    elif pair.directions:
        moved = phrases.listed(dict.fromkeys(name for way in pair.directions for name in way))
        method = f"the runs differ in {moved}, but only along directions that cancel"
    else:
        method = "it cancels in the equations as wired"
    flows = [is_continuous(item) for item in pair.stored]
    kinds = ["the differential equations"] * any(flows) + ["the generated update"] * (
        not all(flows)
    )
    method += f"; this is about {' and '.join(kinds)}" if kinds else ""
    method += phrases.BETWEEN_TICKS if any(flows) and pair.check.assumptions else ""
    retuned = None
    if any(pair.leaves.origins[leaf][0] in pair.first.params for leaf in pair.leaves.origins):
        spare, retuned = Prover(pair.prover.seconds / 4), False
        with spare.share(1):
            retuned = not SelfComposition(pair.model, pair.check, spare, retuned=True).unproved()
    return replace(
        blank, verdict="proved", method=method, formulas=formulas, holds_when_retuned=retuned
    )


def _reason(pair: SelfComposition, portfolio: Portfolio) -> str:
    if portfolio.unconfirmed:
        return portfolio.reason(has_lemmas=False)
    near = pair.seed_points[0] if pair.seed_points else {}
    own = {
        *pair.first.inputs,
        *pair.first.params,
        *pair.free,
        *pair.model.states,
        *pair.model.delays,
        "t",
    }
    where = phrases.listed(
        f"{pair.model.label(n)} = {phrases.exact(x)}" for n, x in near.items() if n in own
    )
    return (
        "the two runs were not proved the same"
        + (f" (they may part where {where})" if where else "")
        + f", but they agree for the first {portfolio.search.clear_ticks} ticks, and in simulation"
    )
