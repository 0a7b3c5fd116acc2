"""What moves within a solver's step, and which of it the solver's derivatives read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction

from flatloop.model.analysis.dependencies import equation_of, items_of, reachable
from flatloop.model.ir.expr import TIME, Expr, symbols_in, walk
from flatloop.model.ir.model import Delay, Model, ModelState, Signal
from flatloop.model.ir.operators import COMPARISONS, JUMPS
from flatloop.model.memo import kept_with_first_argument


def followers(signals: Mapping[str, Signal], solver: str, names: Iterable[str]) -> set[str]:
    """Returns `names`, and the signals that move with them. `signals` is in dependency order."""
    found = set(names)
    for name, signal in signals.items():
        if signal.solver == solver and not found.isdisjoint(signal.reads_in_step):
            found.add(name)
    return found


@kept_with_first_argument
def moving_in(model: Model, solver: str | None) -> frozenset[str]:
    """Returns the names that can change within one step of this solver."""
    if solver is None:
        return frozenset()
    return frozenset(
        followers(model.signals, solver, [TIME.value, *stage_equations(model)[solver]])
    )


@kept_with_first_argument
def stage_equations(model: Model) -> defaultdict[str | None, dict[str, Expr]]:
    """Returns, by solver, the derivative of each state and the source of each delay that moves."""
    found: defaultdict[str | None, dict[str, Expr]] = defaultdict(dict)
    stored: list[ModelState | Delay] = [*model.states.values(), *model.delays.values()]
    for item in stored:
        found[item.solver][item.name] = equation_of(item)
    return found


def read_in_step(signals: Mapping[str, Signal], solver: str, exprs: Iterable[Expr]) -> list[str]:
    """Returns the names that these expressions read at the later stages of the solver."""

    def reads(name: str) -> list[str]:
        signal = signals.get(name)
        return signal.reads_in_step if signal and signal.solver == solver else []

    return reachable(symbols_in(*exprs), reads)


def alone_in_their_solvers(model: Model, asked: Mapping[str, tuple[str, bool]]) -> frozenset[str]:
    """Selects the blocks whose inputs hold during their solver's step.

    Where the second value is true, no other block's derivative may see the block move, either.
    """
    moving = {solver: moving_in(model, solver) for solver, _ in set(asked.values())}
    equations, items, alone = stage_equations(model), items_of(model), set()
    for block, (solver, also_outputs) in asked.items():
        seen = [name for elements in model.instances[block].ports.values() for name in elements]
        if also_outputs:
            others = (x for name, x in equations[solver].items() if items[name].block != block)
            read = read_in_step(model.signals, solver, others)
            seen += [name for name in read if name in items and items[name].block == block]
        if moving[solver].isdisjoint(seen):
            alone.add(block)
    return frozenset(alone)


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
