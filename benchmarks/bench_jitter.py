"""How late `deploy` starts its ticks, beside a loop that only sleeps to the same deadlines."""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import flatloop
from benchmarks.measure import Row
from flatloop.loading import read_diagram
from flatloop.runtime.deploy.clock import real_time_scheduling
from flatloop.runtime.deploy.session import Session
from flatloop.runtime.deploy.timing import DurationHistogram

RIG = """
format: 1
extends: elbow_rig
step: {step} ms
blocks:
  controller: {{period: 10 ms}}
  exo: {{on_stop: release}}
"""


def bare_loop(step: float, ticks: int) -> float:
    """The 99th percentile of its lateness, at the same priority as the runner."""
    late = DurationHistogram()
    with real_time_scheduling():
        start = time.monotonic()
        for tick in range(1, ticks + 1):
            time.sleep(max(start + tick * step - time.monotonic(), 0))
            late.add(time.monotonic() - start - tick * step)
    return late.percentile(99)


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    for milliseconds, seconds in ((10, 2.5), (1, 1.0)):
        (path := folder / "rig.yaml").write_text(RIG.format(step=milliseconds))
        session = Session(read_diagram(path), emulate=True)
        ticks = round(seconds * (0.2 if quick else 1) * 1000 / milliseconds)
        bare, reports = [], []
        for _ in range(1 if quick else 3):
            bare.append(bare_loop(milliseconds / 1000, ticks))
            log = folder / f"jitter-{milliseconds}-{len(bare)}.csv"
            reports.append(session.run(ticks, log, True, (), flatloop.__version__))
        timings = [report.outcome.timing for report in reports]
        ours = statistics.median(timing.jitter.percentile(99) for timing in timings)
        work = statistics.median(timing.work.percentile(50) for timing in timings)
        ratio, rate = ours / statistics.median(bare), f"{1000 // milliseconds} Hz"
        is_whole = all(report.outcome.ticks == ticks for report in reports)
        priority = "real-time" if reports[0].has_priority else "ordinary"
        yield Row(
            f"`deploy elbow_rig --emulate` at {rate}, {priority} priority: 99th percentile of"
            " lateness, over a bare sleep loop's",
            f"{ratio:.2f}× ({ours * 1e6:.0f} µs against {statistics.median(bare) * 1e6:.0f} µs)"
            + ("" if is_whole else "; a run stopped early"),
        )
        overruns = sum(timing.deadlines.overruns for timing in timings)
        yield Row(
            f"the same at {rate}: a tick's median work, drivers and log included",
            f"{work * 1e6:.0f} µs; {overruns} overruns in {ticks * len(reports)} ticks",
        )
