"""Measures how well deadlines are met, and decides when lateness must stop a run."""

from __future__ import annotations

import math
from collections import Counter, deque

from flatloop.model.display import (
    milliseconds,
)

WINDOW = 100  # ticks, within which overruns count as repeated
_BINS_PER_DOUBLING = 64


class DurationHistogram:
    """Gives percentiles of durations to about 1%. Its storage does not grow with the run."""

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self._most = 0.0

    def add(self, seconds: float) -> None:
        self._bins[math.ceil(math.log2(max(seconds, 1e-9)) * _BINS_PER_DOUBLING)] += 1
        self._most = max(self._most, seconds)

    def percentile(self, percent: float) -> float:
        rank = math.ceil(self._bins.total() * percent / 100)
        for index in sorted(self._bins):
            rank -= self._bins[index]
            if rank <= 0:
                return min(2 ** (index / _BINS_PER_DOUBLING), self._most)
        return 0.0

    def to_json(self) -> dict[str, float]:
        shown = {f"p{percent}": self.percentile(percent) for percent in (50, 90, 99)}
        return {name: round(x, 9) for name, x in (shown | {"max": self._most}).items()}


class Deadlines:
    """Judges ticks by how long after its deadline each one ended."""

    def __init__(self, step: float, max_late: float, max_overruns: int) -> None:
        self.step, self.max_late, self.max_overruns = step, max_late, max_overruns
        self.overruns, self._ended = 0, 0.0
        self._recent: deque[int] = deque()

    def too_late(self, late: float) -> str | None:
        if late <= self.max_late:
            return None
        limit = milliseconds(self.max_late)
        return f"a tick was {milliseconds(late, '.0f')} late, past the limit of {limit}"

    def too_often(self, tick: int, ended: float) -> str | None:
        """Returns a reason to stop if ticks too often end after the next tick is due."""
        is_catching_up, self._ended = ended < self._ended, ended
        if ended <= self.step:
            return None
        self.overruns += 1
        if is_catching_up:  # one delay is not a repeated one, however many ticks it spans
            return None
        self._recent.append(tick)
        while self._recent[0] <= tick - WINDOW:
            self._recent.popleft()
        if len(self._recent) <= self.max_overruns:
            return None
        return f"repeated overruns: {len(self._recent)} within {WINDOW} ticks"


class TimingStatistics:
    """Jitter and work in real time. `breach` is the first tick that would stop real devices."""

    def __init__(self, deadlines: Deadlines) -> None:
        self.deadlines = deadlines
        self.jitter, self.work = DurationHistogram(), DurationHistogram()
        self.breach: tuple[int, str] | None = None

    def add(self, tick: int, woke: float, ended: float) -> None:
        """Records a tick. `woke` and `ended` are in seconds after the tick's deadline."""
        self.jitter.add(woke)
        self.work.add(ended - woke)
        cause = self.deadlines.too_often(tick, ended) or self.deadlines.too_late(woke)
        if cause and not self.breach:
            self.breach = tick, cause
