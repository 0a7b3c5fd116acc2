"""Plans and runs a sweep of a loaded diagram, with a progress bar."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatloop.arguments import Inputs, PathLike, read_feed
from flatloop.destinations import check_destinations
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.source import LoadedDiagram

if TYPE_CHECKING:
    from flatloop.model.ir.model import Model
    from flatloop.runtime.logs.feed import Feed
    from flatloop.runtime.sweep.cases import Cases
    from flatloop.runtime.sweep.metrics import Metric
    from flatloop.runtime.sweep.plan import Ranges, SweepSubject
    from flatloop.runtime.sweep.result import SweepResult


def run_sweep(
    diagram: LoadedDiagram,
    vary: Mapping[str, Any] | None,
    metrics: str | Iterable[str] | Mapping[str, str],
    *,
    cases: PathLike | Mapping[str, Any] | None,
    draws: int | None,
    seed: int,
    duration: float | str | None,
    inputs: Inputs,
    out: PathLike | None,
    backend: str | None,
    threads: int | None,
    scheduler: str | None,
    progress: bool,
) -> SweepResult:
    """Does the work of `Diagram.sweep`, which explains the arguments."""
    from flatloop.runtime.sweep.cases import make_cases
    from flatloop.runtime.sweep.execution import run_batches
    from flatloop.runtime.sweep.metrics import read_metrics
    from flatloop.runtime.sweep.plan import plan
    from flatloop.runtime.sweep.result import SweepResult, require_distinct

    target = None if out is None else Path(out)
    _check_options(backend, threads, draws)
    files = [Path(item) for item in (cases, inputs) if isinstance(item, str | os.PathLike)]
    check_destinations(files=[target], inputs=[*files, *diagram.source.files])
    measured = read_metrics(metrics)
    whole = {item.name for item in diagram.model.inputs if item.is_whole}
    runs = make_cases(_given_cases(diagram, cases), vary or {}, draws, seed, whole)
    require_distinct(runs, names := [metric.name for metric in measured])
    subject = sweep_subject(diagram, measured, diagram.source.seconds(duration), inputs, backend)
    with _progress_bar(len(runs), progress) as (planned, advance):
        work = plan(subject, runs, planned)
        units = work.param_units | dict(zip(names, work.metric_units, strict=True))
        result = SweepResult(diagram.name, runs, names, units)
        shown, subjects = diagram.source.display_units, {m.name: _first_name(m) for m in measured}
        result._display_units = {n: shown.of(subjects.get(n, n), unit) for n, unit in units.items()}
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


def _first_name(metric: Metric) -> str:
    """Returns the name that a metric's expression starts with. The metric is shown in its unit."""
    tree = metric.tree
    while tree.children:
        tree = tree.children[0]
    return tree.value if tree.kind == "name" else ""


def _given_cases(diagram: LoadedDiagram, cases: PathLike | Mapping[str, Any] | None) -> Cases:
    from flatloop.runtime.sweep.cases import Cases, cases_from_csv, cases_from_mapping

    if cases is None:
        return Cases()
    if isinstance(cases, str | os.PathLike):
        return cases_from_csv(Path(cases), diagram.source.written)
    if not hasattr(cases, "keys"):
        hint = "Give a CSV file, a DataFrame, or a mapping from each param to its values."
        raise InputError("the cases are not a table", hint=hint)
    return cases_from_mapping(cases, diagram.source.written)


def sweep_subject(
    diagram: LoadedDiagram,
    metrics: list[Metric],
    duration: Fraction | None,
    inputs: Inputs,
    backend: str | None,
) -> SweepSubject:
    from flatloop.runtime.logs.feed import default_feed
    from flatloop.runtime.simulate import count_ticks
    from flatloop.runtime.sweep.metrics import measuring, showing_params
    from flatloop.runtime.sweep.plan import SweepSubject

    source = replace(diagram.source, written=showing_params(diagram.source.written, metrics))
    feeds: dict[Any, Feed | None] = {}

    def build(settings: Mapping[str, str], freed: Ranges) -> Model:
        return measuring(source.model(settings, freed), metrics)

    def timeline(model: Model) -> tuple[int, Feed]:
        if (key := (model.step, model.inputs)) not in feeds:  # a varied param can change either
            feeds[key] = read_feed(model, inputs)
        return count_ticks(model, duration, feeds[key]), feeds[key] or default_feed(model.inputs)

    tunable = {item.name for item in diagram.model.parameters}
    reductions, held = (
        tuple(m.reduction for m in metrics),
        {x.name: x for x in diagram.model.inputs},
    )
    return SweepSubject(build, timeline, tunable, reductions, backend, held)


ReportProgress = Callable[[float], None]


@contextmanager
def _progress_bar(runs: int, is_shown: bool) -> Iterator[tuple[ReportProgress, ReportProgress]]:
    """Yields two callbacks: for the fraction of the models built, and for the runs finished."""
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
