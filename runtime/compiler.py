"""Compiling C to a shared library, cached by content."""

from __future__ import annotations

import ctypes
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from flatloop.runtime import cache

# Fused multiply-adds would round differently from Python, and from one machine to the next.
FLAGS = ("-std=c99", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared")
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"
_LONG_SOURCE = 400_000  # characters; past this, optimising one function takes minutes


class CompilerError(Exception):
    """There is no C compiler, or it does not work."""


def find_compiler() -> list[str] | None:
    """Returns `$CC` if it is set, or else the first of cc, gcc and clang on the path.

    The result is None if that compiler is not found.
    """
    chosen = os.environ.get("CC", "").strip()
    commands = [["cc"], ["gcc"], ["clang"]]
    if chosen:
        try:
            commands = [shlex.split(chosen, posix=os.name != "nt")]
        except ValueError:  # an unclosed quote
            return None
    for program, *options in commands:
        if path := shutil.which(program):
            return [os.path.abspath(path), *options]
    return None


def build_library(sources: Mapping[str, str], main: str, flags: Sequence[str] = ()) -> Path:
    """Compiles the file `main` among `sources`. Processes may share the cache at the same time."""
    if (compiler := find_compiler()) is None:
        raise CompilerError("no C compiler was found")
    level = "-O2" if sum(map(len, sources.values())) < _LONG_SOURCE else "-O0"
    command = [*compiler, level, *FLAGS, *flags]
    stamp = os.stat(compiler[0])
    version = stamp.st_mtime, stamp.st_size, platform.machine()
    key = cache.key_of(command, version, main, sorted(sources.items()))
    if found := cache.find(key, _SUFFIX):
        return found[0]
    try:
        with tempfile.TemporaryDirectory(dir=cache.cache_folder(), prefix="building-") as scratch:
            for name, text in sources.items():
                Path(scratch, name).write_text(text, encoding="utf-8")
            built = Path(scratch, f"built{_SUFFIX}")
            done = subprocess.run(
                [*command, main, "-o", built.name, "-lm"],
                cwd=scratch, capture_output=True, text=True, errors="replace", check=False,
            )  # fmt: skip
            if done.returncode or not built.exists():
                raise CompilerError(f"{compiler[0]} failed: {done.stderr.strip()[:2000]}")
            return cache.keep(key, _SUFFIX, built.read_bytes())
    except OSError as error:
        raise CompilerError(f"the C could not be built: {error}") from None


def load_library(path: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise CompilerError(f"the compiled loop could not be loaded: {error}") from None
