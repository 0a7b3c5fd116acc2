"""ScienceMode 4 frames, after Hasomed's P24 instructions for use (v1.1).

    F0 | length | CRC | sequence and command | data | 0F

The length and the CRC are always escaped, which can leave a bare F0 or 0F among them. So frames
are cut by their length, and never by a search for the last byte.
"""

from __future__ import annotations

import binascii
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

_START, _END, _ESCAPE, _KEY = 0xF0, 0x0F, 0x81, 0x55
_HEADER, _SHORTEST, _LONGEST = 9, 12, 1200
_ZERO_CURRENT = 300  # an empty current field would mean -150 mA
SEQUENCES = 64
MOST_STEPS = 260  # of 0.5 mA: the device's rating


class Command(IntEnum):
    """A reply has its request's number plus one."""

    LOW_LEVEL_INIT = 0
    PULSE = 2
    LOW_LEVEL_STOP = 4
    MID_LEVEL_STOP = 34
    DEVICE_ID = 52
    STATUS = 62
    GENERAL_ERROR = 66
    UNKNOWN_COMMAND = 67
    VERSION = 68


RESULTS = {
    1: "a transfer error",
    2: "a bad parameter",
    7: "that it is not initialised",
    8: "a high-voltage error",
    10: "an electrode error",
    11: "an unknown command",
    16: "a pulse time-out",
    28: "too low a current",
}


class P24Frame(NamedTuple):
    sequence: int
    command: int
    data: bytes = b""


def encode(frame: P24Frame) -> bytes:
    plain = struct.pack(">H", frame.sequence << 10 | frame.command) + frame.data
    body = b"".join(_escaped(x) if x in (_START, _END, _ESCAPE) else bytes([x]) for x in plain)
    header = struct.pack(">HH", _HEADER + len(body) + 1, binascii.crc_hqx(body, 0))
    return bytes([_START]) + b"".join(map(_escaped, header)) + body + bytes([_END])


def pulse_data(channel: int, segments: Sequence[tuple[int, int]]) -> bytes:
    """Returns the data of a command that fires one pulse.

    Each segment is a duration in microseconds and a current in steps of 0.5 mA.
    """
    if not (0 <= channel < 8 and 1 <= len(segments) <= 16):
        raise ValueError("there is no such channel or pulse shape")
    if not all(0 <= length < 4096 and abs(steps) <= MOST_STEPS for length, steps in segments):
        raise ValueError("a segment is too long or too strong")
    connector, lead = divmod(channel, 4)
    words = [length << 20 | (steps + _ZERO_CURRENT) << 10 for length, steps in segments]
    first = 0x80 | lead << 5 | connector << 4 | len(segments) - 1
    return struct.pack(f">B{len(words)}I", first, *words)


class Decoder:
    """Splits a stream of bytes into frames. `discarded` counts the bytes of no valid frame."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self.discarded = 0

    def feed(self, data: bytes) -> list[P24Frame]:
        buffer, frames = self._buffer, []
        buffer += data
        while buffer and (length := _length_of_first(buffer)) <= len(buffer):
            if length and (frame := _decode(bytes(buffer[:length]))):
                frames.append(frame)
                del buffer[:length]
            else:
                self.discarded += 1
                del buffer[0]
        return frames


def _escaped(byte: int) -> bytes:
    return bytes([_ESCAPE, byte ^ _KEY])


def _length_of_first(buffer: bytearray) -> int:
    """Returns how many bytes are needed to check the first frame, or 0 if no frame starts here."""
    if buffer[0] != _START or any(byte != _ESCAPE for byte in buffer[1:_HEADER:2]):
        return 0
    if len(buffer) < _HEADER:
        return _HEADER
    length = (buffer[2] ^ _KEY) << 8 | buffer[4] ^ _KEY
    is_cut_short = _START in buffer[_HEADER:length]  # by the start of another frame
    return length if _SHORTEST <= length <= _LONGEST and not is_cut_short else 0


def _decode(wire: bytes) -> P24Frame | None:
    body, crc = wire[_HEADER:-1], (wire[6] ^ _KEY) << 8 | wire[8] ^ _KEY
    if wire[-1] != _END or binascii.crc_hqx(body, 0) != crc:
        return None
    plain, rest = bytearray(), iter(body)
    for byte in rest:
        if byte != _ESCAPE:
            plain.append(byte)
        elif (following := next(rest, None)) is None:
            return None
        else:
            plain.append(following ^ _KEY)
    if len(plain) < 2:
        return None
    return P24Frame(plain[0] >> 2, (plain[0] & 3) << 8 | plain[1], bytes(plain[2:]))
