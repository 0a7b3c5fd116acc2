"""Shows that the optimisation passes changed no value and no fault.

Both programs are executed for one tick on symbols, with none of the passes' code. They must give
the same outputs and store the same state. Each operation of the schedule that can fault must reach
a test in the prepared program, and that must evaluate none that the schedule would not.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.expr import ZERO, symbol
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.ir.program import Program
from flatloop.verify.translation_validation.fault_analysis import FaultAnalysis
from flatloop.verify.translation_validation.symbolic_execution import (
    ExecutedTick,
    Guard,
    Hazard,
    PassError,
)
from flatloop.verify.translation_validation.terms import Term, Terms
from flatloop.verify.translation_validation.time_reuse import check_reuses

__all__ = ["PassError", "check_passes"]


@paused_collector()
def check_passes(scheduled: Program, prepared: Program) -> None:
    """Raises PassError at the first difference."""
    _check_interface(scheduled, prepared)
    fault_analysis = FaultAnalysis(Terms(), scheduled)
    caches = {item.name for item in prepared.stores} - {item.name for item in scheduled.stores}
    reference, result = (
        ExecutedTick(scheduled, fault_analysis, ()),
        ExecutedTick(prepared, fault_analysis, caches),
    )
    for ours, theirs in zip(scheduled.outputs, prepared.outputs, strict=True):
        expected = reference.value(symbol(ours.signal), EVERY_TICK)
        if result.value(symbol(theirs.signal), EVERY_TICK) != expected:
            raise PassError(f"the output '{ours.name}' is not the scheduled one")
    # A dropped state variable is harmless, provided that nothing reads it any more.
    stores = {item.name: item for item in scheduled.stores}
    for item in prepared.stores:
        if original := stores.get(item.name):
            is_alike = replace(item, update=ZERO) == replace(original, update=ZERO)
            expected = reference.value(original.update, original.clock)
            if not is_alike or result.value(item.update, item.clock) != expected:
                raise PassError(f"the state '{item.name}' does not advance as it was scheduled")
    check_reuses(prepared, result)
    if undefined := sorted(result.undefined - reference.undefined):
        raise PassError(f"'{undefined[0]}' is read, but has no value")
    for hazard in _not_among(reference.hazards, result.tested(), result.terms):
        raise PassError(f"a NaN or infinity in '{hazard.statement.target}' could go unseen")
    for hazard in _not_among(result.hazards, reference.hazards, result.terms):
        raise PassError(f"'{hazard.statement.target}' could fault where the diagram does not")


def _check_interface(scheduled: Program, prepared: Program) -> None:
    def interface(program: Program) -> tuple[object, ...]:
        outputs = [replace(output, signal="") for output in program.outputs]
        return program.step, program.inputs, program.parameters, outputs

    if interface(scheduled) != interface(prepared):
        raise PassError("the step, the inputs, the parameters or the outputs have changed")
    if len({item.name for item in prepared.stores}) != len(prepared.stores):
        raise PassError("two stored values have the same name")
    codes = {code: item.name for code, item in enumerate(prepared.inputs, 1)}
    listed = {n: fault.signal for n, fault in enumerate(prepared.faults, 1) if fault.code == n}
    tests = [(s.fault, s.origin.signal) for s in prepared.statements if s.fault]
    for code, signal in (*codes.items(), *tests):
        if listed.get(code) != signal:
            raise PassError(f"fault code {code} does not name '{signal}'")


def _not_among(hazards: list[Hazard], others: list[Hazard], terms: Terms) -> Iterator[Hazard]:
    """Yields each hazard that can be evaluated when no equal hazard in `others` is."""
    own, theirs = _by_clock(hazards), _by_clock(others)
    for clock, group in own.items():
        guards = _guards(theirs[clock], clock, terms)
        if left := [hazard for hazard in group if not _is_met(hazard, guards)]:
            faster = (h for other in theirs if other.covers(clock) for h in theirs[other])
            guards = _guards(faster, clock, terms)
            yield from (hazard for hazard in left if not _is_met(hazard, guards))


def _by_clock(hazards: list[Hazard]) -> defaultdict[Clock, list[Hazard]]:
    groups = defaultdict[Clock, list[Hazard]](list)
    for hazard in hazards:
        groups[hazard.statement.clock].append(hazard)
    return groups


def _guards(hazards: Iterable[Hazard], clock: Clock, terms: Terms) -> dict[Term, set[Guard]]:
    """Returns the guards under which each term is evaluated, at the ticks of `clock`."""
    guards: dict[Term, set[Guard]] = {}
    for term, guard, statement in hazards:
        if statement.clock != clock:
            due = [terms.literals(terms.when_due(test, clock), holds) for test, holds in guard]
            term, guard = terms.when_due(term, clock), frozenset().union(*due)
        guards.setdefault(term, set()).add(guard)
    return guards


def _is_met(hazard: Hazard, guards: dict[Term, set[Guard]]) -> bool:
    found = guards.get(hazard.term, ())
    return hazard.guard in found or any(guard <= hazard.guard for guard in found)
