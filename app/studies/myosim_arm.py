"""The MyoSim elbow in MuJoCo, with what stimulation adds to a muscle put in front of it.

The model has six Hill-type muscles with their own activation, and a motor at the elbow. It has no
recruitment curve, delay or fatigue. Those here are not the forms that `flatloop identify` fits.
"""

from __future__ import annotations

import math
from collections import deque

import mujoco
import myo_sim

PERIOD = 0.01  # s
THRESHOLD, COMFORT_LIMIT = 0.02, 0.055  # A
_HALF_RECRUITED, _RECRUITMENT_WIDTH = 0.04, 0.007  # A
_MOST_EXCITATION = 0.08  # surface stimulation reaches a small part of a muscle's strength
_DELAY_TICKS = 3
_FATIGUE_TIME, _RECOVERY_TIME, _LEAST_FITNESS = 30.0, 50.0, 0.2  # cocofest's defaults
_GROUPS = (("BIClong", "BICshort", "BRA"), ("TRIlong", "TRIlat", "TRImed"))
_HELD_INERTIA = 1e9  # kg·m²


def recruitment(current: float) -> float:
    """Returns the recruited fraction: a logistic curve, shifted to be 0 at the threshold."""
    share, least = (
        1 / (1 + math.exp((_HALF_RECRUITED - x) / _RECRUITMENT_WIDTH)) for x in (current, THRESHOLD)
    )
    return max(0.0, (share - least) / (1 - least))


class MyoSimArm:
    """An arm that starts rested and still, at angle `start`. If `held`, only `place` moves it."""

    def __init__(self, start: float, held: bool = False) -> None:
        self._model = model = mujoco.MjModel.from_xml_path(
            str(myo_sim.get_xml_path("myoelbow_exo"))
        )
        self._data = mujoco.MjData(model)
        self._muscles = [[model.actuator(name).id for name in group] for group in _GROUPS]
        self._motor = model.actuator("Exo").id
        self._steps = round(PERIOD / model.opt.timestep)
        self._on_the_way = deque([(0.0, 0.0)] * _DELAY_TICKS)
        self._fitness = [1.0, 1.0]
        if held:
            model.dof_armature[0] = _HELD_INERTIA
        self.place(math.pi / 2)
        mujoco.mj_forward(model, self._data)
        self.weight = float(self._data.qfrc_bias[0])  # gravity's torque at 90°
        self.place(start)
        mujoco.mj_forward(model, self._data)

    @property
    def theta(self) -> float:
        return float(self._data.qpos[0])

    @property
    def omega(self) -> float:
        return float(self._data.qvel[0])

    def place(self, theta: float) -> None:
        self._data.qpos[0], self._data.qvel[0] = theta, 0

    def step(self, flexor: float, extensor: float, exo: float = 0.0) -> None:
        """Advances by one period, with these currents and this motor torque."""
        self._on_the_way.append((flexor, extensor))
        control = self._data.ctrl
        for side, current in enumerate(self._on_the_way.popleft()):
            recruited, fitness = recruitment(current), self._fitness[side]
            control[self._muscles[side]] = _MOST_EXCITATION * recruited * fitness
            tiring = (fitness - _LEAST_FITNESS) * recruited / _FATIGUE_TIME
            resting = (1 - fitness) * (1 - recruited) / _RECOVERY_TIME
            self._fitness[side] += PERIOD * (resting - tiring)
        control[self._motor] = exo / self._model.actuator_gear[self._motor, 0]
        mujoco.mj_step(self._model, self._data, self._steps)

    def exerted_torque(self) -> float:
        """Returns the torque of muscles, passive tissue and gravity, as a sensor would read it."""
        mujoco.mj_forward(self._model, self._data)
        return float(self._data.qfrc_smooth[0])

    def active_torque(self) -> float:
        """Returns the torque that activation adds to the muscles' passive torque."""
        activation = self._data.act.copy()
        with_activation = self.exerted_torque()
        self._data.act[:] = 0
        without = self.exerted_torque()
        self._data.act[:] = activation
        return with_activation - without
