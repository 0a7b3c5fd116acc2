"""Files that save work in later processes. Any number of processes may share them, or delete them.

A file's name holds the hash of all that it was made from, and the hash of its own bytes. So
nothing is ever updated in place, and a file that was cut short or altered is not used.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import re
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

MOST_BYTES = 256 * 2**20
_OWN_PACKAGES = ("", ".model", ".blocks", ".codegen", ".runtime", ".verify")
_OURS = re.compile(r"[0-9a-f]{32}-[0-9a-f]{16}\.\w+")


def cache_folder() -> Path:
    """Returns `$FLATLOOP_CACHE`, or else the user's cache folder.

    If that folder cannot be used safely, the result is a temporary folder for this process.
    """
    with suppress(OSError, RuntimeError):
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folder = Path(
            os.environ.get("FLATLOOP_CACHE") or Path(base or Path.home() / ".cache", "flatloop")
        )
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        # Cached files are executed, so the folder must not be writable by everybody.
        is_public = os.name == "posix" and folder.stat().st_mode & stat.S_IWOTH
        if os.access(folder, os.W_OK) and not is_public:
            return folder.absolute()
    return Path(_private_folder().name)


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="flatloop-", ignore_cleanup_errors=True)


def key_of(*parts: object) -> str:
    """Returns a cache key for values that are fully described by their `repr`."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def find(key: str, suffix: str) -> tuple[Path, bytes] | None:
    for path in cache_folder().glob(f"{key}-*{suffix}"):
        with suppress(OSError):
            if path.name == _name(key, content := path.read_bytes(), suffix):
                with suppress(OSError):
                    path.touch()  # the least recently used files are evicted first
                return path, content
    return None


def keep(key: str, suffix: str, content: bytes) -> Path:
    """Stores content under a key, and returns its path. Raises OSError if writing fails."""
    folder = cache_folder()
    path = folder / _name(key, content, suffix)
    _make_room(folder, len(content))
    with tempfile.TemporaryDirectory(dir=folder, prefix="writing-") as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(content)
        try:
            draft.replace(path)
        except PermissionError:  # on Windows, while another process has the same library loaded
            if path.read_bytes() != content:
                raise
    return path


def replace(key: str, suffix: str, content: bytes) -> None:
    """Stores content as `keep` does, and removes what was under that key before."""
    path = keep(key, suffix, content)
    for other in set(path.parent.glob(f"{key}-*{suffix}")) - {path}:
        other.unlink(missing_ok=True)


def code_digest() -> str:
    """Returns a hash of flatloop's own code and templates, which is the same on every machine."""
    digest, seen = hashlib.sha256(), set[str]()
    for package in _OWN_PACKAGES:
        for folder, inner, names in os.walk(origin(f"flatloop{package}").parent):
            inner[:] = sorted(set(inner) - {"__pycache__"})
            for name in sorted(names) if folder not in seen else ():
                with suppress(OSError), open(os.path.join(folder, name), "rb") as file:
                    digest.update(os.fsencode(name) + hashlib.sha256(file.read()).digest())
            seen.add(folder)
    return digest.hexdigest()


def origin(package: str) -> Path:
    spec = importlib.util.find_spec(package)
    return Path(spec.origin if spec and spec.origin else os.devnull)


def _name(key: str, content: bytes, suffix: str) -> str:
    return f"{key}-{hashlib.sha256(content).hexdigest()[:16]}{suffix}"


def _make_room(folder: Path, needed: int) -> None:
    files = []
    for entry in os.scandir(folder):
        with suppress(OSError):
            if _OURS.fullmatch(entry.name):
                files.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    for _, size, path in sorted(files, reverse=True):
        if (needed := needed + size) > MOST_BYTES:
            with suppress(OSError):
                os.unlink(path)
