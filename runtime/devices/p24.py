"""The Hasomed P24 in low-level mode: each pulse is a frame, so a dead host gives no pulses."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from flatloop.model.display import (
    milliseconds,
)
from flatloop.runtime.devices.driver import DeviceError, Driver, Values
from flatloop.runtime.devices.lines import SerialLine
from flatloop.runtime.devices.sciencemode import (
    RESULTS,
    SEQUENCES,
    Command,
    Decoder,
    P24Frame,
    encode,
    pulse_data,
)

_GAP = 100  # microseconds between the two phases
_IDLE, _LOW_LEVEL = 0, 1
_SHORTEST_INTERVAL = 0.75  # of the usual interval, so that late ticks give no burst of pulses


class _Request(NamedTuple):
    command: Command
    sent: float
    channel: int | None


class P24Driver(Driver):
    stimulates = True

    def open(self) -> None:
        self._channels = [int(channel) for channel in self.settings["channels"]]
        self._most = [math.floor(limit * 2000) for limit in self.settings["limit"]]
        self._width = round(self.settings["pulse_width"] * 1e6)
        self._decoder, self._sequence = Decoder(), 0
        self._pending: dict[int, _Request] = {}
        self._state: int | None = None
        self._is_armed = self._is_stopping = False
        self._last_pulse = self._last_request = -math.inf
        ticks = math.floor(1 / (self.settings["frequency"] * self.device.period) + 1e-9)
        self._shortest_interval = _SHORTEST_INTERVAL * ticks * self.device.period
        self._line = SerialLine(
            self.settings["address"], baudrate=3_000_000, stopbits=2, rtscts=True
        )

    def read(self) -> Values | None:
        discarded = self._decoder.discarded
        frames = self._decoder.feed(self._line.receive())
        problems = [problem for frame in frames if (problem := self._take(frame))]
        if problems:
            raise DeviceError(problems[0])
        if self._is_armed and self._decoder.discarded > discarded:
            raise DeviceError("a corrupt frame came, which may have hidden an error")
        self._keep_in_touch()
        return {} if frames and self._state in (_IDLE, _LOW_LEVEL) else None

    def _take(self, frame: P24Frame) -> str | None:
        """Notes a reply, and returns what is wrong with it."""
        result = frame.data[0] if frame.data else -1
        meaning = RESULTS.get(result, f"error {result}")
        if frame.command in (Command.GENERAL_ERROR, Command.UNKNOWN_COMMAND):
            return f"it reports {meaning}"
        request = self._pending.get(frame.sequence)
        if request is None or frame.command != request.command + 1:
            return "a reply came that nothing asked for" if self._is_armed else None
        del self._pending[frame.sequence]
        if request.command == Command.LOW_LEVEL_STOP and result in (0, 7):
            self._state = _IDLE
        elif result != 0:
            where = "" if request.channel is None else f" on channel {request.channel}"
            return f"it reports {meaning}{where}"
        elif request.command == Command.LOW_LEVEL_INIT:
            self._state = _LOW_LEVEL
        elif request.command == Command.STATUS:
            self._state = frame.data[1] if len(frame.data) > 1 else None
        return "it left low-level mode" if self._is_armed and self._state != _LOW_LEVEL else None

    def _keep_in_touch(self) -> None:
        """Asks for the status when no other request would show that the device still answers."""
        now, timeout = self.now(), self.settings["timeout"]
        if any(now - request.sent > timeout for request in self._pending.values()):
            if self._is_armed:
                raise DeviceError(f"a request had no reply within {milliseconds(timeout)}")
            self._pending.clear()
        if self._pending or self._is_stopping or now - self._last_request < timeout / 4:
            return
        if self._state not in (None, _IDLE, _LOW_LEVEL):  # another program left it running
            self._request(Command.MID_LEVEL_STOP)
        self._request(Command.STATUS)

    def _request(self, command: Command, data: bytes = b"", channel: int | None = None) -> None:
        self._sequence = (self._sequence + 1) % SEQUENCES
        self._last_request = self.now()
        self._pending[self._sequence] = _Request(command, self._last_request, channel)
        self._line.send(encode(P24Frame(self._sequence, command, data)))

    def arm(self) -> Iterator[str]:
        if self._state != _IDLE:
            self._request(Command.LOW_LEVEL_STOP)
        while self._state != _IDLE:
            yield "the end of an earlier session"
        self._request(Command.LOW_LEVEL_INIT, b"\0")
        while self._state != _LOW_LEVEL:
            yield "low-level mode"
        self._is_armed = True

    def write(self, commands: Values) -> None:
        if not self._is_armed:
            raise DeviceError("it is not armed")
        wanted = list(zip(self._channels, commands["steps"], self._most, strict=True))
        for channel, steps, most in wanted:
            if not (0 <= steps <= most and steps == int(steps)):
                cause = f"{steps / 2:g} mA on channel {channel} is outside its limit or its steps"
                raise DeviceError(cause)
        # An unanswered pulse may have an electrode error, and new pulses would queue behind it.
        is_waiting = any(request.channel is not None for request in self._pending.values())
        has_rested = self.now() - self._last_pulse >= self._shortest_interval
        if commands["fire"] == 1 and has_rested and not is_waiting:
            self._last_pulse = self.now()
            for channel, steps, _ in wanted:
                if steps:
                    shape = [(self._width, int(steps)), (_GAP, 0), (self._width, -int(steps))]
                    self._request(Command.PULSE, pulse_data(channel, shape), channel)

    def stop(self) -> None:
        if not self._is_stopping:
            self._is_armed, self._is_stopping, self._state = False, True, None
            self._pending.clear()
            self._line.discard_unsent()
        if not self._pending:
            self._request(Command.LOW_LEVEL_STOP)

    def is_stopped(self) -> bool:
        return self._state == _IDLE

    def close(self) -> None:
        self._line.close()
