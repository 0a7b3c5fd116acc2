"""Tries an obligation at random points, which costs far less than a solver's attempt that fails."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flatloop.model.analysis.evaluation import as_float, float_operation
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.ir.expr import Expr, apply, walk
from flatloop.model.ir.formulas import all_of, variables
from flatloop.model.ir.interval import ANYTHING
from flatloop.verify.margins import broken_by, unmet

_POINTS = 32
_REACH = 3  # how far from zero a value is drawn, if its range allows that
_CLEARLY = Fraction(1, 10**6)


class Sampler:
    """Keeps the values at its points, since one search asks about many related expressions."""

    def __init__(self) -> None:
        self.values: dict[Expr, Any] = {}
        self.random = np.random.default_rng(0)

    def failure(self, goal: Expr, given: Sequence[Expr]) -> dict[Expr, Fraction] | None:
        """Returns a point at which all of `given` holds and the goal clearly does not."""
        broken, excused, values = broken_by(goal, _CLEARLY), unmet(all_of(given)), self.values
        nodes = [expr for expr in walk(broken, excused) if expr not in values]
        ranges = ranges_under([fact for fact in given if fact.depth < 5]) if nodes else {}
        for expr in nodes:
            if expr.op == "symbol":
                low, high = (float(min(max(x, -1e100), 1e100)) for x in ranges.get(expr, ANYTHING))
                centre = min(max(0, low), high)
                drawn = self.random.uniform(
                    max(low, centre - _REACH), min(high, centre + _REACH), _POINTS
                )
                is_whole = apply("floor", expr) in ranges  # as a tick is
                values[expr] = np.ceil(drawn) if is_whole else drawn
            elif expr.args:
                values[expr] = float_operation(expr.op, *(values[arg] for arg in expr.args))
            else:
                values[expr] = as_float(expr)
        for index in np.flatnonzero((values[broken] == 1) & (values[excused] == 0))[:1]:
            return {name: Fraction(values[name][index]) for name in variables(broken, excused)}
        return None
