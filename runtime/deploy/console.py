"""The live view, and its keys. It is drawn between ticks, and never waits for the terminal."""

from __future__ import annotations

import contextlib
import os
import re
import termios
import time
from collections.abc import Iterator, Sequence

from flatloop.model.analysis.evaluation import as_float
from flatloop.model.display import (
    unit_label,
)
from flatloop.model.ir.fields import fields_of
from flatloop.model.ir.model import Tunable
from flatloop.runtime.deploy.halt import Halt
from flatloop.runtime.deploy.live_params import LiveRanges
from flatloop.runtime.deploy.operator import Change, RigOperator
from flatloop.runtime.deploy.plan import DeployPlan
from flatloop.runtime.deploy.presence import HeldKey, StallWatch
from flatloop.runtime.deploy.timing import TimingStatistics

_KEY = re.compile(rb"\x1b[\[O][A-D]|\x1b\[0n|.", re.DOTALL)
_MOVES = {b"\x1b[A": -1, b"\x1bOA": -1, b"\x1b[B": 1, b"\x1bOB": 1}
_TURNS = {b"\x1b[C": 1, b"\x1bOC": 1, b"+": 1, b"=": 1, b"\x1b[D": -1, b"\x1bOD": -1, b"-": -1}
_ENTER = (b"\n", b"\r")
_ARE_YOU_THERE, _ALL_IS_WELL = b"\x1b[5n", b"\x1b[0n"  # the device status report of ECMA-48
_STEPS = 100  # in a param's range
_FRAME_TIME = 0.1
_ENTER_SCREEN, _LEAVE_SCREEN = b"\x1b[?1049h\x1b[?25l", b"\x1b[?25h\x1b[?1049l"


@contextlib.contextmanager
def open_terminal(path: str) -> Iterator[int]:
    """Opens the terminal again, because the shell shares the blocking mode of standard input."""
    with contextlib.ExitStack() as undo:
        terminal = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        undo.callback(os.close, terminal)
        before, mode = termios.tcgetattr(terminal), termios.tcgetattr(terminal)
        mode[3] &= ~(termios.ICANON | termios.ECHO)
        mode[0] &= ~termios.IXON  # so that Ctrl-S is a key like any other
        mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
        termios.tcsetattr(terminal, termios.TCSANOW, mode)
        termios.tcflush(terminal, termios.TCIFLUSH)  # what was typed ahead arms nothing
        try:
            with contextlib.suppress(BlockingIOError):
                os.write(terminal, _ENTER_SCREEN)
            yield terminal
        finally:
            with contextlib.suppress(OSError, termios.error):  # it may have hung up
                termios.tcsetattr(terminal, termios.TCSANOW, before)
                termios.tcflush(terminal, termios.TCIFLUSH)
                os.write(terminal, _LEAVE_SCREEN)


