"""The traits of the virtual participants, and the tables and plots of their results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flatloop.report import Axis, Line, Page, Plot, Section, TableItem, Text
from flatloop.runtime.sweep.families import Runs
from flatloop.runtime.sweep.result import SweepResult

Results = Mapping[str, SweepResult]  # by allocation, each with the same people in the same order


@dataclass(frozen=True)
class Trait:
    axis: Axis
    values: str  # as for `--vary`


# Strengths span peak torques of 0.4 to 3 N·m and 0.4 to 2 N·m. The other ranges are assumptions,
# spread around the shipped person. A mismatch is the body's value over the controller's.
TRAITS = {
    "flexor.strength": Trait(Axis("flexor strength"), "uniform(0.2, 1.5)"),
    "extensor.strength": Trait(Axis("extensor strength"), "uniform(0.27, 1.33)"),
    "flexor.bandwidth": Trait(Axis("flexor bandwidth", "Hz"), "loguniform(0.5 Hz, 2 Hz)"),
    "extensor.bandwidth": Trait(Axis("extensor bandwidth", "Hz"), "loguniform(2 Hz, 6 Hz)"),
    "flexor.delay": Trait(Axis("delay", "ms"), "choice(20 ms, 40 ms, 60 ms)"),
    "fatigue.rate": Trait(Axis("fatigue rate", "1/s"), "uniform(0, 1/15)"),
    "mismatch.strength": Trait(Axis("strength mismatch"), "normal(1, 0.2, 0.5, 1.5)"),
    "mismatch.bandwidth": Trait(Axis("bandwidth mismatch"), "normal(1, 0.2, 0.5, 1.5)"),
    "mismatch.delay": Trait(Axis("delay mismatch"), "choice(0.75, 1, 1.5)"),
}
_MEASURES = {
    "error": Axis("RMS tracking error", "deg"),
    "torque_error": Axis("RMS error of delivered torque", "N*m"),
    "past_limits": Axis("time past the attainable set", "%"),
    "share": Axis("mean FES share, clipped to [0, 1]"),
    "exo_torque": Axis("RMS exoskeleton torque", "N*m"),
    "fitness": Axis("lowest fitness"),
}
_WORST_PART = 20  # one in this many


def findings(results: Results) -> list[TableItem]:
    return [_overview(results), _head_to_head(results), _worst_off(results)]


def _overview(results: Results) -> TableItem:
    def spread(axis: Axis, result: SweepResult, name: str) -> str:
        if not len(values := axis.shown(result[name][~result.faulted])):
            return "-"
        return f"{np.median(values):.2f} ({values.min():.2f} to {values.max():.2f})"

    rows = [
        [axis.caption, *(spread(axis, result, name) for result in results.values())]
        for name, axis in _MEASURES.items()
    ]
    rows.append(["runs that faulted", *(str(r.faulted.sum()) for r in results.values())])
    return TableItem(
        ["measure", *results], rows, "Median (lowest to highest) over the participants"
    )


def _head_to_head(results: Results) -> TableItem:
    rows = []
    for old, new in pairwise(results):
        for name in ("error", "torque_error"):
            change = _MEASURES[name].shown(results[new][name] - results[old][name])
            lost = change[change > 0]
            worst = f"{lost.max():.3f}" if len(lost) else "-"
            counts = str((change < 0).sum()), str(len(lost))
            rows.append([f"{new} against {old}", _MEASURES[name].caption, *counts, worst])
    header = ["allocation", "measure", "better for", "worse for", "largest loss"]
    return TableItem(header, rows, "Person by person")


def _worst(result: SweepResult) -> Runs:
    """Returns the runs with the largest tracking error. A fault counts as the largest of all."""
    order = np.argsort(np.where(result.faulted, np.inf, result["error"]))[::-1]
    return np.asarray(order[: max(1, len(order) // _WORST_PART)])


def _worst_off(results: Results) -> TableItem:
    everyone = results["dynamic"]
    rows = [
        [
            trait.axis.caption,
            f"{trait.axis.shown(everyone[name]).mean():.3g}",
            *(f"{trait.axis.shown(r[name][_worst(r)]).mean():.3g}" for r in results.values()),
        ]
        for name, trait in TRAITS.items()
    ]
    title = "Where each does worst: mean traits of the 5% with the largest tracking error"
    return TableItem(["trait", "everyone", *results], rows, title)


def _telling_traits(result: SweepResult) -> list[str]:
    """Returns the two traits in which the worst runs differ most from the whole population."""

    def shift(name: str) -> float:
        values = result[name]
        return float(abs(values[_worst(result)].mean() - values.mean()) / (values.std() or 1))

    return sorted(TRAITS, key=shift, reverse=True)[:2]


def _distribution(results: Results, name: str) -> Plot:
    lines = []
    for allocation, result in results.items():
        values = np.sort(result[name][~result.faulted])
        lines.append(Line(allocation, np.arange(1, len(values) + 1) / len(result.faulted), values))
    axis = _MEASURES[name]
    return Plot(axis.label, lines, Axis("participants, in order", "%"), Axis("", axis.unit))


def population_page(results: Results) -> Page:
    spreads = [_distribution(results, name) for name in list(_MEASURES)[:4]]
    scatters = [
        Plot(
            f"{allocation}, by {TRAITS[name].axis.label}",
            [Line("", result[name], result["error"], "points", colour)],
            TRAITS[name].axis,
            _MEASURES["error"],
        )
        for colour, (allocation, result) in enumerate(results.items())
        for name in _telling_traits(result)
    ]
    people = TableItem(
        ["trait", "param", "drawn from"],
        [[trait.axis.label, name, trait.values] for name, trait in TRAITS.items()],
    )
    caveat = Text(
        "These are simulations, and the traits are drawn independently from assumed ranges. Each "
        "controller estimates fatigue at the body's true rate. Constant allocation gets the mean "
        "share that dynamic allocation gave the same person."
    )
    overview, head_to_head, worst_off = findings(results)
    sections = [
        Section("Results", [overview, head_to_head, *spreads]),
        Section("Where each does worst", [worst_off, *scatters]),
        Section("The participants", [caveat, people]),
    ]
    subtitle = f"{len(results['dynamic'].faulted)} virtual participants, in simulation"
    return Page("Three allocations on virtual participants", sections, subtitle)
