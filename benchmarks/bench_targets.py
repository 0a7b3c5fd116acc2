"""The elbow controller in float32 on an emulated Cortex-M4F, over the tracking task."""

from __future__ import annotations

import math
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import flatloop
from benchmarks.measure import Row
from flatloop.generate.translation import translate
from flatloop.loading import read_diagram
from flatloop.runtime.self_test_vectors import VectorRecorder

_TICKS_A_CONTROL_STEP = 10


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    elbow = flatloop.load("elbow")
    wires = {
        "theta_d": "reference.theta",
        "omega_d": "reference.omega",
        "theta": "participant.theta",
        "omega": "participant.omega",
    }
    task = elbow.simulate(5 if quick else None, record=wires.values())
    inputs = {name: task[signal][::_TICKS_A_CONTROL_STEP] for name, signal in wires.items()}
    controller = flatloop.load("elbow_controller")
    gaps = controller.generate("c", folder, float32=True, self_test=True, inputs=inputs).deviations
    current = max(gaps["current_flexor"], gaps["current_extensor"])
    label = "float32 against double, largest deviation"
    yield Row(f"{label} of the motor's torque, same inputs", f"{gaps['exo_command']:.2g} N·m")
    yield Row(f"{label} of the currents, same inputs", f"{current * 1000:.2g} mA")

    model = read_diagram("elbow").model
    whole = VectorRecorder(translate(model, None, float32=True).loop)
    narrow, faults = whole.run(np.zeros((len(task["t"]), len(model.inputs))))
    assert not faults.any()
    angle = np.abs(narrow[:, task.columns.index("theta")] - task["theta"]).max()
    yield Row(f"{label} of the angle, arm and controller in float32", f"{math.degrees(angle):.2g}°")
    yield from _on_the_board(folder)


def _on_the_board(folder: Path) -> Iterator[Row]:
    if missing := [
        t for t in ("cmake", "arm-none-eabi-gcc", "qemu-system-arm") if not shutil.which(t)
    ]:
        yield Row("Cortex-M4F", f"not measured: {', '.join(missing)} not installed")
        return

    def run(*command: str) -> str:
        return subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stdout

    run("cmake", "-B", "m4", "-DCMAKE_TOOLCHAIN_FILE=cortex_m4/toolchain.cmake")
    text, data, bss = _numbers(
        r"(\d+)\s+(\d+)\s+(\d+)\s.*_footprint", run("cmake", "--build", "m4")
    )
    instance, stack, most, mean = _numbers(
        r"(?s)outputs: (\d+).*stack: (\d+).*a step: (\d+) at most, (\d+)",
        run("ctest", "--test-dir", "m4", "--verbose"),
    )
    flash, ram = text + data, data + bss + instance + stack
    yield Row("Cortex-M4F flash, with libm", f"{flash} bytes")
    yield Row("Cortex-M4F RAM", f"{ram} bytes, {stack} of them stack")
    yield Row("Cortex-M4F instructions a step", f"{most} at most, {mean} on average")


def _numbers(pattern: str, text: str) -> list[int]:
    found = re.search(pattern, text)
    assert found, text
    return [int(group) for group in found.groups()]
