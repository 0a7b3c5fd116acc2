"""What moves within a solver's step, and which of it the solver's derivatives read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction

from flatloop.model.analysis.dependencies import reachable
from flatloop.model.ir.expr import TIME, Expr, symbols_in, walk
from flatloop.model.ir.model import Model, Signal
from flatloop.model.ir.operators import COMPARISONS, JUMPS


def followers(signals: Mapping[str, Signal], solver: str, names: Iterable[str]) -> set[str]:
    """Returns `names`, and the signals that move with them. `signals` is in dependency order."""
    found = set(names)
    for name, signal in signals.items():
        if signal.solver == solver and not found.isdisjoint(signal.reads_in_step):
            found.add(name)
    return found


def moving_in(model: Model, solver: str | None) -> set[str]:
    """Returns the names that can change within one step of this solver."""
    if solver is None:
        return set()
    states = (name for name, state in model.states.items() if state.solver == solver)
    return followers(model.signals, solver, [TIME.value, *states])


def read_in_step(signals: Mapping[str, Signal], solver: str, exprs: Iterable[Expr]) -> list[str]:
    """Returns the names that these expressions read at the later stages of the solver."""

    def reads(name: str) -> list[str]:
        signal = signals.get(name)
        return signal.reads_in_step if signal and signal.solver == solver else []

    return reachable(symbols_in(*exprs), reads)


def jumps_in_time(
    signals: Mapping[str, Signal], solver: str, rates: Mapping[str, Expr], step: Fraction
) -> bool:
    """Tells whether a derivative may jump at a tick, whatever the solver's states are."""
    timed, with_states = (followers(signals, solver, names) for names in ([TIME.value], rates))
    read = (signals.get(x) for x in read_in_step(signals, solver, rates.values()) if x in timed)
    exprs = [*rates.values(), *(signal.expr for signal in read if signal)]
    jumps = (symbols_in(x) for x in walk(*exprs) if x.op in JUMPS and not _is_off_ticks(x, step))
    return any(not timed.isdisjoint(names) and with_states.isdisjoint(names) for names in jumps)


def _is_off_ticks(jump: Expr, step: Fraction) -> bool:
    """Recognises a comparison of `t` with a constant time that lies between two ticks."""
    others = [arg for arg in jump.args if arg is not TIME]
    is_plain = jump.op in COMPARISONS and len(others) == 1 and others[0].op == "number"
    return is_plain and (others[0].value / step).denominator != 1
