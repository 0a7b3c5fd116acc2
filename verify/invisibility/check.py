"""Deciding an `invisible` check."""

from __future__ import annotations

from dataclasses import replace

from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check, Invisible
from flatloop.model.ir.model import EVERY_TICK, Model
from flatloop.verify import phrases
from flatloop.verify.cuts import cut, is_continuous, ports_of
from flatloop.verify.invisibility.conserved_quantities import is_conserved
from flatloop.verify.invisibility.equilibrium import check_at_equilibrium
from flatloop.verify.invisibility.leaks import Leaks
from flatloop.verify.invisibility.null_space import input_matrix
from flatloop.verify.invisibility.self_composition import Twins
from flatloop.verify.safety.always import concluded
from flatloop.verify.safety.k_induction import FIRST_PLANS, NEXT_PLANS
from flatloop.verify.safety.portfolio import Decider, ending_of_assumptions, require_satisfiable
from flatloop.verify.solver.prover import Prover
from flatloop.verify.verdict import Verdict


def check_invisible(model: Model, check: Check, blank: Verdict, prover: Prover) -> Verdict:
    claim = check.claim
    assert isinstance(claim, Invisible)
    part = cut(model, check.scope, claim.of + claim.given)
    if claim.at_equilibrium:
        return check_at_equilibrium(model, part, check, blank, prover)
    leaks = Leaks(part, check)
    problem, to_prove = leaks.problems()
    doubt = require_satisfiable(problem, prover)
    twins = Twins(model, check, prover)
    if check.assumptions and twins.is_pinned():
        cause = (
            f"the assumptions of this check leave {phrases.named(model, claim.of)} only one value"
        )
        raise InputError(cause, hint="The two runs have to be able to differ in `of`.")
    warnings = ending_of_assumptions(problem, prover)
    if leaks.reached.isdisjoint(claim.to):
        warnings += (
            f"no wire leads from {phrases.named(model, claim.of)} "
            f"to {phrases.named(model, claim.to)}",
        )
    decider = Decider(problem, prover, leaks.replayed, to_prove)
    verdict = None
    with prover.share(0.5):
        verdict = _relational(twins, replace(blank, warnings=warnings))
    if verdict is None:
        prover.obligations.clear()
        if found := _leak_between_ticks(leaks, twins, blank):
            return found
        if decision := decider.refute(
            [leaks.seed_point(values) for values in twins.seed_points[:4]]
        ):
            return replace(concluded(blank, decision), path=leaks.path)
        if not (decision := decider.proof(decider.induction, FIRST_PLANS + NEXT_PLANS)):
            return replace(blank, reason=_reason(twins, decider))
        method = f"both runs as one diagram: {decision.method}"
        verdict = concluded(replace(blank, warnings=warnings), replace(decision, method=method))
    return replace(blank, reason=doubt) if doubt else verdict


def _leak_between_ticks(leaks: Leaks, twins: Twins, blank: Verdict) -> Verdict | None:
    """A hold that lasts one tick shows only if the signal moves within the tick."""
    model, free = leaks.model, set(twins.claim.of) - ports_of(twins.model, twins.check.scope).keys()
    moving = [
        name for name in twins.claim.of if name in free and is_continuous(model.signals.get(name))
    ]
    held = (s for s in model.signals.values() if s.clock == EVERY_TICK and not is_continuous(s))
    if not moving or leaks.reached.isdisjoint(signal.name for signal in held):
        return None
    drifting = Leaks(leaks.cut.with_drift(moving), leaks.check)
    with twins.prover.share(0.3):
        if decision := Decider(drifting.problems()[0], twins.prover, drifting.replayed).glance():
            return replace(concluded(blank, decision), path=drifting.path)
    return None


def _relational(twins: Twins, blank: Verdict) -> Verdict | None:
    left = twins.unproved()
    formulas = () if left else input_matrix(twins)
    if not all(is_conserved(twins, name) for name in left):
        return None
    if left:
        method = "the gap between the two runs starts at zero, and stays there"
    elif twins.directions:
        moved = phrases.listed(dict.fromkeys(name for way in twins.directions for name in way))
        method = f"the runs differ in {moved}, but only along directions that cancel"
    else:
        method = "it cancels in the equations as wired"
    flows = [is_continuous(item) for item in twins.stored]
    kinds = ["the differential equations"] * any(flows) + ["the generated update"] * (
        not all(flows)
    )
    method += f"; this is about {' and '.join(kinds)}" if kinds else ""
    method += phrases.BETWEEN_TICKS if any(flows) and twins.check.assumptions else ""
    retuned = None
    if any(twins.leaves.origins[leaf][0] in twins.first.params for leaf in twins.leaves.origins):
        spare, retuned = Prover(twins.prover.seconds / 4), False
        with spare.share(1):
            retuned = not Twins(twins.model, twins.check, spare, retuned=True).unproved()
    return replace(
        blank, verdict="proved", method=method, formulas=formulas, holds_when_retuned=retuned
    )


def _reason(twins: Twins, decider: Decider) -> str:
    if decider.unreplayed:
        return decider.reason(has_lemmas=False)
    near = twins.seed_points[0] if twins.seed_points else {}
    own = {
        *twins.first.inputs,
        *twins.first.params,
        *twins.free,
        *twins.model.states,
        *twins.model.delays,
        "t",
    }
    where = phrases.listed(
        f"{twins.model.label(n)} = {phrases.exact(x)}" for n, x in near.items() if n in own
    )
    return (
        "the two runs were not proved the same"
        + (f" (they may part where {where})" if where else "")
        + f", but they agree for the first {decider.search.clear_ticks} ticks, and in simulation"
    )
