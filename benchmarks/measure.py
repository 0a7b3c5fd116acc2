"""What every group shares: interleaved timing, equal results, and the rows of the table."""

from __future__ import annotations

import ctypes
import os
import platform
import re
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flatloop.runtime.compiler import find_compiler

MODELS = Path(__file__).with_name("models")
STEPS = 30_000  # in a run of each of the models
TABLE_HEAD = "| measure | result |\n|---|---|"


@dataclass(frozen=True)
class Row:
    measure: str
    result: str

    def markdown(self) -> str:
        return f"| {self.measure} | {self.result} |"


def against(seconds: float, other: float) -> str:
    return f"{seconds / other:.2f}× ({seconds:.1f} s against {other:.1f} s)"


def race(
    entrants: Mapping[str, Callable[[], Any]],
    rounds: int,
    tolerance: float = 1e-9,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Each entrant's median time in seconds. They take turns, so that all meet the same load.

    An untimed first round warms them up, and each must return the same numbers as the first.
    """
    results = {name: np.array(run(), dtype=float) for name, run in entrants.items()}
    first = next(iter(results))
    for name, result in results.items():
        require_equal(result, results[first], f"{name} against {first}", tolerance)
    times: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(rounds):
        for name, run in entrants.items():
            start = clock()
            run()
            times[name].append(clock() - start)
    return {name: statistics.median(taken) for name, taken in times.items()}


def require_equal(result: Any, expected: Any, what: str, tolerance: float = 1e-9) -> None:
    np.testing.assert_allclose(
        result, expected, rtol=tolerance, atol=tolerance, equal_nan=False, err_msg=what
    )


def compiler() -> list[str]:
    if (command := find_compiler()) is None:
        raise SystemExit("The benchmarks need a C compiler.")
    return command


def compile_c(files: Sequence[Path], library: Path, flags: Sequence[str] = ("-O2",)) -> ctypes.CDLL:
    command = [*compiler(), *flags, "-fPIC", "-shared", *map(str, files), "-o", str(library), "-lm"]
    subprocess.run(command, check=True)
    return ctypes.CDLL(str(library))


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    version = subprocess.run([*compiler(), "--version"], capture_output=True, text=True, check=True)
    return (
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores; "
        f"{version.stdout.splitlines()[0]}; Python {platform.python_version()}."
    )


def c_run(source: Path, library: Path) -> Callable[[], Any]:
    """Compiles `void simulate(double *log)`, which logs one value after each of its steps."""
    simulate, log = compile_c([source], library).simulate, np.empty(STEPS)

    def run() -> Any:
        simulate(ctypes.c_void_p(log.ctypes.data))
        return log

    return run
