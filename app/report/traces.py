"""Keeps what a report needs from a run. Its storage does not grow with the length of the run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from flatloop.model.analysis.evaluation import float_values
from flatloop.model.ir.expr import TIME, Expr, symbol, symbols_in
from flatloop.model.ir.model import Model
from flatloop.report.downsampling import bucket_size, extreme_indices
from flatloop.report.page import Array
from flatloop.report.plot_encoding import most_points
from flatloop.report.plot_specs import PlotSpec

STATISTICS = ("min", "max", "mean", "RMS", "final")
_MOST_ACROSS = 3000  # points of a curve that does not run along time


def values_of(expr: Expr, signals: Mapping[str, Array]) -> Array:
    """A plot's expression stays out of the generated code, so that it can never make a run fault.

    Where generated code would have faulted, the plot has a gap.
    """
    return np.broadcast_to(float_values(expr, signals), signals["t"].shape)


class Statistics:
    """Running statistics of several signals, over every tick."""

    def __init__(self, count: int) -> None:
        self.ticks = 0
        self.low, self.high = np.full(count, np.inf), np.full(count, -np.inf)
        self.mean, self.rms, self.final = np.zeros((3, count))

    def add(self, columns: Array) -> None:
        count = columns.shape[1]
        self.low = np.minimum(self.low, columns.min(axis=1))
        self.high = np.maximum(self.high, columns.max(axis=1))
        self.ticks, self.final = self.ticks + count, columns[:, -1].copy()
        # Scaled, so that the squares of a diverging run do not overflow.
        scale = np.maximum(np.maximum(-self.low, self.high), np.finfo(float).tiny)
        scaled, share = columns / scale[:, None], count / self.ticks
        self.mean = self.mean * (1 - share) + scaled.mean(axis=1) * share * scale
        squares = (self.rms / scale) ** 2 * (1 - share) + (scaled**2).mean(axis=1) * share
        self.rms = np.sqrt(squares) * scale

    def of(self, index: int) -> Array:
        """Returns one signal's statistics, in the order of STATISTICS."""
        return np.array([x[index] for x in (self.low, self.high, self.mean, self.rms, self.final)])


class Traces:
    """Curves that share a horizontal axis. They are downsampled as each bucket of ticks fills."""

    def __init__(self, across: Expr, exprs: Sequence[Expr], bucket: int) -> None:
        self.across, self.bucket = across, bucket
        self.exprs = list(dict.fromkeys([across, *exprs]))
        self._kept: list[Array] = []
        self._waiting = [np.empty((len(self.exprs), 0))]
        self._count = 0

    def add(self, signals: dict[str, Array]) -> None:
        self._waiting.append(np.array([values_of(expr, signals) for expr in self.exprs]))
        self._count += len(signals["t"])
        if self._count >= self.bucket:
            table, self._count = np.hstack(self._waiting), self._count % self.bucket
            whole = table.shape[1] - self._count
            self._kept.append(self._downsampled(table[:, :whole]))
            self._waiting = [table[:, whole:]]

    def result(self) -> dict[Expr, Array]:
        table = np.hstack([*self._kept, self._downsampled(np.hstack(self._waiting))])
        return dict(zip(self.exprs, table, strict=True))

    def _downsampled(self, table: Array) -> Array:
        if self.across is TIME:
            return np.array([row[extreme_indices(row, self.bucket)] for row in table])
        # A point of an x-y plot must be one that happened, so whole ticks are kept.
        return table[:, np.unique([extreme_indices(row, self.bucket) for row in table])]


class TraceRecorder:
    """Collects curves and statistics from the rows of a run.

    The run must be of `self.model`, whose outputs are the diagram's own and then the other signals
    that the plots read.
    """

    def __init__(self, model: Model, plots: Sequence[PlotSpec], ticks: int) -> None:
        groups: dict[Expr, list[Expr]] = {}
        for plot in plots:
            groups.setdefault(plot.x, []).extend(x for curve in plot.curves for x in curve.exprs)
        self.traces = {
            across: Traces(across, exprs, bucket_size(ticks, _most(across, len(exprs))))
            for across, exprs in groups.items()
        }
        read = symbols_in(*(expr for traces in self.traces.values() for expr in traces.exprs))
        shown = {"t", *(output.signal for output in model.outputs)}
        further = [name for name in read if name not in shown]
        self.model = model.with_outputs({f"plot.{n}": symbol(x) for n, x in enumerate(further)})
        names = [*(output.signal for output in model.outputs), *further]
        needed = set(read)
        self._columns = {name: n for n, name in enumerate(names) if name in needed}
        self._own = len(model.outputs)
        outputs = [symbol(output.signal) for output in model.outputs]
        lines = [c.exprs[0] for plot in plots for c in plot.curves if len(c.exprs) == 1]
        self.measured = list(dict.fromkeys([*outputs, *lines]))
        self.statistics = Statistics(len(self.measured))

    def through(self, pieces: Iterator[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
        """Records each piece of a run, and yields it with only the diagram's own outputs."""
        for t, rows in pieces:
            own = rows[:, : self._own]
            if len(t):
                signals = {name: rows[:, n] for name, n in self._columns.items()} | {"t": t}
                for traces in self.traces.values():
                    traces.add(signals)
                lines = (values_of(expr, signals) for expr in self.measured[self._own :])
                self.statistics.add(np.vstack([own.T, *lines]))
            yield t, own


def _most(across: Expr, lines: int) -> int:
    return most_points(lines) if across is TIME else _MOST_ACROSS
