"""What a sweep gives back."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatloop.model.errors import InputError, suggest
from flatloop.model.files import replacing
from flatloop.model.units import Unit
from flatloop.runtime.logs.csv_writer import as_cell
from flatloop.runtime.sweep.cases import Cases
from flatloop.runtime.sweep.families import Runs
from flatloop.runtime.sweep.job import BatchOutcome

_ROWS_AT_ONCE = 10_000


def require_distinct(cases: Cases, metrics: Sequence[str]) -> None:
    seen = set()
    for name in (*cases.origins, *metrics, "fault", "fault_time"):
        if name in seen:
            hint = "Rename one. A metric takes a name as in --metric 'peak=max(x)'."
            raise InputError(f"two columns of the results would be called '{name}'", hint=hint)
        seen.add(name)


class SweepResult(Mapping[str, NDArray[Any]]):
    """Arrays with an element for each run: labels, params and metrics, in SI, by name.

    `fault` names the signal that stopped a run, or is empty, and `fault_time` says when. The
    metrics of such a run are NaN. For a grid, `result[name].reshape(result.shape)` has an axis for
    each param.
    """

    def __init__(
        self, name: str, cases: Cases, metrics: Sequence[str], units: Mapping[str, Unit | None]
    ) -> None:
        self.name, self.shape = name, cases.shape
        self.params = [column.name for column in cases.columns]
        self.metrics = list(metrics)
        self._cases, self._units = cases, units
        self._backends: dict[str, None] = {}
        self._resumed = 0
        self._display_units = units
        self._columns: dict[str, NDArray[Any]] = {
            **{label: np.array(cells, dtype=object) for label, cells in cases.labels.items()},
            **{column.name: column.values for column in cases.columns},
            **{metric: np.full(len(cases), np.nan) for metric in metrics},
            "fault": np.full(len(cases), "", dtype=object),
            "fault_time": np.full(len(cases), np.nan),
        }

    def _fill(self, runs: Runs, outcome: BatchOutcome) -> None:
        for metric, values in zip(self.metrics, outcome.metrics.T, strict=True):
            self._columns[metric][runs] = values
        self._columns["fault"][runs] = outcome.faults
        self._columns["fault_time"][runs] = outcome.fault_times
        self._backends[outcome.backend] = None

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            raise KeyError(f"There is no column '{name}'. {suggest(str(name), self)}")
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        runs = f"{len(self._cases)} runs, {self.faulted.sum()} faulted"
        return f"<SweepResult of {runs}: {', '.join(self)}>"

    @property
    def faulted(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self._columns["fault_time"]))

    def unit(self, name: str) -> Unit | None:
        """Returns a column's written or inferred unit. The values themselves are in SI."""
        return self._units.get(name)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Writes a row for each run, with numbers at full precision and an empty cell for NaN.

        Text is escaped, so that a spreadsheet cannot take it for a formula.
        """
        with replacing(Path(path)) as file:
            file.write(_lines([[as_cell(name)] for name in self]))
            for start in range(0, len(self._cases), _ROWS_AT_ONCE):
                part = slice(start, start + _ROWS_AT_ONCE)
                file.write(_lines([_cells(values[part]) for values in self.values()]))

    def to_pandas(self) -> Any:
        import pandas

        return pandas.DataFrame(self._columns, copy=True)


def _cells(values: NDArray[Any]) -> list[str]:
    if values.dtype == object:
        return [as_cell(text) for text in values]
    return ["" if value != value else repr(value) for value in values.tolist()]


def _lines(columns: list[list[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue().encode(errors="replace")
