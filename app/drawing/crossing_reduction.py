"""Crossing reduction: orders the parts of each layer so that few wires cross.

This is the barycentre heuristic. From a breadth-first order, it sweeps to the right and to the left
in turn, and sorts each layer by the positions of its neighbours. Adjacent swaps follow each sweep.
"""

from __future__ import annotations

import random
from bisect import bisect, insort
from collections import deque

from flatloop.drawing.layered_graph import Hyperedge, LayeredGraph
from flatloop.drawing.sheet import Part

Vertex = Part | Hyperedge
_LEFT, _RIGHT = 0, 1
_SWEEPS, _SWAP_PASSES = 12, 8
_STARTS_WITH_FEEDBACK_BELOW = 3


def reduce_crossings(graph: LayeredGraph, seed: int) -> None:
    """Sorts each of the graph's layers from top to bottom. Each seed gives another start."""
    order = _Order(graph)
    order.start(seed, last=_feedback(graph) if seed < _STARTS_WITH_FEEDBACK_BELOW else set())
    fewest, best = order.crossings(), dict(order.index)
    for sweep in range(_SWEEPS):
        if fewest == 0:
            break
        # Ties are turned round in half of the sweeps, which helps to leave a local minimum.
        order.sort_by_barycentre(side=sweep % 2, flips_ties=sweep % 4 >= 2)
        for _ in range(_SWAP_PASSES):
            if not order.swap_neighbours(flips_ties=sweep % 4 < 2):
                break
        if (crossings := order.crossings()) < fewest:
            fewest, best = crossings, dict(order.index)
    for layer in graph.layers:
        layer.sort(key=best.__getitem__)


def _feedback(graph: LayeredGraph) -> set[Vertex]:
    """Returns the dummies of the wires that run leftward, and the edges that lead on from them."""
    return {
        vertex
        for net, dummies in graph.dummies.items()
        for dummy in dummies.values()
        if dummy.layer <= net.source.part.layer
        for vertex in (dummy, graph.edges[dummy.inputs[0]])
    }


class _Order:
    """An order of every column. The columns are the channels and the layers, in turn."""

    def __init__(self, graph: LayeredGraph) -> None:
        self.columns: list[list[Vertex]] = [[*graph.channels[0]]]
        for layer, channel in zip(graph.layers, graph.channels[1:], strict=True):
            self.columns += [[*layer], [*channel]]
        self.index: dict[Vertex, int] = {}  # the position of each vertex in its column
        # These are each vertex's wires to the left and to the right. A wire holds its other vertex,
        # and how far below the middle its near and far ends lie, as fractions of a part's height.
        self.wires: dict[Vertex, list[list[tuple[Vertex, float, float]]]] = {
            vertex: [[], []] for column in self.columns for vertex in column
        }
        for pin, edge in sorted(graph.edges.items(), key=lambda item: item[0].offset):
            shift = (pin.offset - pin.part.height / 2) / (pin.part.height + 1)
            side = _RIGHT if pin in edge.left else _LEFT
            self.wires[pin.part][side].append((edge, shift, 0))
            self.wires[edge][1 - side].append((pin.part, 0, shift))

    def start(self, seed: int, last: set[Vertex]) -> None:
        """Orders the columns by a breadth-first search, but puts `last` at the bottom.

        The search starts from the left for an even seed, and from the right for an odd seed.
        """
        side = seed % 2
        roots = [vertex for vertex, wires in self.wires.items() if not wires[side]]
        if seed:
            random.Random(seed).shuffle(roots)
        found: dict[Vertex, int] = {}
        for root in roots:
            queue = deque([root])
            while queue:
                if (vertex := queue.popleft()) not in found:
                    found[vertex] = len(found)
                    queue += (other for wires in self.wires[vertex] for other, _, _ in wires)
        for column in self.columns:
            column.sort(key=lambda vertex: (vertex in last, found[vertex]))
            self._number(column)

    def crossings(self) -> int:
        count = 0
        for column in self.columns:
            wires = [
                (self.index[vertex] + here, self.index[other] + there)
                for vertex in column
                for other, here, there in self.wires[vertex][_LEFT]
            ]
            above: list[float] = []
            for _, end in sorted(wires):
                count += len(above) - bisect(above, end)
                insort(above, end)
        return count

    def sort_by_barycentre(self, side: int, flips_ties: bool) -> None:
        """Sorts each column by the mean position of each vertex's neighbours on one side.

        A vertex with no neighbour on that side keeps its place.
        """
        for column in self.columns if side == _LEFT else reversed(self.columns):
            means = {v: sum(ends) / len(ends) for v in column if (ends := self._ends(v, side))}
            moved = iter(sorted(reversed(means) if flips_ties else means, key=means.__getitem__))
            column[:] = [next(moved) if vertex in means else vertex for vertex in column]
            self._number(column)

    def swap_neighbours(self, flips_ties: bool) -> int:
        """Swaps the neighbours whose wires then cross less. Returns the crossings removed."""
        removed = 0
        for column in self.columns:
            ends = {v: (self._ends(v, _LEFT), self._ends(v, _RIGHT)) for v in column}
            for n in range(len(column) - 1):
                upper, lower = column[n : n + 2]
                gains = [
                    (a > b) - (a < b)
                    for side in (_LEFT, _RIGHT)
                    for a in ends[upper][side]
                    for b in ends[lower][side]
                ]
                if sum(gains) > 0 or (flips_ties and any(gains) and sum(gains) == 0):
                    column[n : n + 2] = lower, upper
                    removed += sum(gains)
            self._number(column)
        return removed

    def _ends(self, vertex: Vertex, side: int) -> list[float]:
        """Returns the positions at which a vertex's wires meet the next column on one side."""
        return [self.index[other] + there for other, _, there in self.wires[vertex][side]]

    def _number(self, column: list[Vertex]) -> None:
        self.index.update((vertex, n) for n, vertex in enumerate(column))
