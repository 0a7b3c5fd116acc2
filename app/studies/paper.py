"""`python -m flatloop.studies.paper`: the paper's figures and table, from simulation."""

from __future__ import annotations

from pathlib import Path

import click

from flatloop.cli.exit_status import reporting_problems
from flatloop.cli.options import PATH
from flatloop.destinations import check_destinations
from flatloop.model.files import write_whole
from flatloop.report import Page, Section, TableItem, Text, write_plot, write_report
from flatloop.studies import myosim, paper_figures
from flatloop.studies.tracking import (
    CAVEAT,
    Run,
    Scores,
    as_text,
    comparison,
    constant_like,
    mean_share,
    virtual,
)

MISMATCHES = "strength", "bandwidth", "delay"
_FIGURES = "steps", "muscles", "dynamic", "comparison", "compensation", "myosim"


def virtual_runs() -> dict[str, Run]:
    dynamic = virtual("dynamic").simulate()
    return {
        "constant": constant_like(dynamic).simulate(),
        "dynamic": dynamic,
        "compensated": virtual("compensated").simulate(),
    }


def myosim_runs() -> dict[str, Run]:
    dynamic = myosim.track("dynamic")
    return {
        "constant": myosim.track("constant", mean_share(dynamic)),
        "dynamic": dynamic,
        "compensated": myosim.track("compensated"),
    }


def wrong_models() -> TableItem:
    """Returns a table of how well compensation works if the body differs from its model by 20%."""
    cases: dict[str, dict[str, float]] = {"as the model": {}}
    for name in MISMATCHES:
        cases |= {f"{name} × {x}": {f"mismatch.{name}": x} for x in (0.8, 1.2)}
    rows = []
    for label, params in cases.items():
        plain, better = (
            Scores.of(virtual(allocation, (), **params).simulate())
            for allocation in ("dynamic", "compensated")
        )
        errors = (f"{scores.torque_error:.3f} N·m" for scores in (plain, better))
        ratios = better.torque_error / plain.torque_error, better.mean_alpha / plain.mean_alpha
        rows.append((label, *errors, *(f"{ratio:.2f}" for ratio in ratios)))
    header = "body", "dynamic", "compensated", "ratio", "ratio of mean α"
    return TableItem(header, rows, "Torque error with a wrong model")


def write_study(out: Path) -> str:
    """Saves each figure, the tables, and a page with all of them. Returns the tables."""
    files = [out / name for name in ("tables.md", "report.html")]
    check_destinations(files=[*files, *(out / f"{name}.png" for name in _FIGURES)], folders=[out])
    click.echo("Simulating the virtual participant...", err=True)
    runs = virtual_runs()
    arms = {"virtual": runs}
    figures = {
        "steps": paper_figures.steps_in_demand(),
        "muscles": paper_figures.muscle_model(),
        "dynamic": paper_figures.dynamic_run(runs["dynamic"]),
        "comparison": paper_figures.allocations_compared(runs),
        "compensation": paper_figures.delivered_torque(
            {name: runs[name] for name in ("dynamic", "compensated")}
        ),
    }
    if myosim.is_available():
        click.echo("Calibrating the MyoSim arm, and tracking with it...", err=True)
        arms["MyoSim"] = myosim_runs()
        compared = paper_figures.allocations_compared(arms["MyoSim"])
        figures["myosim"] = Section("The MyoSim arm", compared.items)
    else:
        click.echo("note: the MyoSim arm is left out; it needs the `mujoco` extra", err=True)
    click.echo("Simulating bodies that differ from the model...", err=True)
    tables = [comparison(arms), wrong_models()]
    text = "\n\n".join([*(f"{table.title}\n\n{as_text(table)}" for table in tables), CAVEAT])
    write_whole(out / "tables.md", text + "\n")
    for name, section in figures.items():
        write_plot(Page(f"{section.title} (simulation)", [section]), out / f"{name}.png")
    sections = [Section("Results", [*tables, Text(CAVEAT)]), *figures.values()]
    write_report(Page("The paper's results, in simulation", sections), out / "report.html")
    return text


@click.command()
@click.option("--out", type=PATH, default="flatloop-paper", show_default=True, metavar="DIR")
def main(out: Path) -> None:
    """Simulate the paper's studies, and save counterparts of its figures and its numbers."""
    with reporting_problems():
        click.echo(f"{write_study(out)}\nSaved in {out}; open report.html.")


if __name__ == "__main__":
    main()
