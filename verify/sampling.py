"""Tries an obligation at random points, which costs far less than a solver's attempt that fails."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flatloop.model.analysis.evaluation import as_float, float_operation
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.ir.expr import Expr, apply, nodes_under
from flatloop.model.ir.formulas import all_of, variables
from flatloop.model.ir.interval import ANYTHING
from flatloop.verify.margins import broken_by, unmet

Point = dict[Expr, Fraction]
_POINTS, _MANY_POINTS = 32, 2048
_MARKS = (0, 1e-4, -1e-4, 1, -1, 1e4, -1e4)
_FREE_PART, _KEPT_PART = 0.2, 0.6  # of the values, if extremes are sought
_REACH = 3  # how far from zero a value is drawn, if its range allows that
_CLEARLY = Fraction(1, 10**6)


class Sampler:
    """Keeps the values at its points, since one search asks about many related expressions.

    With `seeks_extremes`, there are many more points, and most values are round or at an end.
    Each point then takes most of its values from `near`, if that has them.
    """

    def __init__(self, seeks_extremes: bool = False, near: Point | None = None) -> None:
        self.seeks_extremes, self.near = seeks_extremes, near or {}
        self.values: dict[Expr, Any] = {}
        self.random = np.random.default_rng(0)

    def drawn(self, name: Expr, low: float, high: float) -> Any:
        centre = min(max(0, low), high)
        reach = max(low, centre - _REACH), min(high, centre + _REACH)
        if not self.seeks_extremes:
            return self.random.uniform(*reach, _POINTS)
        ends = [end for end in (low, high) if abs(end) < 1e100]
        marks = self.random.choice(np.clip([*ends, *_MARKS], low, high), _MANY_POINTS)
        is_free = self.random.random(_MANY_POINTS) < _FREE_PART
        fresh = np.where(is_free, self.random.uniform(*reach, _MANY_POINTS), marks)
        is_kept = (self.random.random(_MANY_POINTS) < _KEPT_PART) & (name in self.near)
        return np.where(is_kept, float(self.near.get(name, 0)), fresh)

    def failure(self, goal: Expr, given: Sequence[Expr]) -> Point | None:
        """Returns a point at which all of `given` holds and the goal clearly does not."""
        broken, excused, values = broken_by(goal, _CLEARLY), unmet(all_of(given)), self.values
        nodes = nodes_under([broken, excused], values)
        is_new = any(expr.op == "symbol" for expr in nodes)
        ranges = ranges_under([fact for fact in given if fact.depth < 5]) if is_new else {}
        for expr in nodes:
            if expr.op == "symbol":
                low, high = (float(min(max(x, -1e100), 1e100)) for x in ranges.get(expr, ANYTHING))
                drawn = self.drawn(expr, low, high)
                is_whole = apply("floor", expr) in ranges  # as a tick is
                values[expr] = np.ceil(drawn) if is_whole else drawn
            elif expr.args:
                values[expr] = float_operation(expr.op, *(values[arg] for arg in expr.args))
            else:
                values[expr] = as_float(expr)
        for index in np.flatnonzero((values[broken] == 1) & (values[excused] == 0))[:1]:
            return {name: Fraction(values[name][index]) for name in variables(broken, excused)}
        return None
