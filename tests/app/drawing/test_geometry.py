"""The geometry of drawings, read as a person would read it."""

import random
from itertools import combinations, pairwise

import networkx as nx
import pytest
import yaml
from random_diagrams import random_files, save

from flatloop.drawing.channel_routing import assign_tracks
from flatloop.drawing.formats import view_of
from flatloop.drawing.layered_graph import Hyperedge
from flatloop.drawing.layout import lay_out
from flatloop.drawing.sheet import Net, Part
from flatloop.drawing.wiring import read_sheet
from support import load_internal


def laid_out(diagram, **options):
    sheet = read_sheet(view_of(diagram, **options))
    lay_out(sheet)
    return sheet


def box_of(one, other):
    return *sorted((one[0], other[0])), *sorted((one[1], other[1]))


def touch(a, b, slack=0):
    return all(a[n] <= b[n + 1] + slack and b[n] <= a[n + 1] + slack for n in (0, 2))


def assert_apart(paths_by_net):
    """Two nets may cross, but never run along each other or meet at a corner."""
    pieces = [
        (net, box_of(*ends))
        for net, paths in paths_by_net.items()
        for path in paths
        for ends in pairwise(path)
    ]
    for (net, a), (other, b) in combinations(pieces, 2):
        if net is not other and touch(a, b):
            level, upright = (a, b) if a[2] == a[3] else (b, a)
            assert level[0] < upright[0] == upright[1] < level[1], (a, b)
            assert upright[2] < level[2] == level[3] < upright[3], (a, b)


def assert_legible(sheet):
    boxes = {p: (p.x, p.x + p.width, p.y, p.y + p.height) for p in sheet.parts}
    for a, b in combinations(boxes.values(), 2):
        assert not touch(a, b)
    for left, right, top, bottom in boxes.values():
        assert min(left, top) >= 0 and bottom <= sheet.height and left < right
    for net in sheet.nets:
        for sink in net.sinks:
            path, source = net.paths[sink], net.source.part
            assert path[0] == (source.x + source.width, net.source.y) and path[1][0] > path[0][0]
            assert path[-1] == (sink.part.x, sink.y) and path[-2][0] < path[-1][0]
            for one, other in pairwise(path):
                assert one[0] == other[0] or one[1] == other[1]
                assert 0 < one[1] < sheet.height
                assert not any(touch(box_of(one, other), box, -1) for box in boxes.values())
    assert_apart({net: net.paths.values() for net in sheet.nets})
    for part in (part for part in sheet.parts if part.inner):
        assert_legible(part.inner)


@pytest.mark.parametrize("name", ["servo", "thrusters", "elbow", "arm_two_joints"])
def test_shipped_diagrams_are_legible(name):
    assert_legible(laid_out(load_internal(name), opened=name == "elbow", all_outputs=True))


@pytest.mark.filterwarnings("ignore::flatloop.model.errors.InputWarning")
@pytest.mark.parametrize("seed", range(6))
def test_nested_random_diagrams_are_legible(seed, tmp_path):
    assert_legible(laid_out(load_internal(save(random_files(seed), tmp_path)), opened=True))


@pytest.mark.parametrize("seed", range(8))
def test_every_wire_of_a_tangle_joins_the_ports_that_the_file_names(seed, write):
    rng = random.Random(seed)
    names = [f"b{n}" for n in range(rng.randint(1, 9))]
    wires = {
        name: {
            port: f"{rng.choice(names)}.{rng.choice('xyz')}" for port in "uvw"[: rng.randint(0, 3)]
        }
        for name in names
    }
    block = {"type": "equations", "state": dict.fromkeys("xyz", 0), "next": dict.fromkeys("xyz", 1)}
    blocks = {name: block | {"in": ports} for name, ports in wires.items()}
    sheet = laid_out(load_internal(write(yaml.safe_dump({"blocks": blocks}))))
    assert_legible(sheet)
    drawn = {name: {} for name in names}
    for net in sheet.nets:
        for sink in net.sinks:
            drawn[sink.part.title][sink.label] = f"{net.source.part.title}.{net.source.label}"
    assert drawn == wires
    graph = nx.DiGraph((x.partition(".")[0], name) for name in wires for x in wires[name].values())
    for net in sheet.nets:
        for sink in filter(net.feeds_back, net.sinks):  # only a loop runs backward
            assert nx.has_path(graph, sink.part.title, net.source.part.title)


def test_wires_that_swap_heights_do_not_merge():
    edges = []
    for start, end in ((0, 20), (20, 40), (40, 0)):
        pins = Part("a", "dummy", y=start).add_output(), Part("b", "dummy", y=end).add_input()
        edges.append(Hyperedge(Net(pins[0]), [pins[0]], [pins[1]]))
    xs = [10.0 * (n + 1) for n in range(assign_tracks(edges))]
    paths = {}
    for edge in edges:
        (start,), (end,) = edge.left, edge.right
        paths[edge] = [[(0, start.y), *edge.points(start, end, xs), (100, end.y)]]
    assert_apart(paths)
    with pytest.raises(AssertionError):
        assert_apart({"one": [[(0, 0), (9, 0)]], "other": [[(5, 0), (20, 0)]]})


def test_the_elbow_reads_like_a_figure():
    sheet = laid_out(load_internal("elbow"))
    x = {part.title: part.x for part in sheet.parts}
    assert x["reference"] < x["controller"] < x["participant"]
    back = [(net, sink) for net in sheet.nets for sink in net.sinks if net.feeds_back(sink)]
    assert {sink.label for _, sink in back} == {"theta", "omega"}
    for net, sink in back:
        assert max(y for _, y in net.paths[sink]) > sink.part.y + sink.part.height
    currents = [net for net in sheet.nets if net.source.label.startswith("current_")]
    assert [(net.label, net.rate.period) for net in currents] == [("mA", 40)] * 2


def test_feedback_runs_below_open_sub_diagrams():
    sheet = laid_out(load_internal("elbow"), opened=True)
    back = [(net, sink) for net in sheet.nets for sink in net.sinks if net.feeds_back(sink)]
    lowest = [max(y for _, y in net.paths[sink]) for net, sink in back]
    assert min(lowest) > max(part.y + part.height for part in sheet.parts if part.inner)


def test_a_loop_starts_at_its_controller_in_any_order_of_the_file(write):
    path = write("""
        blocks:
          plant: {type: equations, in: {u: control.y}, state: {x: 0}, der: {x: u - x}}
          control: {type: equations, in: {x: plant.x}, out: {y: -x}}
    """)
    x = {part.title: part.x for part in laid_out(load_internal(path)).parts}
    assert x["control"] < x["plant"]
