"""`flatloop deploy`"""

from __future__ import annotations

import contextlib
import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flatloop.cli.exit_status import BAD_INPUT, FAILED, FINE
from flatloop.cli.options import PATH, diagram_options, open_diagram
from flatloop.destinations import check_log, is_any_piped
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.files import STANDARD_OUTPUT
from flatloop.version import __version__

if TYPE_CHECKING:
    from flatloop.model.source import LoadedDiagram
    from flatloop.runtime.deploy.live_params import LiveRanges
    from flatloop.runtime.deploy.session import Session, SessionReport
    from flatloop.runtime.emulators.faults import InjectedFault
    from flatloop.verify.verdicts import Verdicts


@click.command("deploy")
@click.argument("diagram")
@click.option("--emulate", is_flag=True, help="Use emulated devices, and touch no real one.")
@click.option("--arm", is_flag=True, help="Arm real devices without asking at the terminal.")
@click.option("--duration", metavar="T", help="In seconds, or with a unit. Default: the diagram's.")
@click.option("--input", "input_file", type=PATH, metavar="IN.csv", help="Inputs over time.")
@click.option("--hold-to-run", is_flag=True, help="Run only while Enter is held down.")
@click.option(
    "--fault", "faults", multiple=True, metavar="KIND@T",
    help="With --emulate: rehearse a fault, as in frozen@3s. Repeatable.",
)  # fmt: skip
@click.option("--out", type=PATH, metavar="LOG.csv", help="Where the log goes.")
@click.option("--replay", type=PATH, metavar="LOG.csv", help="Only check a log against DIAGRAM.")
@click.option("--json", "as_json", is_flag=True, help="Give the summary as JSON.")
@diagram_options
def command(
    diagram: str,
    emulate: bool,
    arm: bool,
    duration: str | None,
    input_file: Path | None,
    hold_to_run: bool,
    faults: tuple[str, ...],
    out: Path | None,
    replay: Path | None,
    as_json: bool,
    settings: tuple[str, ...],
    params_files: tuple[Path, ...],
) -> None:
    """Run a diagram against its devices, in real time.

    It runs the checks, tests the devices and the pose, and waits to be armed. Any fault stops
    it for good. No real device has been tried yet: read the bring-up checklist first.
    """
    if os.name != "posix":
        raise InputError("deploy does not run on Windows", hint="Use Linux, or generate C.")
    if replay and (emulate or arm or duration or input_file or hold_to_run or faults or out):
        raise click.UsageError("--replay runs no device, and takes no options for a run.")
    if faults and not emulate:
        raise click.UsageError("--fault is only for --emulate.")
    loaded = open_diagram(diagram, settings, params_files)
    if replay:
        sys.exit(_replay(loaded, replay, as_json))
    from flatloop.runtime.deploy.session import Session

    injected = [_read_fault(loaded, text) for text in faults]
    session = Session(loaded, emulate, input_file, injected, hold_to_run)
    sys.exit(_deploy(loaded, session, arm, duration, out, as_json))


def _read_fault(loaded: LoadedDiagram, text: str) -> InjectedFault:
    from flatloop.runtime.emulators.faults import KINDS, InjectedFault

    (kind, _, time), at = (part.strip() for part in text.partition("@")), Position("--fault")
    if kind not in KINDS:
        raise InputError(f"there is no fault '{kind}'", at, suggest(kind, KINDS))
    if (start := loaded.source.seconds(time or None, "--fault")) is None or start < 0:
        raise InputError("a fault needs a time from 0 on", at, f"Write it as in {kind}@3s.")
    return InjectedFault(kind, float(start))


