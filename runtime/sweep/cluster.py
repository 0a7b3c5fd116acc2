"""Runs a sweep's chunks on a Dask cluster. Each worker compiles for its own processor."""

from __future__ import annotations

import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import lru_cache
from importlib import import_module
from importlib.metadata import version
from typing import Any

from flatloop.model.errors import InputError, Position
from flatloop.runtime.logs.feed import Array
from flatloop.runtime.sweep.engine import Engine, chunks_of
from flatloop.runtime.sweep.job import Batch, BatchOutcome
from flatloop.runtime.sweep.threads import Keep

_AT = Position("--scheduler")
_CONNECT_SECONDS = 10
_opening = threading.Lock()


def run_on_cluster(
    batches: Sequence[Batch], address: str, keep: Keep, advance: Callable[[float], None]
) -> None:
    """Runs the batches on a cluster. If a worker dies, Dask gives its chunks to the others."""
    try:
        distributed: Any = import_module("distributed")
    except ImportError:
        hint = "Install it with: pip install distributed"
        raise InputError("a sweep on a cluster needs Dask", _AT, hint) from None
    if not address.strip():  # Dask would fall back on its configuration
        raise InputError("the address is empty", _AT, "Write it as in tcp://HOST:8786.")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = f"no Dask scheduler answers at '{address}': {error}"
        raise InputError(cause, _AT, "Check the address, and that it is running.") from None
    with client:
        chunks = _submitted(client, batches)
        try:
            for future in distributed.as_completed(list(chunks), loop=client.loop):
                chunk, outcome = chunks.pop(future), future.result()
                if isinstance(outcome, str):
                    raise InputError(f"on a worker: {outcome}", _AT)
                keep(chunk, outcome)
                advance(len(chunk.runs))
        except (distributed.KilledWorker, CancelledError, OSError, ImportError) as error:
            cause = f"the cluster could not finish: {str(error) or type(error).__name__}"
            hint = "See that it runs, with flatloop on every worker, and then try again."
            raise InputError(cause, _AT, hint) from None


def _submitted(client: Any, batches: Sequence[Batch]) -> dict[Any, Batch]:
    threads = sum(client.nthreads().values())
    if not threads:
        warnings.warn("the cluster has no workers yet, so the sweep waits for one", stacklevel=2)
    chunks, own = {}, version("flatloop")
    for batch in batches:
        # Unlike scattered data, a task can be repeated if its worker dies.
        job = client.submit(bytes, pickle.dumps(batch.job), key=f"flatloop-job-{uuid.uuid4().hex}")
        for chunk in chunks_of(batch, threads or 1, batch.job.backend in ("c", "python")):
            chunks[client.submit(run_chunk, own, job, chunk.values, pure=False)] = chunk
    return chunks


def run_chunk(wanted: str, job: bytes, values: Array) -> BatchOutcome | str:
    """Runs a chunk on a worker. Returns the outcome, or the text of an error."""
    if (found := version("flatloop")) != wanted:
        return f"flatloop is version {found} there, and {wanted} here. Install the same on all."
    with _opening:
        engine = _engine(job)
    try:
        return engine.run(values)
    except InputError as error:
        return " ".join(f"{problem.cause}. {problem.hint}" for problem in error.problems)


@lru_cache(maxsize=4)
def _engine(job: bytes) -> Engine:
    return Engine(pickle.loads(job))  # from our own client, like the task that carries it
