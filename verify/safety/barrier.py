"""Barrier certificates: a last resort for smooth nonlinear plants whose solver step is too hard.

The claim is a set of inequalities g ≤ 0 on continuous states, and is its own barrier. The proof
shows that just outside the set, the largest g grows at most in proportion to itself. By Grönwall's
inequality, it then never rises above zero.
"""

from __future__ import annotations

from fractions import Fraction

from flatloop.model.analysis.derivatives import can_jump, rate_of
from flatloop.model.ir.claims import Always, Check
from flatloop.model.ir.expr import Expr, symbol, walk
from flatloop.model.ir.formulas import all_of, conjuncts, eq, gt, le, replaced, variables
from flatloop.model.ir.model import EVERY_TICK, Model
from flatloop.runtime.stiffness import step_warnings
from flatloop.verify.checker.cuts import clock_of, is_continuous, ports_of, restricted
from flatloop.verify.expansion import ANY_TIME, AT_REST, Expansion, Leaves
from flatloop.verify.solver.prover import THOROUGH, Prover

_EXCESS = symbol("excess")
_REACH = Fraction(1, 1000)  # how far outside the claimed set the proof looks


def barrier_proof(model: Model, check: Check, prover: Prover) -> str:
    """Tries to prove the claim for the differential equation. Returns the method, or ""."""
    assert isinstance(check.claim, Always)
    conditions = [check.claim.condition, *check.claim.lemmas]
    has_prev = any(expr.op == "prev" for expr in walk(*conditions, *check.assumptions))
    if has_prev or clock_of(model, check.scope) != EVERY_TICK:
        return ""
    leaves = Leaves()
    run = Expansion(model, ports_of(model, check.scope), leaves)
    gaps = [gap for part in conjuncts(run.of(all_of(conditions), ANY_TIME)) for gap in _gaps(part)]
    if None in gaps or not gaps:
        return ""
    limits = [gap for gap in gaps if gap]
    origins = {leaf: leaves.origins[leaf] for leaf in variables(*limits)}
    states = {leaf: model.states.get(name) for leaf, (name, at) in origins.items() if at != AT_REST}
    if not states or not all(
        is_continuous(s) and origins[x][1] == ANY_TIME for x, s in states.items()
    ):
        return ""
    derivatives = {leaf: run.equation(state) for leaf, state in states.items() if state}
    moving = [
        leaf for leaf in variables(*derivatives.values()) if leaves.origins[leaf][1] == ANY_TIME
    ]
    # If a derivative jumps or is stiff, the solver's step can overshoot a limit that the
    # differential equation respects.
    cone = restricted(model, [state.name for state in states.values() if state])
    if can_jump([*limits, *derivatives.values()], moving) or any(step_warnings(cone)):
        return ""
    moments = [at for at in leaves.moments if at.stage is None]
    # Between ticks, an assumption is known to hold only if nothing that it reads moves.
    assumed = run.assumed(check.assumptions, EVERY_TICK, moments)
    first = {leaf: run.of(state.initial, ANY_TIME) for leaf, state in states.items() if state}
    near = [gt(_EXCESS, 0), le(_EXCESS, _REACH), *(le(gap, _EXCESS) for gap in limits), *assumed]
    for gap in limits:
        steps: tuple[tuple[str, list[Expr], Expr], ...] = (
            ("the claim holds at first", [], le(replaced([gap], first)[0], 0)),
            (
                "the flow does not lead out of the claim",
                [eq(gap, _EXCESS), *near],
                le(rate_of(gap, derivatives), _EXCESS * (1 / model.step)),
            ),
        )
        for title, given, goal in steps:
            facts = [*given, *leaves.facts_about(goal, *given)]
            if not prover.proves(title, facts, goal, THOROUGH):
                return ""
    return (
        "the flow never leads out of the claim; this is about the differential equation, and the "
        "solver's steps were only simulated"
    )


def _gaps(part: Expr) -> list[Expr | None]:
    """Returns expressions that are all at most zero exactly where `part` holds.

    Returns [None] if `part` is not an inequality with ≤ or ≥.
    """
    if part.op not in ("le", "ge"):
        return [None]
    less, more = part.args if part.op == "le" else part.args[::-1]
    return [less.args[0] - more, -less.args[0] - more] if less.op == "abs" else [less - more]
