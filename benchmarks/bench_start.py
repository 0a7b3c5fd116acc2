"""From the shell's prompt back to the prompt. Cold means that flatloop's cache is empty."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row
from benchmarks.processes import median, run_flatloop


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    run_flatloop("run", "elbow", folder=folder)
    run_flatloop("--help", folder=folder)
    rounds = [
        (
            run_flatloop("run", "elbow", folder=folder),
            run_flatloop("run", "elbow", folder=folder, cache=f"empty{number}"),
            run_flatloop("--help", folder=folder),
        )
        for number in range(1 if quick else 5)
    ]
    measures = ("`flatloop run elbow`, warm", "`flatloop run elbow`, cold", "`flatloop --help`")
    for measure, usages in zip(measures, zip(*rounds, strict=True), strict=True):
        yield Row(measure, str(median(usages)))
