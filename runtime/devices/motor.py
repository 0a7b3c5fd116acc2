"""What the drivers of motors share: the torque limit, and braking before a stop."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import ClassVar

from flatloop.runtime.devices.can_bus import CanFrame, CanTap, bus_name
from flatloop.runtime.devices.driver import DeviceError, Driver, Values

# Braking oscillates if its torque reverses more than _MOST_SWINGS times in quick succession.
# Only torques above the fraction _STRONG of the limit count.
_MOST_SWINGS, _STRONG = 2, 0.05
_SWING_TIME = 0.1  # seconds from one swing to the next; a person cannot reverse a limb so quickly


class MotorDriver(Driver):
    moves = True
    radians_per_unit: ClassVar[float] = 1.0  # of the drive's position

    def identifiers(self) -> tuple[set[int], set[int]]:
        """Returns the CAN identifiers that the drive obeys, and any others that it sends."""
        raise NotImplementedError

    def clash_with(self, other: Driver) -> str | None:
        """Two drives on one bus clash if one would obey a frame that belongs to the other.

        A heartbeat that is read as a command can mean full torque.
        """
        if not (isinstance(other, MotorDriver) and self.settings["address"]):
            return None
        if bus_name(self.settings["address"]) != bus_name(other.settings["address"]):
            return None
        (obeyed, sent), (others_obeyed, others_sent) = self.identifiers(), other.identifiers()
        if shared := obeyed & (others_obeyed | others_sent) | others_obeyed & sent:
            return f"would take each other's frames for their own (CAN id {max(shared):#x})"
        return None

    def open(self) -> None:
        self.most_torque: float = self.settings["limit"] / self.settings["gear_ratio"]
        self.is_armed = False
        self._speed, self._heard = math.nan, -math.inf
        self.bus = CanTap(self.settings["address"])

    def take(self, frame: CanFrame) -> Values | None:
        """Notes a frame, and returns its position and speed if it has them."""
        raise NotImplementedError

    def trouble(self) -> str | None:
        """Returns the fault that the frames so far show, or None."""
        raise NotImplementedError

    def send_torque(self, torque: float) -> None:
        """Commands a torque, in N·m at the drive's shaft."""
        raise NotImplementedError

    def read(self) -> Values | None:
        newest = None
        for frame in self.bus.receive():
            newest = self.take(frame) or newest
        if cause := self.trouble():
            raise DeviceError(cause)
        if newest:
            self._speed, self._heard = newest["speed"] * self.radians_per_unit, self.now()
        return newest

    def require_within_limit(self, torque: float) -> None:
        if not self.is_armed:
            raise DeviceError("it is not armed")
        if not abs(torque) <= self.most_torque * (1 + 1e-12):
            raise DeviceError(f"{torque:g} N*m at the motor is outside its limit")

    def wind_down(self) -> Iterator[None]:
        """Brakes as a damper. Raises DeviceError if the speed is unreliable or oscillates.

        In those cases a damper could add energy to the joint.
        """
        gear, end = self.settings["gear_ratio"], self.now() + self.settings["stop_time"]
        ringing = _Ringing(_STRONG * self.most_torque)
        while self.is_armed and self.settings["on_stop"] == "damp" and self.now() < end:
            is_fresh = self.now() - self._heard <= self.settings["timeout"]
            if not (is_fresh and abs(self._speed) <= self.settings["max_speed"] * gear):
                raise DeviceError("its speed is stale or out of range")
            torque = -self.settings["stop_damping"] * self._speed / gear**2
            if ringing.is_shown_by(torque, self.now()):
                raise DeviceError("its braking rings: lower `stop_damping`")
            self.send_torque(max(-self.most_torque, min(torque, self.most_torque)))
            yield

    def close(self) -> None:
        self.bus.close()


class _Ringing:
    """Detects braking that oscillates.

    A damper that acts a tick late can drive a light joint back and forth, harder each time.
    """

    def __init__(self, strong: float) -> None:
        self._strong, self._last, self._swings, self._swung = strong, 0.0, 0, -math.inf

    def is_shown_by(self, torque: float, now: float) -> bool:
        if abs(torque) > self._strong:
            if torque * self._last < 0:
                self._swings = self._swings + 1 if now - self._swung <= _SWING_TIME else 1
                self._swung = now
            self._last = torque
        return self._swings > _MOST_SWINGS
