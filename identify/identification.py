"""Fits each muscle in a person's recordings, and holds the result."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flatloop.identify.layout import ColumnLayout, quantity
from flatloop.identify.muscle import Muscle, identify_muscle
from flatloop.identify.participant import participant_text
from flatloop.identify.recording import read_recording
from flatloop.identify.series import Array
from flatloop.identify.sides import SIDES, Sides, assign_sides
from flatloop.model.errors import InputError, Position, Problem, suggest
from flatloop.model.files import write_whole

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, repr=False)
class Identification:
    """The fitted muscles of one person. `fit_recording` makes one."""

    _paths: tuple[Path, ...]
    _muscles: Mapping[str, Muscle]
    _sides: Sides
    _is_force: bool
    _digests: Mapping[str, str]

    def __repr__(self) -> str:
        return f"<Identification of {', '.join(self._muscles)}>"

    @property
    def accepted(self) -> bool:
        """Says whether every fit is good enough for a controller."""
        return not any(muscle.flaws for muscle in self._muscles.values())

    @property
    def notes(self) -> list[str]:
        """Returns the notes on the whole identification. Each muscle also has its own notes."""
        if not self.accepted:
            return []
        if self._sides.doubts:
            return [cause for cause, _ in self._sides.doubts]
        used = self._sides.muscles
        return [
            *self._sides.notes,
            *(
                f"'{name}' has no place in the file"
                for name in self._muscles
                if not self._side(name)
            ),
            *(
                f"there is no {side}, so its comfort limit is 0"
                for side in SIDES
                if side not in used
            ),
        ]

    def to_json(self) -> dict[str, Any]:
        """Returns what `flatloop identify --json` prints, in SI."""
        muscles = {
            name: muscle.to_json() | {"side": self._side(name)}
            for name, muscle in self._muscles.items()
        }
        return {"format": 1, "muscles": muscles, "accepted": self.accepted, "notes": self.notes}

    def torque(self, muscle: str, currents: ArrayLike, angles: ArrayLike) -> Array:
        """Returns the magnitude of the steady torque, in SI.

        The result has a row for each angle and a column for each current.
        """
        if (fit := self._muscles[_known(muscle, self._muscles, "muscle")].fit) is None:
            raise InputError(f"'{muscle}' could not be fitted")
        return fit.surface.table(np.atleast_1d(currents), np.atleast_1d(angles)).T

    def save(self, path: PathLike) -> None:
        """Writes the participant file.

        Raises InputError if a fit is bad, or if it is unclear which side a muscle is on.
        """
        at = Position(str(self._paths[0]))
        if Path(path).resolve() in [source.resolve() for source in self._paths]:
            raise InputError("the recording would be overwritten", at, "Write to another path.")
        problems = [
            Problem(f"'{name}': {flaw}", at, f"Calibrate it again, or give --skip '{name}'.")
            for name, muscle in self._muscles.items()
            for flaw in muscle.flaws
        ] or [Problem(cause, at, hint) for cause, hint in self._sides.doubts]
        if problems:
            raise InputError.of(problems)
        muscles = {side: self._muscles[name] for side, name in self._sides.muscles.items()}
        write_whole(Path(path), participant_text(muscles, self._digests))

    def _side(self, name: str) -> str | None:
        return next((side for side, own in self._sides.muscles.items() if own == name), None)


def fit_recording(
    path: PathLike,
    /,
    *more_paths: PathLike,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, str] | None = None,
    pulses: PathLike | None = None,
    lever: str | None = None,
    flexor: str | None = None,
    extensor: str | None = None,
    skip: Iterable[str] = (),
    comfort: Mapping[str, str] | None = None,
) -> Identification:
    """Fits each muscle in CSV files with the columns t, muscle, current, angle and torque.

    path, more_paths: the recordings of one person.
    columns: the files' own headers, such as {"current": "amplitude [mA]"}.
    constants: what the files leave out, such as {"angle": "90 deg"}.
    pulses: a CSV file with the time of each pulse. The current is 0 outside their trains.
    lever: the lever arm, such as "25 cm", if the files hold a force.
    flexor, extensor: the muscle on that side, where its name does not tell.
    skip: muscles to leave out.
    comfort: limits below the highest current calibrated, such as {"biceps": "40 mA"}.
    """
    paths = tuple(Path(file) for file in (path, *more_paths))
    layout = ColumnLayout(columns or {}, constants or {}, Path(pulses) if pulses else None, lever)
    recording = read_recording(paths, layout)
    names = list(recording.muscles)
    skipped = {
        _known(name, names, "--skip") for name in ([skip] if isinstance(skip, str) else skip)
    }
    names = [name for name in names if name not in skipped]
    if not names:
        raise InputError("no muscle is left to fit", Position("--skip"), "Skip fewer.")
    chosen = zip(SIDES, (flexor, extensor), strict=True)
    given = {side: _known(name, names, f"--{side}") for side, name in chosen if name is not None}
    if len(set(given.values())) < len(given):
        raise InputError(f"'{flexor}' cannot be on both sides", Position("--extensor"), "Name two.")
    limits = {
        _known(name, names, "--comfort"): quantity(text, "A", "--comfort", "current")
        for name, text in (comfort or {}).items()
    }
    muscles = {
        name: identify_muscle(name, recording.muscles[name], recording.is_force, limits.get(name))
        for name in names
    }
    signs = {name: m.fit.sign for name, m in muscles.items() if m.fit and not m.flaws}
    sides = assign_sides(signs, given, recording.is_protocol_log)
    sides.notes += [
        f"'{name}' is never stimulated, so its rows are left out" for name in recording.unstimulated
    ]
    digests = {file.name: _digest(file) for file in paths if file.is_file()}
    return Identification(paths, muscles, sides, recording.is_force, digests)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _known(name: str, names: Collection[str], option: str) -> str:
    for known in names:
        if known.casefold() == name.strip().casefold():
            return known
    raise InputError(
        f"the recording has no muscle '{name}'", Position(option), suggest(name, names)
    )
