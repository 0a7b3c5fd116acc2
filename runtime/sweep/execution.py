"""Carries out a plan: picks up saved chunks, runs the rest, and writes the results."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from flatloop.model.files import is_stream
from flatloop.runtime.sweep.checkpoints import Journal
from flatloop.runtime.sweep.job import Batch, BatchOutcome
from flatloop.runtime.sweep.result import SweepResult
from flatloop.runtime.sweep.threads import run_on_threads


def run_batches(
    batches: Sequence[Batch],
    result: SweepResult,
    out: Path | None,
    threads: int | None,
    scheduler: str | None,
    advance: Callable[[float], None],
) -> None:
    """Fills `result`. If it is stopped, a note on the exception says how much has been saved."""
    journal = Journal(out, batches) if out and not is_stream(out) else None
    done = np.zeros(len(result.faulted), dtype=bool)
    for runs, outcome in journal.read() if journal else ():
        result._fill(runs, outcome)
        done[runs] = True
    result._resumed = int(done.sum())
    advance(result._resumed)
    left = [(batch, ~done[batch.runs]) for batch in batches]
    todo = [Batch(b.job, b.runs[mask], b.values[mask]) for b, mask in left if mask.any()]
    noted = {""}

    def keep(chunk: Batch, outcome: BatchOutcome) -> None:
        if journal:
            journal.add(chunk.runs, outcome)
        result._fill(chunk.runs, outcome)
        done[chunk.runs] = True
        if outcome.note not in noted:
            noted.add(outcome.note)
            warnings.warn(outcome.note, stacklevel=2)

    try:
        with journal.opened() if journal else nullcontext():
            if todo and scheduler is not None:
                from flatloop.runtime.sweep.cluster import run_on_cluster

                run_on_cluster(todo, scheduler, keep, advance)
            elif todo:
                run_on_threads(todo, threads, keep, advance)
        if out:
            result.to_csv(out)
    except BaseException as stop:
        if journal and done.any():
            saved = f"{done.sum()} of {len(done)} runs are saved in {journal.path}"
            stop.add_note(f"{saved}. The same sweep goes on from there.")
        raise
    if journal:
        journal.remove()
