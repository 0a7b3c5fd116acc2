"""A state machine as it was written, for the drawings, logs and messages that name its states.

The machine's behaviour is in its equations alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flatloop.model.errors import Position
from flatloop.model.ir.model import Instance, Model
from flatloop.model.parse.document import Node

CHART = "state chart"  # its key in `Instance.settings`, which no block parameter can have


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


def state_names(model: Model, name: str) -> tuple[str, ...]:
    """Returns the names of a signal's values if it only shows a machine's state, and else none."""
    while signal := model.signals.get(name):
        block = model.instances.get(signal.block) if name == state_signal(signal.block) else None
        if block and (chart := chart_of(block)):
            return chart.names
        name = signal.expr.value if signal.expr.op == "symbol" else ""
    return ()


def state_columns(model: Model) -> dict[str, tuple[str, ...]]:
    """Returns the names of the states for each output that only shows a machine's state."""
    return {x.name: names for x in model.outputs if (names := state_names(model, x.signal))}


def name_of_state(names: Sequence[str], value: float) -> str:
    """A forced signal may be no state's index, and is then written as a number."""
    return names[int(value)] if value in range(len(names)) else repr(value)
