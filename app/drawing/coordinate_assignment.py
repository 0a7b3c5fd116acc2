"""Coordinate assignment: gives each part the y that makes the wires as straight as possible.

The parts keep their order and their margins, and the weighted vertical length of the wires is
minimised. That linear program is the dual of a minimum-cost flow, which network simplex solves.
"""

from __future__ import annotations

import math
from itertools import pairwise

import networkx as nx

from flatloop.drawing.layered_graph import Hyperedge, LayeredGraph
from flatloop.drawing.sheet import Part, Pin

GAP = 2  # between the margins of two parts
_MARGINS = {"dummy": 6, "border": 3, "terminal": 1, "formula": 1, "sum": 4, "mux": 4}
_BLOCK_MARGIN = 11


def margin(part: Part) -> int:
    return _MARGINS.get(part.kind, _BLOCK_MARGIN)


def assign_y(graph: LayeredGraph) -> None:
    # An arc from a to b asks that y[b] <= y[a] + weight. Each pixel more costs the arc's capacity.
    network = nx.MultiDiGraph()
    for layer in graph.layers:
        for upper, lower in pairwise(layer):
            distance = upper.height + margin(upper) + GAP + margin(lower)
            network.add_edge(lower, upper, weight=-distance, capacity=math.inf)
    for pin, edge in graph.edges.items():
        network.add_edge(pin.part, edge, weight=pin.offset, capacity=_priority(pin, edge))
        network.add_edge(edge, pin.part, weight=-pin.offset, capacity=_priority(pin, edge))
    y = _potentials(network) if network else {}
    for layer in graph.layers:
        for part in layer:
            part.y = y.get(part, 0)


def _priority(pin: Pin, edge: Hyperedge) -> int:
    """Wires between blocks are made straight first, and taps and turns of feedback last."""
    if pin.part.kind == "terminal" or not (edge.left and edge.right):
        return 1
    return 4 if pin.part.kind == "dummy" else 5


def _potentials(network: nx.MultiDiGraph) -> dict[Part | Hyperedge, int]:
    """Returns the optimal y of each node: its distance in the cheapest flow's residual network."""
    _, flows = nx.network_simplex(network)
    residual = nx.MultiDiGraph()
    residual.add_edges_from((("source", node) for node in network), weight=0)
    for a, b, key, arc in network.edges(keys=True, data=True):
        if flows[a][b][key] < arc["capacity"]:
            residual.add_edge(a, b, weight=arc["weight"])
        if flows[a][b][key] > 0:
            residual.add_edge(b, a, weight=-arc["weight"])
    return dict(nx.single_source_bellman_ford_path_length(residual, "source"))
