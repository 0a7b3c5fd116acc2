"""Units in CSV headers, whose case people and spreadsheets change. `MA` is a billion `mA`."""

from __future__ import annotations

import re
from contextlib import suppress

from flatloop.model.errors import InputError
from flatloop.model.units import EVERYDAY, Dimension, Unit, parse_unit

_BY_FOLDED_NAME = {name.casefold(): name for name in EVERYDAY} | {"µs".casefold(): "us"}


def header_unit(text: str, dimension: Dimension | None, is_all_capitals: bool) -> Unit:
    """Reads a unit as written, or else as the everyday unit that differs only in case.

    The errors that it raises have no position.
    """

    def everyday(word: re.Match[str]) -> str:
        return word[0] if word[0] in EVERYDAY else _BY_FOLDED_NAME.get(word[0].casefold(), word[0])

    readings: dict[tuple[Dimension, float], Unit] = {}
    for spelling in (text, re.sub(r"[^\W\d]+", everyday, text)):
        with suppress(InputError):
            unit = parse_unit(spelling)
            if dimension is None or unit.dimension.fits(dimension):
                readings.setdefault((unit.dimension, unit.factor), unit)
    if not readings:
        return parse_unit(text)  # this fails here, or later when its dimension is checked
    *others, likeliest = readings.values()
    if others and not is_all_capitals:
        cause = f"the unit '{text}' is {others[0].factor:g} {others[0].si}, unless it means"
        hint = f"Write it as {likeliest.text}, or spell its name out."
        raise InputError(f"{cause} {likeliest.text}", hint=hint)
    return likeliest
