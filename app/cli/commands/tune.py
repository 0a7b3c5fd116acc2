"""`flatloop tune`"""

from __future__ import annotations

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flatloop.cli.exit_status import FAILED
from flatloop.cli.options import PATH, diagram_options, open_diagram, parse_varied
from flatloop.destinations import check_destinations, is_any_piped

if TYPE_CHECKING:
    from flatloop.tune.search import Tuned

_NO_LOOP_CHECK = (
    "note: the diagram has no `simulated` or `margins` check, so nothing here says that the tuned "
    "loop comes to rest"
)


@click.command("tune")
@click.argument("diagram")
@click.option("--vary", multiple=True, metavar="NAME=LO:HI", help="A param to tune. Repeatable.")
@click.option("--minimize", required=True, metavar="F(EXPR)", help="A metric, as for sweep.")
@click.option("--out", type=PATH, metavar="PARAMS.yaml", help="Write the params, for --params.")
@click.option("--report", type=PATH, metavar="R.html", help="Write a map of where the checks pass.")
@click.option("--duration", metavar="T", help="Of the metric's run. Default: the diagram's.")
@click.option("--input", "inputs", type=PATH, metavar="IN.csv", help="Inputs, for that run.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="As for verify. Default: 60.")
@diagram_options
def command(
    diagram: str,
    vary: tuple[str, ...],
    minimize: str,
    out: Path | None,
    report: Path | None,
    duration: str | None,
    inputs: Path | None,
    time_limit: float | None,
    settings: tuple[str, ...],
    params_files: tuple[Path, ...],
) -> None:
    """Find the params with the lowest metric that pass the checks, and verify them.

    If nothing passes, it writes nothing, and exits with 1.
    """
    from flatloop.model.display import amount_text, familiar_unit, printable
    from flatloop.model.files import write_whole
    from flatloop.report import Axis, write_report
    from flatloop.report.tune_page import tune_page
    from flatloop.runtime.sweep.metrics import read_metrics
    from flatloop.tune.params_file import assignments, params_file, settings_for
    from flatloop.tune.request import metric_box, own_values
    from flatloop.tune.search import Tuner
    from flatloop.tune.verifier import verifier
    from flatloop.verify.time_limit import checked_limit

    def tell(text: str) -> None:
        click.echo(printable(f"{loaded.name}: {text}"), err=True)

    varied = parse_varied(vary, "Write it as in --vary gain=1:5.", "NAME=LO:HI")
    loaded = open_diagram(diagram, settings, params_files)
    (metric,) = read_metrics(minimize, "--minimize")
    check_destinations(files=[out, report], inputs=[inputs, *loaded.source.files])
    if not loaded.model.numerical_checks:
        click.echo(_NO_LOOP_CHECK, err=True)
    box = metric_box(loaded, varied, metric, duration, inputs)
    with verifier(loaded, varied, checked_limit(time_limit)) as verify:
        tuned = Tuner(loaded, box, verify, tell).run(own_values(loaded, box))
    if tuned.best is None:
        click.echo(_failure(loaded.name, tuned), err=True)
        sys.exit(FAILED)
    unit, values, verdicts = box.first.outputs[0].unit, tuned.best.values, tuned.verdicts or ()
    for verdict in (verdict for verdict in verdicts if verdict.runs):
        for warning in verdict.warnings:
            tell(f"warning: {verdict.name}: {warning}")
    score = f"{metric.name} = {amount_text(tuned.best.score, unit)}"
    headline = f"{score} in simulation" + ", and every check passes" * bool(len(verdicts))
    given = [*(file.name for file in params_files), *settings]
    origin = f"Tuned for {loaded.name}" + f" with {', '.join(given)}" * bool(given)
    text = params_file(settings_for(loaded.source, box.sides, values), f"{origin}, where {score}.")
    if out:
        write_whole(out, text)
    lines = [f"{loaded.name}: {headline}", *(f"  {x}" for x in assignments(box.sides, values))]
    click.echo("\n".join(map(printable, lines)), err=is_any_piped(out, report))
    if report:
        axis = Axis(metric.name, familiar_unit(unit))
        write_report(tune_page(loaded, tuned, axis, headline, text), report)


def _failure(name: str, tuned: Tuned) -> str:
    tried = tuned.candidates.all.values()
    counts = Counter(f"fail '{x.failed}'" for x in tried if x.failed)
    counts["fault in the metric's run"] = sum(x.score != x.score and not x.failed for x in tried)
    reasons = "; ".join(f"{count} {reason}" for reason, count in counts.most_common() if count)
    lines = [tuned.verdicts.text(brief=True)] if tuned.verdicts is not None else []
    lines.append(f"{name}: no setting was found that passes the checks, so nothing was written")
    lines.append(f"  Of {len(tried)} settings, {reasons}.")
    return "\n".join([*lines, "  Widen the ranges, or tune other params too."])
