"""How closely `identify` recovers noisy synthetic people under the paper's protocol."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import Row
from flatloop.identify import fit_recording
from tests.people import Person, as_csv, record

_UNITS = {"delay": " ms", "bandwidth": "%", "torque map": "% of peak"}


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    count = 1 if quick else 20
    for scatter in (0, 0.03):
        errors = np.array([_errors(seed, scatter, folder) for seed in range(count)])
        for (name, unit), column in zip(_UNITS.items(), errors.T, strict=True):
            yield Row(
                f"`identify`, {count} people, {scatter:.0%} scatter: error of the {name}",
                f"median {np.median(column):.1f}, worst {column.max():.1f}{unit}",
            )


def _errors(seed: int, scatter: float, folder: Path) -> tuple[float, float, float]:
    person, path = Person.random(seed), folder / "recording.csv"
    data = record(person, on=5, off=5, repeats=2, noise=0.05, scatter=scatter, seed=seed)
    path.write_text(as_csv(biceps=data), encoding="utf-8")
    result = fit_recording(path)
    found = result.to_json()["muscles"]["biceps"]
    return (
        1e3 * abs(found["delay"] - person.delay),
        100 * abs(found["bandwidth"] / person.bandwidth - 1),
        100 * person.map_error(partial(result.torque, "biceps")),
    )
