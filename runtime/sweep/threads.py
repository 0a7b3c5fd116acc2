"""Spreads chunks over this machine's cores. Compiled code runs without Python's lock."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from flatloop.runtime.compiler import find_compiler
from flatloop.runtime.cores import usable_cores
from flatloop.runtime.sweep.engine import Engine, chunks_of
from flatloop.runtime.sweep.job import Batch, BatchOutcome

Keep = Callable[[Batch, BatchOutcome], None]


class _StoppedError(Exception):
    pass


def run_on_threads(
    batches: Sequence[Batch],
    threads: int | None,
    keep: Keep,
    advance: Callable[[float], None],
    engines: Mapping[int, Engine] | None = None,
) -> None:
    """Calls `keep` for each finished chunk, and `advance` as work is done.

    No two of these calls run at the same time. A caller that runs the same jobs again can keep
    their `engines`, by the id of the job.
    """
    backend = batches[0].job.backend or ("lanes" if find_compiler() else "python")
    threads = 1 if backend == "python" else threads or usable_cores()
    pending = deque(
        (engine, chunk)
        for batch, engine in (
            (b, engines[id(b.job)] if engines else Engine(b.job)) for b in batches
        )
        for chunk in chunks_of(batch, threads, backend != "lanes")
    )
    stop, lock = threading.Event(), threading.Lock()

    def run(engine: Engine, chunk: Batch) -> None:
        left = float(len(chunk.runs))

        def advanced(runs: float) -> None:
            nonlocal left
            left -= runs
            if stop.is_set() and left > 1e-6:
                raise _StoppedError
            with lock:
                advance(runs)

        outcome = engine.run(chunk.values, advanced)
        with lock:
            keep(chunk, outcome)
            advance(left)  # the work that faults cut short

    def work() -> None:
        try:
            while True:
                with lock:
                    if stop.is_set() or not pending:
                        return
                    task = pending.popleft()
                run(*task)
        except _StoppedError:
            return
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(threads) as pool:
        try:
            workers = [pool.submit(work) for _ in range(min(threads, len(pending)))]
            while wait(workers, timeout=0.2).not_done:  # Windows sees Ctrl-C only between waits
                pass
        finally:
            stop.set()
    for worker in workers:
        worker.result()
