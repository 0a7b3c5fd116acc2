"""The PID controller."""

from __future__ import annotations

from typing import Any

import sympy as sp

from flatloop.blocks.base import _BuiltIn
from flatloop.blocks.linear import limited, rate_of_change
from flatloop.model.block import Equations, Input, Output, Parameter, State, der, initial
from flatloop.model.symbolic import absolute, maximum, where

_FILTER_TIME = sp.Rational(1, 50)
_TINY = sp.Rational(1, 10**20)  # a gain that passes through 0 must not make a time infinite


class Pid(_BuiltIn):
    """A PID controller with a filtered derivative, limits, and anti-windup by back-calculation.

    v = kp·e + integral + kd·rate, y = clamp(v, low, high), and integral' = ki·e + (y − v)/T while
    ki is not 0. The rate is that of e, or of −measurement, and it starts at 0. T is
    `tracking_time`, or else the longer of kp/ki and kd/kp. Sampled, it is never under one period.

    For a bumpless transfer, wire `track` to what the plant really gets, and make `freeze` true
    while that is not y. The integral then keeps y at `track`, within `tracking_time` if that is
    given, and else within one period. If `track` lags y, give a longer `tracking_time`.
    """

    error = Input("e, the reference less the measurement")
    measurement = Input("wire it, and a step in the reference gives no kick", optional=True)
    track = Input("the command that is really applied", optional=True)
    freeze = Input("while it is true, e is not integrated", optional=True)
    kp = Parameter("the proportional gain", default=0, can_be_signal=True)
    ki = Parameter("the integral gain", default=0, can_be_signal=True)
    kd = Parameter("the derivative gain", default=0, can_be_signal=True)
    filter_time = Parameter(
        "time constant of the derivative's filter; else 20 ms", "s", optional=True, above=0
    )
    low = Parameter("the least output", optional=True, can_be_signal=True)
    high = Parameter("the greatest output", optional=True, can_be_signal=True)
    tracking_time = Parameter("how fast the integral unwinds", "s", optional=True, above=0)
    integral = State("the integral term")
    filtered = State("e, or −measurement, after the derivative's filter")
    y = Output("the command")

    def equations(self) -> Equations:
        rate, equations = self.derivative_term()
        wanted = self.let("unlimited", self.kp * self.error + self.integral + self.kd * rate)
        growth = self.ki * self.error
        if self.freeze is not None:
            growth = where(sp.Ne(self.freeze, 0), 0, growth)
        unwinding = 0
        if self.low is not None or self.high is not None:
            # Without integral action, what anti-windup adds to the integral would stay for ever.
            unwinding = where(sp.Ne(self.ki, 0), (self.y - wanted) / self.unwinding_time(), 0)
        if self.track is not None:
            # A gap is held, or a sampled y would move away from `track` and pull the integral back.
            time = maximum(self.tracking_time or self.dt, self.dt)
            unwinding += self.held("gap", self.track - self.y) / time
            if self.freeze is not None:  # a takeover must not wait for a saturated v to unwind
                whole_gap = self.held("whole_gap", self.track - wanted)
                unwinding = where(sp.Ne(self.freeze, 0), whole_gap / time, unwinding)
        return equations | {self.y: limited(self, wanted), der(self.integral): growth + unwinding}

    def derivative_term(self) -> tuple[Any, Equations]:
        u = self.error if self.measurement is None else -self.measurement
        filter_time = self.filter_time
        if filter_time is None:  # a solver cannot follow a filter that is faster than its step
            filter_time = (
                _FILTER_TIME if self.sampling.is_sampled else maximum(_FILTER_TIME, self.dt)
            )
        if self.constant(self.kd) == 0:
            return self.let("rate", (u - self.filtered) / filter_time), {der(self.filtered): 0}
        rate, equations = rate_of_change(self, u, self.filtered, filter_time)
        return rate, equations | {initial(self.filtered): u}

    def unwinding_time(self) -> Any:
        """In a shorter time than kd/kp, the derivative's kick would drive y the wrong way."""
        if self.tracking_time is not None:
            is_sampled = self.sampling.is_sampled
            return maximum(self.tracking_time, self.dt) if is_sampled else self.tracking_time
        kp, ki, kd = map(absolute, (self.kp, self.ki, self.kd))
        derivative_time = where(sp.Ne(self.kp, 0), kd / maximum(kp, _TINY), 0)
        return maximum(maximum(kp / maximum(ki, _TINY), derivative_time), self.dt)
