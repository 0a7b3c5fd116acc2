"""Evaluates a condition of a check over a run, piece by piece, in doubles."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import PATTERNS, Expr, symbol, walk
from flatloop.model.ir.formulas import replaced
from flatloop.model.ir.model import Clock
from flatloop.model.ir.operators import OPERATORS
from flatloop.model.ir.patterns import is_shown, ticks_back, ticks_of_prev
from flatloop.model.ir.program import TICK
from flatloop.model.scheduling.exact_time import with_exact_jumps
from flatloop.runtime.logs.feed import Array
from flatloop.verify.code_runs.pattern_values import PatternValues
from flatloop.verify.code_runs.rounding_errors import RoundingErrors, estimate
from flatloop.verify.replay import exactly

Columns = Mapping[str, Array]


class Conjunct:
    """One part of a condition, evaluated at the ticks of its clock."""

    def __init__(self, expr: Expr, clock: Clock, step: Fraction) -> None:
        found = (x for x in walk(expr) if x.op in PATTERNS)
        names = {x: symbol(f"@pattern{index}") for index, x in enumerate(found)}
        self.expr = with_exact_jumps(replaced([expr], names)[0], step, Fraction(0))
        self.clock, self.back = clock, ticks_back(expr)
        # A constant is rounded once, as in the generated code.
        known = {x: value_of(x) for x in walk(self.expr) if x.is_constant}
        self.values: dict[Expr, Any] = {x: float(v) for x, v in known.items() if v is not None}
        self.nodes = [x for x in walk(TICK, self.expr) if x not in self.values]
        self.patterns = {n: _Pattern(x, clock, step) for x, n in names.items() if n in self.nodes}
        self.doubts: dict[Expr, Array] = {}  # 1 where rounding could have tipped a pattern

    def evaluate(self, columns: Columns, start: int, errors: RoundingErrors) -> Array:
        """Returns the truth at each of `ticks`. It keeps the earlier ticks that `prev` reads."""
        late = self.clock.offset - start
        due = slice(max(late, late % self.clock.period), None, self.clock.period)
        self.fresh = len(columns[TICK.value][due])

        def after(kept: Mapping[Expr, Array], expr: Expr, new: Array) -> Array:
            return np.append(kept[expr][-self.back :], new) if self.back and start else new

        for expr in self.nodes:
            args = [self.values[arg] for arg in expr.args]
            if expr in self.patterns:
                value, doubt = self.patterns[expr].evaluate(columns, start, errors)
                value = after(self.values, expr, value)
                self.doubts[expr] = after(self.doubts, expr, doubt)
            elif expr.op == "symbol":
                value = after(self.values, expr, columns[expr.value][due])
            elif expr.op == "prev":
                value = np.roll(args[0], ticks_of_prev(expr))
            else:
                value = np.asarray(OPERATORS[expr.op].numpy(np, *args), dtype=float)
            self.values[expr] = value
        self.ticks = self.values[TICK][self.back :]
        return self.filled(self.values[self.expr])[self.back :]

    def filled(self, values: Any) -> Array:
        count = len(self.values[TICK])
        return values if np.shape(values) == (count,) else np.broadcast_to(values, count)

    def clearly(self, wanted: bool, error_of: Callable[[str, Array], Any], margin: float) -> Array:
        """Tells at which of the kept ticks the truth is `wanted`, whatever the rounding."""
        leaves = {
            x.value: (values, self.doubts[x] if x in self.doubts else error_of(x.value, values))
            for x, values in self.values.items()
            if x.op == "symbol"
        }
        truth, error = estimate(self.expr, leaves, margin, True)
        return self.filled((truth == wanted) & (error == 0))  # it is NaN if it has no value

    def at(self, tick: int, kept: Sequence[str]) -> Expr:
        """Returns the condition at a tick, with numbers in place of all but the names in `kept`."""
        index = np.searchsorted(self.values[TICK], tick)
        leaves = (x for x in self.nodes if x.op in ("prev", "symbol") and x.value not in kept)
        known = {x: self.filled(self.values[x])[index] for x in leaves}
        return replaced([self.expr], {x: exactly(np.nan_to_num(v)) for x, v in known.items()})[0]


class _Pattern:
    """Follows a pattern three times: as the doubles have it, and at its least and its most."""

    def __init__(self, pattern: Expr, clock: Clock, step: Fraction) -> None:
        self.pattern = pattern
        self.args = [Conjunct(is_shown(arg, clock), clock, step) for arg in pattern.args]

    def evaluate(self, columns: Columns, start: int, errors: RoundingErrors) -> tuple[Array, Array]:
        """Returns its values at the ticks of this piece, and 1 where they are in doubt."""
        if not start:
            self.runs = [PatternValues(self.pattern) for _ in range(3)]
        rows = []
        for arg in self.args:
            arg.evaluate(columns, start, errors)
            true, false = (arg.clearly(x, errors.at_least, errors.margin) for x in (True, False))
            new = slice(len(true) - arg.fresh, None)
            rows.append([(arg.filled(arg.values[arg.expr]) == 1)[new], true[new], false[new] == 0])
        if self.pattern.op == "overdue":  # only here does a true argument lower the pattern
            rows[1][1:] = rows[1][:0:-1]
        value, least, most = (
            run.following([row[index] for row in rows]) for index, run in enumerate(self.runs)
        )
        return value, most - least
