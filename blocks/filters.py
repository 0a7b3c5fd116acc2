"""Filters that are designed from their frequencies, and moving averages. All run once a period."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy as sp

from flatloop.blocks.base import _BuiltIn, start_value
from flatloop.blocks.linear import discrete_filter
from flatloop.model import limits
from flatloop.model.block import Equations, Input, Output, Parameter, Setting, initial, next_
from flatloop.model.symbolic import maximum, rational

_SETTLED = "the u to which it has settled at the start"


class _Section(NamedTuple):
    """The filter (high·s² + band·s + low)/(s² + damping·s + 1), with s in units of `corner`.

    `corner` is warped: it is tan(π·f·dt). With no damping it is (band·s + low)/(s + 1).
    """

    corner: Any
    damping: Any
    high: Any
    band: Any
    low: Any


class _Designed(_BuiltIn):
    """Each section is the bilinear transform, written as a loop of trapezoidal integrators.

    Unlike b and a, its numbers keep their digits at low frequencies, also in float32.
    """

    u: Any
    y: Any
    initial: Any

    def warped(self, about: str) -> Any:
        frequency = getattr(self, about)
        cause = f"'{about}' is not below half the sampling rate"
        self.require(2 * frequency * self.dt < 1, cause, "Lower it, or shorten the period.", about)
        if (fixed := self.constant(frequency)) is not None:
            return rational(math.tan(math.pi * fixed * self.dt))
        return self.let(f"warped_{about}", sp.tan(sp.pi * frequency * self.dt))

    def cascade(self, sections: list[_Section]) -> Equations:
        u, start, equations = self.u, self.initial, Equations()
        for index, (g, damping, *weights) in enumerate(sections):
            outer = self.state(f"low_state_{index}")
            if damping is None:
                band = self.let(f"band_{index}", (u - outer) / (1 + g))
                high = 0
            else:
                inner = self.state(f"band_state_{index}")
                excess = u - outer - (damping + g) * inner
                high = self.let(f"high_{index}", excess / (1 + g * (damping + g)))
                band = self.let(f"band_{index}", inner + g * high)
                equations[next_(inner)] = band + g * high
            low = self.let(f"low_{index}", outer + g * band)
            equations |= {next_(outer): outer + 2 * g * band, initial(outer): start}
            parts = zip(weights, (high, band, low), strict=True)
            u = self.let(f"section_{index}", sum(weight * part for weight, part in parts))
            start *= weights[-1]
        return equations | {self.y: u}


class Butterworth(_Designed):
    """A Butterworth filter, as second-order sections. It equals scipy's `butter` with `sosfilt`.

    A band filter goes from `cutoff` to `upper`, and has twice as many poles as its `order`.
    """

    u = Input("the signal")
    kind = Setting(
        "what it passes or stops",
        choices=("lowpass", "highpass", "bandpass", "bandstop"),
        default="lowpass",
    )
    order = Parameter("as in scipy", default=2, whole=True, at_least=1, at_most=16)
    cutoff = Parameter("where the gain is −3 dB", "Hz", above=0)
    upper = Parameter("the upper end of a band", "Hz", optional=True, above=0)
    initial = start_value(_SETTLED)
    y = Output("the filtered signal", like="u")

    def equations(self) -> Equations:
        is_band, order = self.kind.startswith("band"), int(self.order)
        cause = f"a {self.kind} filter {'needs' if is_band else 'has no'} `upper`"
        self.require(
            is_band == (self.upper is not None), cause, "Change that, or its `kind`.", "kind"
        )
        # One pole of each pair, for a low-pass filter with its corner at 1
        poles = [cmath.exp(1j * math.pi * (0.5 + (k + 0.5) / order)) for k in range(order // 2)]
        if is_band:
            return self.cascade(list(self.band_sections(poles[::-1], order % 2)))
        g, low = self.warped("cutoff"), int(self.kind == "lowpass")
        pairs = [_Section(g, rational(-2 * pole.real), 1 - low, 0, low) for pole in poles[::-1]]
        return self.cascade([_Section(g, None, 0, 1 - low, low)] * (order % 2) + pairs)

    def band_sections(self, poles: list[complex], real_poles: int) -> Iterator[_Section]:
        self.require(
            self.cutoff < self.upper, "`upper` is not above `cutoff`", "Swap them.", "upper"
        )
        lower, upper = self.warped("cutoff"), self.warped("upper")
        cause, hint = "the ends of a band cannot be tunable", "Remove the params' ranges."
        self.require(bool(lower.is_number and upper.is_number), cause, hint, "cutoff")
        centre, width = math.sqrt(lower * upper), float(upper - lower)
        corners = [(centre, width / centre)] * real_poles
        for half in (pole * width / 2 for pole in poles):
            root = cmath.sqrt(half**2 - centre**2)
            corners += [(abs(p), -2 * p.real / abs(p)) for p in (half + root, half - root)]
        for g, damping in corners:
            weights = (0, width / g, 0) if self.kind == "bandpass" else (1, 0, (centre / g) ** 2)
            yield _Section(*map(rational, (g, damping, *weights)))


class Notch(_Designed):
    """Removes one frequency. It equals scipy's `iirnotch`."""

    u = Input("the signal")
    frequency = Parameter("what it removes", "Hz", above=0)
    quality = Parameter("the frequency over the width of the notch at −3 dB", default=10, above=0)
    initial = start_value(_SETTLED)
    y = Output("the filtered signal", like="u")

    def equations(self) -> Equations:
        g, width = self.warped("frequency"), self.frequency / self.quality
        cause = "the notch is wider than half the sampling rate"
        self.require(2 * width * self.dt < 1, cause, "Raise its quality.", "quality")
        damping = sp.tan(sp.pi * width * self.dt) * (1 + g**2) / g
        fixed = self.constant(damping)
        damping = self.let("damping", damping) if fixed is None else rational(float(fixed))
        return self.cascade([_Section(g, damping, 1, 0, 1)])


