"""Runs generated C on this computer, to record what its self-test should expect."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flatloop.codegen.targets.c.package import CLoop, SelfTestVectors, recorder_sources
from flatloop.model.analysis.evaluation import as_float
from flatloop.model.analysis.inputs import resting_value
from flatloop.model.ir.model import ModelInput
from flatloop.runtime.compiler import build_library, load_library

Rows = NDArray[np.float64]
_JITTERED_RUNS = 8
_GOLDEN = (5**0.5 - 1) / 2


def made_up_inputs(inputs: Sequence[ModelInput], ticks: int) -> Rows:
    """Returns a test signal for each input: a triangle wave with a frequency of its own.

    The wave starts at the input's resting value, and grows until it fills the input's range.
    """
    rows, progress = np.empty((ticks, len(inputs))), np.linspace(0, 1, ticks)
    for index, item in enumerate(inputs):
        rest = float(resting_value(item))
        low = as_float(item.low) if item.low else rest - 1 - abs(rest)
        high = as_float(item.high) if item.high else rest + 1 + abs(rest)
        turns = (6 + 12 * ((index + 1) * _GOLDEN % 1)) * progress
        wave = 1 - 4 * np.abs((turns + 0.25) % 1 - 0.5)  # unlike a sine, this needs no libm
        reach = np.minimum(1.2 * progress * progress * progress, 1) * wave
        rows[:, index] = np.clip(
            rest + reach * np.where(wave > 0, high - rest, rest - low), low, high
        )
        if item.is_whole:
            rows[:, index] = np.round(rows[:, index]) + 0.0
    return rows


def as_floats(rows: Rows, exact: Sequence[ModelInput], narrow: Sequence[ModelInput]) -> Rows:
    """Rounds inputs to float32. A value within its exact range stays within the float32 range."""
    with np.errstate(over="ignore"):
        rounded = rows.astype(np.float32).astype(float)
    for index, (wide, inner) in enumerate(zip(exact, narrow, strict=True)):
        is_inside = np.clip(rows[:, index], *_range(wide)) == rows[:, index]
        rounded[is_inside, index] = np.clip(rounded[is_inside, index], *_range(inner))
    return rounded


def _range(item: ModelInput) -> tuple[float, float]:
    return as_float(item.low) if item.low else -np.inf, as_float(item.high) if item.high else np.inf


class VectorRecorder:
    def __init__(self, loop: CLoop) -> None:
        self.loop = loop
        self._library = load_library(build_library(recorder_sources(loop), ".recorder.c"))
        self._library.flatloop_size.restype = ctypes.c_uint64
        pointer, counts = ctypes.c_void_p, [ctypes.c_uint64, ctypes.c_int64]
        self._library.flatloop_record.argtypes = [pointer, *counts, pointer, pointer, pointer]

    def run(self, inputs: Rows, jitter: int = 0) -> tuple[Rows, NDArray[np.int32]]:
        """Takes a step for each row from tick 0, and does not stop at a fault.

        Returns the outputs and the fault codes.
        """
        given = np.ascontiguousarray(inputs, dtype=float)
        outputs = np.empty((len(given), len(self.loop.program.outputs)))
        codes = np.empty(len(given), np.int32)
        state = np.empty(self._library.flatloop_size() // 8 + 1, np.uint64)
        arrays = (array.ctypes.data for array in (given, outputs, codes))
        self._library.flatloop_record(state.ctypes.data, jitter, len(given), *arrays)
        return outputs, codes

    def record(self, inputs: Rows) -> SelfTestVectors:
        """Records a run, with a tolerance for each output.

        A row of NaN is inserted halfway. That step has to fault and leave the state as it was.

        Another libm gives other last digits, so runs with such errors set the tolerances.
        """
        if inputs.shape[1]:
            inputs = np.insert(inputs, len(inputs) // 2, np.nan, axis=0)
        outputs, codes = self.run(inputs)
        tolerances = np.abs(outputs).max(axis=0) * (1e-5 if self.loop.precision.suffix else 1e-9)
        for seed in range(1, _JITTERED_RUNS + 1):
            jittered, its_codes = self.run(inputs, seed)
            in_step = np.logical_and.accumulate(its_codes == codes)
            moved = np.abs(jittered - outputs)[in_step].max(axis=0, initial=0)
            tolerances = np.maximum(tolerances, 2 * moved)
        return SelfTestVectors(
            inputs.tolist(), outputs.tolist(), codes.tolist(), tolerances.tolist()
        )
