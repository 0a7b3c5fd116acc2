"""The colours of a drawing: one for each rate."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from flatloop.drawing.sheet import Rate, Sheet
from flatloop.model.ir.model import Clock


class Colours(NamedTuple):
    line: str
    fill: str


TEXT_COLOUR, SOFT_COLOUR, PAPER = "#1f2933", "#5f6b78", "#ffffff"
MARK = Colours("#d61f1f", "#fde3e1")  # no rate is red
PLAIN = Colours("#3e4c59", "#e9edf1")
_MIXED = Colours("#8a6d00", "#fbf3cf")
_SAMPLED = (
    Colours("#0b69a3", "#dcedfa"),
    Colours("#14805e", "#d9f3e8"),
    Colours("#7b4ab5", "#ece2f8"),
    Colours("#b8600b", "#fde9d3"),
    Colours("#0e7c86", "#d5f3f5"),
    Colours("#a8358a", "#f9e0f2"),
    Colours("#5c7a12", "#eaf3d0"),
)


def rate_colours(clocks: set[Clock]) -> dict[Rate, Colours]:
    """Returns the colours of each rate. The fastest clock gets the first sampled colour."""
    colours: dict[Rate, Colours] = {"continuous": PLAIN}
    colours |= {clock: _SAMPLED[n % len(_SAMPLED)] for n, clock in enumerate(sorted(clocks))}
    return colours | {"mixed": _MIXED}


def rates_on(sheet: Sheet) -> Iterator[Rate]:
    yield from (net.rate for net in sheet.nets if net.rate != "continuous")
    for part in sheet.parts:
        if part.inner:
            yield from rates_on(part.inner)
        elif part.kind in ("block", "folded"):
            yield part.rate
