"""The loop through one signal: where it rests, and its linear model there."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flatloop.model.analysis.dependencies import downstream, equation_of, items_of, restricted
from flatloop.model.errors import InputError, Problem
from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.model import Model
from flatloop.model.rewiring import after_start, broken_at, loop_signal
from flatloop.runtime.linear.cut_paths import cut_paths
from flatloop.runtime.linear.equilibria import Equilibria
from flatloop.runtime.linear.lifting import probed_loop
from flatloop.runtime.linear.linearization import MOST_STATES, starting_values
from flatloop.runtime.linear.loop_gain import LoopGain
from flatloop.runtime.linear.margins import StabilityMargins, margins_of
from flatloop.runtime.linear.trim import Point, is_at_rest, residuals
from flatloop.runtime.simulate import stored_names

_NEARLY_AT_REST = 1e-4
_ASIDE = 1e-7  # relative: how far beside a point its two sides are looked at


@dataclass(frozen=True, eq=False)
class LinearLoop:
    point: Point
    model: Model  # whose equations these are: the diagram's, or those with ramps for staircases
    gain: LoopGain
    margins: StabilityMargins
    notes: tuple[Problem, ...] = ()


class FeedbackLoop:
    """Everything that does not depend on the values of params and inputs is worked out once."""

    def __init__(self, model: Model, name: str) -> None:
        model = after_start(model, model.starts)
        self.signal = loop_signal(model, name)
        broken, self.probe = broken_at(model, self.signal)
        self.model = restricted(broken, [self.probe.name])
        if len(stored_names(self.model)) > MOST_STATES:
            cause = f"the loop and what feeds it pass the limit of {MOST_STATES} states"
            raise InputError(cause, hint="Analyse a sub-diagram.")
        self.inside = downstream(self.model, [self.probe.name])
        self._equilibria = Equilibria(self.model, self.inside)
        self.stored = self._equilibria.stored

    @cached_property
    def delay_grain(self) -> float:
        """If a sampled block reads a sampled signal, any lateness costs it a whole period."""
        items = items_of(self.model).values()
        readers = [x for x in items if self.probe.name in symbols_in(equation_of(x))]
        slowest = max(item.clock.period for item in readers)
        is_held = self.probe.clock.period > 1 and slowest > 1
        return float(slowest * self.model.step) if is_held else 0.0

    def at(self, given: Mapping[str, float]) -> LinearLoop:
        """Linearizes at a point as it is given."""
        point, notes = starting_values(self.model, given), []
        x = np.array([point[name] for name in self.stored])
        if not is_at_rest(*residuals(self.model, point, self.stored), x, _NEARLY_AT_REST):
            hint = "Its poles and margins describe one moment, and need not tell if it settles."
            notes.append(Problem("the loop is not at rest at this point", None, hint))
        return self._worse_side(self.model, point, tuple(notes))

    def at_rest(self, given: Mapping[str, float]) -> LinearLoop | None:
        """Linearizes at an equilibrium near `given`, or returns None if none is found.

        An equilibrium at which the loop is closed is preferred to one that only a saturation makes.
        """
        opened = None
        for equilibrium in self._equilibria.near(given):
            if not (found := self._worse_side(*equilibrium)).gain.is_open:
                return found
            opened = opened or found
        return opened

    def warnings(self, found: LinearLoop) -> list[Problem]:
        return [*found.notes, *cut_paths(found.model, found.point, self.stored, self.inside)]

    def _worse_side(self, model: Model, point: Point, notes: tuple[Problem, ...]) -> LinearLoop:
        """At a corner, such as max(u, 0) at 0, the derivatives need not be those of any side."""
        x = np.array([point[name] for name in self.stored])
        step = _ASIDE * (np.abs(x) + 1e-3) * np.random.default_rng(0).uniform(0.5, 1, len(x))
        sides = [
            point | dict(zip(self.stored, y.tolist(), strict=True)) for y in (x + step, x - step)
        ]
        here, *beside = (residuals(model, p, self.stored)[1] for p in (point, *sides))
        sizes = np.abs(here).max(axis=1, keepdims=True)
        if not any(
            (np.abs(other - here) > 1e-3 * np.abs(here) + 1e-6 * sizes).any() for other in beside
        ):
            return self._linear(model, point, notes)
        worse, better = sorted(
            (self._linear(model, side, notes) for side in sides),
            key=lambda found: (found.margins.stable, found.margins.disk),
        )
        if math.isclose(worse.margins.disk, better.margins.disk, rel_tol=1e-3):
            return worse
        note = Problem("the point is on a corner, and this is the worse side of it")
        return replace(worse, notes=(*notes, note))

    def _linear(self, model: Model, point: Point, notes: tuple[Problem, ...]) -> LinearLoop:
        gain = LoopGain(probed_loop(model, point, self.probe.name, self.inside))
        return LinearLoop(point, model, gain, margins_of(gain), notes)
