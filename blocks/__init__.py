"""The block library, by subject. Installed packages add to it through entry points."""

from __future__ import annotations

import importlib
import importlib.metadata
import pkgutil
import warnings
from collections.abc import Iterator
from functools import cache
from types import ModuleType

from flatloop.model.block import Block

ENTRY_POINTS = "flatloop.blocks"
# Plug-ins were free to use these names before the library did, and their diagrams must not change.
_GIVE_WAY = (
    "backlash", "butterworth", "friction", "latch", "moving_mean", "moving_rms", "notch", "relay",
    "sos", "timer", "unwrap",
)  # fmt: skip


@cache
def block_types() -> dict[str, type[Block]]:
    """Returns every block type by name. A plug-in can replace only those in `_GIVE_WAY`."""
    found: dict[str, type[Block]] = {}
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        found |= {
            kind.type_name: kind for kind in _defined_in(importlib.import_module(module.name))
        }
    newer = {name: found.pop(name) for name in _GIVE_WAY}
    for entry in importlib.metadata.entry_points(group=ENTRY_POINTS):
        try:
            loaded = entry.load()
            for kind in _defined_in(loaded) if isinstance(loaded, ModuleType) else [loaded]:
                if not issubclass(kind, Block):
                    raise TypeError(f"{kind} is not a Block")
                if kind.type_name == "equations" or found.setdefault(kind.type_name, kind) != kind:
                    raise ValueError(f"the type '{kind.type_name}' exists already")
        except Exception as error:  # one broken package must not stop every diagram
            warnings.warn(f"the block plug-in '{entry.name}' was left out: {error}", stacklevel=2)
    return newer | found


def _defined_in(module: ModuleType) -> Iterator[type[Block]]:
    """Yields a module's block types. A class whose name starts with `_` is only a base class."""
    for name, item in vars(module).items():
        is_block = isinstance(item, type) and issubclass(item, Block)
        if is_block and item.__module__ == module.__name__ and not name.startswith("_"):
            yield item
