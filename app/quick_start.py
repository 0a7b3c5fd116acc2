"""`run` remembers models and their C, so that running the same thing again starts at once.

The YAML is read every time, and all that it says is part of the key, as are the overrides,
flatloop's own code and the libraries that blocks use. A model with a plug-in's block is never kept,
as that may depend on anything. Proofs, generated code and deployments never come from here.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import pickle
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from flatloop.api import Diagram, opened
from flatloop.codegen.targets.c.harness import harness_sources
from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.model import Instance, Model
from flatloop.options import parse_settings
from flatloop.runtime import cache
from flatloop.runtime.loops import Loop, open_loop
from flatloop.source import Source

_SUFFIX = ".pickle"
_OWN_PACKAGES = ("flatloop.model", "flatloop.blocks", "flatloop.codegen", "flatloop.runtime")
_LIBRARIES = ("jinja2", "mpmath", "networkx", "numpy", "pint", "scipy", "sympy", "yaml")


def open_quickly(reference: str, settings: Sequence[str], params_files: Sequence[Path]) -> Diagram:
    """As `options.open_diagram`."""
    source = Source.read(reference, parse_settings(settings), params_files)
    read = source.written, source.overrides, source.params_files, source.digests
    return opened(_RememberingSource(*read))


def quick_loop(diagram: Diagram, record: Sequence[str], backend: str | None) -> Loop:
    """For a diagram from `open_quickly`, with the scalars in `record` as further outputs."""
    source = diagram._source
    assert isinstance(source, _RememberingSource)
    key = cache.key_of(source.key, "loop", list(record))
    if (found := _recall(key)) is None:
        from flatloop.codegen.passes.pipeline import prepare
        from flatloop.model.scheduling.schedule import schedule

        program = prepare(schedule(diagram._model.recording(record)))
        found = program, None if backend == "python" else harness_sources(program)
        if found[1] and _has_only_our_blocks(diagram._model):
            _remember(key, found)
    return open_loop(found[0], backend, found[1])


@dataclass(frozen=True)
class _RememberingSource(Source):
    @cached_property
    def key(self) -> str:
        written = hashlib.sha256(pickle.dumps(self.written)).hexdigest()
        return cache.key_of(written, list(self.overrides.items()), _CODE_AT_START)

    def model(
        self,
        more: Mapping[str, Any] | None = None,
        freed: Mapping[str, tuple[Fraction, Fraction]] | None = None,
    ) -> Model:
        if more or freed:
            return super().model(more, freed)
        model: Model | None = _recall(self.key)
        if model is None:
            model = super().model()
            if _has_only_our_blocks(model):
                _remember(self.key, replace(model, instances=_Placements(model.instances)))
        return model


class _Placements(Mapping[str, Instance]):
    """They name block classes, and so need sympy: they are unpickled only if they are read."""

    def __init__(self, instances: Mapping[str, Instance]) -> None:
        self._loaded = instances

    def __getstate__(self) -> dict[str, bytes]:
        return {"_pickled": pickle.dumps(dict(self._loaded))}

    @cached_property
    def _loaded(self) -> Mapping[str, Instance]:
        instances: Mapping[str, Instance] = pickle.loads(vars(self)["_pickled"])
        return instances

    def __getitem__(self, name: str) -> Instance:
        return self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaded)

    def __len__(self) -> int:
        return len(self._loaded)


def _has_only_our_blocks(model: Model) -> bool:
    kinds = {placed.block_class for placed in model.instances.values()}
    return all(kind is None or kind.__module__.startswith("flatloop.blocks.") for kind in kinds)


@paused_collector()
def _recall(key: str) -> Any:
    found = cache.find(key, _SUFFIX)
    return pickle.loads(found[1]) if found else None


@paused_collector()
def _remember(key: str, value: object) -> None:
    # If the code has been edited since, part of this may have come from the new version.
    if _code_version() == _CODE_AT_START:
        with suppress(OSError, RecursionError, pickle.PicklingError):
            cache.keep(key, _SUFFIX, pickle.dumps(value))


def _code_version() -> str:
    """Our own code by its content, and each library by when it was installed."""
    digest = hashlib.sha256(sys.version.encode())
    own = sorted(Path(__file__).parent.glob("*.py"))
    for package in _OWN_PACKAGES:
        own += sorted(_origin(package).parent.rglob("*"))
    for file in own:
        if file.suffix not in (".pyc", "") and "__pycache__" not in file.parts:
            with suppress(OSError):
                digest.update(os.fsencode(file) + hashlib.sha256(file.read_bytes()).digest())
    for file in map(_origin, _LIBRARIES):
        with suppress(OSError):
            digest.update(ascii((file, file.stat().st_ctime_ns, file.stat().st_size)).encode())
    return digest.hexdigest()


def _origin(package: str) -> Path:
    spec = importlib.util.find_spec(package)
    return Path(spec.origin if spec and spec.origin else os.devnull)


_CODE_AT_START = _code_version()
