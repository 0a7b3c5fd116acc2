"""Reads the states and transitions of a `state_machine` block, and checks their form."""

from __future__ import annotations

from dataclasses import replace

from flatloop.model import limits
from flatloop.model.errors import InputError, Problems, suggest
from flatloop.model.parse.document import Mapping, Node, Sequence, as_items, as_mapping, as_text
from flatloop.model.parse.load import check_name, description_of
from flatloop.model.state_chart import ChartState, ChartTransition, StateChart

MACHINE_KEYS = ("states", "initial", "out", "transitions")
STATE_KEYS = ("out", "description")
TRANSITION_KEYS = ("from", "to", "when")
_TRANSITION = "{from: rest, to: active, when: time >= 1 s}"


def read_chart(settings: Mapping) -> StateChart:
    """Raises one InputError with every problem that it finds."""
    problems = Problems()
    settings.reject_unknown((*MACHINE_KEYS, "in", "period"), "a state machine", problems)
    if settings.get("states") is None:
        problems.add("'states' is missing", settings.position, "List them: {rest: {}, active: {}}.")
        problems.raise_any()
    listed = as_mapping(settings.get("states"), "'states'")
    states = _states(listed, as_mapping(settings.get("out"), "'out'"), problems)
    names, initial, transitions = list(listed.entries), 0, []
    with problems.gather():
        initial = _index(node, names) if (node := settings.get("initial")) else 0
    for item in _transition_items(settings.get("transitions")):
        with problems.gather():
            transitions.append(_transition(item, names, problems))
    problems.raise_any()
    return StateChart(states, initial, tuple(transitions))


def _states(listed: Mapping, defaults: Mapping, problems: Problems) -> tuple[ChartState, ...]:
    if not 0 < len(listed.entries) <= limits.MACHINE_STATES:
        cause = (
            f"{len(listed.entries)} states are outside the limit of 1 to {limits.MACHINE_STATES}"
        )
        raise InputError(cause, listed.position, "List at least one, and split a large machine.")
    states = []
    for name, position in listed.key_positions.items():
        with problems.gather():
            check_name(name, position)
            keys = as_mapping(listed.get(name), f"state '{name}'")
            keys.reject_unknown(STATE_KEYS, "a state", problems)
            own = as_mapping(keys.get("out"), "'out'").entries
            states.append(ChartState(name, own, position, description_of(keys)))
    outputs = dict.fromkeys([*defaults.entries, *(name for x in states for name in x.outputs)])
    for state in states:
        for name in outputs:
            if name not in state.outputs and name not in defaults.entries:
                cause = f"state '{state.name}' gives no value for the output '{name}'"
                hint = f"Add it to this state's `out`, or give the block `out: {{{name}: ...}}`."
                problems.add(cause, state.position, hint)
    return tuple(replace(x, outputs={**defaults.entries, **x.outputs}) for x in states)


def _transition_items(node: Node | None) -> tuple[Node, ...]:
    if node is None:
        return ()
    if not isinstance(node, Sequence):
        hint = f"Write each on a line of its own, as `- {_TRANSITION}`."
        raise InputError("'transitions' must be a list", node.position, hint)
    if len(node.items) > limits.MACHINE_TRANSITIONS:
        cause = f"the machine passes the limit of {limits.MACHINE_TRANSITIONS} transitions"
        raise InputError(cause, node.position, "Give `from` a list, or split the machine.")
    return node.items


def _transition(node: Node, names: list[str], problems: Problems) -> ChartTransition:
    keys = as_mapping(node, "a transition")
    keys.reject_unknown(TRANSITION_KEYS, "a transition", problems)
    target = _index(keys.require("to", f"Write it as in {_TRANSITION}."), names)
    guard = keys.require("when", "Give its condition, or `when: 1` if it is always taken.")
    if "from" not in keys.entries:
        return ChartTransition(tuple(n for n in range(len(names)) if n != target), target, guard)
    if not (sources := as_items(keys.get("from"))):
        hint = "Name a state or list several. For any other state, leave the key out."
        raise InputError("'from' is empty", keys.key_positions["from"], hint)
    return ChartTransition(tuple(sorted({_index(x, names) for x in sources})), target, guard)


def _index(node: Node, names: list[str]) -> int:
    if (name := as_text(node, "a state's name")) not in names:
        raise InputError(f"there is no state '{name}'", node.position, suggest(name, names))
    return names.index(name)
