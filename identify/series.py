"""One muscle's samples, and what can be read from its current alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

LONGEST_PULSE_GAP = 0.11  # s; stimulators fuse a contraction from about 10 Hz on
_SHORTEST_GAP = 0.25  # s
_LONGEST_PAUSE = 4.0  # s; a contraction has almost ended by then
_ROUNDING = 1e-6  # s
_NOISE_FLOOR = 0.03  # of the usual top current


@dataclass(frozen=True)
class Series:
    """Samples in SI, in order of time. A current holds until the next row."""

    t: Array
    current: Array
    angle: Array
    torque: Array

    def rows(self, chosen: Mask | Indices) -> Series:
        return Series(self.t[chosen], self.current[chosen], self.angle[chosen], self.torque[chosen])

    @property
    def interval(self) -> float:
        """Returns the median time between samples."""
        steps = np.diff(self.t)
        return float(np.median(steps[steps > 0])) if steps.any() else 0.0

    @property
    def before_gap(self) -> Mask:
        """Marks the rows after which the recording pauses. The current is taken to stop there."""
        return np.diff(self.t, append=np.inf) > max(_SHORTEST_GAP, 10 * self.interval)

    @property
    def holds(self) -> Array:
        """Returns how long the current of each row lasts."""
        return np.where(self.before_gap, self.interval, np.diff(self.t, append=self.t[-1]))


def joined(parts: list[Series]) -> Series:
    """Joins series on one clock from 0, with a pause between them. Long pauses are shortened."""
    steps = np.concatenate([np.diff(part.t, prepend=-np.inf) for part in parts])
    t = np.cumsum(np.minimum(steps, _LONGEST_PAUSE)) - _LONGEST_PAUSE
    current, angle, torque = np.hstack([[p.current, p.angle, p.torque] for p in parts])
    return Series(t, current, angle, torque)


def latest(marked: Mask) -> Indices:
    """Returns for each row the index of the last marked row at or before it, or else −1."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))


def earliest(marked: Mask) -> Indices:
    """Returns for each row the index of the first marked row at or after it, or else the length."""
    return len(marked) - 1 - latest(marked[::-1])[::-1]


def time_since(t: Array, marked: Mask) -> Array:
    last = latest(marked)
    return np.where(last < 0, np.inf, t - t[last])


def time_until(t: Array, marked: Mask) -> Array:
    return time_since(-t[::-1], marked[::-1])[::-1]


def amplitude(t: Array, measured: Array) -> Array:
    """Recovers a stimulator's amplitude setting from the current that was logged.

    This removes the sign, the noise at rest, and the gaps between pulses.
    """
    current = np.abs(measured)
    if not current.any():
        return current
    current = np.where(current > _NOISE_FLOOR * np.quantile(current[current > 0], 0.99), current, 0)
    on = current > 0
    since, until = time_since(t, on), time_until(t, on)
    is_held = ~on & (since + until < LONGEST_PULSE_GAP) & (since >= 0) & (until >= 0)
    pulses = t[on & ~np.roll(on, 1)]
    if len(pulses) > 2 and 0 < (interval := np.median(np.diff(pulses))) < LONGEST_PULSE_GAP:
        # A train's last pulse counts like the others.
        is_held |= (since >= 0) & (since < interval - _ROUNDING)
    return np.where(is_held, current[latest(on)], current)


def within_trains(t: Array, pulses: Array) -> Mask:
    """Marks the times within a pulse train. A train's last pulse lasts one median interval."""
    steps = np.diff(pulses)
    interval = float(np.median(steps))
    lasts = np.append(np.where(steps < 2.5 * interval, steps, interval), interval)
    last = np.searchsorted(pulses, t + _ROUNDING, side="right") - 1
    return np.asarray((last >= 0) & (t - pulses[last] < lasts[last] - _ROUNDING))