def _deploy(
    loaded: LoadedDiagram,
    session: Session,
    arm: bool,
    duration: str | None,
    out: Path | None,
    as_json: bool,
) -> int:
    from flatloop.verification import verify

    if log := session.log_path(out, arm):
        check_log(log, session.files, STANDARD_OUTPUT if as_json else None)
    ticks = session.count_ticks(loaded.source.seconds(duration))
    click.echo(f"{loaded.name}: proving the checks", err=True)
    if not (verdicts := verify(loaded).of_the_code()):
        reason = "a check failed" if verdicts.status == "failed" else "a check is unknown"
        click.echo(f"{verdicts.text(brief=True)}\n{loaded.name}: not started: {reason}", err=True)
        if as_json:
            unrun = {"diagram": loaded.name, "status": "unarmed", "reason": reason, "ticks": 0}
            click.echo(json.dumps(verdicts.to_json() | unrun, indent=2))
        return verdicts.exit_code
    if not session.model.check_count:
        note = "the diagram has no checks, so only its device blocks' own limits hold"
        click.echo(f"note: {note}", err=True)
    for verdict in verdicts:
        if verdict.kind == "unreachable":
            click.echo(f"warning: {verdict.claim}: {verdict.reason}", err=True)
        elif verdict.status == "warning":
            click.echo(f"note: not proved, and a fault if it fails: {verdict.claim}", err=True)
    is_tunable = session.has_console and not session.holds_to_run  # another key ends the hold
    live = _live_ranges(loaded, verdicts) if is_tunable else {}
    session.look_ahead(ticks, arm)
    for text in session.advice:
        click.echo(f"warning: {text}", err=True)
    report = session.run(ticks, out, arm, live, __version__)
    with contextlib.suppress(OSError):  # the terminal may have hung up
        _tell(session, report, as_json)
    return _exit_status(report)


def _live_ranges(loaded: LoadedDiagram, verdicts: Verdicts) -> LiveRanges:
    """A param may be tuned as far as the proofs cover, and the numerical checks still pass."""
    from flatloop.model.display import amount_text
    from flatloop.runtime.deploy.live_params import live_params
    from flatloop.verify.numerical.passing_region import passing_region

    names = live_params(loaded.model, verdicts)
    params = [x for x in loaded.model.parameters if {x.name, x.name.partition("[")[0]} & {*names}]
    is_tested = params and any(verdict.verdict == "tested" for verdict in verdicts)
    if is_tested:
        click.echo(f"{loaded.name}: finding how far the params may be tuned", err=True)
    region = passing_region(loaded, params)
    for item in params if is_tested else ():
        low, high = (amount_text(end, item.unit) for end in region[item.name])
        click.echo(f"  {item.name}: " + (f"{low} to {high}" if low != high else "locked"), err=True)
    return {name: (low, high) for name, (low, high) in region.items() if low < high}


def _exit_status(report: SessionReport) -> int:
    from flatloop.runtime.deploy.runner import NOT_ASKED

    if report.outcome.reason == NOT_ASKED:
        return BAD_INPUT
    return FINE if report.outcome.status in ("finished", "stopped") else FAILED


def _tell(session: Session, report: SessionReport, as_json: bool) -> None:
    from flatloop.cli import deploy_summary

    status, is_piped = _exit_status(report), is_any_piped(report.log)
    if status or not as_json:
        hint = "\n  Add --arm, or run it at a terminal." * (status == BAD_INPUT)
        click.echo(deploy_summary.ending(session, report) + hint, err=is_piped or status != FINE)
    if as_json:
        click.echo(json.dumps(deploy_summary.to_json(session, report), indent=2))
    elif report.outcome.status != "unarmed":
        click.echo("\n".join(deploy_summary.figures(report)), err=is_piped)
    for warning in deploy_summary.warnings_of(session, report):
        click.echo(f"warning: {warning}", err=True)


def _replay(loaded: LoadedDiagram, log: Path, as_json: bool) -> int:
    from flatloop.runtime.deploy.replay import replay

    result = replay(loaded.model, log, loaded.source)
    if as_json:
        click.echo(json.dumps({"format": 1, "diagram": loaded.name, **vars(result)}, indent=2))
    if result.difference:
        click.echo(result.difference, err=True)
        return FAILED
    if not as_json:
        counts = f"ticks: {result.ticks}, changes of a param: {result.changes}"
        click.echo(f"{loaded.name}: the log replays to the same commands ({counts})")
    return FINE
