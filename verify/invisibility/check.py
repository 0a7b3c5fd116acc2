"""Searches for a proof or a counterexample of an `invisible` check."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check
from flatloop.model.ir.model import EVERY_TICK, Model
from flatloop.model.ir.program import Role
from flatloop.verify import phrases
from flatloop.verify.checker.certificates import RefusedError, Relation
from flatloop.verify.checker.cuts import cut, is_continuous, leaves_of, ports_of
from flatloop.verify.checker.relation import RelatedRuns, TwoRunProblem
from flatloop.verify.claim_text import no_wire
from flatloop.verify.findings import Finding, all_hold
from flatloop.verify.invisibility.conserved_quantities import with_gaps
from flatloop.verify.invisibility.equilibrium import search_at_equilibrium
from flatloop.verify.invisibility.leaks import LeakSearch
from flatloop.verify.invisibility.null_space import input_matrix
from flatloop.verify.invisibility.self_composition import RelationSearch
from flatloop.verify.safety.k_induction import FIRST_PLANS, NEXT_PLANS
from flatloop.verify.safety.portfolio import Portfolio, require_satisfiable, vacuity_warnings
from flatloop.verify.solver.prover import Prover


def search_invisible(
    model: Model, check: Check, prover: Prover, earlier: Finding | None
) -> Finding:
    posed = TwoRunProblem(model, check)
    claim, search = posed.claim, RelationSearch(posed, prover)
    leaks = LeakSearch(cut(model, check.scope, claim.of + claim.given), check)
    if claim.at_equilibrium:
        found = search_at_equilibrium(
            model, posed, leaks, prover, lambda: _at_all_times(model, search, leaks, earlier)
        )
    else:
        found = _at_all_times(model, search, leaks, earlier)
    if found.certificate and posed.reached.isdisjoint(claim.to):
        note = no_wire(model, claim.of, claim.to)
        return replace(found, warnings=(*found.warnings, note))
    return found


def _at_all_times(
    model: Model, search: RelationSearch, leaks: LeakSearch, earlier: Finding | None
) -> Finding:
    posed, prover, found = search.problem, search.prover, None
    problem = leaks.problem(posed)
    doubt = require_satisfiable(problem, prover)
    if posed.check.assumptions and search.is_pinned():
        names = phrases.named(model, posed.claim.of)
        cause = f"the assumptions of this check leave {names} only one value"
        raise InputError(cause, hint="The two runs have to be able to differ in `of`.")
    warnings = vacuity_warnings(problem, prover)
    portfolio = Portfolio(problem, prover, leaks.confirm_candidate, posed.safety)
    starts = list(_starts(posed))
    with prover.share(0.3):
        if posed.check.expect == "refuted" and (leak := portfolio.shallow_search()):
            return replace(leak, path=leaks.path)
    with prover.share(0.5):
        found = _relational_proof(search, starts[:1]) or _proof_by_gaps(search, starts[0])
    with prover.share(0.3):
        found = found or _again(posed, earlier, prover)
    with prover.share(0.3):
        if found is None and (leak := portfolio.shallow_search()):
            return replace(leak, path=leaks.path)
    with prover.share(0.5):
        if found is None and starts[1:]:
            found = _relational_proof(search, starts[1:]) or _proof_by_gaps(search, starts[-1])
    if found is None:
        if found := _leak_between_ticks(model, leaks, search):
            return found
        if found := portfolio.refute(search.seed_points[:4]):
            return replace(found, path=leaks.path)
        if not (found := portfolio.proof(portfolio.induction, FIRST_PLANS + NEXT_PLANS)):
            return Finding(reason=_reason(leaks, search, portfolio))
        found = replace(found, method=f"both runs as one diagram: {found.method}")
    return Finding(reason=doubt) if doubt else replace(found, warnings=warnings)


def _leak_between_ticks(model: Model, leaks: LeakSearch, search: RelationSearch) -> Finding | None:
    """Looks for a leak through a hold of one tick, with the cut signals drifting.

    Such a hold shows only if the signal moves within the tick.
    """
    signals, ports = leaks.model.signals, ports_of(model, leaks.check.scope)
    moving = [
        name for name in leaks.claim.of if name not in ports and is_continuous(signals.get(name))
    ]
    held = (s for s in signals.values() if s.clock == EVERY_TICK and not is_continuous(s))
    if not moving or leaks.reached.isdisjoint(signal.name for signal in held):
        return None
    drifting = LeakSearch(leaks.cut.with_drift(moving), leaks.check)
    with search.prover.share(0.3):
        problem = drifting.problem(search.problem)
        if found := Portfolio(problem, search.prover, drifting.confirm_candidate).shallow_search():
            return replace(found, path=drifting.path)
    return None


def _starts(posed: TwoRunProblem) -> Iterator[Relation]:
    """Yields the settings to try: first those that are cheap, and about the generated step."""
    holds = {
        s.clock for s in posed.program.stores if s.role is Role.HELD and s.owner in posed.reached
    }
    yield from (Relation(depth=depth) for depth in range(min(len(holds), 2) + 1))
    if posed.check.assumptions and any(map(is_continuous, posed.cut.model.signals.values())):
        yield Relation(depth=min(len(holds), 1), is_flow=True)


def _relational_proof(search: RelationSearch, starts: Iterable[Relation]) -> Finding | None:
    for runs in map(search.closed, starts):
        if search.shows_the_same(runs) and all_hold(runs.obligations, search.prover):
            return Finding(_with_retuning(runs, search.prover), _method(runs), input_matrix(runs))
    return None


def _again(posed: TwoRunProblem, earlier: Finding | None, prover: Prover) -> Finding | None:
    """Tries the relation from before an edit."""
    if earlier and isinstance(old := earlier.certificate, Relation):
        with suppress(RefusedError):
            runs = RelatedRuns(posed, replace(old, retuned=False))
            if all_hold(runs.obligations, prover):
                method = earlier.method if old.zeros or old.barrier else _method(runs)
                return Finding(_with_retuning(runs, prover), method, is_reused=True)
    return None


def _proof_by_gaps(search: RelationSearch, start: Relation) -> Finding | None:
    relation = with_gaps(search.closed(start), search.prover)
    method = "the gap between the two runs starts at zero, and stays there"
    return Finding(relation, method) if relation else None


def _with_retuning(runs: RelatedRuns, prover: Prover) -> Relation:
    retuned, spare = replace(runs.relation, retuned=True), prover.renewed(0.25)
    with spare.share(1):
        if runs.program.parameters and all_hold(
            RelatedRuns(runs.problem, retuned).obligations, spare
        ):
            return retuned
    return runs.relation


def _method(runs: RelatedRuns) -> str:
    moved = {name for direction in runs.relation.directions for name in direction}
    states = [s.owner for s in runs.copies if s.name in moved and s.role is Role.STORED]
    method = "it cancels in the equations as wired"
    if states:
        method = (
            f"the runs differ in {phrases.listed(states)}, but only along directions that cancel"
        )
    return method + phrases.BETWEEN_TICKS * runs.relation.is_flow


def _reason(leaks: LeakSearch, search: RelationSearch, portfolio: Portfolio) -> str:
    if portfolio.unconfirmed:
        return portfolio.reason(has_lemmas=False)
    model, near = leaks.model, search.seed_points[0] if search.seed_points else {}
    own = {*leaves_of(model), *model.states, *model.delays}
    where = phrases.values_text(
        model, leaks.cut.by_signal({n: float(x) for n, x in near.items() if n in own})
    )
    return (
        "the two runs were not proved the same"
        + (f" (they may part where {where})" if where else "")
        + f", but they agree for the first {portfolio.search.clear_ticks} ticks, and in simulation"
    )
