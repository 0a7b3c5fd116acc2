"""Chooses how a job runs on this machine, and turns its totals into metrics."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from flatloop.model.errors import InputError
from flatloop.runtime.compiler import CompilerError
from flatloop.runtime.logs.feed import Array
from flatloop.runtime.sweep.job import Batch, BatchOutcome, Job
from flatloop.runtime.sweep.scalar import ScalarRunner
from flatloop.runtime.sweep.simd import SimdRunner, widest_vectors

_CHUNK_WORK = 10**8  # statements times ticks times runs: a few hundredths of a second in lanes
_CHUNK_VALUES = 2**24  # of state in memory, which only long delays come near
_FEWEST, _MOST = 32, 4096  # runs in a chunk
_INSTALL = "Install gcc or clang, or name one in CC."


class Engine:
    """Runs one job's chunks. It compiles once, on first use, however many threads call it."""

    def __init__(self, job: Job) -> None:
        self.job, self.note = job, ""
        self._runner: SimdRunner | ScalarRunner | None = None
        self._lock = threading.Lock()

    def run(self, values: Array, advance: Callable[[float], None] = lambda _: None) -> BatchOutcome:
        with self._lock:
            advance(0)
            self._runner = runner = self._runner or self._best()
        return replace(_finished(self.job, runner.run(values, advance)), note=self.note)

    def _best(self) -> SimdRunner | ScalarRunner:
        """Returns the backend that the job names, or else the fastest that can be built."""
        job = self.job
        for backend in [job.backend] if job.backend else ["lanes", "c"]:
            try:
                return (
                    SimdRunner(job, widest_vectors())
                    if backend == "lanes"
                    else ScalarRunner(job, backend)
                )
            except CompilerError as error:
                if job.backend:
                    raise InputError(
                        str(error), hint=f"{_INSTALL} Or use another backend."
                    ) from None
                reason = str(error).partition(": ")[0]
                self.note = f"vector code could not be built ({reason}), so runs go one at a time"
        self.note = f"{reason}, so this runs as Python, which is much slower. {_INSTALL}"
        return ScalarRunner(job, "python")


def _finished(job: Job, outcome: BatchOutcome) -> BatchOutcome:
    metrics, kinds = outcome.metrics.copy(), np.array(job.reductions)
    metrics[:, (kinds == "rms") | (kinds == "mean")] /= job.ticks
    faults, times = list(outcome.faults), outcome.fault_times.copy()
    for run, index in np.argwhere(~np.isfinite(metrics)).tolist():
        if not faults[run]:  # each value was finite, but their sum is not
            signal = job.program.outputs[index].signal
            faults[run] = next(
                s.origin.signal for s in job.program.statements if s.target == signal
            )
            times[run] = job.time_of(job.ticks - 1)
    metrics[~np.isnan(times)] = np.nan
    metrics[:, kinds == "rms"] = np.sqrt(metrics[:, kinds == "rms"])
    return replace(outcome, metrics=metrics, faults=faults, fault_times=times)


def chunks_of(batch: Batch, workers: int, is_slow: bool) -> Iterator[Batch]:
    """Splits a batch into chunks that fill the SIMD lanes and keep all workers busy.

    The chunks are small, so that an interruption loses little work.
    """
    program = batch.job.program
    by_work = _CHUNK_WORK // (batch.job.ticks * (len(program.statements) + 1))
    by_memory = _CHUNK_VALUES // (
        1 + len(program.statements) + sum(r.length for r in program.delay_lines)
    )
    share = -(-len(batch.runs) // workers)
    size = min(max(by_work, _FEWEST), _MOST, by_memory, share + 7)
    size = max(1, min(size // _FEWEST, by_work)) if is_slow else max(8, size // 8 * 8)
    for start in range(0, len(batch.runs), size):
        part = slice(start, start + size)
        yield Batch(batch.job, batch.runs[part], batch.values[part])
