"""Calibration recordings, read into one series for each muscle."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from flatloop.identify.layout import ColumnLayout
from flatloop.identify.series import (
    LONGEST_PULSE_GAP,
    Array,
    Indices,
    Series,
    amplitude,
    earliest,
    joined,
    latest,
    time_since,
    within_trains,
)
from flatloop.model.display import printable
from flatloop.model.errors import InputError, Position
from flatloop.model.parse.csv_reader import CsvTable, read_table
from flatloop.model.units import SECOND

MOST_MUSCLES = 16
LONGEST = 4 * 3600  # s for each muscle
LONGEST_INTERVAL = 0.2  # s between samples
PROTOCOL_CODES = {"1": "flexor", "-1": "extensor"}
_REST = {"", "0", "-", "none", "rest", "off", "baseline", "na", "n/a", "nan"}
_RELAXATION = 1.5  # s for which one muscle's torque shows in another's rows


@dataclass(frozen=True)
class Recording:
    muscles: dict[str, Series]
    unstimulated: list[str]  # named in some rows, but never given a current
    is_force: bool  # in N, with no lever to make it a torque
    is_protocol_log: bool  # if so, flexion is known to be positive


def read_recording(paths: Sequence[Path], layout: ColumnLayout) -> Recording:
    parts: dict[str, list[Series]] = {}
    spellings: dict[str, str] = {}
    forces, coded, idle = set(), [], []
    for path in paths:
        table = read_table(path, layout.headers)
        muscles = _muscles(table, layout)
        forces.add(layout.is_force(table) and not layout.lever)
        idle += [label for label, pieces in muscles.items() if not pieces]
        muscles = {label: pieces for label, pieces in muscles.items() if pieces}
        coded.append(muscles.keys() <= PROTOCOL_CODES.keys())
        for label, pieces in muscles.items():
            name = PROTOCOL_CODES[label] if coded[-1] else label
            parts.setdefault(spellings.setdefault(name.casefold(), name), []).extend(pieces)
    whole = Position(str(paths[0]))
    if len(forces) > 1:
        raise InputError("some files hold force and others torque", whole, "Fit them apart.")
    found = {name: joined(pieces) for name, pieces in parts.items()}
    for name, series in found.items():
        _require_usable_time(name, series, whole)
    return Recording(found, [name for name in idle if name not in found], forces.pop(), all(coded))


def _muscles(table: CsvTable, layout: ColumnLayout) -> dict[str, list[Series]]:
    t, current, angle, torque = (
        layout.numbers(table, role) for role in ("t", "current", "angle", "torque")
    )
    if layout.pulses:
        current = np.where(within_trains(t, _pulse_times(layout.pulses)), current, 0)
    if not current.any():
        hint = "Check the column of currents" + (
            " and the pulses' clock." if layout.pulses else "."
        )
        raise InputError("no muscle is stimulated: the current is 0 throughout", table.at(), hint)
    names, owner = _owners(table, layout, t, current)
    for index in range(len(names)):
        current[owner == index] = amplitude(t[owner == index], current[owner == index])
    everything, muscles = Series(t, current, angle, torque), {}
    for index, name in enumerate(names):
        since_other = time_since(t, (owner != index) & (current > 0))
        disturbed = (since_other >= 0) & (since_other < _RELAXATION) & (current == 0)
        rows = np.flatnonzero((owner == index) & ~disturbed)
        if current[rows].any():
            muscles[name] = [everything.rows(run) for run in _runs(rows, t, table, layout)]
        elif name.casefold() not in _REST:
            muscles[name] = []
    return muscles


def _owners(
    table: CsvTable, layout: ColumnLayout, t: Array, current: Array
) -> tuple[list[str], Indices]:
    """Returns the names of the muscles, and for each row the index of its muscle.

    A row marked as rest goes to the previous muscle while that relaxes, and then to the next
    muscle.
    """
    if layout.is_constant(table, "muscle"):
        return [layout.constants["muscle"]], np.zeros(len(t), dtype=np.intp)
    column = layout.column(table, "muscle")
    cells = [row[column.index] if column.index < len(row) else "" for _, row in table.rows]
    numbers: dict[str, int] = {}
    names: dict[str, str] = {}
    for cell in dict.fromkeys(cells):
        label = _label(cell)
        names.setdefault(label.casefold(), label)
        numbers[cell] = list(names).index(label.casefold())
        if len(names) > MOST_MUSCLES or len(label) > 60:
            cause = f"'{column.name}' must name up to {MOST_MUSCLES} muscles, each in a few words"
            at = table.at(cells.index(cell), column)
            raise InputError(cause, at, "Is it the right column? See --column muscle=HEADER.")
    owner = np.array([numbers[cell] for cell in cells])
    strong = np.abs(current) > 0.1 * np.abs(current).max()
    resting = np.isin(owner, [i for i, name in enumerate(names) if name in _REST])
    if "0" in names and strong[owner == list(names).index("0")].any():
        resting &= owner != list(names).index("0")  # 0 is a channel's number here
    if len(unnamed := np.flatnonzero(resting & strong)):
        at = table.at(int(unnamed[0]), column)
        raise InputError("this row has a current but no muscle", at, "Name the muscle.")
    use_next = (latest(~resting) < 0) | (
        (earliest(~resting) < len(t)) & (time_since(t, ~resting) > 2 * _RELAXATION)
    )
    return list(names.values()), owner[np.where(use_next, earliest(~resting), latest(~resting))]


def _label(cell: str) -> str:
    """Normalises a muscle's name or number, so that `1.0` and `1` are the same label."""
    text = printable(unicodedata.normalize("NFKC", cell))
    text = " ".join(text.replace("\u2212", "-").split())
    whole = re.fullmatch(r"([-+]?[0-9]{1,9})(?:[.,]0*)?", text)
    return str(int(whole[1])) if whole else text


