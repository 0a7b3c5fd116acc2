"""flatloop: block diagrams in YAML, proved, and rendered to one flat fixed-step loop.

The names in `__all__` are the public API. They load on first use, to keep the command line quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from flatloop.version import __version__ as __version__

if TYPE_CHECKING:
    from flatloop.api import Diagram, load
    from flatloop.generate import VerificationError
    from flatloop.model.errors import InputError
    from flatloop.runtime.result import Fault, Result
    from flatloop.runtime.sweep.result import SweepResult

__all__ = ["Diagram", "Fault", "InputError", "Result", "SweepResult", "VerificationError", "load"]

_HOMES = {
    "Diagram": "api",
    "Fault": "runtime.result",
    "InputError": "model.errors",
    "Result": "runtime.result",
    "SweepResult": "runtime.sweep.result",
    "VerificationError": "generate",
    "load": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'flatloop' has no attribute '{name}'")
    return getattr(importlib.import_module(f"flatloop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
