"""How soon `flatloop watch` has a new page after a save, and how large a report is."""

from __future__ import annotations

import re
import shutil
import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row
from benchmarks.processes import environment_of
from flatloop.loading import SHIPPED

FLATLOOP = [sys.executable, "-m", "flatloop"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class _Follower:
    """Asks for each new version, as the page's script does."""

    def __init__(self, address: str) -> None:
        self.address, self.version = address, "none"

    def wait_for(self, pattern: str) -> None:
        deadline = time.monotonic() + 600
        while time.monotonic() < deadline:
            with _DIRECT.open(f"{self.address}?after={self.version}") as answer:
                text = answer.read().decode()
                self.version = answer.headers["ETag"].strip('"') or self.version
            if re.search(pattern, text):
                return
        raise SystemExit(f"The page never showed {pattern}.")


def save_times(
    watched: Path, edit: tuple[str, str, str], saves: int, code: Path | None = None
) -> tuple[float, float]:
    """Returns the median times from a save to its plots, and to its last verdict.

    `edit` has a file beside the diagram, some of its text, and what takes that text's place. Each
    save puts in another digit, so that it has to be compiled.
    """
    path, old, new = watched.with_name(edit[0]), *edit[1:]
    original, plots, verdicts = path.read_text(encoding="utf-8"), [], []
    command, environment = (
        [*FLATLOOP, "watch", watched, "--no-browser"],
        environment_of(path.parent / "cache", code),
    )
    checked = r'class="badge \w+">\d+ (passed|failed|unknown)[^;<]*<'
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment, cwd=path.parent
    ) as process:
        try:
            page = _Follower(re.findall(r"http://\S+", process.stdout.readline().decode())[0])
            page.wait_for(checked)
            for number in range(1, saves + 1):
                assert old in original
                start = time.perf_counter()
                path.write_text(original.replace(old, new % number, 1), encoding="utf-8")
                page.wait_for("checking…")
                plots.append(time.perf_counter() - start)
                page.wait_for(checked)
                verdicts.append(time.perf_counter() - start)
        finally:
            process.terminate()
    path.write_text(original, encoding="utf-8")
    return statistics.median(plots), statistics.median(verdicts)


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    path = Path(shutil.copy(SHIPPED / "elbow.yaml", folder))
    plots, verdicts = save_times(
        path, (path.name, "strength: 1,", "strength: 1.0%d,"), 1 if quick else 3
    )
    yield Row("`watch`: saving `elbow` with another plant, to its plots served", f"{plots:.2f} s")
    yield Row("`watch`: to its last verdict served", f"{verdicts:.1f} s")
    report = folder / "elbow.html"
    subprocess.run([*FLATLOOP, "run", "elbow", "--report", report], check=True, capture_output=True)
    yield Row("`run elbow --report`: the page", f"{report.stat().st_size / 1e6:.2f} MB")
