"""Remembers verdicts and certificates from one run of `verify` to the next.

A diagram has one file in the cache. Each entry's key is a hash of all that the entry depends on,
with flatloop's own code and the versions of the solver, the libraries and the compiler.
"""

from __future__ import annotations

import pickle
import platform
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

from flatloop.runtime import cache as files
from flatloop.runtime.compiler import find_compiler
from flatloop.verify.packing import packed, unpacked

_SUFFIX = ".verdicts"
_LIBRARIES = ("z3-solver", "numpy", "scipy", "sympy", "mpmath", "pint")
_MOST_BYTES, _MOST_ENTRIES = 16 * 2**20, 2000  # of one diagram; the least recently used go first
_CODE_AT_START = files.code_digest()


class Memory:
    """The entries of one diagram.

    Unless it `is_trusted`, it only offers certificates, which the checker must accept again.
    """

    def __init__(self, diagram: str, is_trusted: bool) -> None:
        self.is_trusted = is_trusted
        self._version, self._file_key = _version(), files.key_of("verdicts", diagram)
        self._entries: dict[str, bytes] = {}
        self._has_changed = False
        if found := files.find(self._file_key, _SUFFIX):
            with suppress(Exception):  # whatever is wrong with it, the work is only done again
                self._entries = dict(pickle.loads(found[1]))

    def recall(self, *key: object) -> Any:
        """Returns what was kept under a key, or None."""
        name = files.key_of(self._version, *key)
        with suppress(Exception):
            own_name, value = unpacked(data := self._entries.pop(name))
            if own_name == name:
                self._entries[name] = data
                return value
        return None

    def keep(self, value: object, *key: object) -> None:
        name = files.key_of(self._version, *key)
        self._entries.pop(name, None)
        self._entries[name], self._has_changed = packed((name, value)), True

    def save(self) -> None:
        # If the code has been edited since, some of the entries may have come from the new version.
        if self._has_changed and files.code_digest() == _CODE_AT_START:
            kept, room = [], _MOST_BYTES
            for name, data in [*self._entries.items()][::-1][:_MOST_ENTRIES]:
                if len(data) <= room:
                    kept.append((name, data))
                    room -= len(data)
            with suppress(OSError):
                files.replace(self._file_key, _SUFFIX, pickle.dumps(kept[::-1]))


def _version() -> str:
    return files.key_of(_CODE_AT_START, _libraries(), _compiler(*find_compiler() or ()))


@cache
def _libraries() -> list[object]:
    return [sys.version_info[:2], platform.machine(), *map(metadata.version, _LIBRARIES)]


@cache
def _compiler(*command: str) -> object:
    """Its date would differ on each new machine, so this asks for its version."""
    with suppress(OSError, subprocess.SubprocessError):
        if command:
            asked = subprocess.run([*command, "--version"], capture_output=True, timeout=20)
            return command, asked.stdout
    return None
