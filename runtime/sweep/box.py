"""A box of params and inputs, whose models are built once and then run at many points."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flatloop.model.errors import InputError, Position
from flatloop.model.ir.model import Model
from flatloop.model.units import Unit, si_unit
from flatloop.runtime.logs.feed import Array
from flatloop.runtime.sweep.cases import Cases
from flatloop.runtime.sweep.engine import Engine
from flatloop.runtime.sweep.job import Batch, BatchOutcome
from flatloop.runtime.sweep.plan import ModelBuilder, SweepSubject, plan
from flatloop.runtime.sweep.threads import run_on_threads
from flatloop.runtime.sweep.values import ParamColumn

_MOST_MODELS = (65, 9)  # of a small diagram and of a large one, unless there are more corners
_SMALL = 100  # signals
_MOST_STRUCTURAL = 6
_WIDE = 20  # the ratio of a range's ends from which small values get more room


@dataclass(frozen=True)
class Side:
    """One side of a box. If a name shapes the diagram, as a delay does, it has only `levels`."""

    name: str
    low: float
    high: float
    unit: Unit | None
    position: Position
    levels: tuple[float, ...] = ()
    is_whole: bool = False  # it takes only whole numbers, and its ends are whole

    def at(self, parts: Array) -> Array:
        """Maps 0 to 1 onto the side. A wide one is half linear and half logarithmic."""
        if self.levels:
            last = len(self.levels) - 1
            return np.asarray(
                np.array(self.levels)[np.minimum(parts * (last + 1), last).astype(int)]
            )
        values = np.interp(parts, np.linspace(0, 1, len(self._knots)), self._knots)
        return np.asarray(np.round(values) + 0.0 if self.is_whole else values)

    def part_of(self, value: float) -> float:
        """Undoes `at`."""
        if self.levels:
            return (self.levels.index(value) + 0.5) / len(self.levels)
        return float(np.interp(value, self._knots, np.linspace(0, 1, len(self._knots))))

    @cached_property
    def _knots(self) -> Array:
        if not 0 < _WIDE * self.low <= self.high:
            return np.array([self.low, self.high])
        spreads = (space(self.low, self.high, 65) for space in (np.linspace, np.geomspace))
        return np.unique(np.clip(np.concatenate([*spreads]), self.low, self.high))


class ParamBox:
    """A point of the box is a row with a value in SI for each of `sides`."""

    def __init__(self, subject: SweepSubject, sides: Sequence[Side]) -> None:
        self.subject = replace(subject, tunable={side.name for side in sides})
        self.sides = list(sides)
        ends = [[side.low for side in sides], [side.high for side in sides]]
        builder = ModelBuilder(self.subject, self._cases(ends))
        self.first, self._fixed = builder.first_model()
        units = {x.name: x.unit and si_unit(x.unit.dimension) for x in self.first.parameters}
        self.sides = [replace(side, unit=side.unit or units.get(side.name)) for side in sides]
        shaping = [index for index, side in enumerate(sides) if side.name in self._fixed]
        if len(shaping) > _MOST_STRUCTURAL:
            cause = f"more than {_MOST_STRUCTURAL} of these shape the diagram, which is the limit"
            raise InputError(cause, sides[shaping[-1]].position, "Vary fewer at a time.")
        most = _MOST_MODELS[len(self.first.signals) > _SMALL]
        for index in (index for index in shaping if not sides[index].levels):
            count = max(2, math.floor(most ** (1 / len(shaping)) + 1e-9))
            self.sides[index] = replace(self.sides[index], levels=self._levels(index, count))
        self._shaping = shaping
        self._keys = list(itertools.product(*(self.sides[index].levels for index in shaping)))
        self._models: dict[int, Model] = {}

    def _cases(self, rows: Sequence[Sequence[float]]) -> Cases:
        table = np.array(rows, dtype=float).reshape(len(rows), len(self.sides))
        columns = (ParamColumn(s.name, x, s.unit) for s, x in zip(self.sides, table.T, strict=True))
        origins = {side.name: side.position for side in self.sides}
        return Cases(tuple(columns), {}, origins, (len(rows),), False)

    def _levels(self, index: int, count: int) -> tuple[float, ...]:
        """Spreads values evenly, or else over whole ticks, periods or numbers, whichever builds."""
        side, model, problem = self.sides[index], self.first, None
        periods = sorted({1, *(block.clock.period for block in model.instances.values())})
        for spacing in (0.0, *(float(model.step * period) for period in periods), 1.0):
            values = np.linspace(side.low, side.high, count)
            if spacing:
                values[1:-1] = np.round(values[1:-1] / spacing) * spacing
            levels = sorted({float(f"{x:.14g}") for x in values[1:-1] if side.low < x < side.high})
            try:
                if levels:  # if one step from the end builds, so do whole steps
                    value = float(f"{side.low + spacing:.14g}") if spacing else levels[0]
                    row = [value if s is side else s.low for s in self.sides]
                    ModelBuilder(self.subject, self._cases([row])).model(0, self._fixed)
                return tuple(dict.fromkeys([side.low, *levels, side.high]))
            except InputError as error:
                problem = problem or error
        assert problem is not None
        raise problem

    @cached_property
    def _templates(self) -> Cases:
        """Two runs for each model, at the opposite corners of all that does not shape it."""
        rows = []
        for key, is_high in itertools.product(self._keys, (False, True)):
            fixed = dict(zip(self._shaping, key, strict=True))
            ends = (side.high if is_high else side.low for side in self.sides)
            rows.append([fixed.get(index, end) for index, end in enumerate(ends)])
        return self._cases(rows)

    def _key_of(self, point: Array) -> int:
        return self._keys.index(tuple(point[self._shaping].tolist()))

    def model_at(self, point: Array) -> tuple[Model, dict[str, float]]:
        """Returns a point's model, and the values that it gives to that model's param symbols."""
        if (key := self._key_of(point)) not in self._models:
            builder = ModelBuilder(self.subject, self._templates)
            self._models[key] = builder.model(2 * key, self._fixed)
        model, values = self._models[key], self._free_values(point)
        return model, {p.symbol: values[p.name] for p in model.parameters if p.name in values}

    def _free_values(self, point: Array) -> dict[str, float]:
        pairs = zip(self.sides, point.tolist(), strict=True)
        return {side.name: value for side, value in pairs if side.name not in self._fixed}

    @cached_property
    def _batches(self) -> list[Batch]:
        return plan(self.subject, self._templates, lambda _: None).batches

    @cached_property
    def _engines(self) -> dict[int, Engine]:
        return {id(batch.job): Engine(batch.job) for batch in self._batches}

    @property
    def work(self) -> int:
        """The statements that the longest run executes."""
        return max(batch.job.ticks * len(batch.job.program.statements) for batch in self._batches)

    def metrics(self, points: Array, advance: Callable[[float], None] = lambda _: None) -> Array:
        """Simulates each point, and returns a row of metrics for it. They are NaN after a fault."""
        found = np.empty((len(points), len(self.subject.reductions)))

        def keep(chunk: Batch, outcome: BatchOutcome) -> None:
            found[chunk.runs] = outcome.metrics

        if batches := list(self._batches_for(points)):
            run_on_threads(batches, None, keep, advance, self._engines)
        return found

    def _batches_for(self, points: Array) -> Iterator[Batch]:
        templates = np.array([2 * self._key_of(point) for point in points], dtype=int)
        free = {s.name: i for i, s in enumerate(self.sides) if s.name not in self._fixed}
        for batch in self._batches:
            row_of = {run: row for row, run in enumerate(batch.runs.tolist())}
            if len(runs := np.flatnonzero(np.isin(templates, batch.runs))):
                values = batch.values[[row_of[run] for run in templates[runs].tolist()]]
                for item in batch.job.program.parameters:
                    if item.name in free and item.symbol in batch.job.varied:
                        values[:, batch.job.varied.index(item.symbol)] = points[
                            runs, free[item.name]
                        ]
                yield Batch(batch.job, runs, values)
