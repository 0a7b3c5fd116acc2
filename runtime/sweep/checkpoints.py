"""Finished chunks, saved as they come, so that an interrupted sweep can go on.

The file's name and each of its lines are bound to a hash of all that the results depend on. So a
line from another sweep, or one that a crash cut short, is never taken for a result.
"""

from __future__ import annotations

import glob
import hashlib
import json
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from flatloop.model.errors import InputError, Position
from flatloop.runtime.sweep.families import Runs
from flatloop.runtime.sweep.job import Batch, BatchOutcome

_FORMAT = 1
_SYNC_SECONDS = 1.0  # a power cut can lose this much; a killed process loses nothing


class Journal:
    def __init__(self, out: Path, batches: Sequence[Batch]) -> None:
        digest = hashlib.sha256(f"flatloop sweep journal {_FORMAT}".encode())
        for batch in batches:
            digest.update(f"{batch.job.digest} {batch.values.shape}".encode())
            digest.update(batch.runs.astype("<i8").tobytes() + batch.values.astype("<f8").tobytes())
        self._key, self._synced = digest.digest(), time.monotonic()
        out = out.resolve() if out.is_symlink() else out
        stem = out.name[:50]
        self.path = out.with_name(f"{stem}.{digest.hexdigest()[:12]}.resume")
        for other in sorted(out.parent.glob(f"{glob.escape(stem)}.{'?' * 12}.resume")):
            if other != self.path:
                note = f"{other} is from another diagram or other settings, and is left as it is"
                warnings.warn(note, stacklevel=2)

    def _seal(self, body: bytes) -> bytes:
        return hashlib.sha256(self._key + body).hexdigest()[:32].encode()

    def read(self) -> Iterator[tuple[Runs, BatchOutcome]]:
        if not self.path.exists():
            return
        with self._reporting(), self.path.open("rb") as file:
            for line in file:
                seal, _, body = line.strip().partition(b" ")
                if seal == self._seal(body):
                    runs, metrics, faults, times, backend = json.loads(body)
                    outcome = BatchOutcome(np.array(metrics), faults, np.array(times), backend)
                    yield np.array(runs, dtype=np.intp), outcome

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Opens the file before any run, so that a path that cannot be written fails at once."""
        with self._reporting():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("ab")
        try:
            yield
        finally:
            with suppress(OSError):
                self._file.close()
                if not self.path.stat().st_size:
                    self.path.unlink()

    def add(self, runs: Runs, outcome: BatchOutcome) -> None:
        metrics, times = outcome.metrics.tolist(), outcome.fault_times.tolist()
        body = json.dumps([runs.tolist(), metrics, outcome.faults, times, outcome.backend]).encode()
        with self._reporting():
            # The first newline separates this line from an earlier one that was cut short.
            self._file.write(b"\n%s %s\n" % (self._seal(body), body))
            self._file.flush()
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"cannot keep the sweep's progress here: {error.strerror or error}"
            hint = "Choose another path for the results, or make room."
            raise InputError(cause, Position(str(self.path)), hint) from None
