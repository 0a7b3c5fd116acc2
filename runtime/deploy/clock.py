"""The runner's clocks, and the real-time scheduling that helps it to meet its deadlines."""

from __future__ import annotations

import contextlib
import gc
import os
import sys
import time
from collections.abc import Iterator

from flatloop.runtime.emulators.world import World

_PRIORITY = 49  # just below the kernel's interrupt threads, which carry the devices' bytes
_TO_WAKE = 1e-4  # about what waking up takes; the rest of a wait is spent watching the clock


class WallClock:
    """Real time, in seconds."""

    def now(self) -> float:
        if sys.platform == "linux":  # the monotonic clock stands still while the machine sleeps
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        return time.monotonic()

    def real(self) -> float:
        """Returns the time for timing statistics. It differs from `now` only under emulation."""
        return self.now()

    def wait(self, deadline: float) -> None:
        while (left := deadline - self.now()) > 0:
            if left > _TO_WAKE:
                time.sleep(left - _TO_WAKE)

    def begin(self, start: float) -> None:
        """Receives the time of tick 0."""


class EmulatedClock(WallClock):
    """Keeps an emulated world in step with the runner, at the pace of another clock.

    A busy machine holds up the emulators as much as the runner. So while the runner is no more
    than `grace` behind, both see the time that it should be, and they catch up together.
    """

    def __init__(self, pace: WallClock, world: World, grace: float) -> None:
        self._pace, self._world, self._grace = pace, world, grace
        self._due: float | None = None

    def now(self) -> float:
        real = self._pace.now()
        return self._due if self._due is not None and real - self._due <= self._grace else real

    def real(self) -> float:
        return self._pace.now()

    def wait(self, deadline: float) -> None:
        self._due = deadline
        self._world.advance(deadline)
        self._pace.wait(deadline)

    def begin(self, start: float) -> None:
        self._world.release(start)


@contextlib.contextmanager
def real_time_scheduling() -> Iterator[bool]:
    """Pauses the garbage collector, asks for real-time priority, and yields whether it got it."""
    with contextlib.ExitStack() as undo:
        if gc.isenabled():
            gc.disable()
            undo.callback(gc.enable)
        try:
            before = os.sched_getscheduler(0), os.sched_getparam(0)
            priority = os.sched_param(max(_PRIORITY, before[1].sched_priority))
            os.sched_setscheduler(0, os.SCHED_FIFO, priority)
            undo.callback(os.sched_setscheduler, 0, *before)
            is_allowed = True
        except (AttributeError, OSError):
            is_allowed = False
        yield is_allowed
