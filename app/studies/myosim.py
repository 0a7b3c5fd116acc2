"""The whole method on an arm that this project did not write: calibrate, identify, verify, track.

It needs the `mujoco` extra. The arm is calibrated once in a process.
"""

from __future__ import annotations

import importlib.util
import tempfile
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flatloop.api import Diagram, load
from flatloop.destinations import check_destinations
from flatloop.identify import Identification, fit_recording
from flatloop.identify.series import Array
from flatloop.loading import read_diagram
from flatloop.model.errors import InputError, suggest
from flatloop.model.source import LoadedDiagram
from flatloop.runtime.logs.csv_writer import csv_log
from flatloop.runtime.result import Fault
from flatloop.runtime.simulate import loop_for

if TYPE_CHECKING:
    from flatloop.studies.myosim_arm import MyoSimArm

CONTROLLERS = {
    "constant": "elbow_controller_constant",
    "dynamic": "elbow_controller",
    "compensated": "elbow_controller_compensated",
}
# This arm's passive stiffness is half as much again as the virtual person's, and so is the gain.
STIFFNESS = 30.0  # N·m/rad
_SENSOR_NOISE = 0.05  # N·m
_REFERENCE = """
format: 1
step: 10 ms
duration: 50 s
blocks: {reference: {type: held_reference}}
outputs: {theta_d: reference.theta, omega_d: reference.omega}
"""


def is_available() -> bool:
    return all(importlib.util.find_spec(name) for name in ("mujoco", "myo_sim"))


def calibrate(log: Path) -> None:
    """Runs the shipped protocol on the arm, and writes a log as the `calibration` diagram does."""
    check_destinations(files=[Path(log)])
    arm = _arm(0, held=True)
    from flatloop.studies.myosim_arm import COMFORT_LIMIT, THRESHOLD

    ends = {"lowest": THRESHOLD, "highest": COMFORT_LIMIT}
    currents = {f"{side}_{end}": ends[end] for side in ("flexor", "extensor") for end in ends}
    plan = load("calibration_protocol", **currents).simulate()
    flexor, extensor, angle = plan["current_flexor"], plan["current_extensor"], plan["theta_d"]
    torque = np.random.default_rng(0).normal(0, _SENSOR_NOISE, len(angle))
    for tick, theta in enumerate(angle):
        arm.place(theta)
        torque[tick] += arm.exerted_torque()
        arm.step(flexor[tick], extensor[tick])
    with csv_log(log, ["t", "muscle", "current", "angle", "torque"]) as write:
        write(np.column_stack([plan["t"], plan["muscle"], flexor + extensor, angle, torque]))


@cache
def identified() -> Identification:
    with tempfile.TemporaryDirectory() as folder:
        calibrate(log := Path(folder, "myosim.csv"))
        return fit_recording(log)


@cache
def controller(allocation: str, share: float | None = None) -> Diagram:
    """Returns the shipped controller, set up for the identified muscles and this arm's weight."""
    return Diagram(_controller(allocation, share))


@cache
def _controller(allocation: str, share: float | None) -> LoadedDiagram:
    if allocation not in CONTROLLERS:
        cause = f"there is no allocation '{allocation}'"
        raise InputError(cause, hint=suggest(allocation, CONTROLLERS))
    params = {"joint.weight": round(_arm(0).weight, 3), "stiffness": STIFFNESS}
    if allocation == "constant" and share is not None:
        params["share"] = round(share, 4)
    with tempfile.TemporaryDirectory() as folder:
        identified().save(person := Path(folder, "myosim.yaml"))
        return read_diagram(CONTROLLERS[allocation], params, [person])


def track(allocation: str, share: float | None = None) -> dict[str, Array]:
    """Runs the paper's task, and returns the outputs of `elbow` at 100 Hz.

    `share` is the FES share of constant allocation.
    """
    loop = loop_for(_controller(allocation, share).model)
    inputs = [item.name for item in loop.program.inputs]
    outputs = [item.name for item in loop.program.outputs]
    reference = _reference()
    arm, rows = _arm(reference["theta_d"][0]), []
    for values in zip(*reference.values(), strict=True):
        row = dict(zip(reference, values, strict=True))
        row |= {"theta": arm.theta, "omega": arm.omega, "fitness_flexor": 1, "fitness_extensor": 1}
        commands, fault = loop.step([row[name] for name in inputs])
        if fault:
            raise Fault(loop.program.faults[fault - 1], row["t"])
        row |= zip(outputs, commands, strict=True)
        row["tau_delivered"] = arm.active_torque() + row["exo_command"] - row["tau_gravity"]
        arm.step(row["current_flexor"], row["current_extensor"], row["exo_command"])
        rows.append(row)
    return {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}


@cache
def _reference() -> dict[str, Array]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "reference.yaml")).write_text(_REFERENCE, encoding="utf-8")
        return dict(load(path).simulate())


def _arm(start: float, held: bool = False) -> MyoSimArm:
    if not is_available():
        raise InputError("MuJoCo is not installed", hint="Install the `mujoco` extra.")
    from flatloop.studies.myosim_arm import MyoSimArm

    return MyoSimArm(start, held)
