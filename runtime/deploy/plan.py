"""What to deploy: a model's devices, and the settings under its `deploy` key."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from flatloop.model.analysis.evaluation import as_float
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
    # Each of these signals must be in its range before the devices are armed.
    pose: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    max_late: float = 0.05
    max_overruns: int = 10
    display_units: DisplayUnits = field(default_factory=DisplayUnits)

    @property
    def checked_model(self) -> Model:
        """The model, with the signals of the pose as further outputs after its own."""
        return self.model.recording(self.pose)


def devices_of(model: Model) -> list[Device]:
    """Returns the model's devices. In their settings, tunable params have their starting values."""
    starts = {parameter.symbol: parameter.value for parameter in model.parameters}

    def plain(value: Any) -> Any:
        if isinstance(value, Expr):
            return as_float(substitute(value, starts))
        return value if isinstance(value, str) else [plain(item) for item in value]

    owners = [item.device for item in model.inputs] + [item.device for item in model.outputs]
    instances = [model.instances[name] for name in dict.fromkeys(owners) if name]
    return [
        Device(
            instance.name,
            instance.type,
            {name: plain(value) for name, value in instance.settings.items()},
            float(model.step * instance.clock.period),
        )
        for instance in instances
    ]


def inputs_before_readings(model: Model) -> list[float]:
    """Returns the loop's first inputs: NaN for a device's reading, or else the default."""
    for item in model.inputs:
        if not (item.device or item.default):
            hint = "Give it a `default`, or take the signal from a device block."
            raise InputError(f"nothing feeds the input '{item.name}'", item.position, hint)
    return [
        as_float(item.default) if item.default and not item.device else float("nan")
        for item in model.inputs
    ]
