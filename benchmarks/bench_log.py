"""A long run at 1 kHz, written to a CSV file and not."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import MODELS, Row
from benchmarks.processes import run_flatloop


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    seconds, log = 120 if quick else 3600, folder / "log.csv"
    for name, diagram in (("elbow_lite", MODELS / "elbow_lite.yaml"), ("elbow", "elbow")):
        command = ("run", diagram, "--duration")
        run_flatloop(*command, 0, "--out", log, folder=folder)
        start = run_flatloop(*command, 0, folder=folder)
        short = run_flatloop(*command, seconds / 10, "--out", log, folder=folder)
        alone = run_flatloop(*command, seconds, folder=folder)
        logged = run_flatloop(*command, seconds, "--out", log, folder=folder)
        with log.open("rb") as file:
            columns, count = file.readline().count(b",") + 1, sum(1 for _ in file)
        if count != seconds * 1000 + 1:
            raise RuntimeError(f"the log of {name} has {count} rows")

        measure = f"{seconds} s of `{name}` to a file ({columns} columns)"
        writing, stepping = logged.seconds - alone.seconds, alone.seconds - start.seconds
        result = f"{writing / stepping:.1f}× ({writing:.1f} s against {stepping:.1f} s)"
        yield Row(f"{measure}: writing, against simulating", result)
        result = f"{logged.megabytes:.0f} MB, and {short.megabytes:.0f} MB for a tenth as long"
        yield Row(f"{measure}: memory", result)
