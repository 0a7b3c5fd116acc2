"""`Diagram.verify`"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatloop.source import SHIPPED

if TYPE_CHECKING:
    from flatloop.api import Diagram
    from flatloop.verify.verdict import Verdicts


def verify(
    self: Diagram,
    *,
    strict: bool = False,
    time_limit: float | None = None,
    counterexamples: str | os.PathLike[str] | None = None,
) -> Verdicts:
    """Proves or refutes each check, and checks each division, root and logarithm.

    strict: a domain check that is not proved counts against the diagram, and is no mere warning.
    time_limit: the seconds that each check may take before it is unknown; by default 60.
    counterexamples: a folder in which to save each as files that `flatloop run` reproduces.
    """
    from flatloop.verify.run_checks import TIME_LIMIT, verify_model

    limit = TIME_LIMIT if time_limit is None else time_limit
    verdicts = verify_model(self._model, strict=strict, time_limit=limit)
    return verdicts if counterexamples is None else saved(self, verdicts, Path(counterexamples))


def saved(diagram: Diagram, verdicts: Verdicts, folder: Path) -> Verdicts:
    from flatloop.verify.export import DiagramReference, save_counterexamples

    source, path = diagram._source, diagram._model.path
    settings = {name: _as_option(value) for name, value in source.overrides.items()}
    origin = DiagramReference(
        path.stem if path.parent == SHIPPED else None, settings, source.params_files
    )
    return save_counterexamples(diagram._model, verdicts, origin, folder, source.written.files)


def _as_option(value: Any) -> str:
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return str(value)
    return f"[{', '.join(map(_as_option, value))}]"
