"""Delays."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp

from flatloop.blocks.base import _BuiltIn, start_value
from flatloop.blocks.lookup import by_segment
from flatloop.model import limits
from flatloop.model.block import (
    Block,
    Equations,
    Input,
    Output,
    Parameter,
    State,
    der,
    initial,
    next_,
)
from flatloop.model.symbolic import clamp, minimum

_SLACK = 1e-9  # periods; a bound that was rounded outwards must not ask for one more


class UnitDelay(Block):
    """One period's delay: y[k + 1] = u[k]."""

    u = Input("the signal")
    initial = start_value("y at first")
    y = State("the signal one period ago")

    def equations(self) -> Equations:
        return {initial(self.y): self.initial, next_(self.y): self.u}


class TransportDelay(_BuiltIn):
    """A dead time: y(t) = u(t − delay). Between samples of u, it interpolates linearly.

    Without a period, y moves between ticks as u did, so a loop sees no further delay. If `delay` is
    a signal, a value below 0 or above `max_delay` is a fault, and y depends directly on u unless
    the wire shows that the delay is at least two periods.
    """

    u = Input("the signal")
    delay = Parameter("how long", "s", fixed=True, at_least=0, can_be_signal=True)
    max_delay = Parameter(
        "of a delay that is a signal, if its wire shows no bound", "s", fixed=True, above=0,
        optional=True, from_like=False,
    )  # fmt: skip
    initial = start_value("y until the delay has passed")
    y = Output("the delayed signal", like="u")

    def equations(self) -> Equations:
        if not self.delay.is_number:
            return self.varying()
        ticks, part = divmod(sp.Rational(self.constant(self.delay / self.dt)), 1)
        near = self.lagging("past", self.u, int(ticks), self.initial)
        if not part:
            return {self.y: near}
        return {self.y: (1 - part) * near + part * self.lagging("earlier", near, 1, self.initial)}

    def varying(self) -> Equations:
        least, most = self.span(self.delay)
        longest = most if self.max_delay is None else self.constant(self.max_delay)
        cause = "the delay is a signal with no known bound"
        self.require(longest is not None, cause, "Give `max_delay`.")
        assert longest is not None
        last = max(1, math.ceil(longest / self.dt - _SLACK))
        cause = f"a delay that varies passes the limit of {limits.DELAY_STATES} periods"
        self.require(last <= limits.DELAY_STATES, cause, "Give the block a longer period.")
        if least is None or most is None or least < 0 or most > longest:
            self.held("delay_in_range", sp.sqrt(minimum(self.delay, longest - self.delay)))
        samples = [self.held("newest", self.u), *(self.state(f"past_{i + 1}") for i in range(last))]
        equations: Equations = {next_(tuple(samples[1:])): samples[:-1]}
        equations |= {initial(sample): self.initial for sample in samples[1:]}
        age = self.delay / self.dt
        if not self.sampling.holds_inputs:  # the samples grow older between ticks
            since_tick = self.state("since_tick")
            equations |= {der(since_tick): 1 / self.dt, next_(since_tick): 0}
            age -= since_tick
        first = min(max(0, math.floor((least or 0) / self.dt + _SLACK) - 1), last - 1)
        age = self.let("age", clamp(age, first, last))

        def line(index: int) -> Any:
            near, far = samples[first + index : first + index + 2]
            return near + (far - near) * (age - (first + index))

        return equations | {self.y: by_segment(age, range(first, last + 1), line)}
