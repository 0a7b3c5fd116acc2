"""Crossing reduction and coordinate assignment, without the local search that follows them."""

import random
from itertools import combinations, pairwise

import pytest

from flatloop.drawing.coordinate_assignment import GAP, assign_y, margin
from flatloop.drawing.crossing_reduction import reduce_crossings
from flatloop.drawing.layered_graph import LayeredGraph
from flatloop.drawing.sheet import Net, Part, Sheet


def wire(source, sink, start=10, end=10):
    net = Net(source.add_output(), sinks=[sink.add_input()])
    net.source.offset, net.sinks[0].offset = start, end
    return net


@pytest.mark.parametrize("seed", range(6))
def test_a_shuffled_tree_is_ordered_without_crossings(seed):
    rng = random.Random(seed)
    parts, nets = [Part("", "block", height=60)], []
    for parent in parts:
        for offset in rng.sample((10, 30, 50), rng.randint(2, 3)) if parent.layer < 3 else ():
            parts.append(Part("", "block", height=60, layer=parent.layer + 1))
            nets.append(wire(parent, parts[-1], start=offset))
    rng.shuffle(parts)
    graph = LayeredGraph(Sheet(parts, nets))
    reduce_crossings(graph, seed)
    assign_y(graph)
    for a, b in combinations(nets, 2):
        if a.source.part.layer == b.source.part.layer:
            assert (a.source.y < b.source.y) == (a.sinks[0].y < b.sinks[0].y)


def test_parts_keep_apart_and_as_many_wires_as_possible_are_straight():
    source = Part("", "block", height=100)
    upper, lower = (Part("", "block", height=60, layer=1) for _ in range(2))
    nets = [wire(source, upper, 10, 10), wire(source, lower, 30, 10), wire(source, lower, 50, 30)]
    assign_y(LayeredGraph(Sheet([source, upper, lower], nets)))
    assert lower.y - upper.y == upper.height + margin(upper) + GAP + margin(lower)
    assert [net.source.y == net.sinks[0].y for net in nets] == [False, True, True]


def test_a_chain_is_straight_whatever_the_offsets_of_its_pins():
    parts = [Part("", "block", height=60, layer=layer) for layer in (0, 1, 4, 5)]
    nets = [wire(a, b, 50, 10 * b.layer) for a, b in pairwise(parts)]
    graph = LayeredGraph(Sheet(parts, nets))
    assign_y(graph)
    assert all(edge.left[0].y == edge.right[0].y for edge in graph.edges.values())
