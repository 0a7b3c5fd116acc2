"""A real-time target that speaks flatloop's UDP frame."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from flatloop.runtime.devices.driver import DeviceError, Driver, Values
from flatloop.runtime.devices.lines import DatagramLine, is_newer
from flatloop.runtime.devices.udp_frame import (
    LinkState,
    UdpFrame,
    decode,
    encode,
    layout_of,
    names_in,
)


class UdpLinkDriver(Driver):
    stimulates = True  # the host cannot know that the target does not stimulate

    def open(self) -> None:
        sends, receives = names_in(self.settings["sends"]), names_in(self.settings["receives"])
        self._zeros, self._layout = [0.0] * len(sends), layout_of(sends)
        self._expected = layout_of(receives), len(receives)
        self._state, self._target_state = LinkState.DISARMED, LinkState.DISARMED
        self._is_armed = False
        self._sequence = 0
        self._newest: int | None = None
        self._sent: dict[int, tuple[float, LinkState]] = {}  # recent frames, by sequence number
        self._answered = LinkState.DISARMED  # the state of the frame that the target last echoed
        self._line = DatagramLine(self.settings["address"])

    def _send(self, values: Sequence[float]) -> None:
        self._sequence = (self._sequence + 1) % 2**32
        self._sent[self._sequence] = self.now(), self._state
        frame = UdpFrame(
            self._state, self._layout, self._sequence, self._newest or 0, tuple(values)
        )
        self._line.send(encode(frame))

    def read(self) -> Values | None:
        oldest = self.now() - self.settings["timeout"]
        while self._sent and self._sent[first := next(iter(self._sent))][0] < oldest:
            del self._sent[first]
        frames = [frame for packet in self._line.receive() if (frame := decode(packet))]
        fresh = [frame for frame in frames if self._take(frame)]
        if not self._is_armed:
            self._send(self._zeros)
        if any(frame.state == LinkState.STOPPED for frame in fresh):
            raise DeviceError("the target reports a fault")
        if self._is_armed and any(frame.state != LinkState.ARMED for frame in fresh):
            raise DeviceError("the target disarmed itself")
        return {"incoming": fresh[-1].values} if fresh else None

    def _take(self, frame: UdpFrame) -> bool:
        """Accepts a frame if it is in order and answers a frame sent within the timeout.

        Returns whether the frame was accepted.
        """
        if (frame.layout, len(frame.values)) != self._expected:
            raise DeviceError(f"the target's signals are not `{self.settings['receives']}`")
        if frame.echo not in self._sent or not is_newer(frame.sequence, self._newest):
            return False
        self._newest, self._target_state = frame.sequence, frame.state
        self._answered = self._sent[frame.echo][1]
        return True

    def arm(self) -> Iterator[str]:
        self._state = LinkState.ARMED
        while (self._answered, self._target_state) != (LinkState.ARMED, LinkState.ARMED):
            yield "the target to arm"
        self._is_armed = True

    def write(self, commands: Values) -> None:
        if not self._is_armed:
            raise DeviceError("it is not armed")
        values = commands["outgoing"]
        ranges = zip(values, self.settings["send_low"], self.settings["send_high"], strict=True)
        if not all(low <= value <= high for value, low, high in ranges):
            raise DeviceError("a value to be sent is outside its range")
        self._send(values)

    def stop(self) -> None:
        self._is_armed, self._state = False, LinkState.STOPPED
        self._send(self._zeros)

    def is_stopped(self) -> bool:
        return self._answered == LinkState.STOPPED and self._target_state != LinkState.ARMED

    def close(self) -> None:
        self._line.close()
