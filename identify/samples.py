"""Prepares a series for fitting: removes the passive torque, and averages samples in bins."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy.ndimage import median_filter

from flatloop.identify.design import SAME_ANGLE, Design, nearest
from flatloop.identify.series import Array, Indices, Mask, Series, time_since

_QUIET_AFTER = 0.8  # s without current
_FINE, _COARSE = 0.01, 0.1  # s; the width of a bin just after a change of current, and elsewhere
_TRANSIENT = 1.0  # s
_SPIKE = 8  # deviations of the noise


@dataclass(frozen=True)
class Drive:
    """The stimulation as pieces, each with a constant current from `start` until `stop`."""

    start: Array
    stop: Array
    current: Array
    angle: Array


@dataclass(frozen=True)
class Samples:
    """The means over bins of time.

    With `count` and `scatter`, the squared error over all rows can be computed from the bins.
    """

    drive: Drive
    t: Array
    angle: Array
    torque: Array
    count: Array
    scatter: Array  # the squared deviations from the bin's mean
    trial: Indices
    group: Indices  # bins that share an offset of the sensor
    quiet: Mask  # bins in which the muscle is surely relaxed
    elapsed: Array  # since the stimulation began
    spikes: int  # rows left out

    def offsets(self, values: Array, chosen: Mask) -> Array:
        """Returns for each bin the mean of `values` over the chosen bins of its group."""
        weights = self.count * chosen
        sums, totals = np.bincount(self.group, weights * values), np.bincount(self.group, weights)
        means = np.full(len(sums), sums.sum() / totals.sum())
        return np.asarray(np.divide(sums, totals, out=means, where=totals > 0)[self.group])

    def centred(self, values: Array, chosen: Mask) -> Array:
        """Removes the offsets, and weights for least squares. Bins that are not chosen give 0."""
        return np.asarray((values - self.offsets(values, chosen)) * np.sqrt(self.count * chosen))


def samples_of(series: Series, design: Design) -> Samples:
    on = series.current > 0
    quiet = time_since(series.t, on) >= _QUIET_AFTER
    spikes = _spikes(series.torque)
    kept = ~spikes & _in_posture(series, design)
    torque = series.torque - _passive(series, quiet & kept)

    opens = _opens_a_bin(series, design)
    bins = np.cumsum(opens) - 1
    count = np.bincount(bins, kept).astype(float)
    used = count > 0
    first = np.flatnonzero(opens)[used]

    def mean(values: Array) -> Array:
        return np.asarray(np.bincount(bins, values * kept) / np.maximum(count, 1))

    t, trial = mean(series.t)[used], design.trial[first]
    return Samples(
        drive=_drive(series, opens),
        t=t,
        angle=mean(series.angle)[used],
        torque=mean(torque)[used],
        count=count[used],
        scatter=np.bincount(bins, kept * (torque - mean(torque)[bins]) ** 2)[used].astype(float),
        trial=trial,
        group=_groups(design, trial, quiet[first]),
        quiet=quiet[first],
        elapsed=t - series.t[design.onsets][trial],
        spikes=int(spikes.sum()),
    )


def _opens_a_bin(series: Series, design: Design) -> Mask:
    edges = np.roll(series.before_gap, 1) | np.diff(series.current > 0, prepend=False)
    edges |= np.abs(np.diff(series.current, prepend=0)) > 0.05 * design.levels[-1]
    edges |= np.diff(design.trial, prepend=0) != 0
    since_edge = time_since(series.t, edges)
    width = np.where(since_edge < _TRANSIENT, _FINE, _COARSE)
    return np.asarray(edges | (np.diff(np.floor(since_edge / width + 1e-6), prepend=-1) != 0))


def _drive(series: Series, opens: Mask) -> Drive:
    bins = np.cumsum(opens) - 1
    on, start, rows = series.current[opens] > 0, series.t[opens], np.bincount(bins)
    stop = start + np.bincount(bins, series.holds)
    current, angle = (np.bincount(bins, values) / rows for values in (series.current, series.angle))
    return Drive(start[on], stop[on], current[on], angle[on])


def _spikes(torque: Array) -> Mask:
    """Marks single readings that lie far outside both the noise and the signal's range."""
    smooth = median_filter(torque, 5, mode="nearest")
    noise = 1.05 * np.median(np.abs(np.diff(torque)))
    swing = np.ptp(np.quantile(smooth, [0.02, 0.98]))
    return np.asarray(np.abs(torque - smooth) > max(_SPIKE * noise, swing / 2))


def _in_posture(series: Series, design: Design) -> Mask:
    """Marks all rows except the rests in which the arm is moved to another angle."""
    if not design.is_isometric:
        return np.ones(len(series.t), dtype=bool)
    away = np.minimum(
        np.abs(series.angle - design.angles[design.trial]),
        np.abs(series.angle - series.angle[design.onsets][design.trial]),
    )
    return np.asarray((series.current > 0) | (away < SAME_ANGLE / 2))


def _passive(series: Series, quiet: Mask) -> Array:
    """Returns the torque of gravity and stiffness in each row, fitted as a function of angle.

    Only rests are used, because in a rig that yields, the angle also depends on the muscle's
    torque.
    """
    angle = series.angle[quiet]
    if len(angle) < 20:
        return np.zeros(len(series.t))
    places = np.count_nonzero(np.bincount(np.round((angle - angle.min()) / 0.2).astype(int)))
    if places < 2:
        return np.zeros(len(series.t))
    curve = Polynomial.fit(angle, series.torque[quiet], min(int(places) - 1, 4))
    return np.asarray(curve(np.clip(series.angle, angle.min() - 0.1, angle.max() + 0.1)))


def _groups(design: Design, trial: Indices, quiet: Mask) -> Indices:
    """Returns for each bin the number of the group whose sensor offset it shares.

    Each stimulation with rests starts a group. If too few have rests, each angle is a group.
    """
    rested = np.bincount(trial, quiet, len(design.onsets)) >= 2
    place = nearest(design.postures, design.angles)
    if rested.mean() < 0.7:
        return place[trial]
    return np.cumsum(rested | (np.diff(place, prepend=-1) != 0))[trial]
