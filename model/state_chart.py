"""A state machine as it was written, for the drawings, logs and messages that name its states.

The machine's behaviour is in its equations alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flatloop.model.analysis.dependencies import cone
from flatloop.model.errors import Position
from flatloop.model.ir.expr import ZERO, Expr
from flatloop.model.ir.model import Instance, Model
from flatloop.model.parse.document import Node

CHART = "state chart"  # its key in `Instance.settings`, which no block parameter can have
STORED_STATE = "stored_state"  # the discrete state that keeps the index until the next tick


@dataclass(frozen=True)
class ChartState:
    name: str
    outputs: Mapping[str, Node]  # every output of the machine, with the defaults filled in
    position: Position
    description: str


@dataclass(frozen=True)
class ChartTransition:
    sources: tuple[int, ...]
    target: int
    guard: Node


@dataclass(frozen=True)
class StateChart:
    """A state's index is its place in `states`. An earlier transition outranks a later one."""

    states: tuple[ChartState, ...]
    initial: int
    transitions: tuple[ChartTransition, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states)


def chart_of(block: Instance) -> StateChart | None:
    chart: StateChart | None = block.settings.get(CHART)
    return chart


def state_signal(block: str) -> str:
    return f"{block}.state"


def _is_off_value(model: Model, name: str, value: Expr) -> bool:
    """Tells whether `enable` would give this to a signal: the first state, or the last one."""
    held = model.states.get(value.value) if value.op == "symbol" else None
    return value is ZERO or (held is not None and model.label(held.name) == model.label(name))


def _source(model: Model, name: str) -> str | None:
    """Returns the machine's state that a signal only shows, if there is one."""
    while signal := model.signals.get(name):
        # Only then is the instance read, since those of a cached model are slow to load.
        block = model.instances.get(signal.block) if name == state_signal(signal.block) else None
        if block and chart_of(block):
            return name
        expr = signal.expr
        while expr.op == "where" and _is_off_value(model, name, expr.args[2]):
            expr = expr.args[1]
        name = expr.value if expr.op == "symbol" else ""
    return None


def state_names(model: Model, name: str) -> tuple[str, ...]:
    """Returns the names of a signal's values if it only shows a machine's state, and else none."""
    source = _source(model, name)
    chart = chart_of(model.instances[model.signals[source].block]) if source else None
    return chart.names if chart else ()


def state_columns(model: Model) -> dict[str, tuple[str, ...]]:
    """Returns the names of the states for each output that only shows a machine's state."""
    return {x.name: names for x in model.outputs if (names := state_names(model, x.signal))}


def states_behind(model: Model, names: Sequence[str]) -> list[str]:
    """Returns the state of each machine that can affect these signals, if none of them shows it."""
    shown = {_source(model, name) for name in names}
    found = (name for name in cone(model, names) if name not in shown)
    return [name for name in found if _source(model, name) == name]


def name_of_state(names: Sequence[str], value: float) -> str:
    """A forced signal may be no state's index, and is then written as a number."""
    return names[int(value)] if value in range(len(names)) else repr(value)
