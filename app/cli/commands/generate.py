"""`flatloop generate`"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flatloop.cli.exit_status import FAILED
from flatloop.cli.options import PATH, diagram_options, open_diagram
from flatloop.generate import (
    TARGETS,
    Generated,
    VerificationError,
    check_options,
    generate_code,
    passed_checks,
)
from flatloop.model.display import (
    unit_label,
)
from flatloop.model.errors import InputError
from flatloop.model.garbage_collection import paused_collector

if TYPE_CHECKING:
    from flatloop.model.source import LoadedDiagram


@click.command("generate")
@click.argument("diagram")
@click.option("--target", type=click.Choice(TARGETS), default="c", help="Default: c.")
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The folder to write into.")
@click.option("--float32", is_flag=True, help="Single precision, as for a microcontroller.")
@click.option("--shared", is_flag=True, help="Also build a shared library, for LabVIEW or ctypes.")
@click.option("--self-test", is_flag=True, help="Also write a test to run on your own target.")
@click.option("--input", "inputs", type=PATH, metavar="IN.csv", help="The self-test's inputs.")
@click.option("--duration", metavar="T", help="Of the self-test. Default: IN.csv's, or 2000 ticks.")
@click.option("--unverified", is_flag=True, help="Do not run the checks.")
@click.option("--strict", is_flag=True, help="Also refuse if a check ends in a warning.")
@click.option("--time-limit", type=float, metavar="S", help="Seconds for each check.")
@click.option(
    "--check", is_flag=True, help="Write nothing: read the C in DIR back, and compare it."
)
@diagram_options
@paused_collector()
def command(
    diagram: str,
    target: str,
    out: Path,
    check: bool,
    settings: tuple[str, ...],
    params_files: tuple[Path, ...],
    **options: Any,
) -> None:
    """Run the checks, and write the loop as C, Python or an FMU."""
    from flatloop.verify.translation_validation.c_values import TranslationError

    loaded = open_diagram(diagram, settings, params_files)
    try:
        if check:
            _check(loaded, target, out, options)
        else:
            _report(loaded, generate_code(loaded, target, out, **options))
    except VerificationError as error:
        click.echo(str(error), err=True)
        sys.exit(error.verdicts.exit_code)
    except TranslationError as error:
        if check:
            hint = "This is not the C of this diagram with these options. Generate it again."
        else:
            hint = "This is a defect in flatloop: please report it. No code was written."
        click.echo(f"{error}\n  {hint}", err=True)
        sys.exit(FAILED)


def _check(diagram: LoadedDiagram, target: str, out: Path, options: dict[str, Any]) -> None:
    from flatloop.generate.translation import translate
    from flatloop.model.files import read_text

    if target != "c":
        hint = "For other targets, generate again and compare the files."
        raise InputError("--check reads back C only", hint=hint)
    check_options(target, options["float32"], False, options["unverified"], options["strict"])
    names = f"{diagram.name}.h", f"{diagram.name}.c"
    sources = {name: read_text(out / name, most_bytes=2**28) for name in names}
    verdicts = None
    if not options["unverified"]:
        verdicts = passed_checks(
            diagram, options["strict"], options["time_limit"], options["float32"]
        )
    count = translate(diagram.model, verdicts, options["float32"]).validate_c(sources)
    click.echo(f"{out / names[1]} is the diagram's program: {count} assignments read back")


def _report(diagram: LoadedDiagram, generated: Generated) -> None:
    if generated.verdicts is None:
        click.echo("note: the checks were not run, and the manifest says so", err=True)
    else:
        click.echo(generated.verdicts.text(brief=True))
    if generated.assignments is not None:
        click.echo(f"the C is the diagram's program: {generated.assignments} assignments read back")
    if generated.deviations:
        click.echo("largest deviation of float32 from double, in the self-test:")
        width = max(map(len, generated.deviations))
        for output in diagram.model.outputs:
            unit = diagram.source.display_units.of(output.name, output.unit)
            deviation = generated.deviations[output.name] / unit.factor
            click.echo(f"  {output.name:{width}}  {deviation:.2g} {unit_label(unit)}".rstrip())
    for path in generated.files:
        click.echo(f"wrote {path}")
