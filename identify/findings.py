"""What a fit cannot tell, and when it is too poor to control a muscle with."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flatloop.identify.design import Design, nearest
from flatloop.identify.dynamics import BANDWIDTHS, DAMPINGS, DELAYS
from flatloop.identify.fit import AVERAGING, Fit
from flatloop.model.display import (
    degrees,
    milliamps,
    milliseconds,
)

LEAST_R2 = 0.5
LEAST_R2_AVERAGED = 0.8
DELAY_TOLERANCE = 0.01  # s
BANDWIDTH_TOLERANCE = 0.1
_MOST_EARLY_TORQUE = 0.15  # of the torque during a stimulation
_ENOUGH_FOR_A_TREND = 20  # stimulations
_WORST_BANDWIDTH_ERROR = 0.5
_NOTABLE_FATIGUE = 0.1


def flaws(fit: Fit) -> Iterator[str]:
    """Yields the reasons to reject a fit. Each test is written so that a NaN fails it."""
    if not (fit.r2 >= LEAST_R2 and fit.r2_averaged >= LEAST_R2_AVERAGED):
        yield (
            f"the model does not predict held-out stimulations: R2 is {fit.r2:.2f} (at least"
            f" {LEAST_R2} is needed), and {fit.r2_averaged:.2f} for means over {AVERAGING} s"
            f" (at least {LEAST_R2_AVERAGED})"
        )
        return
    if not fit.design.has_steps:
        yield "the current never steps, and ramps alone do not tell the delay from the bandwidth"
    if _comes_early(fit):
        yield "torque rises before the current: are they on one clock, and was the person relaxed?"
    if not fit.dynamics.delay < 0.99 * DELAYS[1]:
        yield f"the delay is {DELAYS[1]} s or more: are current and torque on one clock?"
    if _at_an_end(fit.dynamics.bandwidth, BANDWIDTHS):
        yield (
            f"the bandwidth is outside {BANDWIDTHS[0]} to {BANDWIDTHS[1]:g} Hz, as no muscle's is:"
            " check the unit of time, and the sensor for stimulation artefacts"
        )
    elif not fit.errors.bandwidth < _WORST_BANDWIDTH_ERROR * fit.dynamics.bandwidth:
        yield "the bandwidth changes by half from one part of the recording to another"


def unidentified(fit: Fit, interval: float, is_force: bool) -> Iterator[tuple[str, str]]:
    """Yields each quantity that the recording does not determine, with the reason."""
    design, dynamics, errors = fit.design, fit.dynamics, fit.errors
    if is_force:
        yield "peak_torque", "the recording holds a force; give --lever to make it a torque"
    elif not fit.samples.quiet.any():
        yield "peak_torque", "there are no rests, so the sensor's zero is inferred from the model"
    if len(design.levels) == 1:
        reason = f"there is only one intensity, {milliamps(design.levels[0])}"
        yield from (("recruitment", reason), ("threshold", reason))
    else:
        if len(fit.surface.currents) < 4:
            yield "recruitment", "fewer than three intensities gave torque, too few for its shape"
        low, high = fit.surface.threshold_between
        if low == 0 and high - fit.surface.threshold > 0.1 * design.levels[-1]:
            yield "threshold", f"the lowest intensity, {milliamps(high)}, is already well above it"
    if len(design.postures) == 1:
        yield (
            "angle_dependence",
            f"there is only one angle, {degrees(design.postures[0])}; its torque stands for all",
        )
    if interval > 2.5 * DELAY_TOLERANCE:
        spacing = milliseconds(interval, ".0f")
        yield "delay", f"samples are {spacing} apart, and it may be off by as much"
    elif dynamics.delay < 1e-3:
        yield "delay", "torque rises with the current or before it, as after smoothing or trimming"
    elif np.all(fit.samples.elapsed >= 0) and not fit.samples.quiet.any():
        yield "delay", "no sample shows the torque just before the current came on"
    elif errors.delay > DELAY_TOLERANCE:
        yield "delay", f"its standard error is {milliseconds(errors.delay, '.0f')}"
    if dynamics.bandwidth * interval > 0.25:
        yield (
            "bandwidth",
            f"samples {milliseconds(interval, '.0f')} apart are too few for so quick a muscle",
        )
    elif errors.bandwidth > BANDWIDTH_TOLERANCE * dynamics.bandwidth:
        yield "bandwidth", f"its standard error is {errors.bandwidth / dynamics.bandwidth:.0%}"
    if _at_an_end(dynamics.damping, DAMPINGS):
        yield "damping", f"it lies at an end of the range searched, {DAMPINGS[0]} to {DAMPINGS[1]}"


def remarks(fit: Fit) -> Iterator[str]:
    design = fit.design
    if design.most_held < 0.99 * design.levels[-1]:
        yield (
            f"{milliamps(design.levels[-1])} was cut short or tried at few angles, so it does not"
            " count as comfortable"
        )
    if design.is_stepwise and design.is_isometric and (untried := _untried(design)):
        yield f"{untried} pairs of intensity and angle were not tried; neighbours fill them in"
    if fit.samples.spikes:
        yield f"{fit.samples.spikes} lone readings, far from their neighbours, were left out"
    if (
        len(design.onsets) >= _ENOUGH_FOR_A_TREND
        and (fall := _torque_decline(fit)) > _NOTABLE_FATIGUE
    ):
        yield f"torque was {fall:.0%} lower in the last third than the first; the map is the mean"


def _at_an_end(value: float, ends: tuple[float, float]) -> bool:
    return not 1.01 * ends[0] < value < 0.99 * ends[1]


def _untried(design: Design) -> int:
    levels = nearest(design.levels, design.currents)
    tried = set(zip(levels, nearest(design.postures, design.angles), strict=True))
    return len(design.levels) * len(design.postures) - len(tried)


def _comes_early(fit: Fit) -> bool:
    elapsed, count = fit.samples.elapsed, fit.samples.count
    just_before = count * ((elapsed > -0.1) & (elapsed < 0))
    during = count * ((elapsed > 0) & (elapsed < fit.design.durations[fit.samples.trial]))
    if np.count_nonzero(just_before) < len(fit.design.onsets) / 2:
        return False
    early = np.average(fit.measured - fit.predicted, weights=just_before)
    return bool(early > _MOST_EARLY_TORQUE * np.average(fit.predicted, weights=during))


def _torque_decline(fit: Fit) -> float:
    third = 3 * fit.samples.trial // len(fit.design.onsets)
    weights = fit.samples.count * fit.predicted
    got, expected = (np.bincount(third, weights * y, 3) for y in (fit.measured, fit.predicted))
    if min(got[0], expected[0], expected[2]) <= 0:
        return 0.0
    return float(1 - (got[2] / expected[2]) / (got[0] / expected[0]))
