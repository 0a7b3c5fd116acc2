"""Searches for a proof that a signal, such as a radius, is the same although the states differ.

The gap between the runs starts at zero, and so do its derivative, its second derivative, and so on.
Once the next derivative is bounded by the earlier ones, together they are a barrier. For sampled
states, next values take the place of derivatives.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

from flatloop.model.analysis.derivatives import rate_of
from flatloop.model.ir.expr import ONE, ZERO, Expr, number, symbol, walk
from flatloop.model.ir.formulas import replaced, variables
from flatloop.model.ir.model import CONTINUOUS
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import Barrier, Relation
from flatloop.verify.checker.program_transforms import inlined
from flatloop.verify.checker.relation import RelatedRuns
from flatloop.verify.findings import all_hold
from flatloop.verify.invisibility.self_composition import is_small
from flatloop.verify.solver.algebra import vanishes
from flatloop.verify.solver.enclosures import FUNCTIONS
from flatloop.verify.solver.prover import Prover

_MOST_DERIVATIVES = 5
_LIPSCHITZ = Fraction(10**9)


def with_gaps(runs: RelatedRuns, prover: Prover) -> Relation | None:
    program, is_flow = runs.program, any(runs.solver_of(s) == CONTINUOUS for s in runs.copies)
    stores = [
        s for s in program.state_variables if runs.solver_of(s) == (CONTINUOUS if is_flow else None)
    ]
    updates = inlined(program, (store.update for store in stores))
    rates = {symbol(store.name): update for store, update in zip(stores, updates, strict=True)}
    rates |= {TICK: number(1 / program.step)} if is_flow else {}
    allowed = {*rates, *(symbol(item.symbol) for item in program.parameters)}
    alike = {symbol(second.name): symbol(first.name) for first, second in runs.copies.items()}

    def split(exprs: Iterable[Expr]) -> list[Expr]:
        parts = (part for expr in exprs for part in _in_states(expr, allowed))
        return [part for part in parts if not vanishes(part, lambda _: False)]

    gaps: list[Expr] = []
    following = inlined(program, (other - one for one, other in runs.problem.pairs))
    newest = split(following) if all(map(is_small, following)) else []
    for _ in range(_MOST_DERIVATIVES):
        gaps += newest
        following = [rate_of(gap, rates) for gap in newest] if is_flow else replaced(newest, rates)
        if not newest or not all(map(is_small, following)):
            break
        newest = split(following)
        if split(replaced(newest, alike)):  # the runs start alike, and would part at once
            break
        relation = replace(runs.relation, zeros=tuple(gaps))
        if is_flow:
            barrier = Barrier(tuple(side for gap in gaps for side in (gap, -gap)), _LIPSCHITZ)
            relation = replace(runs.relation, is_flow=True, barrier=barrier)
        # With waves left in the next derivative, the solver takes long, and hardly ever succeeds.
        has_waves = any(x.op in FUNCTIONS and not x.is_constant for x in walk(*newest))
        if not has_waves and all_hold(RelatedRuns(runs.problem, relation).obligations, prover):
            return relation
    return None


def _in_states(gap: Expr, allowed: set[Expr]) -> list[Expr]:
    """Splits a gap that is affine in what is not a state: it is zero if all these parts are."""
    others = dict.fromkeys((name for name in variables(gap) if name not in allowed), ZERO)
    return [replaced([gap], values)[0] for values in (others, *(others | {x: ONE} for x in others))]
