"""The report of `flatloop identify`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flatloop.identify import Identification
from flatloop.identify.design import nearest
from flatloop.identify.fit import Fit
from flatloop.identify.muscle import Muscle
from flatloop.identify.series import Array
from flatloop.identify.summary import caveats, figures, heading
from flatloop.model.display import degrees
from flatloop.report import Axis, Band, Line, Mark, Page, Plot, Section, TableItem, Text, TimePlot

_LEAST_GAP = 0.5  # s
_AFTER_RELAXING = 1.5  # s of a mean stimulation to show past its end


def calibration_page(result: Identification) -> Page:
    sections = [
        _section(muscle, result._side(name), result._is_force)
        for name, muscle in result._muscles.items()
    ]
    if result.notes:
        sections.insert(0, Section("Notes", [Text(note, "warn") for note in result.notes]))
    return Page("Calibration", sections, ", ".join(path.name for path in result._paths))


def _section(muscle: Muscle, side: str | None, is_force: bool) -> Section:
    items: list[Text | TableItem | Plot | TimePlot] = [Text(flaw, "bad") for flaw in muscle.flaws]
    items += [Text(text, "warn") for text in caveats(muscle)]
    if (fit := muscle.fit) is not None:
        torque = Axis("force", "N") if is_force else Axis("torque", "N*m")
        items.append(TableItem(("quantity", "value"), list(figures(muscle, is_force))))
        items += [_held_out(fit, torque), _mean_stimulation(fit, torque)]
        if not muscle.flaws:
            items += _model(fit, muscle.comfort_limit, torque)
    title = heading(muscle, side)
    if muscle.flaws:
        return Section(title, items, "bad fit", "bad")
    if muscle.unidentified:
        return Section(title, items, "partly identified", "warn")
    return Section(title, items, "accepted", "good")


def _held_out(fit: Fit, torque: Axis) -> TimePlot:
    gaps = np.flatnonzero(np.diff(fit.samples.t) > _LEAST_GAP) + 1
    t = np.insert(fit.samples.t, gaps, fit.samples.t[gaps])
    lines = [
        Line("measured", t, np.insert(fit.measured, gaps, np.nan)),
        Line("predicted", t, np.insert(fit.predicted, gaps, np.nan), "dashed"),
    ]
    return TimePlot("Each stimulation, predicted by a fit that had not seen it", lines, torque.unit)


def _mean_stimulation(fit: Fit, torque: Axis) -> Plot:
    samples = fit.samples
    trials = np.split(np.arange(len(samples.t)), np.flatnonzero(np.diff(samples.trial)) + 1)
    first, last = np.median([samples.elapsed[rows[[0, -1]]] for rows in trials], axis=0)
    end = min(last, np.median(fit.design.durations) + _AFTER_RELAXING)
    since = np.linspace(max(first, -0.2), end, 600)

    def mean(values: Array) -> Array:
        curves = [np.interp(since, samples.elapsed[rows], values[rows]) for rows in trials]
        return np.asarray(np.mean(curves, axis=0))

    lines = [
        Line("measured", since, mean(fit.measured)),
        Line("predicted", since, mean(fit.predicted), "dashed"),
    ]
    return Plot("The mean stimulation", lines, Axis("time from onset", "s"), torque)


def _model(fit: Fit, comfort_limit: float, torque: Axis) -> Iterator[Plot]:
    surface = fit.surface
    if len(fit.design.levels) > 1:
        marks = [Mark("threshold", surface.threshold), Mark("comfort limit", comfort_limit)]
        lines = list(_recruitment(fit))
        yield Plot("Steady torque", lines, Axis("current", "mA"), torque, marks)
    if comfort_limit and len(surface.angles) > 1:
        angles = np.linspace(surface.angles[0], surface.angles[-1], 100)
        most = surface.table(np.array([comfort_limit]), angles)[0]
        band = Band("attainable", angles, 0 * most, most, colour=0)
        yield Plot("The attainable set", [band], Axis("angle", "deg"), torque)
    dynamics = fit.dynamics
    frequencies = dynamics.bandwidth * np.logspace(-1.5, 1, 100)
    ratio = 2 * np.pi * frequencies / dynamics.natural_frequency
    gain = -20 * np.log10(np.hypot(1 - ratio**2, 2 * dynamics.damping * ratio))
    yield Plot(
        "Activation",
        [Line("gain", frequencies, gain)],
        Axis("frequency", "Hz", log=True),
        Axis("gain (dB)"),
        [Mark("bandwidth", dynamics.bandwidth)],
    )


def _recruitment(fit: Fit) -> Iterator[Line]:
    """Yields the recruitment curve at each angle, and the measured steady torques as points."""
    design, samples, surface = fit.design, fit.samples, fit.surface
    currents = np.linspace(0.8 * min(surface.threshold, design.levels[0]), design.levels[-1], 100)
    table = surface.table(currents, surface.angles)
    length = design.durations[samples.trial]
    settled = 1 / fit.dynamics.bandwidth + fit.dynamics.delay
    late = samples.count * ((samples.elapsed > settled) & (samples.elapsed < length))
    weights = np.bincount(samples.trial, late, len(design.onsets))
    steady = np.bincount(samples.trial, late * fit.measured, len(weights)) / np.maximum(weights, 1)
    for index, angle in enumerate(surface.angles):
        yield Line(degrees(angle), currents, table[:, index], colour=index)
        shown = (nearest(surface.angles, design.angles) == index) & (weights > 0)
        if design.is_stepwise and design.is_isometric and shown.any():
            yield Line("", design.currents[shown], steady[shown], "points", index)