class Console(RigOperator):
    """An operator at a terminal. Once arming is asked for, every key that does not tune stops."""

    def __init__(
        self,
        terminal: int,
        plan: DeployPlan,
        title: str,
        live: LiveRanges,
        arms: bool,
        holds_to_run: bool = False,
        advice: Sequence[str] = (),
    ) -> None:
        super().__init__(arms)
        self.arming = "now" if arms and not holds_to_run else "later"
        self._is_asked, self._advice = arms, [f"Warning: {text}." for text in advice]
        self._held = HeldKey() if holds_to_run else None
        self._stall = StallWatch()
        self._terminal, self._title, model = terminal, title, plan.model
        self._units = plan.display_units
        shown = (output for output in model.outputs if not output.is_trip)  # trips come last
        self._outputs = [(x.name, self._units.of(x.name, x.unit)) for x in shown]
        self._fields, self._live = fields_of(model.parameters), live
        self._tunables = [(n, x) for n, f in self._fields.items() for x in f if x.name in live]
        self._values = {item.name: as_float(item.value) for item in model.parameters}
        self._selected, self._is_running, self._is_ready = 0, False, False
        self._typed, self._unsent, self._next_frame = b"", b"", 0.0

    def poll(self) -> list[Change]:
        turn = 0
        for key in _KEY.findall(self._read()):
            if key == _ALL_IS_WELL:
                self._stall.note_answer()
            elif self._held and self._is_asked and key in _ENTER:
                self._held.note_press()
            elif not self._is_asked:
                self._type(key)
            elif key in _MOVES:
                self._selected = (self._selected + _MOVES[key]) % max(len(self._tunables), 1)
            elif key in _TURNS:
                turn = _TURNS[key]  # One step a tick, however many keys were pasted.
            else:
                self._press_stop()
        self._require_presence()
        is_tuning = turn and self._tunables and self._is_running and not self.halt
        return [self._turn(turn)] if is_tuning else []

    def _read(self) -> bytes:
        with contextlib.suppress(OSError):
            try:
                if typed := os.read(self._terminal, 1024):
                    return typed
            except BlockingIOError:
                return b""
        self.halt = self.halt or Halt("the terminal, and so the stop key, was lost")
        return b""

    def _require_presence(self) -> None:
        if self.arming == "later":
            if self._is_asked and (self._held is None or (self._held.is_down() and self._is_ready)):
                self.arming = "now"
        elif self._held and not self._held.is_down():
            self.halt = self.halt or Halt("the hold-to-run key was let go", "stopped")
        elif self._stall.has_stalled():
            self.halt = self.halt or Halt("the terminal, and so the stop key, has stalled")

    def _press_stop(self) -> None:
        self.halt = self.halt or Halt("the stop key was pressed", "stopped")

    def _type(self, key: bytes) -> None:
        if key in (b" ", b"\x1b", b"q"):
            self._press_stop()
        elif key in _ENTER:
            self._is_asked = self._typed.lower() == b"arm" and self._is_ready
            self._typed = b""
        elif key in (b"\x7f", b"\b"):
            self._typed = self._typed[:-1]
        elif key.isalpha():
            self._typed = (self._typed + key)[-20:]

    def _turn(self, direction: int) -> Change:
        field, item = self._tunables[self._selected]
        low, high = self._live[item.name]
        wanted = float(f"{self._values[item.name] + direction * (high - low) / _STEPS:.12g}")
        self._values[item.name] = min(max(wanted, low), high)
        return field, [self._values[member.name] for member in self._fields[field]]

    def show_waiting(self, obstacle: str | None) -> None:
        self._is_ready = obstacle is None
        if self._is_frame_due() or self.arming == "now":
            state = f"Not ready: {obstacle}." if obstacle else "The devices and the pose are ready."
            if self.unknown_pose and not obstacle:
                state = f"The devices are ready, but {self.unknown_pose}."
            prompt = f"Type arm and Enter to start, or Space to leave: {self._typed.decode()}"
            if self._held and self._is_asked:
                prompt = "Hold Enter down to start. The run stops when you let go."
            if self.arming == "now":
                self._draw("ARMING", [self._how_to_stop()])
            else:
                self._draw("DISARMED", [state, "", prompt, "", *self._advice])

    def _how_to_stop(self) -> str:
        return "Let go of Enter to stop." if self._held else "SPACE stops."

    def show_running(self, t: float, outputs: Sequence[float], timing: TimingStatistics) -> None:
        self._is_running = True
        if not self._is_frame_due():
            return
        rows = self._size().lines - 6
        most = max(rows // 3, 1)
        first = max(self._selected + 1 - most, 0)
        tunables = [self._tunable_line(i, item) for i, (_, item) in enumerate(self._tunables)][
            first:
        ][:most]
        shown = list(zip(self._outputs, outputs, strict=False))[: rows - len(tunables)]
        keys = "  Up, Down: choose a param.  Left, Right: tune." * bool(tunables)
        lines = [self._how_to_stop() + keys, ""]
        for (name, unit), value in shown:
            lines.append(f"  {name:28}{value / unit.factor:z10.3f} {unit_label(unit)}")
        status = f"ARMED   t = {t:.1f} s   overruns {timing.deadlines.overruns}"
        self._draw(status, [*lines, "", *tunables])

    def _tunable_line(self, index: int, item: Tunable) -> str:
        unit, mark = self._units.of(item.name, item.unit), ">" if index == self._selected else " "
        values = self._values[item.name], *self._live[item.name]
        value, low, high = (x / unit.factor for x in values)
        return (
            f"{mark} {item.name:28}{value:10.4g} {unit_label(unit):10} from {low:.4g} to {high:.4g}"
        )

    def show_stopping(self, halt: Halt) -> None:
        self._draw("STOPPING", [halt.reason, "", "Motors are being released: support the limb."])

    def _is_frame_due(self) -> bool:
        return time.monotonic() >= self._next_frame

    def _size(self) -> os.terminal_size:
        size = os.get_terminal_size(self._terminal)
        return os.terminal_size((size.columns or 80, max(size.lines or 24, 8)))

    def _draw(self, status: str, lines: list[str]) -> None:
        """Draws a frame. It is dropped if the terminal has not yet taken the previous frame."""
        self._next_frame = time.monotonic() + _FRAME_TIME
        if not self._unsent:
            heading = f"\x1b[H\x1b[7m {self._title}   {status} \x1b[0m"
            text = "\x1b[K\r\n".join([heading, *lines]) + "\x1b[J"
            # An answer that came after the run would be typed into the shell.
            asks = status != "STOPPING" and self._stall.ask()
            self._unsent = text.encode(errors="replace") + _ARE_YOU_THERE * asks
        with contextlib.suppress(BlockingIOError):
            self._unsent = self._unsent[os.write(self._terminal, self._unsent) :]
        self._stall.note_output(is_taken=not self._unsent)
