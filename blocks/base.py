"""The base class of built-in blocks that need more from elaboration than plug-ins get."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import sympy as sp

from flatloop.model.block import Block, Parameter, Sampling


def start_value(description: str, *, is_newer: bool = False) -> Parameter:
    """Declares `initial`. With `initial: u`, a block starts from its first input."""
    return Parameter(description, default=0, can_be_signal=True, from_like=not is_newer)


def seconds_of(ticks: Any, dt: Any) -> Any:
    """Rounds only once, so that seven ticks of 0.1 s are the same number as 0.7 s."""
    if not dt.is_Rational or dt.q == 1:
        return ticks * dt
    return sp.Mul(ticks * dt.p, sp.Pow(dt.q, -1, evaluate=False), evaluate=False)


class _BuiltIn(Block):
    @property
    def sampling(self) -> Sampling:
        return self._bench.sampling

    def held(self, name: str, expr: Any) -> Any:
        """Names a value that is computed at each tick, and does not move until the next one."""
        return self._bench.held(name, expr)

    def state(self, name: str) -> Any:
        """Names a further state, for a block whose number of states depends on its parameters."""
        return self._bench.state(name)

    def lagging(self, name: str, expr: Any, ticks: int, start: Any) -> Any:
        """Like `delayed`, but the result moves between ticks if `expr` does."""
        return self._bench.lagging(name, expr, ticks, start)

    def corners(self, expr: Any) -> list[Fraction] | None:
        """Returns a value at the params' defaults and at their ends. A signal gives None."""
        return self._bench.corners(expr)

    def constant(self, expr: Any) -> Any:
        """Returns a value as an exact number, or None if it is tunable or a signal."""
        values = self.corners(expr)
        return sp.Rational(values[0]) if values and len(values) == 1 else None

    def span(self, expr: Any) -> tuple[Fraction | None, Fraction | None]:
        """Bounds a port by its wire, and by the ranges of the diagram's inputs and params."""
        return self._bench.span(expr)

    def is_alone(self, also_outputs: bool) -> bool:
        """Tells whether its inputs hold in each step, and perhaps that no derivative reads it."""
        return self._bench.is_alone(also_outputs)

    def is_named(self, name: str) -> bool:
        """Tells whether any file of the diagram mentions this signal of the block."""
        return self._bench.is_named(name)

    def warn(self, cause: str, hint: str, about: str = "") -> None:
        self._bench.warn(cause, hint, about)
