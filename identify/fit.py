"""The fit of one muscle, scored on stimulations that it has not seen."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from flatloop.identify.design import Design
from flatloop.identify.dynamics import ActivationDynamics, fit_dynamics, on_grid
from flatloop.identify.samples import Samples, samples_of
from flatloop.identify.series import Array, Mask, Series
from flatloop.identify.surface import Surface, fit_surface, shuffled_parts

FEWEST_STIMULATIONS = 3
FOLDS = 5
AVERAGING = 0.2  # s; for the score that sensor noise does not lower
_LONG_ENOUGH_TO_TIRE = 2.5  # s


@dataclass(frozen=True)
class Fit:
    design: Design
    samples: Samples
    dynamics: ActivationDynamics
    errors: ActivationDynamics  # standard errors, from the scatter between folds
    surface: Surface
    sign: float  # of the muscle's torque in the recording
    measured: Array  # for each bin: the muscle's own torque, positive
    predicted: Array  # by the fit that had this stimulation held out
    r2: float
    r2_averaged: float
    rmse: float


def fit_muscle(series: Series, design: Design) -> Fit:
    samples = samples_of(series, design)
    everything = np.ones(len(samples.t), dtype=bool)
    from_rest = np.mean(series.current[design.onsets - 1] == 0) > 0.9
    sags = bool(from_rest and np.median(design.durations) >= _LONG_ENOUGH_TO_TIRE)
    sags &= design.is_stepwise
    drive = samples.drive.current / design.levels[-1]
    dynamics = fit_dynamics(samples, drive, everything, None, sags=False)
    response = dynamics.respond(on_grid(samples.drive, drive), samples.t)
    agreement = samples.centred(response, everything) @ samples.centred(samples.torque, everything)
    sign = 1.0 if agreement >= 0 else -1.0

    def refined(
        dynamics: ActivationDynamics, chosen: Mask, rounds: int
    ) -> tuple[ActivationDynamics, Surface]:
        surface = fit_surface(samples, design, dynamics, chosen, sign)
        for _ in range(rounds):
            drive = surface.at(samples.drive.current, samples.drive.angle)
            before, dynamics = dynamics, fit_dynamics(samples, drive, chosen, dynamics, sags)
            if _has_settled(before, dynamics):
                break
            surface = fit_surface(samples, design, dynamics, chosen, sign)
        return dynamics, surface

    dynamics, surface = refined(dynamics, everything, rounds=12)
    folds = min(FOLDS, len(design.onsets))
    fold = shuffled_parts(len(design.onsets), folds, seed=0)[samples.trial]
    measured, predicted, estimates = np.empty(len(fold)), np.empty(len(fold)), []
    for held_out in (fold == k for k in range(folds)):
        model = refined(dynamics, ~held_out, rounds=3)
        torque = _torque(samples, *model)
        # Only the rests of a held-out stimulation are used, to find the sensor's offset.
        zero = samples.offsets(sign * samples.torque - torque, ~held_out | samples.quiet)
        measured[held_out] = (sign * samples.torque - zero)[held_out]
        predicted[held_out] = torque[held_out]
        estimates.append(astuple(model[0]))
    errors = ActivationDynamics(
        *(np.std(estimates, axis=0) * np.sqrt(folds - 1)).tolist()
    )  # jackknife
    scores = _scores(samples, measured, predicted)
    return Fit(design, samples, dynamics, errors, surface, sign, measured, predicted, *scores)


def _has_settled(before: ActivationDynamics, after: ActivationDynamics) -> bool:
    is_as_fast = abs(after.bandwidth / before.bandwidth - 1) < 0.005
    return is_as_fast and abs(after.delay - before.delay) < 0.001


def _torque(samples: Samples, dynamics: ActivationDynamics, surface: Surface) -> Array:
    """Returns τ = a(t − delay)·τ*(θ), where the activation a follows the recruitment."""

    def peak(angle: Array) -> Array:
        return np.maximum(surface.at(np.full(len(angle), np.inf), angle), 1e-12)

    drive = samples.drive
    recruitment = surface.at(drive.current, drive.angle) / peak(drive.angle)
    return dynamics.respond(on_grid(samples.drive, recruitment), samples.t) * peak(samples.angle)


def _scores(samples: Samples, measured: Array, predicted: Array) -> tuple[float, float, float]:
    """Returns R² over all rows, R² of short-time means, and the RMS error over all rows."""
    count, scatter = samples.count, samples.scatter.sum()
    error, spread = measured - predicted, measured - np.average(measured, weights=count)
    window = np.unique(np.floor(samples.t / AVERAGING), return_inverse=True)[1]

    def averaged_squares(values: Array) -> float:
        return float(np.sum(np.bincount(window, values * count) ** 2 / np.bincount(window, count)))

    def explained(unexplained: float, total: float) -> float:
        return float(1 - unexplained / total) if total > 1e-18 * count.sum() else 0.0

    return (
        explained(float(count @ error**2 + scatter), float(count @ spread**2 + scatter)),
        explained(averaged_squares(error), averaged_squares(spread)),
        float(np.sqrt((count @ error**2 + scatter) / count.sum())),
    )
