"""Verifies a loaded diagram, and saves its counterexamples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatloop.destinations import check_destinations
from flatloop.loading import SHIPPED
from flatloop.model.source import LoadedDiagram

if TYPE_CHECKING:
    from flatloop.verify.verdicts import Verdicts


def verify(
    diagram: LoadedDiagram,
    *,
    strict: bool = False,
    time_limit: float | None = None,
    counterexamples: Path | None = None,
    float32: bool = False,
) -> Verdicts:
    from flatloop.verify.export import require_own_folder
    from flatloop.verify.run_checks import checked_limit, verify_model
    from flatloop.verify.unreachable_states import unreachable_states

    check_destinations(folders=[counterexamples])
    if counterexamples:
        require_own_folder(counterexamples, diagram.source.files)
    limit = checked_limit(time_limit)
    proofs = partial(verify_model, diagram.model, strict=strict, time_limit=limit, float32=float32)
    verdicts = with_numerical(diagram, proofs, limit)
    unreachable = unreachable_states(diagram.model, strict=strict, time_limit=limit)
    verdicts = replace(verdicts, checks=(*verdicts.checks, *unreachable))
    verdicts = verdicts.of_the_code() if strict else verdicts
    return verdicts if counterexamples is None else saved(diagram, verdicts, counterexamples)


def with_numerical(
    diagram: LoadedDiagram, proofs: Callable[[], Verdicts], time_limit: float
) -> Verdicts:
    """Adds the checks that are tested. They build other models, so they need the source too."""
    if not (checks := diagram.model.numerical_checks):
        return proofs()
    from flatloop.verify.numerical.check import decide_numerically

    tested = [decide_numerically(diagram, check, time_limit) for check in checks]
    proved, own = proofs(), len(diagram.model.checks)
    return replace(proved, checks=(*proved.checks[:own], *tested, *proved.checks[own:]))


def saved(diagram: LoadedDiagram, verdicts: Verdicts, folder: Path) -> Verdicts:
    """Saves the counterexamples, and returns the verdicts with the commands that replay them."""
    from flatloop.verify.export import DiagramReference, save_counterexamples

    source, path = diagram.source, diagram.model.path
    settings = {name: _as_option(value) for name, value in source.overrides.items()}
    origin = DiagramReference(
        path.stem if path.parent == SHIPPED else None, settings, source.params_files
    )
    return save_counterexamples(diagram.model, verdicts, origin, folder, source.written.files)


def _as_option(value: Any) -> str:
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return str(value)
    return f"[{', '.join(map(_as_option, value))}]"
