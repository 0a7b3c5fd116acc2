"""What to deploy: a model's devices, and the settings under its `deploy` key."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from flatloop.model.analysis.constants import as_float
from flatloop.model.display import (
    DisplayUnits,
)
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import Expr, substitute
from flatloop.model.ir.model import Model
from flatloop.runtime.devices.driver import Device


@dataclass(frozen=True)
class DeployPlan:
    model: Model
    pose: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # by signal, to arm
    max_late: float = 0.05
    max_overruns: int = 10
    display_units: DisplayUnits = field(default_factory=DisplayUnits)

    @property
    def checked_model(self) -> Model:
        """With the signals of the pose as outputs, after the model's own."""
        return self.model.recording(self.pose)


def devices_of(model: Model) -> list[Device]:
    """In their settings, tunable params have their starting values."""
    starts = {parameter.symbol: parameter.value for parameter in model.parameters}

    def plain(value: Any) -> Any:
        if isinstance(value, Expr):
            return as_float(substitute(value, starts))
        return value if isinstance(value, str) else [plain(item) for item in value]

    owners = [item.device for item in model.inputs] + [item.device for item in model.outputs]
    instances = [model.instances[name] for name in dict.fromkeys(owners) if name]
    return [
        Device(
            placed.name,
            placed.type,
            {name: plain(value) for name, value in placed.settings.items()},
            float(model.step * placed.clock.period),
        )
        for placed in instances
    ]


def inputs_before_readings(model: Model) -> list[float]:
    """Defaults for the inputs that no device feeds, and NaN for those that wait for one."""
    for item in model.inputs:
        if not (item.device or item.default):
            hint = "Give it a `default`, or take the signal from a device block."
            raise InputError(f"nothing feeds the input '{item.name}'", item.position, hint)
    return [
        as_float(item.default) if item.default and not item.device else float("nan")
        for item in model.inputs
    ]
