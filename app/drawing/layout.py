"""Lays a sheet out by layered graph drawing (Sugiyama's method).

The steps are layering, crossing reduction, coordinate assignment, a local search, and channel
routing. An open sub-diagram is laid out first, and then counts as one part of its parent.
"""

from __future__ import annotations

import math
from itertools import chain

from flatloop.drawing.channel_routing import assign_tracks
from flatloop.drawing.coordinate_assignment import assign_y
from flatloop.drawing.crossing_reduction import reduce_crossings
from flatloop.drawing.layered_graph import LayeredGraph
from flatloop.drawing.layering import assign_layers
from flatloop.drawing.local_search import LocalSearch
from flatloop.drawing.sheet import Net, Part, Pin, Point, Sheet
from flatloop.drawing.sizes import SMALL, measure, text_width
from flatloop.model.errors import InputError

MOST_NODES = 3000  # parts, and a dummy for each layer that a wire passes
MOST_PINS = 200  # on one side of a part
_TRACK, _LEAD_OUT, _LEAD_IN, _PADDING = 9, 10, 16, 16
_MOVED_PIN = 4  # between equally neat layouts, ports keep the order in which they were written
_STARTS, _ROUNDS, _EFFORT = 6, 2, 200_000


def lay_out(sheet: Sheet) -> None:
    for part in sheet.parts:
        if part.inner:
            lay_out(part.inner)
        measure(part)
    assign_layers(sheet)
    _check_size(sheet)
    graph = LayeredGraph(sheet)
    _arrange_vertically(graph)
    _assign_x_and_route(sheet, graph)


def _check_size(sheet: Sheet) -> None:
    layers = ([pin.part.layer for pin in (net.source, *net.sinks)] for net in sheet.nets)
    nodes = len(sheet.parts) + sum(max(passed) - min(passed) for passed in layers)
    pins = max((max(len(p.inputs), len(p.outputs)) for p in sheet.parts), default=0)
    if nodes > MOST_NODES or pins > MOST_PINS or any(part.height > 60_000 for part in sheet.parts):
        hint = "Fold some blocks into sub-diagrams, or write DOT and lay that out yourself."
        raise InputError("the diagram has too many wires to be drawn", hint=hint)


def _arrange_vertically(graph: LayeredGraph) -> None:
    """Gives each part its y and each pin its offset, from the best of several starts.

    Crossing reduction keeps the pins in their order and the local search swaps them, so the two
    take turns.
    """
    parts = [part for layer in graph.layers for part in layer]
    pins = [pin for part in parts for pin in part.inputs + part.outputs]
    starts = max(1, min(_STARTS, 400 // (len(parts) + 1)))
    least, heights, offsets = math.inf, list[int](), list[int]()
    for part in (part for part in parts if part.kind not in ("open", "mux")):
        for side in (part.inputs, part.outputs):  # Feedback should run below, so it goes last.
            _set_offsets(sorted(side, key=graph.turns_back), [pin.offset for pin in side])
    declared = [pin.offset for pin in pins]
    tried = set()
    for seed in range(starts):
        _set_offsets(pins, declared)
        for _ in range(_ROUNDS if starts > 1 else 1):
            reduce_crossings(graph, seed)
            order = tuple(chain(*graph.layers)), tuple(pin.offset for pin in pins)
            if order in tried:
                break
            tried.add(order)
            assign_y(graph)
            cost = LocalSearch(graph, _EFFORT // (starts * _ROUNDS)).improve()
            cost += _MOVED_PIN * sum(p.offset != y for p, y in zip(pins, declared, strict=True))
            if cost < least:
                least, heights, offsets = cost, [p.y for p in parts], [p.offset for p in pins]
    for part, y in zip(parts, heights, strict=True):
        part.y = y
    _set_offsets(pins, offsets)
    LocalSearch(graph, _EFFORT).improve()
    top = min((part.y for part in parts), default=0) - _PADDING
    for part in parts:
        part.y -= top


def _set_offsets(pins: list[Pin], offsets: list[int]) -> None:
    for pin, offset in zip(pins, offsets, strict=True):
        pin.offset = offset


def _assign_x_and_route(sheet: Sheet, graph: LayeredGraph) -> None:
    """Gives each part and track its x, from left to right, and then each wire its path."""
    has_entrances = any(part.kind == "border" for part in graph.layers[0])
    x, tracks = 0.0 if has_entrances else _PADDING, []
    for number, edges in enumerate(graph.channels):
        count = assign_tracks(edges)
        if edges:
            starting = [edge.net for edge in edges if edge.net.source in edge.left]
            x = max([x + _LEAD_OUT, *map(_label_end, starting)])
        tracks.append([x + _TRACK * track for track in range(count + 1)])
        x += _TRACK * max(count - 1, 0) + _LEAD_IN * (bool(edges) or 0 < number < len(graph.layers))
        if number < len(graph.layers):
            x += _align(graph.layers[number], x)
    parts = [part for layer in graph.layers for part in layer]
    exits = [part for part in parts if part.kind == "border" and part.inputs]
    sheet.width = x if exits else x + _PADDING
    sheet.height = max((part.y + part.height for part in parts), default=0) + _PADDING
    for net in sheet.nets:
        start = net.source.part.x + net.source.part.width, net.source.y
        for sink in net.sinks:
            route = graph.routes[sink]
            points = [
                p for at, edge, *ends in route for p in edge.points(ends[0], ends[1], tracks[at])
            ]
            net.paths[sink] = _corners([start, *points, (sink.part.x, sink.y)])
    for xs, edges in zip(tracks, graph.channels, strict=True):
        for edge in edges:
            edge.net.junction_dots += edge.junction_dots(xs)


def _label_end(net: Net) -> float:
    return round(net.source.part.x + net.source.part.width + text_width(net.label, SMALL) + 9)


def _align(layer: list[Part], x: float) -> float:
    """Gives the parts of a layer their x, and returns the width of the layer.

    A terminal or an expression moves to the side of the part that it is wired to.
    """
    width = max((part.width for part in layer), default=0)
    for part in layer:
        spare = width - part.width
        if part.kind == "border":
            part.x, part.width = x, width
        elif part.kind == "terminal":
            part.x = x + spare * bool(part.outputs)
        else:
            part.x = x + (spare if part.serves else spare // 2)
    return width


def _corners(points: list[Point]) -> list[Point]:
    """Returns a path without its repeated points, or points in the middle of a straight line."""
    kept = points[:1]
    for point in points[1:]:
        if len(kept) > 1 and any(kept[-2][n] == kept[-1][n] == point[n] for n in (0, 1)):
            kept.pop()
        if point != kept[-1]:
            kept.append(point)
    return kept
