"""One device, as the loop sees it: readings that must be fresh, and commands."""

from __future__ import annotations

import math
from collections.abc import Sequence

from flatloop.model.analysis.evaluation import as_float
from flatloop.model.display import (
    milliseconds,
)
from flatloop.model.errors import InputError
from flatloop.model.ir.model import Model, ModelInput, ModelOutput
from flatloop.runtime.deploy.clock import WallClock
from flatloop.runtime.deploy.halt import Halt, describe
from flatloop.runtime.devices.driver import Device, DeviceError, Values
from flatloop.runtime.devices.registry import driver_for

_DEFAULT_TIMEOUT = 0.05


class Connection:
    """A driver, and the indices of its block's raw ports among the loop's inputs and outputs."""

    def __init__(self, model: Model, device: Device, clock: WallClock) -> None:
        instance = model.instances[device.name]
        try:
            self.driver = driver_for(device.type)(device, clock.now)
        except DeviceError as error:
            cause = f"'{device.name}' has no driver: {error}"
            raise InputError(cause, instance.position, "Install the package that has it.") from None
        self.name, self.position, self.due = device.name, instance.position, instance.clock
        self.timeout = device.settings.get("timeout", max(_DEFAULT_TIMEOUT, 2 * device.period))
        self.heard = -math.inf
        self.is_open = self.is_armed = self.has_failed = False
        self.safe = [as_float(output.safe) for output in model.outputs]
        assert instance.block_class is not None
        self._declared = instance.block_class.declared
        self._readings, self._commands = self._ports(model.inputs), self._ports(model.outputs)

    def _ports(
        self, items: Sequence[ModelInput | ModelOutput]
    ) -> list[tuple[str, list[int], bool]]:
        """Returns each port's name, its indices, and whether it is a list."""
        places: dict[str, list[int]] = {}
        for index, item in enumerate(items):
            if item.device == self.name:
                port = item.name.removeprefix(f"{self.name}.").partition("[")[0]
                places.setdefault(port, []).append(index)
        return [
            (port, found, len(found) > 1 or getattr(self._declared[port], "size", None) is not None)
            for port, found in places.items()
        ]

    def fail(self, error: BaseException) -> Halt:
        self.has_failed = True
        return Halt(f"{self.name}: {describe(error)}")

    def read(self, inputs: list[float], now: float) -> None:
        try:
            if (values := self.driver.read()) is not None:
                self._store(values, inputs)
                self.heard = now
            elif self.is_armed and now - self.heard > self.timeout:
                raise DeviceError(f"its feedback is stale: none for {milliseconds(self.timeout)}")
        except Exception as error:
            raise self.fail(error) from error

    def _store(self, values: Values, inputs: list[float]) -> None:
        for port, places, is_list in self._readings:
            given = values[port] if is_list else (values[port],)
            for place, value in zip(places, given, strict=True):
                inputs[place] = float(value)

    def write(self, outputs: Sequence[float]) -> None:
        if not self.is_armed:
            raise Halt(f"{self.name} is not armed")
        commands = {
            port: [outputs[place] for place in places] if is_list else outputs[places[0]]
            for port, places, is_list in self._commands
        }
        try:
            self.driver.write(commands)
        except Exception as error:
            raise self.fail(error) from error
