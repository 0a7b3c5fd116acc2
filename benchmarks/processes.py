"""Whole processes, started as a user's would be: with bytecode, and a cache of their own."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a small process in between does the measuring.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
sys.exit(status != 0)
"""
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s ({self.cpu_seconds:.2f} s of CPU)"


def environment_of(cache: Path, code: Path | None) -> dict[str, str]:
    """`code` is a folder with another version of flatloop."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    return (
        environment | {"FLATLOOP_CACHE": str(cache)} | ({"PYTHONPATH": str(code)} if code else {})
    )


def run_flatloop(
    *args: object, folder: Path, cache: str = "cache", code: Path | None = None
) -> Usage:
    environment = environment_of(folder / cache, code)
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-m", "flatloop"]
    done = subprocess.run(
        [*command, *map(str, args)], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"flatloop {args} failed: {done.stderr}")
    seconds, cpu_seconds, peak = map(float, done.stdout.split())
    return Usage(seconds, cpu_seconds, peak * _RSS_UNIT / 2**20)


def median(usages: Sequence[Usage]) -> Usage:
    return Usage(*map(statistics.median, zip(*usages, strict=True)))
