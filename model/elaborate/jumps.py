"""States that jump at a tick, and states that start from a signal.

Such a state is renamed, and a signal takes its name. The signal shows the state after the jump, and
the state goes on from there.
"""

from __future__ import annotations

from dataclasses import replace

from flatloop.model.elaborate.scope import ModelDraft
from flatloop.model.ir.expr import ONE, ZERO, Expr, substitute, symbol
from flatloop.model.ir.formulas import where
from flatloop.model.ir.model import Delay, ModelState, Signal
from flatloop.model.ir.names import PRIOR


def start_from_signal(draft: ModelDraft, state: ModelState, value: Expr) -> None:
    """Makes a state take `value` at its first tick."""
    flag = draft.derived(state.name, "first")
    draft.add(replace(state, name=flag, initial=ONE, update=ZERO, solver=None, unit=None))
    draft.first_values[state.name], draft.starts[state.name] = value, (flag,)


def delay_from_signal(draft: ModelDraft, line: Delay, value: Expr) -> Expr:
    """Returns what a delay shows if it is full, at first, of the first value of a signal."""
    flag, kept = draft.derived(line.name, "filling"), draft.derived(line.name, "filled_with")
    draft.add(replace(line, name=flag, initial=ONE, source=ZERO, unit=None))
    draft.add(ModelState(kept, ZERO, symbol(kept), line.block, line.clock, None, line.position))
    start_from_signal(draft, draft.states[kept], value)
    draft.starts[line.name] = (flag, kept, *draft.starts[kept])
    return where(symbol(flag), symbol(kept), symbol(line.name))


def apply_jumps(draft: ModelDraft) -> None:
    """The jumps of one block happen together: each reads its states as they were before."""
    names = [
        name
        for name in draft.states
        if name in draft.jumps or name in draft.first_values or name in draft.kept_while
    ]
    priors = {name: draft.derived(name, PRIOR) for name in names}
    before: dict[str, dict[str, Expr]] = {draft.states[name].block: {} for name in names}
    for name, prior in priors.items():
        value = symbol(prior)
        if name in draft.kept_while:
            value = where(draft.kept_while[name], value, draft.states[name].initial)
        if name in draft.first_values:
            value = where(symbol(draft.starts[name][0]), draft.first_values[name], value)
        before[draft.states[name].block][name] = value
    for name, prior in priors.items():
        state = draft.states[name]
        value = substitute(draft.jumps.get(name, symbol(name)), before[state.block])
        place = state.clock, state.solver, state.position, state.unit
        with draft.problems.gather(state.position):
            draft.add(Signal(name, value, state.block, "output", *place, prior))
        if name in draft.measures:
            draft.measures[prior] = draft.measures[name]
    renamed = (replace(x, name=priors[n]) if n in priors else x for n, x in draft.states.items())
    draft.states = {state.name: state for state in renamed}
