"""Warns of dry friction that is written with `sign`. It cannot stick, so the body creeps."""

from __future__ import annotations

from collections.abc import Iterator

from flatloop.model.errors import Problem
from flatloop.model.ir.expr import symbol, walk
from flatloop.model.ir.model import Model


def creep_warnings(model: Model) -> Iterator[Problem]:
    continuous = [state for state in model.states.values() if state.solver is not None]
    rates = {state.update for state in continuous}
    for state in continuous:
        own = symbol(state.name)
        if own in rates and any(x.op == "sign" and x.args[0] is own for x in walk(state.update)):
            cause = f"sign({model.label(state.name)}) chatters at rest, so the body will creep"
            yield Problem(
                cause, state.position, "For friction that sticks, use the `friction` block."
            )
