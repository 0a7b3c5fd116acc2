"""What a simulation gives back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatloop.model.display import show_instant
from flatloop.model.errors import Problem, suggest
from flatloop.model.ir.fields import field_shape, fields_of
from flatloop.model.ir.model import ModelOutput
from flatloop.model.ir.program import FaultCode
from flatloop.model.units import Unit
from flatloop.runtime.logs.csv_writer import csv_log


class Result(Mapping[str, NDArray[np.float64]]):
    """A mapping from `t` and each output's name to an array in SI, with a row for each tick.

    A vector has a column for each element, and `result["x[0]"]` gives one of them. A matrix has
    the shape ticks × rows × columns.
    """

    def __init__(
        self, outputs: Sequence[ModelOutput], t: NDArray[np.float64], rows: NDArray[np.float64]
    ) -> None:
        self._t, self._rows = t, rows
        self._state_names: Mapping[str, Sequence[str]] = {}  # for the outputs that show a mode
        self._final_state: Callable[[], dict[str, float]] | None = None
        self._columns = {output.name: index for index, output in enumerate(outputs)}
        self._fields = fields_of(outputs)
        self._units = {name: group[0].unit for name, group in self._fields.items()}
        self._units |= {output.name: output.unit for output in outputs}

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        if name == "t":
            return self._t
        if name in self._columns:
            return self._rows[:, self._columns[name]]
        if name in self._fields:
            items = self._fields[name]
            columns = self._rows[:, [self._columns[item.name] for item in items]]
            return columns.reshape(len(columns), *field_shape(name, items))
        raise KeyError(f"There is no output '{name}'. {suggest(str(name), self)}")

    def __iter__(self) -> Iterator[str]:
        return iter(("t", *self._fields))

    def __len__(self) -> int:
        return len(self._fields) + 1

    def __repr__(self) -> str:
        return f"<Result of {len(self._t)} ticks: {', '.join(self)}>"

    @property
    def columns(self) -> list[str]:
        """Returns the names of the scalar outputs, as a CSV file has them."""
        return list(self._columns)

    def unit(self, name: str) -> Unit | None:
        """Returns an output's declared or inferred unit. The values themselves are in SI."""
        return self._units.get(name)

    def to_csv(self, path: str | PathLike[str]) -> None:
        with csv_log(Path(path), ["t", *self._columns], self._state_names) as write:
            write(np.column_stack([self._t, self._rows]))

    def to_pandas(self) -> Any:
        """Returns a DataFrame that is indexed by `t`, with a column for each scalar output."""
        import pandas

        index = pandas.Index(self._t, name="t")
        return pandas.DataFrame(self._rows, index=index, columns=self.columns, copy=True)


class Fault(Exception):  # noqa: N818 - the word that the docs and generated code use
    """A run stopped at a NaN, an infinity or an input out of range.

    `signal` and `time` say where and when, and `result` holds the ticks before that.
    """

    result: Result | None = None

    def __init__(self, code: FaultCode, time: float) -> None:
        cause = f"at {show_instant(time)}, '{code.signal}' {code.cause}"
        hint = "The run stopped there; a deployed loop would give its safe outputs."
        super().__init__(Problem(cause, code.position, hint).render("fault"))
        self.signal, self.time, self._code = code.signal, time, code

    def __reduce__(self) -> tuple[Any, ...]:  # so that it can come back from another process
        return Fault, (self._code, self.time), vars(self)
