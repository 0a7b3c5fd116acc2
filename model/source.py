"""A diagram as it was read from its files, and that diagram together with its model."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.block import Block
from flatloop.model.display import DisplayUnits
from flatloop.model.elaborate.params import Params
from flatloop.model.elaborate.tunables import Tunables
from flatloop.model.errors import InputError, Position, Problems
from flatloop.model.files import plain_text
from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.model import Model
from flatloop.model.parse.diagram import ParsedDiagram
from flatloop.model.parse.document import as_plain
from flatloop.model.parse.load import load_diagram, locate
from flatloop.model.parse.yaml_reader import from_python
from flatloop.model.units import SECOND, Unit, si_unit


@dataclass(frozen=True)
class Library:
    """What a diagram can use by name alone. The application supplies it."""

    shipped: Path  # The folder of the shipped diagrams.
    block_types: Callable[[], Mapping[str, type[Block]]]


@dataclass(frozen=True)
class Source:
    """A parsed diagram with the values that the user gave: all that its model is built from."""

    library: Library
    written: ParsedDiagram
    overrides: Mapping[str, Any]
    params_files: tuple[Path, ...]
    digests: Mapping[Path, str]  # The SHA-256 of each file, at the time when it was read.
    text_digests: Mapping[Path, str]  # The same for its text, as UTF-8 with `\n` for line ends.

    @staticmethod
    @paused_collector()
    def read(
        library: Library,
        reference: str | os.PathLike[str],
        overrides: Mapping[str, Any],
        params_files: Sequence[Path],
    ) -> Source:
        """Parses the diagram that `reference` names, which is a path or a shipped name."""
        path = locate(os.fspath(reference), Path(), library.shipped)
        written = load_diagram(path, library.shipped, params_files)
        both = {file: _digests(file) for file in (*written.files, *params_files)}
        digests, of_text = ({file: pair[n] for file, pair in both.items()} for n in (0, 1))
        return Source(library, written, dict(overrides), tuple(params_files), digests, of_text)

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that was read."""
        return tuple(self.digests)

    @cached_property
    def display_units(self) -> DisplayUnits:
        """A signal or a param whose declaration has a `unit` is shown in that unit."""
        return DisplayUnits(frozenset(_with_declared_unit(self.written)))

    @paused_collector()
    def model(
        self,
        more: Mapping[str, Any] | None = None,
        freed: Mapping[str, tuple[Fraction, Fraction]] | None = None,
    ) -> Model:
        """Builds the model. `more` holds further overrides, and `flatten` explains `freed`."""
        from flatloop.model.elaborate.flatten import flatten  # A cached run does not need it.

        values = {**self.overrides, **(more or {})}
        nodes = {name: from_python(x, Position(f"--set {name}")) for name, x in values.items()}
        model = flatten(self.written, self.library.block_types, nodes, freed)
        return replace(model, declared_units=self.display_units.declared)

    def whole_settings(self, texts: Mapping[str, str]) -> dict[str, str]:
        """Returns values as `--set` takes them: one for an element becomes the whole list."""
        settings: dict[str, Any] = {}
        for name, text in texts.items():
            base, _, index = name.removesuffix("]").partition("[")
            if not index:
                settings[name] = text
                continue
            items = settings.setdefault(base, self._as_written(base))
            for place in index.split("]["):
                if not (isinstance(items, list) and place.isdecimal() and int(place) < len(items)):
                    hint = "Write that element as a param of its own, and vary that."
                    raise InputError(f"'{name}' is not an item of a written list", hint=hint)
                row, items = items, items[int(place)]
            row[int(place)] = text
        return {n: json.dumps(x) if isinstance(x, list) else x for n, x in settings.items()}

    def _as_written(self, name: str) -> Any:
        block, _, key = name.partition(".")
        if name in self.overrides:
            return as_plain(from_python(self.overrides[name], Position("")))
        if name in self.written.params:
            return as_plain(self.written.params[name].keys).get("value")
        spec = self.written.blocks.get(block)
        return spec and as_plain(spec.settings).get(key)

    def constant(self, value: Any, option: str, unit: Unit | None = None) -> Fraction:
        """Returns the value in SI of a number or a quantity that was given for an option."""
        nothing = ParsedDiagram("", Path(), (), self.written.document, "", {}, {}, {}, {}, ())
        params = Params(nothing, "", {}, Tunables(), Problems())
        return exact_value(
            params.constants(from_python(value, Position(option)), (), unit, option)[0]
        )

    def seconds(self, value: Any, option: str = "--duration") -> Fraction | None:
        return None if value is None else self.constant(value, option, si_unit(SECOND))


@dataclass(frozen=True)
class LoadedDiagram:
    """A source and the model that was built from it. The layers below the API work on this."""

    source: Source
    model: Model

    @property
    def name(self) -> str:
        return self.model.name


def _with_declared_unit(diagram: ParsedDiagram) -> Iterator[str]:
    declarations = {**diagram.inputs, **diagram.params, **diagram.outputs}
    yield from (name for name, entry in declarations.items() if entry.keys.get("unit"))
    for block in diagram.blocks.values():
        if block.diagram:
            yield from (f"{block.name}.{name}" for name in _with_declared_unit(block.diagram))


def _digests(file: Path) -> tuple[str, str]:
    """Returns the SHA-256 of a file's bytes and of its text, or "" if it cannot be read again."""
    with suppress(OSError):
        if file.is_file():  # A pipe can be read only once.
            data = file.read_bytes()
            text = plain_text(data).encode()
            return hashlib.sha256(data).hexdigest(), hashlib.sha256(text).hexdigest()
    return "", ""
