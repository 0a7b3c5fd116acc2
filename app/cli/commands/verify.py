"""`flatloop verify`"""

from __future__ import annotations

import json
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flatloop.cli.exit_status import FAILED, FINE, UNKNOWN
from flatloop.cli.options import PATH, diagram_options, parse_settings
from flatloop.cli.verdict_progress import shown_as_they_come
from flatloop.destinations import check_destinations, is_any_piped, is_discarded
from flatloop.model.errors import InputError, Problems
from flatloop.model.files import STANDARD_OUTPUT

if TYPE_CHECKING:
    from flatloop.model.source import LoadedDiagram
    from flatloop.verify.verdicts import Verdicts

COUNTEREXAMPLES = Path("flatloop-counterexamples")


@click.command("verify")
@click.argument("diagrams", nargs=-1, required=True, metavar="DIAGRAM...")
@click.option("--strict", is_flag=True, help="A check that ends in a warning does not pass.")
@click.option("--float32", is_flag=True, help="Also run the proved claims on the float32 code.")
@click.option("--brief", is_flag=True, help="Give a check that passed one line.")
@click.option("--json", "as_json", is_flag=True, help="Print the verdicts as JSON.")
@click.option("--junit", type=PATH, metavar="FILE", help="Write the verdicts as JUnit XML.")
@click.option("--report", type=PATH, metavar="R.html", help="Write the verdicts as a page.")
@click.option("--export", type=PATH, metavar="DIR", help="Write each proof's steps as SMT-LIB.")
@click.option(
    "--counterexamples",
    type=PATH,
    metavar="DIR",
    help=f"Save them here. Default: {COUNTEREXAMPLES}.",
)
@click.option(
    "--time-limit",
    type=float,
    metavar="SECONDS",
    help="For each check; then it is unknown. Default: 60.",
)
@click.option("--no-cache", is_flag=True, help="Take no verdict from earlier runs, and keep none.")
@click.option("--jobs", type=int, metavar="N", help="Processes to use. Default: one for each core.")
@diagram_options
def command(
    diagrams: tuple[str, ...],
    strict: bool,
    float32: bool,
    brief: bool,
    as_json: bool,
    junit: Path | None,
    report: Path | None,
    export: Path | None,
    counterexamples: Path | None,
    time_limit: float | None,
    no_cache: bool,
    jobs: int | None,
    settings: tuple[str, ...],
    params_files: tuple[Path, ...],
) -> None:
    """Prove, test or refute the checks of diagrams.

    Exit status: 0 all as expected; 1 a check went against its expectation; 2 bad input, or a
    check that cannot be posed; 3 a check is unknown.
    """
    from flatloop.loading import read_diagram
    from flatloop.model.files import write_whole
    from flatloop.model_cache import read_cached
    from flatloop.verification import Reuse, verify
    from flatloop.verify.checker.cuts import unused
    from flatloop.verify.junit import junit_xml

    # Only the checker can give the steps of a proof, so `--export` runs it.
    reuse: Reuse = "nothing" if no_cache else "certificates" if export else "verdicts"
    read_one = read_cached if reuse == "verdicts" else read_diagram
    loaded: list[LoadedDiagram] = []
    problems = Problems()
    for reference in dict.fromkeys(diagrams):
        with problems.gather():
            loaded.append(read_one(reference, parse_settings(settings), params_files))
    problems.raise_any()
    read = [file for diagram in loaded for file in diagram.source.files]
    files = [junit, report, STANDARD_OUTPUT if as_json else None]
    discards = counterexamples is not None and is_discarded(counterexamples)
    folders = [export, None if discards else counterexamples]
    check_destinations(files=files, folders=folders, inputs=read)
    is_piped = is_any_piped(junit, report)
    results: dict[str, Verdicts] = {}  # by the name of each diagram's folder
    for diagram in loaded:
        name = unused(diagram.name, results)
        with shown_as_they_come(is_quiet=as_json) as show:
            verdicts = verify(
                diagram, strict=strict, time_limit=time_limit, float32=float32, reuse=reuse,
                jobs=jobs, on_verdict=show,
            )  # fmt: skip
        if not discards:
            verdicts = _saved(diagram, verdicts, counterexamples, name)
        results[name] = verdicts
        if export:
            from flatloop.verify.export import export_obligations

            export_obligations(verdicts, export / name if len(loaded) > 1 else export)
        if not as_json:
            click.echo("\n" * (len(results) > 1) + verdicts.text(brief=brief), err=is_piped)
    statuses = {verdicts.status for verdicts in results.values()}
    status = next(s for s in ("failed", "unknown", "passed") if s in statuses)
    if as_json:
        parts = [verdicts.to_json() for verdicts in results.values()]
        checks = [check for part in parts for check in part["checks"]]
        click.echo(json.dumps(parts[0] | {"status": status, "checks": checks}))
    if junit:
        write_whole(junit, junit_xml(list(results.values())))
    if report:
        from flatloop.report import write_report
        from flatloop.report.verdicts import verdicts_page

        write_report(verdicts_page(list(zip(loaded, results.values(), strict=True))), report)
    if errors := [
        check.error for verdicts in results.values() for check in verdicts if check.error
    ]:
        raise InputError.of(errors)
    sys.exit({"failed": FAILED, "unknown": UNKNOWN, "passed": FINE}[status])


def _saved(diagram: LoadedDiagram, verdicts: Verdicts, folder: Path | None, name: str) -> Verdicts:
    """Saves the counterexamples. If that fails it only warns, so that the verdicts are not lost."""
    from flatloop.model.files import write_whole
    from flatloop.verification import saved

    if not any(check.counterexample for check in verdicts):
        return verdicts
    try:
        if folder is None and not COUNTEREXAMPLES.exists():
            write_whole(COUNTEREXAMPLES / ".gitignore", "*\n")
        return saved(diagram, verdicts, (folder or COUNTEREXAMPLES) / name)
    except InputError as error:
        warnings.warn(f"counterexamples were not saved: {error.problems[0].cause}", stacklevel=1)
        return verdicts
