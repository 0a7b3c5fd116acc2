"""The graph that the layout works on: parts in layers, and the wires between the layers.

A layer is a column of the drawing, and a channel is the gap between two layers. A wire that passes
a layer gets a dummy part there, so that every edge lies within one channel.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from flatloop.drawing.sheet import Net, Part, Pin, Point, Sheet


@dataclass(eq=False)
class Hyperedge:
    """The piece of a net that lies in one channel, with the pins that it joins on each side."""

    net: Net
    left: list[Pin] = field(default_factory=list)
    right: list[Pin] = field(default_factory=list)
    tracks: tuple[int, int] = (0, 0)  # for the left and right pins; only a dogleg has two
    dogleg_y: int = 0  # the height at which a dogleg changes track

    def points(self, start: Pin, end: Pin, xs: list[float]) -> list[Point]:
        """Returns the corners of the wire between two pins. `xs` holds the x of each track."""
        first, last = (xs[self.tracks[pin in self.right]] for pin in (start, end))
        between = [(first, self.dogleg_y), (last, self.dogleg_y)] if first != last else []
        return [(first, start.y), *between, (last, end.y)]

    def junction_dots(self, xs: list[float]) -> list[Point]:
        """Returns the points where three or more wires meet. `xs` holds the x of each track."""
        left, right = ([pin.y for pin in pins] for pins in (self.left, self.right))
        is_split = self.tracks[0] != self.tracks[1]
        stubs = [[*left, self.dogleg_y], [*right, self.dogleg_y]] if is_split else [left + right]
        return [
            (xs[track], y)
            for track, ys in zip(self.tracks, stubs, strict=False)
            for y in sorted(set(ys))
            if ys.count(y) + (y > min(ys)) + (y < max(ys)) > 2
        ]


Hop = tuple[int, Hyperedge, Pin, Pin]  # a channel, an edge in it, and the pins of entry and exit


class LayeredGraph:
    """The parts of each layer and the edges of each channel. Channel k is left of layer k."""

    def __init__(self, sheet: Sheet) -> None:
        count = 1 + max((part.layer for part in sheet.parts), default=0)
        self.layers: list[list[Part]] = [[] for _ in range(count)]
        self.channels: list[list[Hyperedge]] = [[] for _ in range(count + 1)]
        self.dummies: dict[Net, dict[int, Part]] = {}
        self.routes: dict[Pin, list[Hop]] = {}  # by sink
        self.edges: dict[Pin, Hyperedge] = {}
        for part in sheet.parts:
            self.layers[part.layer].append(part)
        for net in sheet.nets:
            self.dummies[net], edges = {}, dict[int, Hyperedge]()
            for sink in net.sinks:
                self.routes[sink] = self._route(net, sink, edges)

    def turns_back(self, pin: Pin) -> bool:
        """Returns whether a pin is the sink of a feedback wire, or a source of only feedback."""
        edge = self.edges.get(pin)
        if edge is None:
            return False
        return edge.net.feeds_back(pin) if pin in edge.net.sinks else not edge.right

    def _route(self, net: Net, sink: Pin, edges: dict[int, Hyperedge]) -> list[Hop]:
        """Returns the hops to a sink, and adds the dummies and edges that the net still lacks."""
        start, end = net.source.part.layer, sink.part.layer
        is_back = net.feeds_back(sink)
        pins = [net.source]
        for layer in range(start, end - 1, -1) if is_back else range(start + 1, end):
            dummy = self._dummy(net, layer)
            pins += (dummy.inputs + dummy.outputs)[:: -1 if is_back else 1]
        hops = []
        for ends in zip(pins[::2], [*pins, sink][1::2], strict=True):
            channel = ends[0].part.layer + (ends[0] in ends[0].part.outputs)
            if channel not in edges:
                edges[channel] = Hyperedge(net)
                self.channels[channel].append(edges[channel])
            for pin in (pin for pin in ends if pin not in self.edges):
                self.edges[pin] = edge = edges[channel]
                (edge.left if pin.part.layer < channel else edge.right).append(pin)
            hops.append((channel, edges[channel], *ends))
        return hops

    def _dummy(self, net: Net, layer: int) -> Part:
        if layer not in self.dummies[net]:
            self.dummies[net][layer] = dummy = Part("", "dummy", layer=layer)
            dummy.add_input()
            dummy.add_output()
            self.layers[layer].append(dummy)
        return self.dummies[net][layer]
