"""Verifies a loaded diagram, and saves its counterexamples."""

from __future__ import annotations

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
    from flatloop.verify.run_checks import TIME_LIMIT, verify_model

    check_destinations(folders=[counterexamples])
    if counterexamples:
        require_own_folder(counterexamples, diagram.source.files)
    limit = TIME_LIMIT if time_limit is None else time_limit
    verdicts = verify_model(diagram.model, strict=strict, time_limit=limit, float32=float32)
    return verdicts if counterexamples is None else saved(diagram, verdicts, counterexamples)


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
