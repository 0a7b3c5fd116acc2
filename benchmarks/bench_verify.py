"""`flatloop verify` and `watch`, beside the first release, on that release's own diagrams."""

from __future__ import annotations

import shutil
import statistics
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench_watch import save_times
from benchmarks.measure import Row, against
from benchmarks.processes import run_flatloop
from benchmarks.release import COMMIT, copy_diagrams, unpacked_release

_DIAGRAMS = ("elbow", "elbow_muscles", "elbow_controller_muscles")
_HEAD = """\
format: 1
step: 10 ms
inputs:
  goal: {range: [0 deg, 120 deg]}
  theta: {range: [0 deg, 120 deg]}
  omega: {range: [-10 rad/s, 10 rad/s]}
blocks:
"""
_COPY = "  c%d: {use: elbow_controller.yaml, in: {theta_d: goal, theta: theta, omega: omega}}\n"


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    release, rounds = unpacked_release(folder), range(1 if quick else 3)
    copy_diagrams(release, folder)

    def seconds(name: str, code: Path | None = None, is_cold: bool = True) -> float:
        if is_cold:
            shutil.rmtree(folder / "cache", ignore_errors=True)
        return run_flatloop("verify", f"{name}.yaml", folder=folder, code=code).seconds

    for code in (None, release):  # This writes Python's bytecode.
        seconds("servo", code)
    for name in ("servo",) if quick else _DIAGRAMS:
        times = [
            (seconds(name, release), seconds(name), seconds(name, None, False)) for _ in rounds
        ]
        old, cold, warm = map(statistics.median, zip(*times, strict=True))
        yield Row(f"`verify {name}`, cold, against {COMMIT}", against(cold, old))
        yield Row(f"`verify {name}`, unchanged, against {COMMIT}", against(warm, old))
    many = 2 if quick else 10
    for count in (1, many):
        (folder / f"copies{count}.yaml").write_text(
            _HEAD + "".join(_COPY % n for n in range(count))
        )
    times = [(seconds(f"copies{many}"), seconds("copies1")) for _ in rounds]
    ratio = against(*map(statistics.median, zip(*times, strict=True)))
    yield Row(f"`verify` of {many} copies of `elbow_controller`, cold, against one", ratio)
    yield from watch_rows(folder, release, len(rounds))


def watch_rows(folder: Path, release: Path, saves: int) -> Iterator[Row]:
    gain = "elbow_controller.yaml", "value: 20 N*m/rad", "value: 2%d N*m/rad"
    new, old = (save_times(folder / "elbow.yaml", gain, saves, x)[1] for x in (None, release))
    yield Row(
        f"`watch elbow`: from a new gain to the last verdict, against {COMMIT}", against(new, old)
    )
