"""`flatloop demo`"""

from __future__ import annotations

import sys
from pathlib import Path

import click

from flatloop.cli.exit_status import FAILED
from flatloop.cli.options import PATH
from flatloop.destinations import check_destinations

_FILES = "comparison.png", "dynamic.png", "report.html"


@click.command("demo")
@click.option(
    "--out", type=PATH, default="flatloop-demo", show_default=True, metavar="DIR",
    help="Where the plots go.",
)  # fmt: skip
@click.option(
    "--participant", "--params", "files", multiple=True, type=PATH, metavar="FILE",
    help="Simulate this person in place of the virtual one.",
)  # fmt: skip
def command(out: Path, files: tuple[Path, ...]) -> None:
    """Prove the elbow's controller, and compare dynamic with constant allocation."""
    from flatloop.report import Code, Page, Section, Text, write_plot, write_report
    from flatloop.runtime.result import Fault
    from flatloop.studies import paper_figures
    from flatloop.studies.tracking import CAVEAT, as_text, comparison, constant_like, virtual

    compared_path, dynamic_path, report_path = paths = [out / name for name in _FILES]
    check_destinations(files=paths, folders=[out], inputs=files)
    elbow = virtual("dynamic", files)

    click.echo("Proving `elbow`: a hybrid FES-exoskeleton controller on a virtual participant.\n")
    verdicts = elbow.verify()
    click.echo(verdicts.text(brief=True))
    for check in verdicts:
        if check.verdict == check.expect == "refuted":
            click.echo(f"Why {check.name} is refuted: {check.description}")

    click.echo("\nSimulating its 50 s tracking task, with dynamic and with constant allocation.\n")
    try:
        dynamic = elbow.simulate()
        runs = {"constant": constant_like(dynamic, files).simulate(), "dynamic": dynamic}
    except Fault as fault:
        click.echo(str(fault), err=True)
        sys.exit(FAILED)
    table = comparison({"virtual": runs})
    click.echo(f"{as_text(table)}\n\n{CAVEAT}")

    compared, alone = paper_figures.allocations_compared(runs), paper_figures.dynamic_run(dynamic)
    for section, path in ((compared, compared_path), (alone, dynamic_path)):
        write_plot(Page(f"{section.title} (simulation)", [section]), path)
    proofs = Section("Proofs", [Code(verdicts.text())], verdicts.status, folded=True)
    sections = [Section("Results", [table, Text(CAVEAT)]), proofs, compared, alone]
    write_report(Page("A hybrid FES-exoskeleton elbow, in simulation", sections), report_path)
    click.echo(f"\nSaved {', '.join(map(str, paths))}.")
    click.echo("Next: `flatloop new mine --from elbow`, and then `flatloop watch mine.yaml`.")
    sys.exit(verdicts.exit_code)
