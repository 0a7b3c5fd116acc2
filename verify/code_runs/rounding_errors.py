"""Estimates how far rounding may have moved each value of a run, so that it refutes nothing.

An error is in proportion to the values that a result came from: `a - b` may be off by a part of
`a`, however small the difference is. Flags and counters are exact. No error excuses a gross
violation of a limit.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import networkx
import numpy as np

from flatloop.model.analysis.dependencies import equation_of, item_of
from flatloop.model.analysis.evaluation import as_float, exact_value, float_operation
from flatloop.model.ir.expr import TIME, Expr, reduce, symbols_in
from flatloop.model.ir.model import Model, ModelState
from flatloop.model.ir.operators import COMPARISONS, JUMPS, OPERATORS
from flatloop.model.ir.patterns import ticks_of_prev
from flatloop.model.ir.program import TICK
from flatloop.runtime.logs.feed import Array

Estimate = tuple[Any, Any]  # values and their errors; a condition's error is 1 where it is unsure
_KEEP_WHOLE = ("add", "sub", "mul", "neg", "abs", "square", "min", "max", "clamp", "mod", "where")
_KEEP_DIGITS = ("mul", "div", "square", "sqrt", "pow")  # unlike a sum, these cancel no digits
_LARGEST_WHOLE = 2**24  # float32 has every whole number up to this
_UNDERFLOW = 1e-37
_GROSS = 0.01  # a limit that is passed by this part of itself is broken, whatever the cause
_LEAST_LIMIT = 1e-5  # a smaller constant in a claim is a tolerance, and says nothing of its scale


class RoundingErrors:
    """The error of each name in a run's tables. `margin` is the relative error of one value."""

    def __init__(self, model: Model, names: Sequence[str], margin: float, is_float32: bool) -> None:
        self.model, self.names, self.margin = model, names, margin
        self.epsilon = 2.0**-24 if is_float32 else 2.0**-53  # the error of one operation
        self.items = {name: item for name in names if (item := item_of(model, name))}
        reads = {name: symbols_in(equation_of(item)) for name, item in self.items.items()}
        self.graph = networkx.DiGraph(reads)
        loops = (x for x in networkx.strongly_connected_components(self.graph) if len(x) > 1)
        self.recurrent = set[str]().union(networkx.nodes_with_selfloops(self.graph), *loops)
        self.errors: dict[str, float] = {}  # they only grow, so they seldom need a new estimate
        self.peaks: list[Array] = []

    def remember(self, tables: Sequence[Array]) -> None:
        """Keeps the ticks at which some value has been at its largest in this run."""
        for table in tables:
            largest = np.abs(self.peaks[0]).max(axis=1) if self.peaks else -1
            is_higher = ~(np.maximum(table.max(axis=1), -table.min(axis=1)) <= largest)
            if is_higher.any():
                fresh = table[:, np.unique(np.abs(table[is_higher]).argmax(axis=1))]
                self.peaks = [_peaks(np.hstack([*self.peaks, fresh]))]

    def update(self, tables: Sequence[Array]) -> None:
        """Estimates the errors at the last tick of `tables`, which follow those remembered."""
        sample = np.hstack([*self.peaks, *map(_peaks, tables), *(x[:, -1:] for x in tables)])
        values = dict(zip(self.names, sample, strict=True))
        items, graph = self.items, self.graph
        errors = {
            name: _own_error(row, self.margin, (row % 1 == 0) & (name in items)).max()
            for name, row in values.items()
        }
        # The first pass enters a feedback loop at any point, so the signals get a second one.
        for name in [*networkx.dfs_postorder_nodes(graph), *self.model.signals]:
            if item := items.get(name):
                leaves = {n: (values[n], errors[n]) for n in graph[name]}
                error = _largest(estimate(equation_of(item), leaves, self.margin, False)[1])
                if isinstance(item, ModelState):
                    error = self._gathered(item, error, values[name], values[TICK.value].max())
                errors[name] = max(errors[name], error)
        for name in items:
            self.errors[name] = max(errors[name], self.errors.get(name, 0))

    def _gathered(self, state: ModelState, error: float, values: Array, tick: float) -> float:
        """Returns the error of a state, to which each update adds that of its equation."""
        period, own = state.clock.period, _own_error(values, self.margin, False).max()
        added = error if state.solver is None else error * float(self.model.step * period)
        updates = 1 + tick / period
        if added > 2 * own and (state.solver is not None or state.name in self.recurrent):
            return added * updates
        drift = min(max(1, updates * self.epsilon / self.margin), _GROSS / self.margin)
        return drift * (added if state.solver is None else own + added)

    def of(self, name: str, values: Array) -> Any:
        """Returns the errors of these values. Inputs and params are exact where they are whole."""
        if item_of(self.model, source_of(self.model, name)):
            return self.errors.get(name, 0.0)
        return _own_error(values, self.margin, np.floor(values) == values)

    def at_least(self, name: str, values: Array) -> Any:
        """Is like `of`, but allows for the last digits even before any error was estimated."""
        own = _own_error(values, self.margin, np.floor(values) == values)
        return np.maximum(own, self.of(name, values))


