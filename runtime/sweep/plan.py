"""Groups the cases of a sweep into as few jobs as their structure allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from flatloop.model.analysis.dependencies import equation_of, items_of
from flatloop.model.elaborate.params import is_within, show_range
from flatloop.model.elaborate.tunables import StructuralError
from flatloop.model.errors import InputError, Problem
from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.model import Model, ModelInput
from flatloop.model.ir.notation import show_number
from flatloop.model.ir.selection import index_tests
from flatloop.model.rewiring import with_inputs_as_params
from flatloop.model.scheduling.schedule import schedule
from flatloop.model.units import Unit, require_fit
from flatloop.runtime.logs.feed import Feed
from flatloop.runtime.sweep.cases import Cases
from flatloop.runtime.sweep.families import Family, Runs, structure_of
from flatloop.runtime.sweep.job import Batch, Job
from flatloop.runtime.sweep.timing_params import timing_params
from flatloop.runtime.sweep.values import ParamColumn

MOST_MODELS = 20_000
_LARGEST_DENOMINATOR = 10**6  # a fraction with a denominator up to this is taken as exact
Ranges = Mapping[str, tuple[Fraction, Fraction]]


@dataclass(frozen=True)
class SweepSubject:
    """The diagram under study, as far as planning needs it."""

    build: Callable[[Mapping[str, str], Ranges], Model]  # with overrides, and with freed params
    timeline: Callable[[Model], tuple[int, Feed]]  # the ticks of a run, and its inputs
    tunable: Collection[str]  # params that are run-time values in a single run too
    reductions: tuple[str, ...]
    backend: str | None
    inputs: Mapping[str, ModelInput]  # if one of these is varied, it is constant in each run


@dataclass(frozen=True)
class SweepPlan:
    batches: list[Batch]
    param_units: dict[str, Unit | None]
    metric_units: list[Unit | None]


def plan(subject: SweepSubject, cases: Cases, report: Callable[[float], None]) -> SweepPlan:
    """Builds the models and their batches. `report` is told what fraction has been built."""
    builder = ModelBuilder(subject, cases)
    first, structural = builder.first_model()
    timed = timing_params(first) - {*subject.tunable, *subject.inputs}
    groups = _groups(cases, structural, {name for name in timed if "[" not in name})
    families: dict[Hashable, tuple[Family, int, Feed]] = {}
    for index, (fixed, runs) in enumerate(groups):
        report(index / len(groups))
        is_first = index == 0 and fixed == structural
        model = first if is_first else builder.model(int(runs[0]), fixed)
        program, (ticks, feed) = schedule(model), subject.timeline(model)
        shape, numbers = structure_of(program) if groups[1:] else (None, [])
        family = families.setdefault((shape, ticks), (Family(program), ticks, feed))[0]
        freed = {c.name: c.values[runs] for c in cases.columns if c.name not in fixed}
        family.add(program, numbers, runs, freed)
    batches = []
    for family, ticks, feed in families.values():
        one = family.joined()
        job = Job(
            one.program, subject.reductions, one.varied, one.taps, ticks, feed, subject.backend
        )
        batches.append(Batch(job, one.runs, one.values))
    declared = {item.name: item.unit for item in first.parameters}
    units = {column.name: column.unit or declared.get(column.name) for column in cases.columns}
    return SweepPlan(batches, units, [output.unit for output in first.outputs])


def _groups(cases: Cases, structural: set[str], timed: set[str]) -> list[tuple[set[str], Runs]]:
    """Returns each group of runs that can share a model, with the params fixed in that model."""
    columns = [column for column in cases.columns if column.name in structural | timed]
    if not columns:
        return [(set(), np.arange(len(cases)))]
    keys = np.array([column.values for column in columns])
    for row, column in zip(keys, columns, strict=True):
        if column.name not in structural:  # only a simple fraction can fall exactly on a tick
            simple = [x for x in np.unique(row).tolist() if _simple_fraction(x, 0) is not None]
            row[~np.isin(row, simple)] = np.inf
    distinct, group_of = np.unique(keys, axis=1, return_inverse=True)
    if distinct.shape[1] > MOST_MODELS:
        cause = (
            f"'{columns[0].name}' shapes the diagram, and the sweep needs {distinct.shape[1]} "
            f"models, past the limit of {MOST_MODELS}"
        )
        raise InputError(cause, cases.origins[columns[0].name], "Give it fewer distinct values.")
    order = np.argsort(group_of.ravel(), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(group_of.ravel()))[:-1])
    return [
        ({c.name for c, x in zip(columns, keys[:, runs[0]], strict=True) if x < np.inf}, runs)
        for runs in sorted(groups, key=lambda runs: int(runs[0]))
    ]


def _params_as_indexes(model: Model) -> set[str]:
    """Returns the params that choose an element by themselves, and so take only certain values."""
    names = {item.symbol: item.name for item in model.parameters}
    starts = (item.initial for items in (model.states, model.delays) for item in items.values())
    tests = index_tests(*map(equation_of, items_of(model).values()), *starts)
    reads = (symbols_in(test) for test in tests)
    return {names[key] for read in reads if names.keys() >= set(read) for key in read}


def _simple_fraction(value: float, ulps: int) -> Fraction | None:
    fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    return fraction if abs(float(fraction) - value) <= ulps * math.ulp(value) else None


def setting_text(value: float, unit: Unit | None) -> str:
    """Returns a value as text for `--set`, with rounding noise removed.

    A delay of 0.030000000000000002 from `linspace` becomes 30 ms.
    """
    exact, si = _simple_fraction(value, 2), f" {unit.si}" if unit and unit.si != "1" else ""
    text = show_number(value if exact is None else exact)
    if exact and exact.denominator > 1 and Fraction(text) != exact and si in ("", " s"):
        return f"({exact.numerator}{si})/{exact.denominator}"  # such as a step of 1/60 s
    return text + si


class ModelBuilder:
    """Builds the models of some cases, with as many of their params freed as can be."""

    def __init__(self, subject: SweepSubject, cases: Cases) -> None:
        self.subject, self.cases = subject, cases
        self.ranges = {
            c.name: (Fraction(repr(float(c.values.min()))), Fraction(repr(float(c.values.max()))))
            for c in cases.columns
        }
        self.held = {name: ends for name, ends in self.ranges.items() if name in subject.inputs}
        for name, ends in self.held.items():
            item = subject.inputs[name]
            if outside := [end for end in ends if not is_within(end, item.low, item.high)]:
                limit = show_range(item.low, item.high)
                cause = f"'{name}' = {show_number(outside[0])} is outside its range {limit}"
                raise InputError(cause, cases.origins[name], "That would be a fault: keep to it.")
        for column in (c for c in cases.columns if c.name in self.held):
            broken = column.values[column.values != np.floor(column.values)]
            if subject.inputs[column.name].is_whole and len(broken):
                cause = f"'{column.name}' = {float(broken[0])!r} is not a whole number"
                hint = "That would be a fault: give it whole values."
                raise InputError(cause, cases.origins[column.name], hint)

    def first_model(self) -> tuple[Model, set[str]]:
        """Returns the first run's model, and the names of the params that must be constants.

        Every other varied param is freed, which makes it a run-time value.
        """
        structural: set[str] = set()
        while True:
            try:
                model = self.model(0, structural)
                indexes = _params_as_indexes(model) & self.ranges.keys() - self.held.keys()
                if not (more := {name for name in indexes - structural if "[" not in name}):
                    return model, structural
                structural |= more
            except StructuralError as error:
                if elements := [name for name in error.names if "[" in name]:
                    cause = f"'{elements[0]}' shapes the diagram, so it cannot be varied by element"
                    hint = "Write that element as a param of its own, and vary that."
                    raise InputError(cause, self.cases.origins[elements[0]], hint) from None
                structural.update(error.names)
            except InputError:
                if not (more := self.params_to_fix(structural)):
                    raise
                structural |= more

    def params_to_fix(self, structural: set[str]) -> set[str]:
        """Returns more params to keep constant, after a build with freed params has failed.

        Raises InputError if the values of a run are themselves wrong.

        The result has settings such as a period, or params of which only some pairs are valid.
        """
        scalars = [c for c in self.cases.columns if "[" not in c.name and c.name not in self.held]
        names = {column.name for column in scalars}
        ends = {int(find(c.values)) for c in scalars for find in (np.argmin, np.argmax)}
        for run in sorted(ends):
            self.model(run, names)
        alone = set()
        for name in sorted(names - structural):
            try:
                self.model(0, names - {name})
            except InputError:
                alone.add(name)
        return alone or names - structural

    def model(self, run: int, fixed: set[str]) -> Model:
        # A freed param is set too, so that its name and unit meet the same checks as with --set.
        texts = {c.name: self.text(c, run, c.name in fixed) for c in self.cases.columns}
        settings = {
            name: text for name, text in texts.items() if "[" not in name and name not in self.held
        }
        freed = {n: ends for n, ends in self.ranges.items() if n not in fixed | self.held.keys()}
        try:
            model = with_inputs_as_params(self.subject.build(settings, freed), self.held)
        except StructuralError:
            raise
        except InputError as error:
            shown = ", ".join(f"{name} = {texts[name]}" for name in texts if name in fixed)
            raise InputError.of(self.located(p, shown) for p in error.problems) from None
        declared = {item.name: item.unit for item in model.parameters}
        for column in self.cases.columns:
            if column.unit and (unit := declared.get(column.name)):
                try:
                    require_fit(column.unit.dimension, unit.dimension, f"'{column.name}'")
                except InputError as error:
                    raise error.at(self.cases.origins[column.name]) from None
        return model

    @staticmethod
    def text(column: ParamColumn, run: int, is_fixed: bool) -> str:
        """Returns a param's setting for one run.

        A freed param takes its largest value, since a zero would pass the check of any unit.
        """
        at = run if is_fixed else np.argmax(np.abs(column.values))
        return setting_text(float(column.values[at]), column.unit)

    def located(self, problem: Problem, settings: str) -> Problem:
        name = problem.position.file.removeprefix("--set ") if problem.position else ""
        if name in self.cases.origins:
            return replace(problem, position=self.cases.origins[name])
        if (
            settings
            and problem.position
            and problem.position.file not in ("--metric", "--minimize")
        ):
            return replace(problem, cause=f"with {settings}: {problem.cause}")
        return problem
