"""Simulates one run at a time, through the same generated step that `flatloop run` uses."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flatloop.codegen.passes.pipeline import prepare
from flatloop.runtime.logs.feed import Array
from flatloop.runtime.loops import CompiledLoop, Loop, PythonLoop
from flatloop.runtime.result import Fault
from flatloop.runtime.simulate import chunks
from flatloop.runtime.sweep.job import BatchOutcome, Job

_STARTS = {"min": np.inf, "max": -np.inf}
_TOTALS: dict[str, Callable[[float, Array], float]] = {
    "rms": lambda total, x: total + np.square(x).sum(),
    "mean": lambda total, x: total + x.sum(),
    "min": lambda total, x: min(total, x.min()),
    "max": lambda total, x: max(total, x.max()),
    "final": lambda _, x: x[-1],
}


class ScalarRunner:
    """Runs a job on a machine that has no vector types or no compiler."""

    def __init__(self, job: Job, backend: str) -> None:
        self.job, self.backend = job, backend
        # Each parameter gets a setter of its own, also where it is an element of a vector.
        renamed = (replace(p, name=f"p{i}") for i, p in enumerate(job.program.parameters))
        self.program = replace(job.program, parameters=tuple(renamed))
        setters = {item.symbol: item.name for item in self.program.parameters}
        self.setters = [setters[name] for name in job.varied]
        self.own = threading.local()
        self.loop({})  # so that a compiler's failure shows now

    def loop(self, lengths: dict[str, int]) -> Loop:
        """Returns this thread's loop, reset. It is built again if a delay's length changes.

        That is rare, because the runs come in order of their structure.
        """
        delay_lines = tuple(
            replace(r, length=lengths.get(r.name, r.length)) for r in self.program.delay_lines
        )
        if getattr(self.own, "delay_lines", None) != delay_lines:
            kind = CompiledLoop if self.backend == "c" else PythonLoop
            self.own.loop = kind(prepare(replace(self.program, delay_lines=delay_lines)))
            self.own.delay_lines = delay_lines
        loop: Loop = self.own.loop
        loop.reset()
        return loop

    def run(self, values: Array, advance: Callable[[float], None]) -> BatchOutcome:
        totals = np.tile([_STARTS.get(kind, 0.0) for kind in self.job.reductions], (len(values), 1))
        faults, times = [""] * len(values), np.full(len(values), np.nan)
        for run, row in enumerate(values.tolist()):
            given = dict(zip(self.job.varied, row, strict=True))
            loop = self.loop(
                {delay_line: int(given[name]) for delay_line, name in self.job.taps.items()}
            )
            for name, value in zip(self.setters, row, strict=True):
                if not loop.set(name, value):
                    raise ValueError(f"{value} is outside the range that was planned for it")
            try:
                self.total(loop, totals[run], advance)
            except Fault as fault:
                faults[run], times[run] = fault.signal, fault.time
        return BatchOutcome(totals, faults, times, "C" if self.backend == "c" else "Python")

    def total(self, loop: Loop, totals: Array, advance: Callable[[float], None]) -> None:
        for _, rows in chunks(loop, self.job.feed, self.job.ticks):
            with np.errstate(over="ignore", invalid="ignore"):
                for index, kind in enumerate(self.job.reductions if len(rows) else ()):
                    totals[index] = _TOTALS[kind](totals[index], rows[:, index])
            advance(len(rows) / self.job.ticks)