class Sos(_BuiltIn):
    """A discrete filter from its second-order sections, as scipy's `sosfilt` takes them."""

    u = Input("the signal")
    sections = Parameter("a row [b0, b1, b2, a0, a1, a2] for each", shape=("n", 6))
    initial = Parameter(_SETTLED, optional=True, can_be_signal=True)
    y = Output("the filtered signal")

    def equations(self) -> Equations:
        u, start, equations = self.u, self.initial, Equations()
        for index, row in enumerate(self.sections):
            b, a, x = row[:3], row[3:], [self.state(f"x_{index}_{i}") for i in range(2)]
            self.require(sp.Ne(a[0], 0), "a section's a0 is 0", "It is usually 1.", "sections")
            y, more = discrete_filter(self, b, a, u, x, "sections", start)
            u, equations = self.let(f"section_{index}", y), equations | more
            start = None if start is None else start * sum(b) / sum(a)
        return equations | {self.y: u}


class _Moving(_BuiltIn):
    u = Input("the signal")
    window = Parameter("its length, a whole number of periods", "s", fixed=True, above=0)
    initial = start_value("u before the start")

    def mean_of(self, u: Any, start: Any) -> Any:
        """Averages two halves of the window, so that no running sum can drift."""
        count = self.window / self.dt
        is_whole = bool(count.is_integer and count <= limits.DELAY_TICKS)
        cause = f"the window is not a whole number of periods, up to {limits.DELAY_TICKS}"
        self.require(is_whole, cause, "Change it, or the period.", "window")
        newest = mean = self.held("newest", u)
        length = 1
        for digit in f"{int(count):b}"[1:]:
            older = self.delayed(f"older_{length}", mean, length * self.dt, start)
            mean, length = self.let(f"mean_{2 * length}", (mean + older) / 2), 2 * length
            if digit == "1":
                older = self.delayed(f"last_{length}", mean, self.dt, start)
                mean = self.let(f"mean_{length + 1}", (newest + length * older) / (length + 1))
                length += 1
        return mean


class MovingMean(_Moving):
    """The mean of the last window/dt samples of u, with the present one."""

    y = Output("the mean", like="u")

    def equations(self) -> Equations:
        return {self.y: self.mean_of(self.u, self.initial)}


class MovingRms(_Moving):
    """The root mean square of the last window/dt samples of u, with the present one."""

    y = Output("the root mean square", like="u")

    def equations(self) -> Equations:
        return {self.y: sp.sqrt(maximum(self.mean_of(self.u**2, self.initial**2), 0))}
