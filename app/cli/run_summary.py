"""What `flatloop run` prints: the range and the final value of each output."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from flatloop.model.display import DisplayUnits, unit_label
from flatloop.model.ir.model import ModelOutput
from flatloop.model.ir.notation import show_number
from flatloop.model.state_chart import name_of_state

_MOST_LINES = 40


class RunSummary:
    def __init__(
        self,
        outputs: Sequence[ModelOutput],
        units: DisplayUnits,
        states: Mapping[str, Sequence[str]],
    ) -> None:
        self.units, self.states = units, states
        self.outputs = outputs[:_MOST_LINES]
        self.left_out = len(outputs) - len(self.outputs)
        self.ticks, self.end = 0, 0.0
        self.low, self.high = np.full((2, len(self.outputs)), [[np.inf], [-np.inf]])
        self.last = np.zeros(len(self.outputs))

    def add(self, t: NDArray[np.float64], rows: NDArray[np.float64]) -> None:
        if len(t):
            columns = np.ascontiguousarray(rows[:, :_MOST_LINES].T)
            self.ticks, self.end, self.last = self.ticks + len(t), t[-1], columns[:, -1]
            self.low = np.minimum(self.low, columns.min(axis=1))
            self.high = np.maximum(self.high, columns.max(axis=1))

    def text(self, name: str, backend: str) -> str:
        language = "C" if backend == "c" else "Python"
        ticks = f"{self.ticks} tick{'s' * (self.ticks != 1)}"
        lines = [f"{name}: simulated {show_number(self.end)} s, {ticks}, as {language}"]
        if self.outputs:
            width = max(len(output.name) for output in self.outputs)
            lines.append(f"  {'':{width}}{'min':>13}{'max':>13}{'final':>13}")
        for output, *values in zip(self.outputs, self.low, self.high, self.last, strict=True):
            unit = self.units.of(output.name, output.unit)
            numbers = "".join(f"{x / unit.factor + 0.0:13.6g}" for x in values)
            names = self.states.get(output.name)
            label = (
                f"ends in {name_of_state(names, float(values[-1]))}" if names else unit_label(unit)
            )
            lines.append(f"  {output.name:{width}}{numbers}  {label}".rstrip())
        return "\n".join(lines + [f"  ... and {self.left_out} more"] * bool(self.left_out))
