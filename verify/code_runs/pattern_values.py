"""Evaluates a pattern over a run, piece by piece.

It works from the latest tick at which each argument was true. So it shares no rule with the
checker's observers, and a mistake in one of those shows as a run that breaks a proved claim.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from flatloop.model.ir.expr import Expr
from flatloop.runtime.logs.feed import Array


class PatternValues:
    def __init__(self, pattern: Expr) -> None:
        self.op, self.length = pattern.op, pattern.value
        self.done = 0  # ticks of the check's clock
        self.carried: dict[str, float] = {}

    def following(self, args: Sequence[Array]) -> Array:
        """Returns the pattern at the next ticks, from the truth of its arguments at those."""
        a, b = args[0] != 0, args[-1] != 0
        now = self.done + np.arange(len(a))
        self.done += len(a)

        def latest(key: str, is_true: ArrayLike, before: float = -np.inf) -> Array:
            marks = np.append(self.carried.get(key, before), np.where(is_true, now, -np.inf))
            found = np.maximum.accumulate(marks)
            self.carried[key] = found[-1]
            return found[1:]

        if self.op == "lasted":
            holds = now - latest("not a", ~a, -1) > self.length
        elif self.op == "recent":
            holds = now - latest("a", a) <= self.length
        elif self.op == "since":
            holds = latest("b", b) >= latest("not a", ~a, 0)
        else:
            is_waiting = latest("a", a) > latest("b", b)
            holds = now - latest("not waiting", ~is_waiting, -1) > self.length
        return np.asarray(holds, dtype=float)
