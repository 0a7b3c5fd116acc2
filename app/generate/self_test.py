"""Records the test vectors of a self-test, and measures how far float32 is from double."""

from __future__ import annotations

import warnings
from fractions import Fraction

import numpy as np

from flatloop.codegen.targets.c.package import CLoop, SelfTestVectors
from flatloop.model.errors import InputError
from flatloop.model.ir.model import Model
from flatloop.runtime.logs.feed import Feed
from flatloop.runtime.self_test_vectors import Rows, VectorRecorder, as_floats, made_up_inputs
from flatloop.runtime.simulate import count_ticks, loop_for, tick_times

DEFAULT_TICKS = 2000
MOST_VALUES = 400_000  # as doubles, they still fit in the emulated board's 4 MiB of flash
_LOOSE = 0.02  # of an output's largest size


def record(
    model: Model, loop: CLoop, feed: Feed | None, duration: Fraction | None
) -> tuple[SelfTestVectors, dict[str, float]]:
    """Returns the vectors and, for float32, each output's largest deviation from double."""
    inputs = _inputs(model, feed, duration)
    recorder, deviations = VectorRecorder(loop), {}
    if loop.precision.suffix:
        exact, _ = loop_for(model, "c").run(inputs)
        inputs = as_floats(inputs, model.inputs, loop.program.inputs)
        gaps = np.abs(recorder.run(inputs[: len(exact)])[0] - exact).max(axis=0, initial=0)
        deviations = {o.name: float(gap) for o, gap in zip(model.outputs, gaps, strict=True)}
    recording = recorder.record(inputs)
    _warn_if_weak(model, recording)
    return recording, deviations


def _inputs(model: Model, feed: Feed | None, duration: Fraction | None) -> Rows:
    most = max(1, MOST_VALUES // (1 + len(model.inputs) + len(model.outputs)))
    if duration is None and feed is not None and feed.times[-1] > 0:
        duration = Fraction(feed.times[-1]) + model.step / 10**6
    ticks = min(DEFAULT_TICKS, most) if duration is None else count_ticks(model, duration)
    if ticks > most:
        cause = f"the self-test's recording passes the limit of {MOST_VALUES} values"
        hint = f"Give a --duration of at most {float((most - 1) * model.step):.6g} s."
        raise InputError(cause, hint=hint)
    if feed is None:
        return made_up_inputs(model.inputs, ticks)
    return feed.at(tick_times(model.step, 0, ticks), float(model.step))


def _warn_if_weak(model: Model, recording: SelfTestVectors) -> None:
    faults = np.count_nonzero(recording.faults)
    if faults > 1 + len(recording.faults) // 2:
        warnings.warn(
            f"{faults} of the self-test's {len(recording.faults)} steps fault, so it tests little. "
            "Give it inputs with --input.",
            stacklevel=2,
        )
    sizes = np.abs(recording.outputs).max(axis=0)
    for output, tolerance, size in zip(model.outputs, recording.tolerances, sizes, strict=True):
        if tolerance > _LOOSE * size:
            warnings.warn(
                f"'{output.name}' is so sensitive to rounding that the self-test allows it an "
                f"error of {tolerance:.2g}. A shorter --duration may tighten that.",
                stacklevel=2,
            )
