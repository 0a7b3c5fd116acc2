"""The colours of a drawing: one for each rate."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from flatloop.drawing.sheet import Rate, Sheet
from flatloop.model.ir.model import Clock


class Ink(NamedTuple):
    line: str
    wash: str


TEXT_INK, SOFT_INK, PAPER = "#1f2933", "#5f6b78", "#ffffff"
MARK = Ink("#d61f1f", "#fde3e1")  # no rate is red
PLAIN = Ink("#3e4c59", "#e9edf1")
_MIXED = Ink("#8a6d00", "#fbf3cf")
_SAMPLED = (
    Ink("#0b69a3", "#dcedfa"),
    Ink("#14805e", "#d9f3e8"),
    Ink("#7b4ab5", "#ece2f8"),
    Ink("#b8600b", "#fde9d3"),
    Ink("#0e7c86", "#d5f3f5"),
    Ink("#a8358a", "#f9e0f2"),
    Ink("#5c7a12", "#eaf3d0"),
)


def inks_for(clocks: set[Clock]) -> dict[Rate, Ink]:
    """The fastest clock gets the first colour."""
    inks: dict[Rate, Ink] = {"continuous": PLAIN}
    inks |= {clock: _SAMPLED[n % len(_SAMPLED)] for n, clock in enumerate(sorted(clocks))}
    return inks | {"mixed": _MIXED}


def rates_on(sheet: Sheet) -> Iterator[Rate]:
    yield from (net.rate for net in sheet.nets if net.rate != "continuous")
    for part in sheet.parts:
        if part.inner:
            yield from rates_on(part.inner)
        elif part.kind in ("block", "folded"):
            yield part.rate
