"""Poses a numerical check: its scenario as a model, and the box in which to seek its worst case."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flatloop.model.analysis.dependencies import cone, items_of
from flatloop.model.analysis.evaluation import as_float
from flatloop.model.analysis.inputs import resting_value
from flatloop.model.display import amount_text
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import NumericalCheck, Varied
from flatloop.model.ir.expr import number, substitute, symbol
from flatloop.model.ir.model import Model, ModelInput
from flatloop.model.parse.document import as_plain
from flatloop.model.rewiring import forced_signal, with_signals
from flatloop.model.source import LoadedDiagram
from flatloop.runtime.emulators.closed_rig import plant_changes, with_plant
from flatloop.runtime.logs.feed import Array, Feed, default_feed
from flatloop.runtime.simulate import count_ticks
from flatloop.runtime.sweep.box import ParamBox, Side
from flatloop.runtime.sweep.plan import Ranges, SweepSubject, setting_text
from flatloop.verify.numerical.worst_case import Budget, Evaluated, worst_case
from flatloop.verify.replay import Stimulus, exactly, steady
from flatloop.verify.solver.prover import OutOfTimeError
from flatloop.verify.verdict import Counterexample

_MOST_ROWS = 1001  # of a trace


@dataclass(frozen=True)
class Observation:
    """What one point of a check's box gives."""

    text: str
    values: Mapping[str, float | None]
    counterexample: Counterexample | None = None
    doubt: str = ""  # why the point neither passes nor refutes the check
    warnings: tuple[str, ...] = ()


def whole_names(model: Model, check: NumericalCheck) -> set[str]:
    """Returns the typed inputs, and the check's variables that feed a sub-diagram's typed input."""
    ports = {x.name for block in model.instances.values() for x in block.ranges if x.is_whole}
    fed = {value for name, value in check.scenario.forced if name in ports}
    added = (x.name for x in check.scenario.varied if x.is_new and symbol(x.name) in fed)
    return {*added, *(item.name for item in model.inputs if item.is_whole)}


def _side(varied: Varied, is_whole: bool) -> Side:
    low, high = varied.low, varied.high
    if is_whole and (low.denominator, high.denominator) != (1, 1):
        cause = f"'{varied.name}' takes only whole numbers, and so must the ends of its range"
        raise InputError(cause, varied.position, "Round them.")
    return Side(varied.name, float(low), float(high), varied.unit, varied.position, (), is_whole)


