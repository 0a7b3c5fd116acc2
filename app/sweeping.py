"""`Diagram.sweep`"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatloop.model.errors import InputError, Position, suggest

if TYPE_CHECKING:
    from flatloop.api import Diagram, PathLike
    from flatloop.model.ir.model import Model
    from flatloop.runtime.logs.feed import Feed
    from flatloop.runtime.sweep.cases import Cases
    from flatloop.runtime.sweep.metrics import Metric
    from flatloop.runtime.sweep.plan import Ranges, SweepSubject
    from flatloop.runtime.sweep.result import SweepResult


def sweep(
    self: Diagram,
    vary: Mapping[str, Any] | None = None,
    metrics: str | Iterable[str] | Mapping[str, str] = (),
    *,
    cases: PathLike | Mapping[str, Any] | None = None,
    draws: int | None = None,
    seed: int = 0,
    duration: float | str | None = None,
    inputs: PathLike | Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    backend: str | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> SweepResult:
    """Simulates many runs, and measures each. A run that faults is marked, and raises nothing.

    vary: for each param or "block.param", its values: a sequence, a range such as "1:5:9", or a
        distribution such as "uniform(1, 5)". Sequences and ranges form a grid.
    metrics: such as "rms(error)"; rms, mean, min, max or final of an expression. A mapping
        gives them names.
    cases: a CSV file or a mapping, with a column for each param and a row for each case.
    draws: how many times the distributions are drawn from.
    seed: chooses those draws.
    duration: of each run, in seconds or as a quantity; by default the diagram's.
    inputs: as for `simulate`, and the same in every run.
    out: a CSV file for the results. With it, an interrupted sweep goes on where it stopped.
    backend: "lanes", "c" or "python"; by default the first of them that can be built.
    threads: how many to use; by default one for each core.
    scheduler: the address of a Dask scheduler, whose workers then do the runs.
    progress: whether to show a progress bar, if standard error is a terminal or a notebook.
    """
    from flatloop.destinations import check_destinations
    from flatloop.runtime.sweep.cases import make_cases
    from flatloop.runtime.sweep.execution import run_batches
    from flatloop.runtime.sweep.metrics import read_metrics
    from flatloop.runtime.sweep.plan import plan
    from flatloop.runtime.sweep.result import SweepResult, require_distinct

    target = None if out is None else Path(out)
    _check_options(backend, threads, draws)
    files = [Path(item) for item in (cases, inputs) if isinstance(item, str | os.PathLike)]
    check_destinations([target], [*files, *self._source.digests])
    measured = read_metrics(metrics)
    runs = make_cases(_given_cases(self, cases), vary or {}, draws, seed)
    require_distinct(runs, names := [metric.name for metric in measured])
    subject = _subject(self, measured, self._source.seconds(duration), inputs, backend)
    with _progress_bar(len(runs), progress) as (planned, advance):
        work = plan(subject, runs, planned)
        units = work.param_units | dict(zip(names, work.metric_units, strict=True))
        result = SweepResult(self.name, runs, names, units)
        run_batches(work.batches, result, target, threads, scheduler, advance)
    return result


def _check_options(backend: str | None, threads: int | None, draws: int | None) -> None:
    from numbers import Integral

    from flatloop.runtime.sweep.job import BACKENDS

    if backend not in (None, *BACKENDS):
        raise InputError(f"there is no backend '{backend}'", hint=suggest(str(backend), BACKENDS))
    for name, count in (("threads", threads), ("draws", draws)):
        if count is not None and not (isinstance(count, Integral) and count >= 1):
            cause = f"the number of {name} must be a whole number, at least 1"
            raise InputError(cause, Position(f"--{name}"), "Change it.")


def _given_cases(diagram: Diagram, cases: PathLike | Mapping[str, Any] | None) -> Cases:
    from flatloop.runtime.sweep.cases import Cases, cases_from_csv, cases_from_mapping

    if cases is None:
        return Cases()
    if isinstance(cases, str | os.PathLike):
        return cases_from_csv(Path(cases), diagram._source.written)
    if not hasattr(cases, "keys"):
        hint = "Give a CSV file, a DataFrame, or a mapping from each param to its values."
        raise InputError("the cases are not a table", hint=hint)
    return cases_from_mapping(cases, diagram._source.written)


def _subject(
    diagram: Diagram,
    metrics: list[Metric],
    duration: Fraction | None,
    inputs: PathLike | Mapping[str, Any] | None,
    backend: str | None,
) -> SweepSubject:
    from copy import copy

    from flatloop.runtime.logs.feed import default_feed
    from flatloop.runtime.simulate import count_ticks
    from flatloop.runtime.sweep.metrics import measuring, showing_params
    from flatloop.runtime.sweep.plan import SweepSubject

    source = replace(diagram._source, written=showing_params(diagram._source.written, metrics))
    feeds: dict[Any, Feed | None] = {}

    def build(settings: Mapping[str, str], freed: Ranges) -> Model:
        return measuring(source.model(settings, freed), metrics)

    def timeline(model: Model) -> tuple[int, Feed]:
        if (key := (model.step, model.inputs)) not in feeds:  # a varied param can change either
            variant = copy(diagram)
            variant._model = model
            feeds[key] = variant._feed(inputs)
        return count_ticks(model, duration, feeds[key]), feeds[key] or default_feed(model.inputs)

    tunable = {item.name for item in diagram._model.parameters}
    return SweepSubject(build, timeline, tunable, tuple(m.reduction for m in metrics), backend)


Report = Callable[[float], None]


@contextmanager
def _progress_bar(runs: int, is_shown: bool) -> Iterator[tuple[Report, Report]]:
    """Gives a function for the part of the models that is built, and one for runs that are done."""
    if not is_shown:
        yield lambda _: None, lambda _: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = ("{task.description}", progress.BarColumn(), progress.MofNCompleteColumn())
    with progress.Progress(
        *columns, progress.TimeElapsedColumn(), progress.TimeRemainingColumn(),
        console=console, transient=True, redirect_stdout=False,
        disable=not (console.is_terminal or console.is_jupyter),
    ) as bar:  # fmt: skip
        building = bar.add_task("building models", total=runs)
        running = bar.add_task("compiling", total=runs, visible=False)

        def advance(done: float) -> None:
            bar.update(building, visible=False)
            bar.update(running, advance=done, visible=True, description="runs" if done else None)

        yield lambda part: bar.update(building, completed=part * runs), advance
