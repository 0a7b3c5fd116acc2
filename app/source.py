"""Which diagram is meant, and with which values: all that it takes to build its model again."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from flatloop import diagrams
from flatloop.model.analysis.constants import exact_value
from flatloop.model.elaborate.params import Params
from flatloop.model.elaborate.tunables import Tunables
from flatloop.model.errors import Position, Problems
from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.model import Model
from flatloop.model.parse.diagram import ParsedDiagram
from flatloop.model.parse.load import load_diagram, locate
from flatloop.model.parse.yaml_reader import from_python
from flatloop.model.units import SECOND, Unit, si_unit

SHIPPED = Path(diagrams.__file__).parent


@dataclass(frozen=True)
class Source:
    written: ParsedDiagram
    overrides: Mapping[str, Any]
    params_files: tuple[Path, ...]
    digests: Mapping[Path, str] = field(default_factory=dict)  # SHA-256 of each file, when read

    @staticmethod
    @paused_collector()
    def read(
        reference: str | os.PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        params_files: Sequence[Path] = (),
    ) -> Source:
        path = locate(os.fspath(reference), Path(), SHIPPED)
        written = load_diagram(path, SHIPPED, params_files)
        digests = {file: _digest(file) for file in (*written.files, *params_files)}
        return Source(written, dict(overrides or {}), tuple(params_files), digests)

    @paused_collector()
    def model(
        self,
        more: Mapping[str, Any] | None = None,
        freed: Mapping[str, tuple[Fraction, Fraction]] | None = None,
    ) -> Model:
        """`more` are further overrides. See `flatten` for `freed`."""
        from flatloop.blocks import block_types  # a run from the cache needs neither
        from flatloop.model.elaborate.flatten import flatten

        values = {**self.overrides, **(more or {})}
        nodes = {name: from_python(x, Position(f"--set {name}")) for name, x in values.items()}
        return flatten(self.written, block_types, nodes, freed)

    def constant(self, value: Any, option: str, unit: Unit | None = None) -> Fraction:
        """A number or a quantity given for an option, in SI."""
        nothing = ParsedDiagram("", Path(), (), self.written.document, "", {}, {}, {}, {}, ())
        params = Params(nothing, "", {}, Tunables(), Problems())
        return exact_value(
            params.constants(from_python(value, Position(option)), (), unit, option)[0]
        )

    def seconds(self, value: Any, option: str = "--duration") -> Fraction | None:
        return None if value is None else self.constant(value, option, si_unit(SECOND))


def _digest(file: Path) -> str:
    """Empty for what cannot be read a second time, such as a pipe."""
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else ""
    except OSError:
        return ""
