"""Turns a sheet that has been laid out into the shapes of a scene."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from flatloop.drawing.colours import MARK, PAPER, SOFT_COLOUR, TEXT_COLOUR, Colours, rates_on
from flatloop.drawing.scene import Box, Group, Label, Scene, Shape, Stroke
from flatloop.drawing.sheet import Net, Part, Pin, Point, Sheet
from flatloop.drawing.sizes import (
    INSET,
    LINE,
    SMALL,
    TEXT,
    TITLE,
    header_height,
    open_heading,
    text_width,
)
from flatloop.drawing.state_charts import ChartPicture, charts_on
from flatloop.drawing.view import View
from flatloop.report.text import shortened

_LEFT, _ROW, _NARROWEST = 16, 20, 320


def paint(sheet: Sheet, view: View) -> Scene:
    shapes = list(_sheet(sheet, view))
    rates = set(rates_on(sheet))
    keys = [(view.rate_text(rate), view.colours[rate]) for rate in view.colours if rate in rates]
    keys += [("the leak's path", MARK)] * bool(view.marked)
    width, x, y = max(sheet.width, _NARROWEST), float(_LEFT), sheet.height + 10
    for text, colours in keys:
        room = text_width(text, TEXT) + 36
        if x + room > width:
            x, y = _LEFT, y + _ROW
        shapes += [
            Box(x, y - 10, 14, 11, colours.fill, colours.line, 2),
            Label(x + 19, y, text, TEXT, SOFT_COLOUR),
        ]
        x += room
    note = f"Outputs not drawn: {', '.join(sheet.unshown)}" if sheet.unshown else ""
    for line in textwrap.wrap(shortened(note, 600), int((width - 2 * _LEFT) / (0.56 * TEXT))):
        y += _ROW - 3
        shapes.append(Label(_LEFT, y, line, TEXT, SOFT_COLOUR))
    for name, chart in charts_on(sheet, view):
        picture = ChartPicture(name, chart, view.colours[view.rate(view.model.instances[name])])
        shapes.append(Group("chart", "", list(picture.shapes()), (0, y + _ROW)))
        width, y = max(width, picture.width), y + _ROW + picture.height
    return Scene(view.title, width, y + 12, shapes)


def _sheet(sheet: Sheet, view: View) -> Iterator[Shape]:
    for part in sheet.parts:
        colours = MARK if part.is_marked else view.colours[part.rate]
        role = f"{part.kind} marked" if part.is_marked else part.kind
        yield Group(role, part.tooltip, list(_part(part, colours, view)), (part.x, part.y))
    for net in sheet.nets:
        yield Group("wire", net.tooltip, list(_net(net, view.colours[net.rate].line)))
    for net in (net for net in sheet.nets if net.marked):
        wires = [shape for sink in net.marked for shape in _wire(net, sink, MARK.line, 2.6)]
        yield Group("wire marked", net.tooltip, wires)


def _part(part: Part, colours: Colours, view: View) -> Iterator[Shape]:
    width, height, middle = part.width, part.height, part.height / 2
    if part.inner:
        yield Box(0, 0, width, height, "#fafbfc", colours.line, 6)
        yield from _header(part, colours, 6)
        yield Label(INSET + 2, 17, part.title, TITLE, TEXT_COLOUR, is_bold=True)
        start = 3 * INSET + text_width(part.title, TITLE, is_bold=True)
        yield Label(start, 17, open_heading(part), TEXT, SOFT_COLOUR)
        yield Group("inside", "", list(_sheet(part.inner, view)), (0, header_height(part)))
    elif part.kind in ("block", "folded"):
        yield from _block(part, colours)
    elif part.kind == "terminal":
        fill = colours.fill if part.is_marked else PAPER
        yield Box(0, 0, width, height, fill, colours.line, middle)
        yield Label(width / 2, middle + 4, part.title, TEXT, TEXT_COLOUR, "middle")
    elif part.kind == "border":
        if part.inputs:
            yield Label(width - INSET, middle - 4, part.title, TEXT, TEXT_COLOUR, "end")
        else:
            yield Label(INSET, middle - 4, part.title, TEXT, TEXT_COLOUR)
    elif part.kind == "mux":
        yield Box(0, 0, width, height, colours.line, radius=1)
    elif part.kind == "sum":
        yield Box(0, 0, width, height, PAPER, colours.line, 11)
        yield from (
            Label(10, pin.offset + 4, pin.label, 12, TEXT_COLOUR, "middle") for pin in part.inputs
        )
    else:
        yield Box(0, 0, width, height, PAPER, colours.line if part.is_marked else "#9aa5b1", 4, 1)
        top = middle + 4 - LINE * (len(part.lines) - 1) / 2
        for number, line in enumerate(part.lines):
            yield Label(width / 2, top + LINE * number, line, TEXT, TEXT_COLOUR, "middle")


def _header(part: Part, colours: Colours, radius: float) -> Iterator[Shape]:
    height = header_height(part)
    yield Box(0.7, 0.7, part.width - 1.4, height - 0.7, colours.fill, radius=radius - 0.7)
    if part.height > height + 4:
        yield Box(0.7, height - radius, part.width - 1.4, radius, colours.fill, radius=0)


def _block(part: Part, colours: Colours) -> Iterator[Shape]:
    if part.kind == "folded":  # A second box behind it shows that there is more inside.
        yield Box(4, -4, part.width, part.height, colours.fill, colours.line, weight=0.8)
    yield Box(0, 0, part.width, part.height, PAPER, colours.line, weight=1.4)
    yield from _header(part, colours, 4)
    yield Label(part.width / 2, 17, part.title, TITLE, TEXT_COLOUR, "middle", is_bold=True)
    for number, line in enumerate(part.lines, start=1):
        yield Label(part.width / 2, 17 + LINE * number, line, TEXT, SOFT_COLOUR, "middle")
    for pin in part.inputs:
        yield Label(INSET - 1, pin.offset + 4, pin.label, TEXT, TEXT_COLOUR)
    for pin in part.outputs:
        yield Label(part.width - INSET + 1, pin.offset + 4, pin.label, TEXT, TEXT_COLOUR, "end")


def _net(net: Net, colour: str) -> Iterator[Shape]:
    for sink in net.sinks:
        yield from _wire(net, sink, colour, 2.2 if net.is_vector else 1.2)
    for x, y in net.junction_dots:
        yield Box(x - 3, y - 3, 6, 6, colour, radius=3)
    source = net.source.part
    if net.label and net.sinks and source.kind != "border":
        gap = 7 if source.kind == "folded" else 4
        yield Label(source.x + source.width + gap, net.source.y - 4, net.label, SMALL, SOFT_COLOUR)


def _wire(net: Net, sink: Pin, colour: str, weight: float) -> Iterator[Shape]:
    """Yields a wire and its arrowhead. A wire has no arrowhead at an open sub-diagram's edge."""
    points: list[Point] = list(net.paths[sink])
    if net.source.part.kind == "border":
        points[0] = 0, points[0][1]
    x, y = points[-1]
    if sink.part.kind in ("border", "open"):
        points[-1] = x + sink.part.width * (sink.part.kind == "border"), y
    else:
        points[-1] = x - 6, y
        half = 3 + weight / 2
        yield Stroke([(x, y), (x - 8, y - half), (x - 8, y + half)], colour, is_filled=True)
    yield Stroke(points, colour, weight)
