"""The colours of plots. The first are Okabe and Ito's, which colour-blind readers tell apart."""

from __future__ import annotations

from collections.abc import Sequence

from flatloop.report.page import Band, Line

PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6f4e9c", "#8c6d31")
GREY, RED, INK = "#8a94a0", "#c62828", "#1f2933"
NEUTRAL, DARK = -1, "#3e4c59"  # for a line that belongs to no one run


def colours_of(series: Sequence[Line | Band]) -> list[str]:
    """Returns a colour for each series. A line that asks for none gets the next unused colour."""
    taken = {item.colour for item in series}
    free = [number for number in range(len(series)) if number not in taken][::-1]
    colours = []
    for item in series:
        if item.colour is None and isinstance(item, Band):
            colours.append(GREY)
        elif item.colour == NEUTRAL:
            colours.append(DARK)
        else:
            number = free.pop() if item.colour is None else item.colour
            colours.append(PALETTE[number % len(PALETTE)])
    return colours
