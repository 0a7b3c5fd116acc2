"""Cycle removal and layering: chooses the feedback wires, and the layer of each part."""

from __future__ import annotations

import networkx as nx

from flatloop.drawing.sheet import Part, Sheet


def assign_layers(sheet: Sheet) -> None:
    order = _topological_order(sheet)
    place = {part: number for number, part in enumerate(order)}
    before: dict[Part, list[Part]] = {part: [] for part in order}
    after: dict[Part, list[Part]] = {part: [] for part in order}
    for net in sheet.nets:
        for source, sink in ((net.source.part, pin.part) for pin in net.sinks):
            if place[source] < place[sink]:
                before[sink].append(source)
                after[source].append(sink)
    has_border = any(part.kind == "border" for part in order)
    for part in order:
        first = int(has_border and part.kind != "border")
        part.layer = max((other.layer + 1 for other in before[part]), default=first)
    for part in reversed(order):  # Sources and expressions move close to what they feed.
        blocks = [other for other in after[part] if other.kind != "terminal"]
        moves_right = part.serves or len(set(blocks)) > len(set(before[part])) or not before[part]
        if after[part] and moves_right and part.kind != "border":
            part.layer = min(other.layer for other in after[part]) - 1
    exits = [part for part in order if part.kind == "border" and part.inputs]
    last = max((part.layer + (part not in exits) for part in order), default=0)
    for part in exits:
        part.layer = last


def _topological_order(sheet: Sheet) -> list[Part]:
    """Returns the parts in the order of signal flow, after cutting every cycle.

    Each expression comes just before the first part that it feeds.
    """
    owners = [part for part in sheet.parts if not part.serves]
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(owners)))
    numbers = {part: number for number, part in enumerate(owners)}
    onward = {net.source.part: net.sinks for net in sheet.nets if net.source.part.serves}
    for net in (net for net in sheet.nets if not net.source.part.serves):
        for pin in (end for sink in net.sinks for end in onward.get(sink.part, [sink])):
            edge = numbers[net.source.part], numbers[pin.part]
            cost = 0 if not net.is_direct else 1 if pin.is_stored else 2
            graph.add_edge(*edge, cost=cost + graph.edges.get(edge, {}).get("cost", 0))
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    while loops := [loop for loop in nx.strongly_connected_components(graph) if len(loop) > 1]:
        for loop in loops:
            head = min(loop, key=lambda number: _cut_cost(graph, loop, number))
            graph.remove_edges_from([(other, head) for other in loop])
    order: list[Part] = []
    for number in nx.lexicographical_topological_sort(graph):
        order += [part for part in sheet.parts if owners[number] in part.serves]
        order.append(owners[number])
    return list(dict.fromkeys(order))


def _cut_cost(graph: nx.DiGraph, loop: set[int], number: int) -> tuple[int, bool, int]:
    """Returns the cost of starting a loop at this block, which makes its inputs feedback.

    A feedback wire is cheapest if it comes from a state, and next cheapest if it goes into a state.
    Among equal blocks, a block with an input from outside the loop wins, as a controller has its
    reference. After that, the order in the file decides.
    """
    feeders = graph.pred[number]
    cost = sum(feeders[other]["cost"] for other in feeders if other in loop)
    return cost, all(other in loop for other in feeders), number
