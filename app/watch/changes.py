"""Detects that a file was saved. It polls, which works on every system and on network drives."""

from __future__ import annotations

import time
from collections.abc import Iterable
from pathlib import Path

Stamp = tuple[int, int, int, int] | None
_SETTLING = 0.03  # seconds


class Changes:
    def __init__(self) -> None:
        self._stamps: dict[Path, Stamp] = {}
        self._read_at = 0

    def before_reading(self) -> None:
        """Waits for an editor that saves in several steps, and then marks the files as seen."""
        while self.has_any():
            self._stamps = {path: _stamp(path) for path in self._stamps}
            time.sleep(_SETTLING)
        self._read_at = time.time_ns()

    def follow(self, paths: Iterable[Path], *, also_the_earlier: bool = False) -> None:
        """Watches these files. A new file counts as changed if it was saved while it was read."""
        stamps = dict(self._stamps) if also_the_earlier else {}
        for path in paths:
            stamp = _stamp(path)
            is_fresh = stamp is not None and stamp[0] >= self._read_at
            stamps[path] = self._stamps.get(path, None if is_fresh else stamp)
        self._stamps = stamps

    def has_any(self) -> bool:
        return any(_stamp(path) != stamp for path, stamp in self._stamps.items())


def _stamp(path: Path) -> Stamp:
    try:
        found = path.stat()
    except (OSError, ValueError):
        return None
    return found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino
