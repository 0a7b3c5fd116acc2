"""An identification in words, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Iterator

from flatloop.identify.identification import Identification
from flatloop.identify.muscle import Muscle, torque_at
from flatloop.model.display import (
    degrees,
    milliamps,
    milliseconds,
)


def summary(result: Identification) -> str:
    lines = []
    for name, muscle in result._muscles.items():
        lines.append(heading(muscle, result._side(name)))
        lines += [f"  {label:<15}{text}" for label, text in figures(muscle, result._is_force)]
        lines += [
            f"  {text}" for text in (*(f"bad fit: {f}" for f in muscle.flaws), *caveats(muscle))
        ]
    return "\n".join([*lines, *(f"note: {note}" for note in result.notes)])


def heading(muscle: Muscle, side: str | None) -> str:
    name = f"{muscle.name} ({side})" if side not in (None, muscle.name) else muscle.name
    if muscle.fit is None:
        return name
    design = muscle.fit.design
    levels, postures = len(design.levels), len(design.postures)
    intensities = f"{levels} intensit{'y' if levels == 1 else 'ies'}"
    angles = f"{postures} angle{'' if postures == 1 else 's'}"
    return (
        f"{name}: {len(design.onsets)} stimulations,"
        f" {intensities if design.is_stepwise else 'varying intensity'},"
        f" {angles if design.is_isometric else 'varying angle'}"
    )


def figures(muscle: Muscle, is_force: bool) -> Iterator[tuple[str, str]]:
    """Yields labelled figures. A bad fit gives only its score, as the others would mislead."""
    if (fit := muscle.fit) is None:
        return
    unit, dynamics, errors = "N" if is_force else "N*m", fit.dynamics, fit.errors
    yield "held-out R2", f"{fit.r2:.3f}, RMS error {fit.rmse:.3g} {unit}"
    if muscle.flaws:
        return
    delay, error = (milliseconds(seconds, ".1f") for seconds in (dynamics.delay, errors.delay))
    yield "delay", f"{delay} (standard error {error.removesuffix(' ms')})"
    yield "bandwidth", f"{dynamics.bandwidth:.3f} Hz (standard error {errors.bandwidth:.3f})"
    yield "damping", f"{dynamics.damping:.2f}"
    if len(fit.design.levels) > 1:
        low, high = map(milliamps, fit.surface.threshold_between)
        yield "threshold", f"{milliamps(fit.surface.threshold, '.1f')} (between {low} and {high})"
    yield "comfort limit", milliamps(muscle.comfort_limit)
    torques = torque_at(fit, muscle.comfort_limit or fit.design.most_held)
    angles = ", ".join(degrees(angle).removesuffix(" deg") for angle in fit.surface.angles)
    yield (
        "attainable" if muscle.comfort_limit else "plateau",
        f"{', '.join(f'{torque:.2f}' for torque in torques)} {unit} at {angles} deg",
    )


def caveats(muscle: Muscle) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in muscle.unidentified.items():
        by_reason.setdefault(reason, []).append(name.replace("_", " "))
    for reason, names in by_reason.items():
        yield f"cannot identify {' or '.join(names)}: {reason}"
    yield from (f"note: {note}" for note in muscle.notes)
