"""The result for one muscle: its fit, its comfort limit, and the notes on them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flatloop.identify import findings
from flatloop.identify.design import design_of
from flatloop.identify.fit import FEWEST_STIMULATIONS, Fit, fit_muscle
from flatloop.identify.series import Array, Series
from flatloop.model.display import milliamps
from flatloop.model.errors import InputError, Position

MOST_STIMULATIONS = 2000
_STEPS_PER_AMPERE = 10_000  # a stimulator's resolution


@dataclass(frozen=True)
class Muscle:
    name: str
    fit: Fit | None
    comfort_limit: float = 0.0  # 0 if the muscle is not to be stimulated
    flaws: tuple[str, ...] = ()
    unidentified: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Returns the figures in SI. Without a fit, the delay, bandwidth and R² are None."""
        verdict = {
            "comfort_limit": self.comfort_limit,
            "accepted": not self.flaws,
            "flaws": list(self.flaws),
            "not_identified": self.unidentified,
            "notes": list(self.notes),
        }
        if (fit := self.fit) is None:
            return dict.fromkeys(("delay", "bandwidth", "r2")) | verdict
        surface, has_curve = fit.surface, len(fit.design.levels) > 1
        figures = {
            "delay": fit.dynamics.delay,
            "bandwidth": fit.dynamics.bandwidth,
            "r2": fit.r2,
            "rmse": fit.rmse,
            "damping": fit.dynamics.damping,
            "delay_error": fit.errors.delay,
            "bandwidth_error": fit.errors.bandwidth,
            "threshold": surface.threshold if has_curve else None,
            "stimulations": len(fit.design.onsets),
            "angles": surface.angles.tolist(),
            "currents": fit.design.levels.tolist(),
            "torque_map": surface.table(fit.design.levels, surface.angles).T.tolist(),
            "peak_torque": torque_at(fit, fit.design.most_held).tolist(),
            "attainable": torque_at(fit, self.comfort_limit).tolist(),
        }
        return figures | verdict


def torque_at(fit: Fit, current: float) -> Array:
    """Returns the steady torque at each calibrated angle."""
    return np.asarray(fit.surface.table(np.array([current]), fit.surface.angles)[0])


def rounded_down(current: float) -> float:
    return math.floor(current * _STEPS_PER_AMPERE + 1e-9) / _STEPS_PER_AMPERE


def identify_muscle(name: str, series: Series, is_force: bool, comfort: float | None) -> Muscle:
    """Fits one muscle. `comfort` can lower the recorded comfort limit, but cannot raise it."""
    design = design_of(series)
    count = len(design.onsets) if design else 0
    if design is None or count < FEWEST_STIMULATIONS:
        flaw = f"holding some out takes {FEWEST_STIMULATIONS} stimulations, and there are {count}"
        return Muscle(name, None, flaws=(flaw,))
    if count > MOST_STIMULATIONS:
        cause = f"'{name}' has {count} stimulations, past the limit of {MOST_STIMULATIONS}"
        raise InputError(cause, hint="Cut the recording to the calibration.")
    limit = rounded_down(design.most_held)
    if comfort is not None and rounded_down(comfort) > limit:
        cause = f"'{name}' was calibrated up to {milliamps(limit)}, not {milliamps(comfort)}"
        hint = "A comfort limit can only be lowered. To raise it, calibrate again."
        raise InputError(cause, Position("--comfort"), hint)

    fit = fit_muscle(series, design)
    if flaws := tuple(findings.flaws(fit)):
        return Muscle(name, fit, flaws=flaws)
    limit = limit if comfort is None else rounded_down(comfort)
    notes = list(findings.remarks(fit))
    if is_force or len(design.levels) == 1:
        limit = 0
        notes.append("only the dynamics are known, so a controller will not stimulate this muscle")
    elif limit <= fit.surface.threshold:
        limit = 0
        notes.append("no comfortable current gives torque, so a controller will not stimulate it")
    unidentified = dict(findings.unidentified(fit, series.interval, is_force))
    return Muscle(name, fit, limit, (), unidentified, tuple(notes))
