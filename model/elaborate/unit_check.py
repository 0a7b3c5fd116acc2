"""Follows dimensions through the flat model, to find mismatches and to give signals units."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from flatloop.model.elaborate.dimensions import dimension_of
from flatloop.model.elaborate.scope import ModelDraft
from flatloop.model.ir.model import Delay, ModelState
from flatloop.model.units import Dimension, Unit, require_fit, si_unit


def check_units(
    draft: ModelDraft, order: Iterable[str], labels: Mapping[str, str]
) -> dict[str, Unit | None]:
    """Returns the declared or inferred unit of every input, state and signal."""
    units: dict[str, Unit | None] = {item.name: item.unit for item in draft.inputs}
    known = {name: unit.dimension if unit else None for name, unit in units.items()}

    def note(name: str, declared: Unit | None, found: Dimension | None) -> None:
        if found is None and name in draft.measures:
            found = dimension_of(draft.measures[name], known)
        units[name] = declared or (si_unit(found) if found else None)
        known[name] = declared.dimension if declared else found

    stored: list[ModelState | Delay] = [*draft.states.values(), *draft.delays.values()]
    for held in stored:
        with draft.problems.gather(held.position):
            note(held.name, held.unit, dimension_of(held.initial, known))
    for name in order:
        signal = draft.signals[name]
        is_library = _is_library(draft, signal.block) and signal.role != "port"
        with draft.problems.gather(signal.position):
            # A library block with units of its own is checked at its ports.
            if is_library and (signal.unit or signal.role == "local"):
                note(name, signal.unit, None)
                continue
            found = dimension_of(signal.expr, known)
            note(name, signal.unit, found)
            require_fit(found, known[name], f"'{labels.get(name, name)}'")
    for state in draft.states.values():
        if not _is_library(draft, state.block):
            with draft.problems.gather(state.position):
                found = dimension_of(state.update, known)
                if (
                    state.solver is None
                ):  # `der: {x: u - x}` is everyday shorthand for a rate of 1/s
                    require_fit(found, known.get(state.name), f"the next value of '{state.name}'")
    return units


def _is_library(draft: ModelDraft, block: str) -> bool:
    return block in draft.instances and draft.instances[block].block_class is not None
