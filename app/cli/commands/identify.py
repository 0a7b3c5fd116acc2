"""`flatloop identify`"""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from flatloop.cli.exit_status import FAILED
from flatloop.cli.options import PATH, split_assignment
from flatloop.destinations import check_destinations, is_any_piped
from flatloop.model.errors import InputError, Position
from flatloop.model.files import STANDARD_OUTPUT, is_stream


@click.command("identify")
@click.argument("data", nargs=-1, required=True, type=PATH, metavar="DATA.csv...")
@click.option("--out", type=PATH, metavar="PERSON.yaml", help="Write the participant file.")
@click.option("--report", type=PATH, metavar="R.html", help="Plot the fit, good or bad.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON, in SI.")
@click.option(
    "--column", "columns", multiple=True, metavar="NAME=HEADER",
    help="A column's own header, and its unit if it has none: 'current=amp [mA]'. Repeatable.",
)  # fmt: skip
@click.option(
    "--constant", "constants", multiple=True, metavar="NAME=VALUE",
    help="The muscle, current or angle, if it has no column: angle=90deg. Repeatable.",
)  # fmt: skip
@click.option(
    "--pulses", type=PATH, metavar="TIMES.csv", help="Current flows only in these trains."
)
@click.option("--lever", metavar="LENGTH", help="The lever arm, if a force was recorded.")
@click.option("--flexor", metavar="MUSCLE", help="The flexor, if its name does not tell.")
@click.option("--extensor", metavar="MUSCLE", help="The extensor, if its name does not tell.")
@click.option("--skip", multiple=True, metavar="MUSCLE", help="Leave a muscle out. Repeatable.")
@click.option(
    "--comfort", multiple=True, metavar="MUSCLE=CURRENT",
    help="Lower a comfort limit: biceps=40mA. Repeatable.",
)  # fmt: skip
def command(
    data: tuple[Path, ...],
    out: Path | None,
    report: Path | None,
    as_json: bool,
    columns: tuple[str, ...],
    constants: tuple[str, ...],
    pulses: Path | None,
    lever: str | None,
    flexor: str | None,
    extensor: str | None,
    skip: tuple[str, ...],
    comfort: tuple[str, ...],
) -> None:
    """Fit a person's muscle model to a calibration recording.

    DATA has the columns t, muscle, current, angle and torque, in SI or with units in the headers,
    as in `current [mA]`. A bad fit writes no participant file, and exits with 1.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on matrices this small, more only spin
    from flatloop.identify import fit_recording
    from flatloop.identify.summary import summary

    files = [out, report, STANDARD_OUTPUT if as_json else None]
    check_destinations(files=files, inputs=[*data, pulses])
    is_piped = is_any_piped(*files)
    result = fit_recording(
        *data,
        columns=_pairs(columns, "--column"),
        constants=_pairs(constants, "--constant"),
        pulses=pulses,
        lever=lever,
        flexor=flexor,
        extensor=extensor,
        skip=skip,
        comfort=_pairs(comfort, "--comfort"),
    )
    click.echo(summary(result), err=is_piped)
    if as_json:
        click.echo(json.dumps(result.to_json(), allow_nan=False))
    if report:
        from flatloop.report import write_report
        from flatloop.report.calibration_page import calibration_page

        write_report(calibration_page(result), report)
    if not result.accepted:
        kept = (
            f" {out} is still the file from before."
            if out and out.is_file() and not is_stream(out)
            else ""
        )
        hint = "Check the columns and the electrodes and calibrate again, or --skip the muscle."
        click.echo(f"No model is written from a bad fit.{kept}\n  {hint}", err=True)
        sys.exit(FAILED)
    if out:
        result.save(out)
        if out != STANDARD_OUTPUT:
            click.echo(f"wrote {out}", err=is_piped)


def _pairs(texts: Sequence[str], option: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, value = split_assignment(text, option, "See --help.")
        if pairs.setdefault(name.casefold(), value) != value:
            raise InputError(f"'{name}' is given twice", Position(option), "Give it once.")
    return pairs