def source_of(model: Model, name: str) -> str:
    """Follows signals that only copy another name."""
    while (signal := model.signals.get(name)) and signal.expr.op == "symbol":
        name = signal.expr.value
    return name


def estimate(root: Expr, leaves: Mapping[str, Estimate], margin: float, is_claim: bool) -> Estimate:
    """Evaluates a claim or an equation of the code, and the error that it has from its leaves."""

    def visit(expr: Expr, args: list[Estimate]) -> Estimate:
        if expr.op == "symbol":
            return leaves[expr.value]
        if not args:
            constant = as_float(expr)
            return constant, _own_error(constant, margin, exact_value(expr).denominator == 1)
        if expr.op == "prev":
            back = ticks_of_prev(expr)
            return np.roll(args[0][0], back), np.roll(args[0][1], back)
        value = float_operation(expr.op, *(x for x, _ in args))
        error = (_error_in_claim if is_claim else _error_in_code)(expr, args, value)
        if expr.is_truth or expr.op == "real":
            return value, error
        is_whole = expr.op in JUMPS and expr.op != "mod"
        is_whole |= expr.op in _KEEP_WHOLE and sum(e for _, e in args) == 0
        return value, np.fmax(error, _own_error(value, margin, is_whole))

    return reduce(root, visit)


def _error_in_claim(expr: Expr, args: list[Estimate], value: Any) -> Any:
    """A comparison or a jump that rounding could tip is unsure."""
    if expr.op in JUMPS and all(map(_is_exact_time, expr.args)):
        return 0.0
    if expr.op not in COMPARISONS:
        spread = _spread(expr, args, value)
        return spread * 1.01 if expr.op == "mod" else spread  # its two ends are not quite reached
    (a, first), (b, second) = args
    limits = [abs(x) for (x, _), side in zip(args, expr.args, strict=True) if side.is_constant]
    limit, is_equality = max(limits, default=0), expr.op in ("eq", "ne")
    error = first + second
    if limit > _LEAST_LIMIT:
        error = np.minimum(error, _GROSS * limit)
    elif not is_equality:
        error = np.minimum(error, _GROSS * max(1, _largest(np.minimum(abs(a), abs(b)))))
    return 1.0 * ((abs(a - b) <= error) & (error > 0))


def _error_in_code(expr: Expr, args: list[Estimate], value: Any) -> Any:
    """The code has acted on each comparison and choice, so a wrong flag is no rounding error."""
    if expr.op in ("add", "sub", "mod"):
        return np.maximum(args[0][1], args[1][1])  # the margin is wide enough for a long sum
    if expr.op in JUMPS:
        return 0.0
    if expr.op in ("min", "max", "clamp"):
        return sum(np.where(x == value, error, 0) for x, error in args)
    if expr.op in _KEEP_DIGITS:  # near a pole, the spread would excuse any result at all
        relative = max(_largest(error) / (_largest(x) + _UNDERFLOW) for x, error in args)
        return np.minimum(_spread(expr, args, value), min(relative, 2) * _largest(value))
    return _spread(expr, args, value)


def _spread(expr: Expr, args: list[Estimate], value: Any) -> Any:
    """Returns how far the result moves when the arguments move by their errors."""
    ends = (
        (x, abs(x - error)) if arg.is_truth else (x - error, x + error)
        for arg, (x, error) in zip(expr.args, args, strict=True)
    )
    spread = 0.0
    for corner in product(*ends):
        spread = np.fmax(spread, abs(OPERATORS[expr.op].numpy(np, *corner) - value))
    return spread


def _own_error(value: Any, margin: float, is_whole: Any) -> Any:
    size = np.abs(value)
    return np.where(is_whole & (size < _LARGEST_WHOLE), 0.0, margin * size + _UNDERFLOW)


def _largest(values: Any) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None, initial=0))


def _is_exact_time(expr: Expr) -> bool:
    """Tells whether this is a number, or a line in time as `with_exact_jumps` writes it."""
    is_line = expr.op == "div" and expr.args[1].op == "number" and symbols_in(expr) == [TICK.value]
    return expr is TIME or expr.op == "number" or is_line


def _peaks(table: Array) -> Array:
    return table[:, np.unique(np.abs(table).argmax(axis=1))]
