"""How soon `flatloop watch` has a new page after a save, and how large a report is."""

from __future__ import annotations

import re
import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row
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


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    path, original = folder / "elbow.yaml", (SHIPPED / "elbow.yaml").read_text(encoding="utf-8")
    path.write_text(original, encoding="utf-8")
    command = [*FLATLOOP, "watch", str(path), "--no-browser"]
    plots, verdicts, checked = [], [], r'class="badge \w+">\d+ (passed|failed|unknown)'
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            page = _Follower(re.findall(r"http://\S+", process.stdout.readline().decode())[0])
            page.wait_for(checked)
            for number in range(1, 2 if quick else 8):
                # A constant that is new each time, so that each save has to be compiled.
                edited = original.replace("strength: 1,", f"strength: 1.0{number},")
                assert edited != original
                start = time.perf_counter()
                path.write_text(edited, encoding="utf-8")
                page.wait_for("checking…")
                plots.append(time.perf_counter() - start)
                page.wait_for(checked)
                verdicts.append(time.perf_counter() - start)
        finally:
            process.terminate()
    median = statistics.median(plots)
    yield Row("`watch`: saving `elbow` to its plots served", f"{median:.2f} s")
    yield Row("`watch`: to its first verdicts served", f"{statistics.median(verdicts):.1f} s")
    report = folder / "elbow.html"
    subprocess.run([*FLATLOOP, "run", "elbow", "--report", report], check=True, capture_output=True)
    yield Row("`run elbow --report`: the page", f"{report.stat().st_size / 1e6:.2f} MB")