class Trial(ABC):
    """The first sides of the box are `outer`, which a caller adds to the check's own ranges."""

    counted: str  # what one evaluation is called

    def __init__(
        self, diagram: LoadedDiagram, check: NumericalCheck, outer: Sequence[Side] = ()
    ) -> None:
        self.diagram, self.closed, self.check = diagram, with_plant(diagram), check
        self.deadline = np.inf  # in processor time
        taken = {side.name for side in outer}
        whole = whole_names(self.closed.model, check)
        self.own_sides = [
            _side(x, x.name in whole) for x in check.scenario.varied if x.name not in taken
        ]
        self.outer = list(outer)
        self.model = self.posed(self.closed.model)
        self.read = set(cone(self.model, self.names_read(self.model)))
        self._require_values()

    @abstractmethod
    def names_read(self, model: Model) -> list[str]: ...

    @abstractmethod
    def slacks(self, points: Array) -> Array:
        """Returns a row for each point, which has a negative value if the claim fails there."""

    @abstractmethod
    def observed(self, point: Array, fails: bool) -> Observation:
        """Describes a point. If it `fails`, a run of the generated code is to show that."""

    @abstractmethod
    def budget(self, dimensions: int) -> Budget: ...

    def for_box(self, model: Model) -> Model:
        return model

    @property
    def reductions(self) -> tuple[str, ...]:
        return ()

    def check_in(self, model: Model) -> NumericalCheck:
        """A check's expressions have the params written out, so each model has its own copy."""
        for unread in (x for x in model.unread_checks if x.name == self.check.name):
            raise InputError.of([unread.problem])
        return next(x for x in model.numerical_checks if x.name == self.check.name)

    def posed(self, model: Model) -> Model:
        """Returns the model with the check's variables, forced signals and duration."""
        scenario, items = self.check_in(model).scenario, items_of(model)
        added = [x for x in scenario.varied if x.is_new]
        inputs = [ModelInput(x.name, None, None, None, x.position, x.unit) for x in added]
        duration = model.duration if scenario.duration is None else scenario.duration
        model = replace(model, inputs=(*model.inputs, *inputs), duration=duration)
        at = self.check.position
        return with_signals(model, {n: forced_signal(items[n], x, at) for n, x in scenario.forced})

    def _require_values(self) -> None:
        varied = {side.name for side in (*self.outer, *self.own_sides)}
        for item in (x for x in self.model.inputs if x.name in self.read - varied):
            if item.device:
                hint = "Give it one under `deploy: {emulate: ...}`, or force what the device reads."
                raise InputError(f"no plant answers the device '{item.device}'", hint=hint)
            if item.default is None:
                hint = "Give it a `default`, or a range under `vary`."
                raise InputError(f"the input '{item.name}' has no value", hint=hint)

    @cached_property
    def box(self) -> ParamBox:
        def build(settings: Mapping[str, str], freed: Ranges) -> Model:
            return self.for_box(self.posed(self.closed.source.model(settings, freed)))

        def timeline(model: Model) -> tuple[int, Feed]:
            return count_ticks(model), default_feed(self.with_inputs(model, {}).inputs)

        inputs = {item.name: item for item in self.model.inputs}
        subject = SweepSubject(build, timeline, (), self.reductions, None, inputs)
        sides = [*self.outer, *self.own_sides]
        self.closed.source.whole_settings({x.name: "" for x in sides if x.name not in inputs})
        return ParamBox(subject, sides)

    def in_time(self, _: float = 0) -> None:
        if time.process_time() > self.deadline:
            raise OutOfTimeError

    def own_value(self, side: Side) -> float | None:
        """Returns the value of a param, or the default of an input."""
        values = {item.name: item.default for item in self.model.inputs}
        value = (values | {item.name: item.value for item in self.model.parameters}).get(side.name)
        own = (x.own for x in self.check.scenario.varied if x.name == side.name)
        return next(own, None) if value is None else as_float(value)

    def search(self, outer: Sequence[Side] = (), stops_early: bool = False) -> Evaluated:
        """Seeks the worst case. `outer` narrows the first sides of the box."""
        sides = [*outer, *self.box.sides[len(outer) :]]
        values = [(x, self.own_value(x) if x.low < x.high else x.low) for x in sides]
        own = [x for side, x in values if x is not None and side.low <= x <= side.high]
        is_usable = len(own) == len(sides) and not any(side.levels for side in sides)
        also = np.array([own]) if is_usable else None
        budget = self.budget(sum(side.low < side.high for side in sides))
        return worst_case(sides, self.slacks, budget, also, stops_early)

    def search_at(self, values: Sequence[float]) -> Evaluated:
        """Runs the check's own search, as `verify` would with these values of the outer sides."""
        pairs = zip(self.outer, values, strict=True)
        return self.search([replace(s, low=x, high=x, levels=()) for s, x in pairs], True)

    def values_at(self, point: Array) -> dict[str, float]:
        return dict(zip((side.name for side in self.box.sides), point.tolist(), strict=True))

    def readable(self, point: Array) -> dict[str, str]:
        return {
            side.name: amount_text(value, side.unit, 6)
            for side, value in zip(self.box.sides, point.tolist(), strict=True)
        }

    @staticmethod
    def with_inputs(model: Model, values: Mapping[str, float]) -> Model:
        """Gives each input a default: its value here, or else one at which it rests."""
        inputs = (
            replace(
                x, default=exactly(values[x.name]) if x.name in values else number(resting_value(x))
            )
            for x in model.inputs
        )
        return replace(model, inputs=tuple(inputs))

    def single_run(self, point: Array) -> tuple[Model, Stimulus]:
        """Builds a point's model as `flatloop run` would, and says how to repeat that."""
        values, source = self.values_at(point), self.closed.source
        settings = source.whole_settings({
            side.name: setting_text(values[side.name], side.unit)
            for side in self.box.sides
            if side.name not in self.box.subject.inputs
        })  # fmt: skip
        model = self.with_inputs(self.posed(source.model(settings)), values)
        scenario = self.check_in(model).scenario
        tunables = {item.symbol: item.value for item in model.parameters}
        rig = plant_changes(self.diagram)
        changes = as_plain(rig) if rig else {}
        forced = {model.label(n): model.show(substitute(x, tunables)) for n, x in scenario.forced}
        changes["force"] = changes.get("force", {}) | forced
        changes["inputs"] = {x.name: {} for x in scenario.varied if x.is_new}
        inputs = {x.name: steady(float(resting_value(x)), 1) for x in model.inputs}
        return model, Stimulus(1, inputs, settings=settings, changes=changes)

    def counterexample(
        self, point: Array, summary: str, model: Model, run: Stimulus, t: Array, rows: Array
    ) -> Counterexample:
        """`rows` has a column for each signal that the run shows."""
        kept = np.unique(np.linspace(0, len(t) - 1, min(len(t), _MOST_ROWS)).astype(int))
        signals = {
            model.label(name): tuple(column[kept].tolist())
            for name, column in zip(run.shown, rows.T, strict=True)
        }
        run = replace(run, changes={**run.changes, "duration": str(model.duration)})
        return Counterexample(
            summary, tuple(t[kept].tolist()), signals, self.values_at(point), runs=(run,),
            readable=self.readable(point),
        )  # fmt: skip
