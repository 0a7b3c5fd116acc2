"""Placing a sheet's parts and routing its wires, from the innermost open sub-diagram outward."""

from __future__ import annotations

import math

from flatloop.drawing.channels import Grid, assign_tracks
from flatloop.drawing.columns import assign_columns
from flatloop.drawing.heights import assign_heights
from flatloop.drawing.sheet import Net, Part, Pin, Point, Sheet
from flatloop.drawing.sizes import SMALL, measure, text_width
from flatloop.drawing.tidying import Tidier
from flatloop.model.errors import InputError

MOST_CELLS = 3000  # parts, and columns that a wire passes
MOST_PINS = 200  # on one side of a part
_TRACK, _LEAD_OUT, _LEAD_IN, _EDGE = 9, 10, 16, 16
_MOVED_PIN = 4  # between equally neat layouts, ports keep the order in which they were written
_STARTS, _ROUNDS, _EFFORT = 6, 2, 200_000


def lay_out(sheet: Sheet) -> None:
    for part in sheet.parts:
        if part.inner:
            lay_out(part.inner)
        measure(part)
    assign_columns(sheet)
    _refuse_a_tangle(sheet)
    grid = Grid(sheet)
    _arrange(grid)
    _settle(sheet, grid)


def _refuse_a_tangle(sheet: Sheet) -> None:
    columns = ([pin.part.column for pin in (net.source, *net.sinks)] for net in sheet.nets)
    cells = len(sheet.parts) + sum(max(passed) - min(passed) for passed in columns)
    pins = max((max(len(p.inputs), len(p.outputs)) for p in sheet.parts), default=0)
    if cells > MOST_CELLS or pins > MOST_PINS or any(part.height > 60_000 for part in sheet.parts):
        hint = "Fold some blocks into sub-diagrams, or write DOT and lay that out yourself."
        raise InputError("the diagram has too many wires to be drawn", hint=hint)


def _arrange(grid: Grid) -> None:
    """Graphviz keeps pins in their order and tidying swaps them, so the two take turns."""
    parts = [part for column in grid.columns for part in column]
    pins = [pin for part in parts for pin in part.inputs + part.outputs]
    starts = max(1, min(_STARTS, 400 // (len(parts) + 1)))
    least, heights, offsets = math.inf, list[int](), list[int]()
    for part in (part for part in parts if part.kind not in ("open", "mux")):
        for side in (part.inputs, part.outputs):  # feedback is to run below, so its pins go last
            _set_offsets(sorted(side, key=grid.turns_back), [pin.offset for pin in side])
    declared = [pin.offset for pin in pins]
    for seed in range(starts):
        _set_offsets(pins, declared)
        for _ in range(_ROUNDS if starts > 1 else 1):
            assign_heights(grid, seed)
            cost = Tidier(grid, _EFFORT // (starts * _ROUNDS)).tidy()
            cost += _MOVED_PIN * sum(p.offset != y for p, y in zip(pins, declared, strict=True))
            if cost < least:
                least, heights, offsets = cost, [p.y for p in parts], [p.offset for p in pins]
    for part, y in zip(parts, heights, strict=True):
        part.y = y
    _set_offsets(pins, offsets)
    Tidier(grid, _EFFORT).tidy()
    top = min((part.y for part in parts), default=0) - _EDGE
    for part in parts:
        part.y -= top


def _set_offsets(pins: list[Pin], offsets: list[int]) -> None:
    for pin, offset in zip(pins, offsets, strict=True):
        pin.offset = offset


def _settle(sheet: Sheet, grid: Grid) -> None:
    """Gives columns and channels their widths, and wires their points."""
    has_entrances = any(part.kind == "border" for part in grid.columns[0])
    x, tracks = 0.0 if has_entrances else _EDGE, []
    for number, links in enumerate(grid.channels):
        count = assign_tracks(links)
        if links:
            starting = [link.net for link in links if link.net.source in link.left]
            x = max([x + _LEAD_OUT, *map(_label_end, starting)])
        tracks.append([x + _TRACK * track for track in range(count + 1)])
        x += _TRACK * max(count - 1, 0) + _LEAD_IN * (bool(links) or 0 < number < len(grid.columns))
        if number < len(grid.columns):
            x += _align(grid.columns[number], x)
    parts = [part for column in grid.columns for part in column]
    exits = [part for part in parts if part.kind == "border" and part.inputs]
    sheet.width = x if exits else x + _EDGE
    sheet.height = max((part.y + part.height for part in parts), default=0) + _EDGE
    for net in sheet.nets:
        start = net.source.part.x + net.source.part.width, net.source.y
        for sink in net.sinks:
            route = grid.routes[sink]
            points = [
                p for at, link, *ends in route for p in link.points(ends[0], ends[1], tracks[at])
            ]
            net.paths[sink] = _corners([start, *points, (sink.part.x, sink.y)])
    for xs, links in zip(tracks, grid.channels, strict=True):
        for link in links:
            link.net.branches += link.branches(xs)


def _label_end(net: Net) -> float:
    return round(net.source.part.x + net.source.part.width + text_width(net.label, SMALL) + 9)


def _align(column: list[Part], x: float) -> float:
    """Returns the column's width. What is small keeps close to the part that it belongs with."""
    width = max((part.width for part in column), default=0)
    for part in column:
        spare = width - part.width
        if part.kind == "border":
            part.x, part.width = x, width
        elif part.kind == "terminal":
            part.x = x + spare * bool(part.outputs)
        else:
            part.x = x + (spare if part.serves else spare // 2)
    return width


def _corners(points: list[Point]) -> list[Point]:
    kept = points[:1]
    for point in points[1:]:
        if len(kept) > 1 and any(kept[-2][n] == kept[-1][n] == point[n] for n in (0, 1)):
            kept.pop()
        if point != kept[-1]:
            kept.append(point)
    return kept
