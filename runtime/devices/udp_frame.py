"""flatloop's own UDP frame of named signals, version 1. docs/devices.md has its specification."""

from __future__ import annotations

import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

_MAGIC, _VERSION = b"FLAT", 1
_HEADER = struct.Struct(">4sBBHIII")


class LinkState(IntEnum):
    DISARMED = 0
    ARMED = 1
    STOPPED = 2  # from the target: it has a fault


class UdpFrame(NamedTuple):
    state: LinkState
    layout: int  # the CRC-32 of the names of the values
    sequence: int
    echo: int  # the newest sequence number from the other side
    values: tuple[float, ...]


def names_in(setting: str) -> list[str]:
    return [name.strip() for name in setting.split(",")]


def layout_of(names: list[str]) -> int:
    return zlib.crc32(",".join(names).encode())


def encode(frame: UdpFrame) -> bytes:
    count = len(frame.values)
    body = _HEADER.pack(
        _MAGIC, _VERSION, frame.state, count, frame.layout, frame.sequence, frame.echo
    ) + struct.pack(f">{count}d", *frame.values)
    return body + zlib.crc32(body).to_bytes(4)


def decode(packet: bytes) -> UdpFrame | None:
    """Returns the frame, or None if the packet is incomplete, corrupt or of another version."""
    body = packet[:-4]
    if len(body) < _HEADER.size or zlib.crc32(body).to_bytes(4) != packet[-4:]:
        return None
    magic, version, state, count, layout, sequence, echo = _HEADER.unpack_from(body)
    is_ours = (magic, version) == (_MAGIC, _VERSION) and state <= LinkState.STOPPED
    if not is_ours or len(body) != _HEADER.size + 8 * count:
        return None
    values = struct.unpack_from(f">{count}d", body, _HEADER.size)
    return UdpFrame(LinkState(state), layout, sequence, echo, values)
