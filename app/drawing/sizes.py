"""Computes the size of each part and the positions of its pins, in CSS pixels."""

from __future__ import annotations

import math
import unicodedata

from flatloop.drawing.sheet import Part, Pin

TITLE, TEXT, SMALL = 13, 11, 10  # font sizes
PITCH = 20  # between pins
LINE = 14  # between lines of text
INSET = 7
_NARROW, _WIDE = "ijlft.,:;'|!()[]/·′ Ir-", "mwMW@%"


def text_width(text: str, size: float, is_bold: bool = False) -> float:
    """Estimates a text's width without reading a font. Arial and Helvetica need a little less."""

    def ems(letter: str) -> float:
        if letter in _WIDE or unicodedata.east_asian_width(letter) in "WF" or letter == "…":
            return 1.0
        return 0.33 if letter in _NARROW else 0.72 if letter.isupper() else 0.58

    return sum(map(ems, text)) * size * (1.08 if is_bold else 1)


def header_height(part: Part) -> int:
    return 24 if part.kind == "open" else 24 + LINE * len(part.lines)


def open_heading(part: Part) -> str:
    return ", ".join(part.lines)


def measure(part: Part) -> None:
    rows = max(len(part.inputs), len(part.outputs))
    lines_width = max((text_width(line, TEXT) for line in part.lines), default=0)
    title_width, top = text_width(part.title, TITLE, is_bold=True), 0
    if part.inner:
        heading_width = title_width + text_width(open_heading(part), TEXT) + 4 * INSET
        part.width = math.ceil(max(part.inner.width, heading_width))
        for exit_ in (pin.inner for pin in part.outputs if pin.inner):
            exit_.width = part.width - exit_.x
        part.height = header_height(part) + part.inner.height
        for pin in part.inputs + part.outputs:
            assert pin.inner is not None
            pin.offset = header_height(part) + (pin.inner.inputs + pin.inner.outputs)[0].y
        return
    if part.kind in ("block", "folded"):
        pins_width = _widest(part.inputs) + _widest(part.outputs) + 14
        part.width = max(60, title_width, lines_width, pins_width) + 2 * INSET
        top = header_height(part)
        part.height = top + PITCH * rows + 4
    elif part.kind in ("terminal", "border"):
        part.width = text_width(part.title, TEXT) + (18 if part.kind == "terminal" else 12)
        part.height = 16 if part.kind == "terminal" else 12
    elif part.kind == "formula":
        part.width = max(20, lines_width + 12)
        part.height = max(PITCH * rows - 4, LINE * len(part.lines) + 2)
    else:
        part.width, part.height = (6 if part.kind == "mux" else 26), PITCH * rows
    for pins in (part.inputs, part.outputs):
        # A block's pins keep to rows, so that wires between blocks can all be straight at once.
        first = top + PITCH // 2 + 2 if top else (part.height - PITCH * (len(pins) - 1)) // 2
        for number, pin in enumerate(pins):
            pin.offset = first + PITCH * number
    part.width = math.ceil(part.width)


def _widest(pins: list[Pin]) -> float:
    return max((text_width(pin.label, TEXT) for pin in pins), default=0)
