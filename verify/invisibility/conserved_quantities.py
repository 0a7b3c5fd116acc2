"""Searches for a proof that a signal, such as a radius, is the same although the states differ.

The gap between the runs starts at zero, and so do its derivative, its second derivative, and so on.
Once the next derivative is bounded by the earlier ones, together they are a barrier.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from flatloop.model.analysis.derivatives import rate_of
from flatloop.model.ir.expr import ONE, ZERO, Expr, number, symbol
from flatloop.model.ir.formulas import replaced, variables
from flatloop.model.ir.model import CONTINUOUS
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import Barrier, Relation
from flatloop.verify.checker.program_transforms import inlined
from flatloop.verify.checker.relation import RelatedRuns
from flatloop.verify.findings import all_hold
from flatloop.verify.invisibility.self_composition import is_small
from flatloop.verify.solver.algebra import vanishes
from flatloop.verify.solver.prover import Prover

_MOST_DERIVATIVES = 5
_LIPSCHITZ = Fraction(10**9)


def with_barrier(runs: RelatedRuns, prover: Prover) -> Relation | None:
    program, stores = (
        runs.program,
        [s for s in runs.program.stores if runs.solver_of(s) == CONTINUOUS],
    )
    rates = dict(
        zip(
            (symbol(s.name) for s in stores),
            inlined(program, (s.update for s in stores)),
            strict=True,
        )
    )
    rates[TICK] = number(1 / program.step)
    allowed = {*rates, *(symbol(item.symbol) for item in program.parameters)}
    newest = inlined(program, (other - one for one, other in runs.problem.pairs))
    gaps: list[Expr] = []
    for _ in range(_MOST_DERIVATIVES if stores else 0):
        newest = [part for gap in newest if is_small(gap) for part in _in_states(gap, allowed)]
        if not (newest := [gap for gap in newest if not vanishes(gap, lambda _: False)]):
            break
        gaps += [side for gap in newest for side in (gap, -gap)]
        relation = replace(runs.relation, is_flow=True, barrier=Barrier(tuple(gaps), _LIPSCHITZ))
        if all_hold(lambda: RelatedRuns(runs.problem, relation).obligations(), prover):  # noqa: B023
            return relation
        newest = [rate_of(gap, rates) for gap in newest]
    return None


def _in_states(gap: Expr, allowed: set[Expr]) -> list[Expr]:
    """Splits a gap that is affine in what is not a state: it is zero if all these parts are."""
    others = dict.fromkeys((name for name in variables(gap) if name not in allowed), ZERO)
    return [replaced([gap], values)[0] for values in (others, *(others | {x: ONE} for x in others))]
