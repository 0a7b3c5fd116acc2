"""The process that writes a run's log, so that the loop never waits for a disk.

It outlives a runner that is killed, and writes all that had reached its pipe. It runs as a script,
on the standard library alone: recorder.py CSV_DESCRIPTOR EVENTS_DESCRIPTOR.
"""

from __future__ import annotations

import contextlib
import json
import os
import signal
import struct
import sys
import time

PREFIX = struct.Struct("<cI")  # a message's kind, and the length of what follows
ROW, EVENT, STATES = b"R", b"E", b"S"  # STATES is JSON: columns, each with the names of its states
READY = b"\n"
_PAUSE = 0.02  # between reads: a reader that waits on the pipe would be woken in mid-tick
_SYNC_EVERY = 1.0


def append(descriptor: int, data: bytes) -> None:
    """Writes all of `data`. After an error, it cuts the file back to its last whole line."""
    done = 0
    try:
        while done < len(data):
            done += os.write(descriptor, data[done:])
    except OSError:
        with contextlib.suppress(OSError):
            part = done - (data.rfind(b"\n", 0, done) + 1)
            os.ftruncate(descriptor, os.lseek(descriptor, 0, os.SEEK_CUR) - part)
        raise


def _line(values: tuple[float, ...], states: dict[int, list[str]]) -> str:
    cells = list(map(repr, values))
    for column, names in states.items():
        is_index = values[column] in range(len(names))
        cells[column] += f",{names[int(values[column])] if is_index else cells[column]}"
    return ",".join(cells) + "\n"


def _take_messages(buffer: bytearray, states: dict[int, list[str]]) -> tuple[bytes, bytes]:
    """Removes the whole messages from `buffer`, and returns them as CSV lines and event lines."""
    rows, events, start = [], [], 0
    while start + PREFIX.size <= len(buffer):
        kind, length = PREFIX.unpack_from(buffer, start)
        if (end := start + PREFIX.size + length) > len(buffer):
            break
        if kind == ROW:
            values = struct.unpack_from(f"<{length // 8}d", buffer, end - length)
            rows.append(_line(values, states))
        elif kind == STATES:
            states.update(json.loads(buffer[end - length : end]))
        else:
            events.append(bytes(buffer[end - length : end]))
        start = end
    del buffer[:start]
    return "".join(rows).encode(), b"".join(events)


def _sync(*descriptors: int) -> None:
    for descriptor in descriptors:
        if os.path.isfile(descriptor):
            os.fsync(descriptor)


def _record(csv: int, events: int) -> None:
    buffer, synced, states = bytearray(), time.monotonic(), dict[int, list[str]]()
    while data := os.read(0, 2**20):
        buffer += data
        rows, notes = _take_messages(buffer, states)
        append(events, notes)  # first, so that no row is on disk without the changes before it
        append(csv, rows)
        if time.monotonic() - synced > _SYNC_EVERY:
            _sync(events, csv)
            synced = time.monotonic()
        if len(data) < 2**15:
            time.sleep(_PAUSE)
    _sync(events, csv)


def main() -> int:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # it ends when the runner does
    os.write(1, READY)
    try:
        _record(int(sys.argv[1]), int(sys.argv[2]))
    except OSError as error:
        os.write(1, str(error.strerror or error).encode())
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
