"""Simulates several runs at once with SIMD, on this processor's widest instructions."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from flatloop.codegen.passes.pipeline import prepare
from flatloop.codegen.targets.simd.source import (
    FAULT_CODE,
    FAULT_TICK,
    FIRST_TOTAL,
    LANES,
    layout_of,
    scratch_size,
    simd_sources,
)
from flatloop.codegen.targets.simd.split import split
from flatloop.model.analysis.evaluation import as_float
from flatloop.model.errors import InputError, Position, suggest
from flatloop.runtime.compiler import CompilerError, build_library, load_library
from flatloop.runtime.logs.feed import Array
from flatloop.runtime.loops import CompiledLoop
from flatloop.runtime.result import Fault
from flatloop.runtime.simulate import chunks
from flatloop.runtime.sweep.job import BatchOutcome, Job

VECTORS = {
    "avx512": (8, ("-mavx512f", "-mavx512dq", "-mfma")),
    "avx2": (4, ("-mavx2", "-mfma")),
    "portable": (2, ()),
}
# Flags are named, not `-march=native`, because machines of several kinds may share one cache.
_PROBE = """
int widest(void)
{
#if defined(__x86_64__) && !defined(_WIN32) /* gcc misaligns wide vectors on Windows' stack */
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 2;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 8 : 4;
#else
    return 2;
#endif
}

int is_gcc(void)
{
#if defined(__GNUC__) && !defined(__clang__)
    return 1;
#else
    return 0;
#endif
}
"""
# On x86, gcc leaves the order of instructions to the processor, which cannot see that far ahead.
_SCHEDULING = ("-fschedule-insns", "-fsched-pressure")
_MOST_KEPT = 2**22  # shared values; a longer run computes them again for each batch
_SLAB = 2 * 10**8  # statements times runs times ticks in a call; a sweep can stop between calls
_LONG_SOURCE, _LONGEST_SOURCE = 200_000, 1_200_000  # characters; the longest compiles in a minute


def _probe() -> ctypes.CDLL:
    return load_library(build_library({"probe.c": _PROBE}, "probe.c"))


def widest_vectors() -> str:
    """Returns this processor's widest instruction set, up to `$FLATLOOP_VECTORS` if that is set."""
    most = os.environ.get("FLATLOOP_VECTORS") or "avx512"
    if most not in VECTORS:
        cause = f"there are no vectors called '{most}'"
        raise InputError(cause, Position("FLATLOOP_VECTORS"), suggest(most, VECTORS))
    width = _probe().widest()
    return next(name for name in VECTORS if VECTORS[name][0] <= min(width, VECTORS[most][0]))


class SimdRunner:
    """A job that is compiled for SIMD. Several threads may run batches of it at once."""

    def __init__(self, job: Job, vectors: str) -> None:
        self.job, self.vectors = job, vectors
        self.width, flags = VECTORS[vectors]
        parts = split(prepare(job.program, reuse_time=False), [*job.varied, *job.taps])
        self.program, self.shared, self.layout = parts.lanes, parts.shared, layout_of(parts.lanes)
        sources = simd_sources(parts.lanes, job.reductions, job.taps)
        if len(sources[LANES]) > _LONGEST_SOURCE:
            raise CompilerError("the diagram is too large to compile for vectors")
        tuning = ["-O2", *(_SCHEDULING if _probe().is_gcc() else ())]
        tuning = tuning if len(sources[LANES]) < _LONG_SOURCE else ["-O1"]
        options = [*tuning, f"-DWIDTH={self.width}", *flags]
        self.library = load_library(build_library(sources, LANES, options))
        pointer, whole = ctypes.c_void_p, ctypes.c_int64
        self.library.lanes_start.argtypes = [pointer, whole]
        self.library.lanes_run.argtypes = [pointer, whole, whole, whole, pointer, pointer]
        is_small = job.ticks * max(len(self.shared.outputs), 1) <= _MOST_KEPT
        self.kept = list(self.shared_pieces()) if is_small else None
        if not is_small:
            CompiledLoop(self.shared)  # so that a compiler's failure shows now

    def shared_pieces(self) -> Iterator[Array | Fault]:
        """Yields rows of the signals that all runs share, and then their fault if they have one."""
        try:
            for _, rows in chunks(CompiledLoop(self.shared), self.job.feed, self.job.ticks):
                yield np.array(rows, order="C")
        except Fault as fault:
            yield fault

    def run(self, values: Array, advance: Callable[[float], None]) -> BatchOutcome:
        """Runs a batch. `advance` is told of progress, in runs, and may raise to stop it."""
        state = self.started(values)
        ending = self.advanced(state, self.kept or self.shared_pieces(), len(values), advance)
        by_run = state[:, : FIRST_TOTAL + len(self.job.reductions)].transpose(0, 2, 1)
        by_run = by_run.reshape(-1, by_run.shape[2])[: len(values)]
        faults, times = [], np.full(len(values), np.nan)
        for run, (code, tick) in enumerate(by_run[:, [FAULT_CODE, FAULT_TICK]].tolist()):
            if code:
                faults.append(self.program.faults[int(code) - 1].signal)
                times[run] = self.job.time_of(int(tick))
            else:
                faults.append(ending.signal if ending else "")
                times[run] = ending.time if ending else np.nan
        return BatchOutcome(by_run[:, FIRST_TOTAL:], faults, times, f"{self.vectors} lanes")

    def started(self, values: Array) -> Array:
        """Returns the initial state by block, slot and lane. Spare lanes repeat the last run."""
        blocks = -(-len(values) // self.width)
        state = _aligned((blocks, self.layout.size, self.width))
        for item in self.program.parameters:
            state[:, self.layout.slots[item.symbol]] = as_float(item.value)
        padded = values[np.minimum(np.arange(blocks * self.width), len(values) - 1)]
        for name, column in zip(self.job.varied, padded.T, strict=True):
            state[:, self.layout.slots[name]] = column.reshape(blocks, self.width)
        self.library.lanes_start(state.ctypes.data, blocks)
        return state

    def advanced(
        self,
        state: Array,
        pieces: Iterable[Array | Fault],
        runs: int,
        advance: Callable[[float], None],
    ) -> Fault | None:
        tested = _aligned((scratch_size(self.program), self.width))
        slab, tick = 1 + _SLAB // (runs * (len(self.program.statements) + 1)), 0
        for piece in pieces:
            if isinstance(piece, Fault):
                return piece
            for start in range(0, len(piece), slab):
                rows = piece[start : start + slab]
                self.library.lanes_run(
                    state.ctypes.data, len(state), tick, len(rows), rows.ctypes.data,
                    tested.ctypes.data,
                )  # fmt: skip
                tick += len(rows)
                advance(runs * len(rows) / self.job.ticks)
                if state[:, FAULT_CODE].all():
                    return None
        return None


def _aligned(shape: tuple[int, ...]) -> Array:
    """Returns zeros that start on a 64-byte boundary, as the widest vectors need."""
    size = int(np.prod(shape))
    room = np.zeros(size + 8)
    skipped = -room.ctypes.data % 64 // 8
    return room[skipped : skipped + size].reshape(shape)
