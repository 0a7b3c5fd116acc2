"""The runner's side of the log: a CSV file of ticks, and beside it a file of events."""

from __future__ import annotations

import contextlib
import fcntl
import itertools
import json
import math
import os
import struct
import subprocess
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flatloop.model.errors import InputError, Position
from flatloop.model.files import is_stream, open_stream
from flatloop.model.ir.model import Model
from flatloop.model.state_chart import state_columns
from flatloop.runtime.deploy import recorder
from flatloop.runtime.deploy.halt import Halt
from flatloop.runtime.logs.csv_writer import header_line

FORMAT = 1
LATE, FED = "deploy.late", "deploy.input."
_PIPE_BYTES = 2**20
_MOST_BACKLOG = 4 * 2**20
_TO_FINISH = 30  # seconds for the recorder to write what is left


def events_path(log: Path) -> Path:
    return log.with_name(f"{log.name}.events.jsonl")


class Log:
    """The interface of a log. This base class records nothing."""

    def add_row(
        self, t: float, outputs: Sequence[float], inputs: Sequence[float], late: float
    ) -> None:
        """Raises Halt if the log has failed."""

    def note_change(self, tick: int, t: float, name: str, values: list[float]) -> None:
        """Records that a param changed before this tick's step."""

    def note_stop(self, ticks: int, status: str, reason: str, inputs: Sequence[float]) -> None:
        """Records the stop. `inputs` are the latest readings, which are in no row after a fault."""

    def check(self) -> None:
        """Raises Halt if the log has failed."""

    def close(self) -> str | None:
        """Returns why the log is incomplete, if it is."""
        return None


class FileLog(Log):
    def __init__(self, path: Path, model: Model, about: Mapping[str, Any]) -> None:
        self._outputs = len(model.outputs)
        self._readings = {i: item.name for i, item in enumerate(model.inputs) if item.device}
        fed = (i for i, item in enumerate(model.inputs) if "input" in about and not item.device)
        self._logged = self._readings | {i: FED + model.inputs[i].name for i in fed}
        names = ["t", *(item.name for item in model.outputs), *self._logged.values(), LATE]
        self._row = struct.Struct(f"<{len(names)}d")
        self._prefix = recorder.PREFIX.pack(recorder.ROW, self._row.size)
        states = state_columns(model)
        named = [(n, states[x.name]) for n, x in enumerate(model.outputs, 1) if x.name in states]
        listed = json.dumps(named).encode()
        self._backlog = bytearray(recorder.PREFIX.pack(recorder.STATES, len(listed)) + listed)
        self._failure: str | None = None
        start = _event_line({"event": "start", "format": FORMAT, **about})
        try:
            self._process = _start_recorder(path, header_line(names, states), start)
        except OSError as error:
            cause = f"cannot write the log: {error.strerror or error}"
            hint = "Choose another path, or make room."
            raise InputError(cause, Position(str(path)), hint) from None
        assert self._process.stdin and self._process.stdout
        self._stdin, self._stdout = self._process.stdin, self._process.stdout
        self._stdout.read(len(recorder.READY))
        os.set_blocking(self._stdout.fileno(), False)
        os.set_blocking(self._stdin.fileno(), False)
        with contextlib.suppress(AttributeError, OSError):  # only Linux has it
            fcntl.fcntl(self._stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def add_row(
        self, t: float, outputs: Sequence[float], inputs: Sequence[float], late: float
    ) -> None:
        readings = [inputs[index] for index in self._logged]
        self._send(self._prefix + self._row.pack(t, *outputs[: self._outputs], *readings, late))

    def note_change(self, tick: int, t: float, name: str, values: list[float]) -> None:
        self._note({"event": "set", "tick": tick, "t": t, "param": name, "value": values})

    def note_stop(self, ticks: int, status: str, reason: str, inputs: Sequence[float]) -> None:
        readings = {
            name: inputs[index] if math.isfinite(inputs[index]) else repr(inputs[index])
            for index, name in self._readings.items()
        }
        event = {"event": "stop", "tick": ticks, "status": status, "reason": reason}
        self._note(event | {"readings": readings})

    def _note(self, event: Mapping[str, Any]) -> None:
        line = _event_line(event)
        self._send(recorder.PREFIX.pack(recorder.EVENT, len(line)) + line)

    def _send(self, message: bytes) -> None:
        self._backlog += message
        try:
            del self._backlog[: os.write(self._stdin.fileno(), self._backlog)]
        except BlockingIOError:
            pass
        except OSError:
            raise Halt(self._explain()) from None
        if len(self._backlog) > _MOST_BACKLOG:
            raise Halt("the log cannot be written as fast as it comes")

    def _explain(self) -> str:
        if self._failure is None:
            said = (self._stdout.read(1000) or b"").decode(errors="replace")
            self._failure = f"the log cannot be written: {said or 'its process ended'}"
        return self._failure

    def check(self) -> None:
        if self._process.poll() is not None:
            raise Halt(self._explain())

    def close(self) -> str | None:
        try:
            os.set_blocking(self._stdout.fileno(), True)
            said, _ = self._process.communicate(bytes(self._backlog), timeout=_TO_FINISH)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return "the log is incomplete: its disk does not answer"
        if self._process.returncode and not self._failure:
            return f"the log is incomplete: {said.decode(errors='replace') or 'its process ended'}"
        return None


def _event_line(event: Mapping[str, Any]) -> bytes:
    return json.dumps(event).encode() + b"\n"


def _start_recorder(path: Path, header: bytes, start: bytes) -> subprocess.Popen[bytes]:
    """Starts the process that writes the log.

    The first lines are written here, so that nothing is armed if the path cannot be written.
    """
    streams = is_stream(path)
    if not streams:
        path = path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        _move_aside(path)
    with contextlib.ExitStack() as files:
        targets = (path, Path(os.devnull) if streams else events_path(path))
        opened = (open_stream(target) if streams else target.open("xb") for target in targets)
        descriptors = [files.enter_context(file).fileno() for file in opened]
        recorder.append(descriptors[0], header)
        recorder.append(descriptors[1], start)
        return subprocess.Popen(
            [sys.executable, "-I", "-S", recorder.__file__, *map(str, descriptors)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=descriptors,
            start_new_session=True,  # out of reach of what kills the runner's process group
        )


def _move_aside(path: Path) -> None:
    """A run on a person cannot be made again, so an earlier log is never overwritten."""
    if path.exists() and not path.stat().st_size:
        path.unlink()
    if not (path.exists() or events_path(path).exists()):
        return
    names = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
    spare = next(name for name in names if not (name.exists() or events_path(name).exists()))
    for old, new in ((path, spare), (events_path(path), events_path(spare))):
        if old.exists():
            old.rename(new)
    warnings.warn(f"the earlier {path.name} is now {spare.name}", stacklevel=2)
