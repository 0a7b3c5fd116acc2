"""The tracking task on many virtual participants, under each of the three allocations.

Run it with `python -m flatloop.studies.population`.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import click

from flatloop.api import load
from flatloop.cli.exit_status import FAILED, reporting_problems
from flatloop.cli.options import PATH
from flatloop.destinations import check_destinations
from flatloop.report import write_plot, write_report
from flatloop.runtime.sweep.result import SweepResult
from flatloop.studies.population_page import TRAITS, findings, population_page
from flatloop.studies.tracking import as_text

DIAGRAMS: dict[str, str | Path] = {
    "constant": Path(__file__).with_name("population_constant.yaml"),
    "dynamic": "elbow_fatigue",
    "compensated": Path(__file__).with_name("population_compensated.yaml"),
}
METRICS = {
    "error": "rms(theta_d - theta)",
    "torque_error": "rms(tau_delivered - tau_n)",
    "past_limits": "mean(tau_flexor > limit_flexor or -tau_extensor > limit_extensor)",
    "share": "mean(alpha)",
    "exo_torque": "rms(participant.tau_exo - controller.tau_gravity)",
    "fitness": "min(min(participant.biceps_fatigue.fitness, participant.triceps_fatigue.fitness))",
}


def study(
    participants: int = 1000, seed: int = 0, out: Path | None = None, **options: Any
) -> dict[str, SweepResult]:
    """Simulates the same people under each allocation. `options` go to `Diagram.sweep`."""
    if out:
        check_destinations(files=[out / f"{name}.csv" for name in DIAGRAMS], folders=[out])

    def sweep(allocation: str, **runs: Any) -> SweepResult:
        diagram = load(DIAGRAMS[allocation], **{"extensor.delay": "flexor.delay"})
        file = out / f"{allocation}.csv" if out else None
        return diagram.sweep(metrics=METRICS, out=file, **runs, **options)

    people = {"vary": {name: trait.values for name, trait in TRAITS.items()}}
    dynamic = sweep("dynamic", **people, draws=participants, seed=seed)
    # As in the paper, constant allocation gets the mean share that dynamic gave the same person.
    shares = [min(share, 1.0) if share >= 0 else 0.0 for share in dynamic["share"].tolist()]
    matched = {name: _written(dynamic, name) for name in TRAITS} | {"controller.share": shares}
    return {
        "constant": sweep("constant", cases=matched),
        "dynamic": dynamic,
        "compensated": sweep("compensated", **people, draws=participants, seed=seed),
    }


def _written(result: SweepResult, name: str) -> list[str]:
    unit = result.unit(name)
    return [f"{value!r} {unit.si if unit else ''}" for value in result[name].tolist()]


@click.command()
@click.option("--participants", type=click.IntRange(min=1), default=1000, show_default=True)
@click.option("--seed", type=int, default=0, show_default=True, help="Chooses the people.")
@click.option("--duration", metavar="T", help="Default: the whole task, 50 s.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option(
    "--out", type=PATH, default="flatloop-population", show_default=True, metavar="DIR",
    help="Where the results go.",
)  # fmt: skip
def main(participants: int, seed: int, out: Path, **options: Any) -> None:
    """Compare constant, dynamic and compensated allocation on virtual participants."""
    with reporting_problems():
        report, plot = out / "report.html", out / "population.png"
        check_destinations(files=[report, plot], folders=[out])
        results = study(participants, seed, out, progress=True, **options)
        page = population_page(results)
        write_report(page, report)
        write_plot(page, plot)
    click.echo(page.subtitle)
    for table in findings(results):
        click.echo(f"\n{table.title}\n\n{as_text(table)}")
    click.echo(f"\nSaved report.html, population.png and a CSV for each allocation in {out}.")
    if any(result.faulted.any() for result in results.values()):
        sys.exit(FAILED)


if __name__ == "__main__":
    main()
