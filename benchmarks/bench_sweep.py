"""A sweep of 1000 runs on two threads, against C written for the one model, and against JAX.

flatloop's time is the whole call of `Diagram.sweep` with a warm cache: it builds the model, writes
the C, and tests every run for faults. The others are compiled beforehand, and test nothing.
"""

from __future__ import annotations

import ctypes
import os
import platform
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import flatloop
from benchmarks import rivals
from benchmarks.measure import MODELS, STEPS, Row, compiler, race
from flatloop.runtime.sweep.simd import VECTORS, widest_vectors

_THREADS = 2
_WIDTHS = (8, 16, 32)  # of the hand-vectorised C, whose best counts
_FAST = ["-O3", "-march=native", "-ffast-math", "-DTABLE"]
Run = Callable[[], Any]


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    runs, what = (64, "64 runs") if quick else (1000, "1000 runs")
    widest = widest_vectors()
    fast = _FAST + ["-mprefer-vector-width=512"] * (platform.machine() == "x86_64")
    by_hand = {f"hand {w}": _by_hand(runs, w, fast, folder) for w in _WIDTHS[: 1 if quick else 3]}
    times = race({"flatloop": _yardstick(runs, widest), **by_hand}, 1 if quick else 7)
    ours, best = times.pop("flatloop"), min(times.values())
    result = f"{ours / best:.2f}× the time ({ours:.2f} s against {best:.2f} s)"
    measure = f"sweep of {what}, `elbow_lite`, {widest}"
    yield Row(f"{measure}, against hand-vectorised C", result)

    narrower = [name for name in VECTORS if VECTORS[name][0] < VECTORS[widest][0]]
    entrants = {name: _yardstick(runs, name) for name in (widest, *narrower)}
    entrants |= {"scalar hand C": _by_hand(runs, 1, ["-O2"], folder), "JAX `vmap`": _jax(runs)}
    times = race(entrants, 1 if quick else 3)
    yield _faster(measure, times, widest, "scalar hand C")
    yield _faster(measure, times, widest, "JAX `vmap`")
    for name in narrower:
        yield _faster(f"sweep of {what}, `elbow_lite`, {name}", times, name, "scalar hand C")

    runs = 16 if quick else 256
    entrants = {"lanes": _elbow(runs, "lanes"), "`--backend c`": _elbow(runs, "c")}
    times = race(entrants, 1 if quick else 3)
    yield _faster(f"sweep of {runs} runs, `elbow`, {widest}", times, "lanes", "`--backend c`")


def _faster(measure: str, times: dict[str, float], ours: str, other: str) -> Row:
    gain = times[other] / times[ours]
    result = f"{gain:.1f}× as fast ({times[ours]:.2f} s against {times[other]:.2f} s)"
    return Row(f"{measure}, against {other}", result)


def _yardstick(runs: int, vectors: str) -> Run:
    diagram = flatloop.load(MODELS / "elbow_lite.yaml")
    metrics = {"angle": "final(theta)", "error": "rms(error*(t > 0))"}

    def run() -> Any:
        with mock.patch.dict(os.environ, FLATLOOP_VECTORS=vectors):
            result = diagram.sweep(
                {"stiffness": f"10:30:{runs}"}, metrics, backend="lanes", threads=_THREADS
            )
        # The others leave tick 0 out of their mean.
        return np.column_stack([result["angle"], result["error"] * np.sqrt(1 + 1 / STEPS)])

    return run


def _elbow(runs: int, backend: str) -> Run:
    """A model with several rates, delays, splines and branches."""
    diagram, vary = flatloop.load("elbow"), {"flexor.strength": f"0.3:1.5:{runs}"}
    metrics = {"error": "rms(theta_d - theta)"}
    return lambda: diagram.sweep(vary, metrics, backend=backend, threads=_THREADS)["error"]


def _by_hand(runs: int, width: int, flags: list[str], folder: Path) -> Run:
    # Linked in a step of its own, or -ffast-math would flush denormals in this whole process.
    built, library = folder / f"hand{width}.o", folder / f"hand{width}.so"
    command = [*compiler(), "-fopenmp", "-fPIC"]
    source = [f"-DW={width}", f"-DRUNS={runs}", MODELS / "elbow_lite_sweep.c"]
    subprocess.run([*command, *flags, "-c", *source, "-o", built], check=True)
    subprocess.run([*command, "-shared", built, "-o", library, "-lm"], check=True)
    sweep = ctypes.CDLL(str(library)).sweep

    def run() -> Any:
        results = np.zeros((runs, 2))
        sweep(ctypes.c_void_p(results.ctypes.data), _THREADS)
        return results

    return run


def _jax(runs: int) -> Run:
    """Half of the runs on each of two threads, since one `scan` keeps to one core."""
    from concurrent.futures import ThreadPoolExecutor

    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def one(stiffness: Any) -> Any:
        def law(t: Any, x: Any) -> Any:
            return jnp.stack(rivals.slopes(jnp, rivals.reference(jnp, t), x, stiffness))

        def step(carried: Any, t: Any) -> Any:
            x = rivals.rk4(law, t, carried[0])
            return (x, carried[1] + (rivals.reference(jnp, t + rivals.STEP) - x[0]) ** 2), None

        start = jnp.array(rivals.START), 0.0
        (x, squares), _ = jax.lax.scan(step, start, jnp.arange(STEPS) * rivals.STEP)
        return jnp.stack([x[0], jnp.sqrt(squares / STEPS)])

    batch, parts = jax.jit(jax.vmap(one)), np.split(np.linspace(10, 30, runs), _THREADS)

    def run() -> Any:
        with ThreadPoolExecutor(_THREADS) as pool:
            return np.vstack(list(pool.map(lambda part: np.array(batch(part)), parts)))

    return run
