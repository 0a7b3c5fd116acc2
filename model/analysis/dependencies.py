"""Dependency cones: what a signal can be affected by, and what it can affect."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from flatloop.model.ir.expr import Expr, symbol, symbols_in
from flatloop.model.ir.model import Delay, Model, ModelState, Signal
from flatloop.model.ir.program import Program
from flatloop.model.memo import kept_with_first_argument

T = TypeVar("T")
Item = Signal | ModelState | Delay


def reachable(starts: Iterable[T], neighbours: Callable[[T], Iterable[T]]) -> list[T]:
    """Returns `starts` and all that they lead to, the nearest first."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for item in found:
        for neighbour in neighbours(item):
            if neighbour not in seen:
                seen.add(neighbour)
                found.append(neighbour)
    return found


def items_of(model: Model) -> dict[str, Item]:
    return {**model.signals, **model.states, **model.delays}


def item_of(model: Model, name: str) -> Item | None:
    """Returns None for an input, a param or time, since no equation defines those."""
    return model.signals.get(name) or model.states.get(name) or model.delays.get(name)


def equation_of(item: Item) -> Expr:
    """Returns a signal's value, a state's derivative or next value, or a delay's source."""
    if isinstance(item, Signal):
        return item.expr
    return item.update if isinstance(item, ModelState) else item.source


def cone(system: Model | Program, names: Iterable[str], free: Collection[str] = ()) -> list[str]:
    """Returns the cone of influence: these names, and all that can affect them at any later time.

    The names in `free` count as inputs, so the cone does not go on behind them.
    """
    definitions = _definitions(system)
    return reachable(names, lambda name: () if name in free else definitions.get(name, ()))


def downstream(system: Model | Program, names: Iterable[str]) -> set[str]:
    """Returns these names, and all that they can affect at any later time."""
    readers = defaultdict(list)
    for name, reads in _definitions(system).items():
        for read in reads:
            readers[read].append(name)
    return set(reachable(names, readers.__getitem__))


def restricted(model: Model, names: Iterable[str]) -> Model:
    """Returns the part of the model that can affect `names`, with no outputs."""
    kept = set(cone(model, names))
    return replace(
        model,
        inputs=tuple(item for item in model.inputs if item.name in kept),
        parameters=tuple(item for item in model.parameters if item.symbol in kept),
        signals={name: item for name, item in model.signals.items() if name in kept},
        states={name: item for name, item in model.states.items() if name in kept},
        delays={name: item for name, item in model.delays.items() if name in kept},
        outputs=(),
    )


@kept_with_first_argument
def _definitions(system: Model | Program) -> Mapping[str, list[str]]:
    """Lists the names that each name reads."""
    equations = _equations(system).items()
    return {name: [x for expr in exprs for x in symbols_in(expr)] for name, exprs in equations}


def _equations(system: Model | Program) -> Mapping[str, tuple[Expr, ...]]:
    """Lists, for each name, every expression from which it can get a value."""
    found: dict[str, tuple[Expr, ...]]
    if isinstance(system, Program):
        found = {s.target: (s.expr, s.idle) for s in (*system.setup, *system.statements)}
        return found | {store.name: (store.initial, store.update) for store in system.stores}
    found = {name: (signal.expr,) for name, signal in system.signals.items()}
    stored: list[ModelState | Delay] = [*system.states.values(), *system.delays.values()]
    found |= {item.name: (equation_of(item), item.initial) for item in stored}
    for state, signal in system.restarts.items():
        found[state] += (symbol(signal),)
        found[signal] += (symbol(state),)
    return found
