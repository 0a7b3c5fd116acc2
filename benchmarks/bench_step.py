"""One step of the generated code, against the same loop by hand and in other tools.

All C is compiled alike, at -O2. Only flatloop's has fault tests.
"""

from __future__ import annotations

import runpy
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import flatloop
from benchmarks import rivals
from benchmarks.measure import MODELS, STEPS, Row, c_run, race, require_equal

# The yardstick's angle at 30 s, which several tools agree on.
_FINAL_ANGLE = 0.967297860037
_OTHER_MODELS = {"cart_pole": "x", "motor": "speed", "masses": "last"}
# A step shows the state from before it, so the first one is not logged.
_DRIVER = """
#include "{name}.c"
void simulate(double *log) {{
    {name}_t loop;
    {name}_inputs_t in = {{0}};
    {name}_outputs_t out;
    {name}_init(&loop);
    for (int n = -1; n < {steps} && {name}_step(&loop, &in, &out) == 0; n++) {{
        if (n >= 0) log[n] = out.{output};
    }}
}}
"""
Run = Callable[[], Any]


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    rounds = 3 if quick else 101
    entrants = _c_pair("elbow_lite", "theta", folder) | {"CasADi": rivals.with_casadi(folder)}
    require_equal(entrants["flatloop"]()[-1], _FINAL_ANGLE, "the final angle", 1e-11)
    c = _each_step(entrants, rounds, STEPS)
    yield _row("C step, `elbow_lite`", c, "hand C")
    yield _row("C step, `elbow_lite`", c, "CasADi")
    for name, output in _OTHER_MODELS.items():
        times = _each_step(_c_pair(name, output, folder), rounds, STEPS)
        yield _row(f"C step, `{name}`", times, "hand C")

    steps, hand = 3000, runpy.run_path(str(MODELS / "elbow_lite.py"))
    by_hand: dict[str, Run] = {
        "hand Python": partial(hand["simulate"], steps, hand["plain_slopes"]),
        "hand Python without `min` and `max`": partial(
            hand["simulate"], steps, hand["tuned_slopes"]
        ),
    }
    generated = _python_run(steps, folder)
    require_equal(generated(), entrants["hand C"]()[:steps], "generated Python")
    times = _each_step({"flatloop": generated} | by_hand, rounds // 2, steps)
    for name in by_hand:
        yield _row("Python step, `elbow_lite`", times, name)

    for name, tool, steps in (
        ("JAX `lax.scan`", rivals.with_jax, STEPS),
        ("PathSim", rivals.with_pathsim, 100 if quick else 1000),
    ):
        run = tool(steps)
        require_equal(run(), entrants["flatloop"]()[:steps], name)
        taken = _each_step({name: run}, min(rounds, 7), steps)
        yield _row("C step, `elbow_lite`", c | taken, name, as_fraction=True)


def _each_step(entrants: dict[str, Run], rounds: int, steps: int) -> dict[str, float]:
    medians = race(entrants, rounds, clock=time.process_time)
    return {name: seconds / steps for name, seconds in medians.items()}


def _row(measure: str, times: dict[str, float], other: str, as_fraction: bool = False) -> Row:
    ours, theirs = times["flatloop"], times[other]
    ratio = f"1/{theirs / ours:,.0f}" if as_fraction else f"{ours / theirs:.2f}×"
    detail = f"({ours * 1e9:,.0f} ns against {theirs * 1e9:,.0f} ns)"
    return Row(f"{measure}, against {other}", f"{ratio} {detail}")


def _c_pair(name: str, output: str, folder: Path) -> dict[str, Run]:
    flatloop.load(MODELS / f"{name}.yaml").generate("c", folder, unverified=True)
    driver = folder / f"{name}_driver.c"
    driver.write_text(_DRIVER.format(name=name, output=output, steps=STEPS))
    return {
        "hand C": c_run(MODELS / f"{name}.c", folder / f"{name}_by_hand.so"),
        "flatloop": c_run(driver, folder / f"{name}.so"),
    }


def _python_run(steps: int, folder: Path) -> Run:
    flatloop.load(MODELS / "elbow_lite.yaml").generate("python", folder, unverified=True)
    make_loop = runpy.run_path(str(folder / "elbow_lite.py"))["Loop"]

    def run() -> list[float]:
        step = make_loop().step
        return [step()["theta"] for _ in range(steps + 1)][1:]

    return run
