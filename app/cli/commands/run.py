"""`flatloop run`"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flatloop.cli.exit_status import FAILED
from flatloop.cli.options import PATH, diagram_options, parse_settings
from flatloop.destinations import check_destinations, is_any_piped
from flatloop.model.errors import InputError, Position
from flatloop.model.files import is_stream

if TYPE_CHECKING:
    from flatloop.model.ir.model import Model
    from flatloop.model.source import LoadedDiagram
    from flatloop.report.runs import ReportedRun
    from flatloop.runtime.logs.feed import Array
    from flatloop.runtime.result import Fault


@click.command("run")
@click.argument("diagrams", metavar="DIAGRAM...", nargs=-1, required=True)
@click.option("--backend", type=click.Choice(["c", "python"]), help="Default: C, given a compiler.")
@click.option("--duration", metavar="T", help="In seconds, or with a unit. Default: the diagram's.")
@click.option("--input", "input_file", type=PATH, metavar="IN.csv", help="Inputs over time.")
@click.option("--out", type=PATH, metavar="OUT.csv", help="A row a tick, in SI. - is stdout.")
@click.option("--record", multiple=True, metavar="SIGNAL", help="Show an inner signal. Repeatable.")
@click.option("--report", type=PATH, metavar="R.html", help="Write a page of plots and checks.")
@click.option("--no-checks", is_flag=True, help="Leave the checks out of the report.")
@click.option("--plot", type=PATH, metavar="F.png", help="Write the plots as PNG, SVG or PDF.")
@diagram_options
def command(
    diagrams: tuple[str, ...],
    backend: str | None,
    duration: str | None,
    input_file: Path | None,
    out: Path | None,
    record: tuple[str, ...],
    report: Path | None,
    no_checks: bool,
    plot: Path | None,
    settings: tuple[str, ...],
    params_files: tuple[Path, ...],
) -> None:
    """Simulate a diagram, by running its generated code.

    Several diagrams are compared in one report or plot.
    """
    from flatloop.arguments import signals_named
    from flatloop.loading import read_diagram
    from flatloop.model_cache import read_cached

    if out and len(diagrams) > 1:
        raise InputError("a CSV file holds one run", Position("--out"), "Run each on its own.")
    with_checks = report is not None and not no_checks
    load = read_diagram if with_checks else read_cached  # No proof is about a cached model.
    loaded = [load(diagram, parse_settings(settings), params_files) for diagram in diagrams]
    read = [input_file, *(file for diagram in loaded for file in diagram.source.files)]
    check_destinations(files=[out, report, plot], inputs=read)
    if plot:
        from flatloop.report import check_plot_path

        check_plot_path(plot)
    is_piped = is_any_piped(out, report, plot)
    runs, faults = [], []
    for diagram in loaded:
        model = diagram.model.recording(signals_named(diagram.model, record))
        if report or plot:
            from flatloop.report.runs import RunInProgress

            recording = RunInProgress(diagram, model, duration, input_file, backend)
            language, pieces = recording.loop.backend, recording.pieces()
            faults.append(_show(diagram, model, language, pieces, out, is_piped))
            runs.append(recording.run(faults[-1]))
        else:
            language, pieces = _start(diagram, model, duration, input_file, backend)
            faults.append(_show(diagram, model, language, pieces, out, is_piped))
    if runs:
        _publish(runs, report, plot, with_checks)
    if any(faults):
        sys.exit(FAILED)


def _start(
    diagram: LoadedDiagram,
    model: Model,
    duration: str | None,
    inputs: Path | None,
    backend: str | None,
) -> tuple[str, Iterator[tuple[Array, Array]]]:
    from flatloop.arguments import read_feed
    from flatloop.model_cache import CachedDiagram
    from flatloop.runtime.logs.feed import default_feed
    from flatloop.runtime.simulate import chunks, count_ticks

    assert isinstance(diagram, CachedDiagram)
    feed = read_feed(model, inputs)
    ticks = count_ticks(model, diagram.source.seconds(duration), feed)
    feed = feed or default_feed(model.inputs)
    recorded = [output.name for output in model.outputs[len(diagram.model.outputs) :]]
    loop = diagram.loop(recorded, backend)
    return loop.backend, chunks(loop, feed, ticks)


def _show(
    diagram: LoadedDiagram, model: Model, backend: str, pieces: Iterator[tuple[Array, Array]],
    out: Path | None, is_piped: bool,
) -> Fault | None:  # fmt: skip
    """Runs to the end, and prints a summary or the fault."""
    from flatloop.cli.run_summary import RunSummary
    from flatloop.model.state_chart import state_columns
    from flatloop.runtime.result import Fault
    from flatloop.runtime.simulate import logged

    summary = RunSummary(model.outputs, diagram.source.display_units, state_columns(model))
    if out:
        pieces = logged(pieces, out, model)
    try:
        for t, rows in pieces:
            summary.add(t, rows)
    except Fault as fault:
        click.echo(str(fault), err=True)
        return fault
    click.echo(summary.text(model.name, backend), err=is_piped)
    return None


def _publish(
    runs: list[ReportedRun], report: Path | None, plot: Path | None, with_checks: bool
) -> None:
    from flatloop.report import write_plot, write_report
    from flatloop.report.run_page import checks_of, run_page

    page = run_page(runs, with_drawings=report is not None)
    if report and not (with_checks and is_stream(report)):
        write_report(page, report)  # The checks come later, so that nobody waits for the plots.
    if plot:
        write_plot(page, plot)
    if report and with_checks:
        if sys.stderr.isatty():
            click.echo(f"wrote {report}; its checks follow (--no-checks leaves them out)", err=True)
        checks = list(checks_of(runs))
        write_report(replace(page, sections=[*page.sections, *checks]), report)
        for section in checks:
            if section.tone == "bad":
                click.echo(f"note: {section.title}: {section.badge}. See {report}.", err=True)
