"""The stimulations that a muscle was given: their currents, angles and durations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d

from flatloop.identify.series import Array, Indices, Mask, Series, latest, time_since, time_until

SAME_ANGLE = np.radians(4)
_SAME_CURRENT = 0.03  # of the top current
_LEAD_IN = 1.0  # s of rest that belong to the stimulation after them
_SHORTEST = 0.1  # s; anything shorter is a glitch
_LONGEST = 12.0  # s; a longer run of current is held out in pieces
_COMPLETE = 0.9  # of the usual duration
_MOST_LEVELS, _MOST_ANGLES = 12, 10


@dataclass(frozen=True)
class Design:
    trial: Indices  # for each row: the stimulation that it belongs to, with the rests around it
    onsets: Indices  # each stimulation's first row; the next three fields also have one each
    currents: Array
    angles: Array
    durations: Array
    levels: Array  # the currents at which the map is fitted, rising
    postures: Array  # the angles at which the map is fitted, rising
    is_stepwise: bool  # every current was one of the levels
    is_isometric: bool
    has_steps: bool  # the current jumps at times, as the dynamics need
    most_held: float  # the greatest current that the recording shows to be tolerated


def design_of(series: Series) -> Design | None:
    """Finds the stimulations in a series. Returns None if there is none."""
    on = series.current > 0
    onsets = _onsets(series)
    if not len(onsets):
        return None
    begun = np.maximum(np.searchsorted(onsets, np.arange(len(on)), side="right") - 1, 0)
    starts = np.zeros(len(on), dtype=bool)
    starts[onsets] = True
    until = time_until(series.t, starts)
    leads_in = ~on & (until < _LEAD_IN) & (until < time_since(series.t, on))
    trial = np.where(leads_in & (latest(starts) >= 0), begun + 1, begun)

    stimulated = np.flatnonzero(on)
    rows = np.split(stimulated, np.searchsorted(stimulated, onsets[1:]))
    currents, current_spread = _summaries(series.current, rows)
    angles, angle_spread = _summaries(series.angle, rows)
    durations = np.bincount(begun[on], series.holds[on], len(onsets)).astype(float)

    tolerance = _SAME_CURRENT * currents.max()
    levels = (
        _clusters(currents, tolerance, _MOST_LEVELS) if current_spread < 3 * tolerance else None
    )
    is_isometric = bool(angle_spread < 2 * SAME_ANGLE)
    postures = _clusters(angles, SAME_ANGLE, _MOST_ANGLES) if is_isometric else None
    places = nearest(postures, angles) if postures is not None else np.zeros(len(angles), int)
    if levels is None:
        tops = _sustained(series, rows)
        levels = np.linspace(min(series.current[on].min(), tops.max() / 2), tops.max(), 10)
        # A single stimulation may be a mistake of the operator or of the logger.
        tolerated = min(np.sort(tops)[-2:][0], _at_half_of_the_angles(tops, places))
        most_held, is_stepwise = float(tolerated or levels[0]), False
    else:
        completed = durations + series.interval >= _COMPLETE * np.median(durations)
        most_held, is_stepwise = _most_completed(levels, currents, places, completed), True
    if postures is None:
        low, high = np.quantile(series.angle[on], [0.005, 0.995])
        postures = np.linspace(low, high, int(np.clip((high - low) / SAME_ANGLE / 2, 2, 6)))
    jumps = np.abs(np.diff(series.current * ~series.before_gap, prepend=0))
    has_steps = np.count_nonzero(jumps > 0.15 * levels[-1]) >= 3
    return Design(
        trial, onsets, currents, angles, durations, levels, postures, is_stepwise, is_isometric,
        bool(has_steps), most_held,
    )  # fmt: skip


def nearest(points: Array, values: Array) -> Indices:
    return np.searchsorted((points[1:] + points[:-1]) / 2, values)


def _onsets(series: Series) -> Indices:
    """Returns the rows where the current comes on, or steps to a new level and stays there."""
    t, current = series.t, series.current
    on = current > 0
    step = 2 * _SAME_CURRENT * np.quantile(current[on], 0.9)
    fresh: Mask = ~np.roll(on & ~series.before_gap, 1)
    changes = np.flatnonzero(fresh & on | (np.abs(np.diff(current, prepend=0)) > step) & on)
    stops = np.flatnonzero(~on | series.before_gap)
    onsets: list[int] = []
    for row in changes.tolist():
        end = stops[np.searchsorted(stops, row)]
        is_new = fresh[row] or not onsets or t[row] - t[onsets[-1]] > 5 * _SHORTEST
        if is_new and t[end] - t[row] >= (_SHORTEST if fresh[row] else 3 * _SHORTEST):
            onsets.append(row)
    pieces = []
    for row, following in zip(onsets, [*onsets[1:], len(t) - 1], strict=False):
        end = min(stops[np.searchsorted(stops, row)], following)
        count = int(np.ceil((t[end] - t[row]) / _LONGEST))
        pieces += [row, *np.searchsorted(t, np.linspace(t[row], t[end], count + 1)[1:-1])]
    return np.unique(np.array(pieces, dtype=np.intp))


def _summaries(values: Array, rows: list[Indices]) -> tuple[Array, float]:
    """Returns the median of each stimulation, and the usual spread within a stimulation."""
    low, middle, high = np.transpose([np.quantile(values[own], [0.2, 0.5, 0.8]) for own in rows])
    return middle, float(np.quantile(high - low, 0.75))


def _clusters(values: Array, tolerance: float, most: int) -> Array | None:
    """Groups values into the few levels that were intended. Returns None if they are spread out."""
    ordered = np.sort(values)
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > tolerance) + 1)
    if len(groups) > most or max(np.ptp(group) for group in groups) > 2 * tolerance:
        return None
    return np.array([group[(len(group) - 1) // 2] for group in groups])


def _most_completed(levels: Array, currents: Array, places: Indices, completed: Mask) -> float:
    """Returns the greatest current that was held for the full time at half of the angles.

    A stimulation that was cut short may have hurt, so it does not count. If no current qualifies,
    the result is the lowest one that was completed.
    """
    tolerated = _at_half_of_the_angles(currents * completed, places) or currents[completed].min()
    return float(min(tolerated, levels[nearest(levels, np.array([tolerated]))[0]]))


def _sustained(series: Series, rows: list[Indices]) -> Array:
    """Returns the highest current of each stimulation that lasted half a second.

    If no current lasted that long, a shorter time is used.
    """
    for seconds in (0.5, _SHORTEST):
        size = max(1, round(seconds / series.interval))
        lasting = minimum_filter1d(series.current, size, mode="constant")
        if (tops := np.array([lasting[own].max() for own in rows])).any():
            return tops
    return np.full(len(rows), series.current[series.current > 0].min())


def _at_half_of_the_angles(currents: Array, places: Indices) -> float:
    """Returns the greatest current that was reached at half of the angles or more."""
    tops = sorted(currents[places == place].max() for place in np.unique(places))
    return float(tops[len(tops) // 2])
