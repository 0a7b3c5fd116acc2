"""Linear dynamics, and the PID controller."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from flatloop.model.block import (
    Block,
    Equations,
    Input,
    Output,
    Parameter,
    Setting,
    State,
    der,
    initial,
    next_,
)
from flatloop.model.symbolic import clamp, where

_DOMAIN = Setting(
    "whether the dynamics give a derivative, or the value at the next period",
    choices=("continuous", "discrete"),
    default="continuous",
)


class Integrator(Block):
    """An integrator: y' = u."""

    u = Input("the rate")
    initial = Parameter("y at first", default=0)
    y = State("the integral")

    def equations(self) -> Equations:
        return {initial(self.y): self.initial, der(self.y): self.u}


class Derivative(Block):
    """A filtered derivative: Y(s) = s/(time_constant·s + 1)·U(s)."""

    u = Input("the signal")
    time_constant = Parameter("of the filter", "s", above=0)
    initial = Parameter("u just before the start", default=0)
    filtered = State("u after the filter")
    y = Output("the rate of change")

    def equations(self) -> Equations:
        return {
            self.y: (self.u - self.filtered) / self.time_constant,
            initial(self.filtered): self.initial,
            der(self.filtered): self.y,
        }


class Pid(Block):
    """A PID controller with a filtered derivative, limits, and anti-windup by back-calculation.

    v = kp·e + integral + kd·(e − filtered)/filter_time, y = clamp(v, low, high), and
    integral' = ki·e + (y − v)/tracking_time while ki is not 0.
    """

    error = Input("e, the reference less the measurement")
    kp = Parameter("the proportional gain", default=0)
    ki = Parameter("the integral gain", default=0)
    kd = Parameter("the derivative gain", default=0)
    filter_time = Parameter("time constant of the derivative's filter", "s", default=0.02, above=0)
    low = Parameter("the least output", default=-1e30)
    high = Parameter("the greatest output", default=1e30)
    tracking_time = Parameter("how fast the integral unwinds", "s", default=0.1, above=0)
    integral = State("the integral term")
    filtered = State("the error after the derivative's filter")
    y = Output("the command")

    def equations(self) -> Equations:
        self.require(self.low <= self.high, "low is above high", "Swap them.", "low")
        e = self.error
        rate = self.let("rate", (e - self.filtered) / self.filter_time)
        wanted = self.let("unlimited", self.kp * e + self.integral + self.kd * rate)
        # Without integral action, what anti-windup adds to the integral would stay for ever.
        unwinding = where(sp.Ne(self.ki, 0), (self.y - wanted) / self.tracking_time, 0)
        return {
            self.y: clamp(wanted, self.low, self.high),
            der(self.integral): self.ki * e + unwinding,
            der(self.filtered): where(sp.Ne(self.kd, 0), rate, 0),
        }


class TransferFunction(Block):
    """Y = numerator/denominator·U, as polynomials in s or z with the highest power first."""

    u = Input("the signal")
    numerator = Parameter("its coefficients", shape=("zeros",))
    denominator = Parameter("its coefficients", shape=("poles",))
    domain = _DOMAIN
    x = State("in controllable canonical form", size="order")
    y = Output("the response")

    @classmethod
    def sizes(cls, known: Mapping[str, int]) -> dict[str, int]:
        return {"order": max(known["poles"] - 1, 1)}

    def equations(self) -> Equations:
        lead, *a = self.denominator
        missing = len(self.denominator) - len(self.numerator)
        cause, hint = "the numerator's degree is the higher", "Add a pole, as a filter."
        self.require(missing >= 0, cause, hint, "numerator")
        self.require(sp.Ne(lead, 0), "the denominator begins with 0", "Drop it.", "denominator")
        b0, *b = (0,) * missing + self.numerator
        x = self.x[: len(a)]
        top = (self.u - sp.Add(*(ai * xi for ai, xi in zip(a, x, strict=True)))) / lead
        # With one weight for each state, y depends directly on u only if the degrees are equal.
        weights = [bi - b0 * ai / lead for ai, bi in zip(a, b, strict=True)]
        update = der if self.domain == "continuous" else next_
        return {
            self.y: sp.Add(*(w * xi for w, xi in zip(weights, x, strict=True)))
            + b0 / lead * self.u,
            update(self.x): (top, *x[:-1]) if a else (0,),
        }


class StateSpace(Block):
    """x' = A·x + B·u, or the same for the next x, and y = C·x + D·u. A matrix is a list of rows."""

    u = Input("the inputs", size="m")
    A = Parameter("the state matrix", shape=("n", "n"))
    B = Parameter("the input matrix", shape=("n", "m"))
    C = Parameter("the output matrix", shape=("p", "n"))
    D = Parameter("the feedthrough matrix", default=0, shape=("p", "m"))
    initial = Parameter("x at first", default=0, shape=("n",))
    domain = _DOMAIN
    x = State("the state", size="n")
    y = Output("the outputs", size="p")

    def equations(self) -> Equations:
        a, b, c, d, x, u = map(sp.Matrix, (self.A, self.B, self.C, self.D, self.x, self.u))
        update = der if self.domain == "continuous" else next_
        return {self.y: c * x + d * u, initial(self.x): self.initial, update(self.x): a * x + b * u}
