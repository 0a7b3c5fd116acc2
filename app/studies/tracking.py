"""Runs of the elbow's tracking task, and the measures by which they are compared."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatloop.api import Diagram, load
from flatloop.report import TableItem

Run = Mapping[str, NDArray[np.float64]]  # with the outputs of `elbow`
DIAGRAMS = {"constant": "elbow_constant", "dynamic": "elbow", "compensated": "elbow_compensated"}
CAVEAT = "Ours are simulations, and α is clipped to [0, 1]. The paper's are one person on hardware."

_HEADER = ("arm", "allocation", "RMSE", "mean α", "α ≥ 0.95", "past limits", "torque error")
_PAPER = (
    ("paper", "constant", "4.57°", "0.90", "0%", "at times", "-"),
    ("paper", "dynamic", "3.76°", "0.90", "64%", "never", "-"),
)


@dataclass(frozen=True)
class Scores:
    rmse: float  # of the angle, in degrees
    mean_alpha: float
    mostly_fes: float  # the part of the time with α ≥ 0.95
    past_limits: float  # the part of the time with a muscle's command outside its attainable set
    torque_error: float  # the RMS of tau_delivered − tau_n, in N·m

    @staticmethod
    def of(run: Run) -> Scores:
        flexor, extensor = run["tau_flexor"], -run["tau_extensor"]
        outside = (flexor > run["limit_flexor"]) | (extensor > run["limit_extensor"])
        return Scores(
            float(np.degrees(_rms(run["theta_d"] - run["theta"]))),
            float(np.mean(run["alpha"])),
            float(np.mean(run["alpha"] >= 0.95)),
            float(np.mean(outside | (flexor < 0) | (extensor < 0))),
            _rms(run["tau_delivered"] - run["tau_n"]),
        )

    def cells(self) -> tuple[str, ...]:
        past = f"{self.past_limits:.1%}" if self.past_limits >= 0.001 else "< 0.1%"
        return (
            f"{self.rmse:.2f}°",
            f"{self.mean_alpha:.2f}",
            f"{self.mostly_fes:.0%}",
            past if self.past_limits else "never",
            f"{self.torque_error:.3f} N·m",
        )


def _rms(values: NDArray[np.float64]) -> float:
    return float(np.sqrt(np.mean(values**2)))


def virtual(allocation: str, files: Sequence[Path] = (), **params: Any) -> Diagram:
    return load(DIAGRAMS[allocation], *files, **params)


def constant_like(dynamic: Run, files: Sequence[Path] = ()) -> Diagram:
    """Returns the diagram of constant allocation with the dynamic run's mean α, as in the paper."""
    return virtual("constant", files, **{"controller.share": mean_share(dynamic)})


def mean_share(run: Run) -> float:
    return round(Scores.of(run).mean_alpha, 4)


def comparison(arms: Mapping[str, Mapping[str, Run]]) -> TableItem:
    """Returns a table with a row for each arm and allocation, and then the paper's rows."""
    rows = [
        (arm, allocation, *Scores.of(run).cells())
        for arm, runs in arms.items()
        for allocation, run in runs.items()
    ]
    return TableItem(_HEADER, [*rows, *_PAPER], "The 50 s tracking task")


def as_text(table: TableItem) -> str:
    """Returns the table as Markdown, aligned so that it also reads well in a terminal."""
    rows = [[str(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(f"| {line} |" for line in lines)
