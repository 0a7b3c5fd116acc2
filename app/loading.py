"""Loads diagrams with flatloop's own library of blocks and shipped diagrams."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flatloop import diagrams
from flatloop.model.block import Block
from flatloop.model.errors import InputWarning
from flatloop.model.ir.model import Model
from flatloop.model.source import Library, LoadedDiagram, Source

SHIPPED = Path(diagrams.__file__).parent


def _block_types() -> Mapping[str, type[Block]]:
    from flatloop.blocks import block_types  # The blocks import sympy, which is slow to load.

    return block_types()


def read_source(
    reference: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    params_files: Sequence[Path] = (),
) -> Source:
    return Source.read(Library(SHIPPED, _block_types), reference, overrides or {}, params_files)


def read_diagram(
    reference: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    params_files: Sequence[Path] = (),
) -> LoadedDiagram:
    """Reads a diagram, builds its model, and issues the warnings about it."""
    source = read_source(reference, overrides, params_files)
    model = source.model()
    warn_about(model)
    return LoadedDiagram(source, model)


def warn_about(model: Model) -> None:
    from flatloop.model.analysis.creeping import creep_warnings
    from flatloop.model.analysis.float_warnings import float_warnings
    from flatloop.runtime.stiffness import step_warnings

    found = (*step_warnings(model), *float_warnings(model), *creep_warnings(model))
    for problem in (*model.warnings, *found):
        # This level points at the line that called `flatloop.load`.
        warnings.warn(InputWarning(problem.render("warning")), stacklevel=4)
