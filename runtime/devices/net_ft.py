"""An ATI Net F/T box, streaming over its Raw Data Transfer protocol."""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

from flatloop.runtime.devices.driver import DeviceError, Driver, Values
from flatloop.runtime.devices.lines import DatagramLine, is_newer

PORT = 49152
STOP, STREAM = 0, 2
_RECORD = struct.Struct(">III6i")
_HEALTHY = (0, 0x80010000, 0x00010000)  # bit 16 is only a threshold that the user set on the box
_SATURATED = 1 << 17
_ASK_AGAIN = 0.5  # seconds, until the first record comes


class Record(NamedTuple):
    sequence: int
    sample: int
    status: int
    counts: list[int]


def request(command: int) -> bytes:
    return struct.pack(">HHI", 0x1234, command, 0)


def decode(packet: bytes) -> list[Record]:
    """Returns the records in a packet, or none if it is not a whole number of records."""
    if len(packet) % _RECORD.size:
        return []
    return [Record(a, b, c, counts) for a, b, c, *counts in _RECORD.iter_unpack(packet)]


class NetFtDriver(Driver):
    def open(self) -> None:
        self._sample: int | None = None
        self._asked = -math.inf
        self._line = DatagramLine(self.settings["address"], PORT)

    def read(self) -> Values | None:
        if self._sample is None and self.now() - self._asked > _ASK_AGAIN:
            self._asked = self.now()
            self._line.send(request(STREAM))
        newest = None
        for packet in self._line.receive():
            for record in decode(packet):
                if record.status not in _HEALTHY:
                    cause = "saturation" if record.status & _SATURATED else "an error"
                    raise DeviceError(f"the sensor reports {cause} (status {record.status:#010x})")
                # The sample counter stands still if the box repeats an old reading.
                if is_newer(record.sample, self._sample):
                    self._sample, newest = record.sample, record.counts
        return {"force_counts": newest[:3], "torque_counts": newest[3:]} if newest else None

    def stop(self) -> None:
        self._asked = math.inf
        self._line.send(request(STOP))

    def close(self) -> None:
        self._line.close()
