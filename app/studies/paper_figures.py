"""Counterparts of the paper's result figures, as sections of a page."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.resources import as_file, files

import numpy as np

from flatloop.api import load
from flatloop.report import Axis, Band, Line, Plot, Section, TimePlot
from flatloop.studies.tracking import Run

_TORQUE, _TIME = Axis("torque", "N*m"), Axis("time", "s")
_ZOOM = 42, 50  # s: a change of sign, and then the extensor at its limit


def _attainable(run: Run) -> Band:
    return Band("attainable by FES", run["t"], -run["limit_extensor"], run["limit_flexor"])


def _torques(run: Run) -> list[Line | Band]:
    t = run["t"]
    return [
        _attainable(run),
        Line("FES", t, run["tau_flexor"] + run["tau_extensor"]),
        Line("exoskeleton", t, run["tau_exo"]),
        Line("demand", t, run["tau_n"], "dashed"),
    ]


def _angles(runs: Mapping[str, Run]) -> TimePlot:
    first = next(iter(runs.values()))
    lines = [Line(name, run["t"], run["theta"]) for name, run in runs.items()]
    reference = Line("reference", first["t"], first["theta_d"], "dashed")
    return TimePlot("Elbow angle", [*lines, reference], "deg")


def _currents(run: Run) -> list[Line]:
    return [Line(side, run["t"], run[f"current_{side}"]) for side in ("flexor", "extensor")]


def allocations_compared(runs: Mapping[str, Run]) -> Section:
    commands = [TimePlot(f"Commands, {name}", _torques(run), "N*m") for name, run in runs.items()]
    pulses = [TimePlot(f"Stimulation, {name}", _currents(run), "mA") for name, run in runs.items()]
    return Section("Allocations compared", [_angles(runs), *commands, *pulses])


def dynamic_run(run: Run) -> Section:
    counts, edges = np.histogram(run["alpha"], bins=20, range=(0, 1))
    bars = Line("", (edges[:-1] + edges[1:]) / 2, counts / counts.sum(), "bars")
    inside = (run["t"] >= _ZOOM[0]) & (run["t"] <= _ZOOM[1])
    close = {name: run[name][inside] for name in run}
    alpha = "FES share α, clipped to [0, 1]"
    return Section(
        "Dynamic allocation",
        [
            _angles({"arm": run}),
            TimePlot(alpha, [Line(alpha, run["t"], run["alpha"])]),
            TimePlot("Commands", _torques(run), "N*m"),
            Plot("Distribution of α", [bars], Axis(alpha), Axis("part of the time")),
            Plot("Close up: bandwidth and magnitude limits", _torques(close), _TIME, _TORQUE),
        ],
    )


def delivered_torque(runs: Mapping[str, Run]) -> Section:
    lines = [Line(name, r["t"], r["tau_delivered"] - r["tau_n"]) for name, r in runs.items()]
    return Section("Making up the lag", [TimePlot("Delivered less demanded torque", lines, "N*m")])


def steps_in_demand() -> Section:
    run = load("allocation_steps").simulate()

    def plot(percent: int) -> TimePlot:
        t, fes, exo = run["t"], run[f"fes_{percent}"], run[f"exo_{percent}"]
        lines = [Line("FES", t, fes), Line("exoskeleton", t, exo)]
        demand = Line("demand", t, run["tau_n"], "dashed")
        return TimePlot(f"Up to {percent}% FES", [_attainable(run), *lines, demand], "N*m")

    return Section("Steps in demand", [plot(100), plot(80)])


def muscle_model() -> Section:
    """Returns plots of the virtual person's activation, static map and attainable set."""
    with as_file(files("flatloop.studies") / "muscle_bench.yaml") as path:
        run = load(path).simulate()
    t, sides = run["t"], (("flexor", 1), ("extensor", -1))
    steps = [Line(side, t, run[f"activation_{side}"]) for side, _ in sides]
    curves = [
        Line(f"{np.degrees(angle):.0f}°" * (sign > 0), sign * run["current"], torque, colour=i)
        for side, sign in sides
        for i, (angle, torque) in enumerate(
            zip(run["angles"][0], sign * run[f"settled_{side}"].T, strict=True)
        )
    ]
    band = Band("FES", run["sweep"], -run["limit_extensor"], run["limit_flexor"])
    return Section(
        "The muscles' model",
        [
            Plot("Activation after a step", steps, _TIME, Axis("activation")),
            Plot("Static map", curves, Axis("current, the extensor's negative", "mA"), _TORQUE),
            Plot("Attainable by FES", [band], Axis("elbow angle", "deg"), _TORQUE),
        ],
    )
