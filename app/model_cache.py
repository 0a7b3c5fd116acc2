"""A cache of models and their C, so that `run` and `verify` start at once on a known diagram.

The YAML is read every time. The key covers all that the YAML says, the overrides, flatloop's own
code and the libraries that blocks use. A model with a block from a plug-in is never cached, because
that block may depend on anything. Generated code and deployments never use this cache.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from flatloop.codegen.targets.c.harness import harness_sources
from flatloop.loading import read_source, warn_about
from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.model import Instance, Model
from flatloop.model.source import LoadedDiagram, Source
from flatloop.model.state_chart import chart_of
from flatloop.runtime import cache
from flatloop.runtime.loops import Loop, open_loop

_SUFFIX = ".pickle"
_LIBRARIES = ("jinja2", "mpmath", "networkx", "numpy", "pint", "scipy", "sympy", "yaml")


@dataclass(frozen=True)
class CachedDiagram(LoadedDiagram):
    """A diagram whose model may have come from the cache."""

    key: str

    def loop(self, record: Sequence[str], backend: str | None) -> Loop:
        """Returns its loop, with the scalar signals in `record` as further outputs."""
        key = cache.key_of(self.key, "loop", list(record))
        if (found := _fetch(key)) is None:
            from flatloop.codegen.passes.pipeline import prepare
            from flatloop.model.scheduling.schedule import schedule

            program = prepare(schedule(self.model.recording(record)))
            found = program, None if backend == "python" else harness_sources(program)
            if found[1] and has_only_our_blocks(self.model):
                _store(key, found)
        return open_loop(found[0], backend, found[1])


def source_key(source: Source) -> str:
    """Returns a hash of all that the files say, with their positions, and of the overrides."""
    return hashlib.sha256(pickle.dumps((source.written, source.overrides))).hexdigest()


def read_cached(
    reference: str, overrides: Mapping[str, str], params_files: Sequence[Path]
) -> CachedDiagram:
    """Works as `read_diagram` does, but builds the model only if the cache does not have it."""
    source = read_source(reference, overrides, params_files)
    key = cache.key_of(source_key(source), _CODE_AT_START)
    if (model := _fetch(key)) is None:
        model = source.model()
        if has_only_our_blocks(model):
            _store(key, replace(model, instances=_LazyInstances(model.instances)))
    warn_about(model)
    return CachedDiagram(source, model, key)


class _LazyInstances(Mapping[str, Instance]):
    """Block instances that are unpickled only when they are read, because they need sympy.

    State machines do not, and a run reads them to name their states.
    """

    def __init__(self, instances: Mapping[str, Instance]) -> None:
        self._loaded = instances
        self._machines = {name: block for name, block in instances.items() if chart_of(block)}

    def __getstate__(self) -> dict[str, object]:
        return {"_pickled": pickle.dumps(dict(self._loaded)), "_machines": self._machines}

    @cached_property
    def _loaded(self) -> Mapping[str, Instance]:
        instances: Mapping[str, Instance] = pickle.loads(vars(self)["_pickled"])
        return instances

    def __getitem__(self, name: str) -> Instance:
        return self._machines.get(name) or self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaded)

    def __len__(self) -> int:
        return len(self._loaded)


def has_only_our_blocks(model: Model) -> bool:
    kinds = {instance.block_class for instance in model.instances.values()}
    return all(kind is None or kind.__module__.startswith("flatloop.blocks.") for kind in kinds)


@paused_collector()
def _fetch(key: str) -> Any:
    found = cache.find(key, _SUFFIX)
    return pickle.loads(found[1]) if found else None


@paused_collector()
def _store(key: str, value: object) -> None:
    # If the code has been edited since, part of this may have come from the new version.
    if _code_version() == _CODE_AT_START:
        with suppress(OSError, RecursionError, pickle.PicklingError):
            cache.keep(key, _SUFFIX, pickle.dumps(value))


def _code_version() -> str:
    """Returns a hash of the content of our own code, and of when each library was installed."""
    digest = hashlib.sha256((sys.version + cache.code_digest()).encode())
    for file in map(cache.origin, _LIBRARIES):
        with suppress(OSError):
            digest.update(ascii((file, file.stat().st_ctime_ns, file.stat().st_size)).encode())
    return digest.hexdigest()


_CODE_AT_START = _code_version()
