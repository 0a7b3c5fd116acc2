"""What is sent to a thread or a worker, and what comes back."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from importlib.metadata import version

from flatloop.model.ir.expr import Expr, walk
from flatloop.model.ir.program import Program
from flatloop.runtime.logs.feed import Array, Feed
from flatloop.runtime.sweep.families import Runs

BACKENDS = ("lanes", "c", "python")


@dataclass(frozen=True)
class Job:
    """All that some runs have in common. They differ in the parameter symbols in `varied`."""

    program: Program  # as scheduled, with an output for each metric
    reductions: tuple[str, ...]
    varied: tuple[str, ...]
    taps: Mapping[str, str]  # the parameter that holds each varied delay line's length
    ticks: int
    feed: Feed
    backend: str | None

    @cached_property
    def digest(self) -> str:
        """Returns a hash of all that the results depend on. Comments and paths do not count."""
        program = self.program
        rows: list[tuple[object, ...]] = [
            (version("flatloop"), program.step, self.ticks, self.backend),
            (self.reductions, self.varied, dict(self.taps)),
            *(("input", i.name, i.low, i.high) for i in program.inputs),
            *(("whole", i.name) for i in program.inputs if i.is_whole),
            *(("param", p.symbol, p.value, p.low, p.high) for p in program.parameters),
            *(("memory", m.name, m.initial, m.update, m.clock) for m in program.state_variables),
            *(
                ("ring", r.name, r.length, r.initial, r.update, r.clock)
                for r in program.delay_lines
            ),
            *(("let", s.target, s.expr, s.idle, s.clock) for s in program.statements),
            *(("output", output.signal) for output in program.outputs),
        ]
        nodes = walk(*(cell for row in rows for cell in row if isinstance(cell, Expr)))
        index = {expr: i for i, expr in enumerate(nodes)}
        graph = [(expr.op, expr.value, [index[arg] for arg in expr.args]) for expr in index]
        table = [[index[x] if isinstance(x, Expr) else x for x in row] for row in rows]
        digest = hashlib.sha256(repr((graph, table)).encode())
        digest.update(self.feed.times.tobytes() + self.feed.values.tobytes())
        return digest.hexdigest()

    def time_of(self, tick: int) -> float:
        return float(Fraction(tick) * self.program.step)


@dataclass(frozen=True)
class Batch:
    """Some runs of one job: their indices in the results, and a row of values for each."""

    job: Job
    runs: Runs
    values: Array


@dataclass(frozen=True)
class BatchOutcome:
    """The totals of each run in a batch, and the signal and the time of any fault."""

    metrics: Array
    faults: list[str]  # empty where there was none
    fault_times: Array
    backend: str
    note: str = ""  # why this was not the fastest backend
