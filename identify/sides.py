"""Which recorded muscle is the flexor, and which the extensor. A wrong guess would be unsafe."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

SIDES = ("flexor", "extensor")
_WORDS = {
    "flexor": re.compile(
        r"bi[cz](eps?\w*|long|short)?|brachi(alis|oradialis)|bra|brd|flex(ors?|ion)?"
    ),
    "extensor": re.compile(r"tri([cz]eps?\w*|c|long|lat|med)?|anconeus|ext(ensors?|ension)?"),
}
_OTHER_JOINTS = re.compile(
    "wrist|carp|digit|finger|pollic|halluc|femor|surae|knee|ankle|hip|shoulder|dorsi|plantar"
)


@dataclass
class Sides:
    muscles: dict[str, str] = field(default_factory=dict)  # by side
    notes: list[str] = field(default_factory=list)
    doubts: list[tuple[str, str]] = field(default_factory=list)  # pairs of a cause and its hint


def side_by_name(name: str) -> str | None:
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
    sides = [side for side in SIDES if any(map(_WORDS[side].fullmatch, words))]
    return sides[0] if len(sides) == 1 and not _OTHER_JOINTS.search(name.lower()) else None


def assign_sides(signs: Mapping[str, float], given: Mapping[str, str], is_signed: bool) -> Sides:
    """Chooses each muscle's side by option, else by name, else by the sign of its torque.

    `is_signed` says that flexion is known to be positive and extension negative.
    """
    sides = Sides(dict(given))
    others = {name: sign for name, sign in signs.items() if name not in given.values()}
    candidates: dict[str, list[str]] = {side: [] for side in SIDES}
    for name, sign in others.items():
        if side := side_by_name(name) or _side_by_sign(name, signs, given):
            candidates[side].append(name)
        elif len(given) < len(SIDES):
            hint = f"Give --flexor '{name}', --extensor '{name}' or --skip '{name}'."
            sides.doubts.append((f"'{name}' is not known as an elbow flexor or extensor", hint))
        if side and side not in given and _is_backwards(side, sign, is_signed):
            cause = f"'{name}' pulls the wrong way for a{'n' * (side != 'flexor')} {side}"
            hint = (
                "Check that the channels are not swapped. If it is the sensor that is reversed,"
                f" confirm with --{side} '{name}'."
            )
            sides.doubts.append((cause, hint))
    for side, names in candidates.items():
        if side in given or not names:
            continue
        if len(names) > 1:
            cause = f"{' and '.join(map(repr, names))} could each be the {side}"
            hint = f"A participant file has one muscle a side: choose with --{side} NAME."
            sides.doubts.append((cause, hint))
            continue
        sides.muscles[side] = names[0]
        if not side_by_name(names[0]):
            sides.notes.append(f"'{names[0]}' is taken as the {side}, since flexion is positive")
    return sides


def _side_by_sign(name: str, signs: Mapping[str, float], given: Mapping[str, str]) -> str | None:
    """Returns the side that the sign of the torque shows, or None if the sign proves nothing.

    A positive torque may be only a magnitude, unless another muscle's torque is negative.
    """
    flexors = [other for other in signs if side_by_name(other) == "flexor"]
    is_reversed = any(signs.get(other, 1) < 0 for other in [*flexors, given.get("flexor", "")])
    if is_reversed or min(signs.values()) > 0 or _OTHER_JOINTS.search(name.lower()):
        return None
    return "flexor" if signs[name] > 0 else "extensor"


def _is_backwards(side: str, sign: float, is_signed: bool) -> bool:
    return sign < 0 if side == "flexor" else is_signed and sign > 0