def _runs(rows: Indices, t: Array, table: CsvTable, layout: ColumnLayout) -> list[Indices]:
    """Splits the rows where the clock starts again, as it may for each trial."""
    back = np.flatnonzero(np.diff(t[rows]) < 0) + 1
    runs = np.split(rows, back)
    for before, after in pairwise(runs):
        if t[before[-1]] - t[after[0]] < 0.5 or min(len(before), len(after)) < 10:
            column = layout.column(table, "t")
            cells = table.texts(column)
            cause = f"time runs backwards, from {cells[before[-1]]} to {cells[after[0]]}"
            at = table.at(int(after[0]), column)
            raise InputError(cause, at, "Sort the rows by time, or correct it.")
    return runs


def _pulse_times(path: Path) -> Array:
    table = read_table(path, ["t"])
    column = table.columns[0] if len(table.columns) == 1 else table.require("t")
    times = np.unique(table.times(column, SECOND))
    if len(times) < 2 or np.median(np.diff(times)) > LONGEST_PULSE_GAP:
        cause = "these are not the times of pulses in trains, at 10 Hz or more"
        hint = "Give a row for each pulse, in seconds or with a unit in the header."
        raise InputError(cause, table.at(None, column), hint)
    return times


def _require_usable_time(name: str, series: Series, at: Position) -> None:
    if not 0 < series.interval <= LONGEST_INTERVAL + 1e-9:
        cause = f"the samples of '{name}' are {series.interval:g} s apart"
        hint = (
            f"They must be at most {LONGEST_INTERVAL} s apart. If time is not in seconds, put its"
            " unit in the header, as in `t [ms]`."
        )
        raise InputError(cause, at, hint)
    if series.t[-1] > LONGEST:
        cause = f"the recording of '{name}' is longer than the limit of {LONGEST // 3600} hours"
        raise InputError(cause, at, "Cut it to the calibration, or check the unit of time.")
