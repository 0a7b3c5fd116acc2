"""A diagram's drawings, as items of a page."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import networkx as nx

from flatloop.drawing.formats import render, view_of
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.model import Model
from flatloop.model.source import LoadedDiagram
from flatloop.report.page import Drawing, Item, Section, Text

_MOST_INSIDES = 12


def drawings_of(diagram: LoadedDiagram) -> list[Item | Section]:
    """The diagram with its sub-diagrams folded, and then the inside of each."""
    insides = [
        Section(f"Inside {name}", [_picture(diagram, name)], folded=True)
        for name in _sub_diagrams(diagram.model)[:_MOST_INSIDES]
    ]
    return [_picture(diagram, ""), *insides]


def leak_drawings(
    diagram: LoadedDiagram, hops: Sequence[str], folded: bool
) -> list[Item | Section]:
    """With the way through these signals marked, also inside each sub-diagram that it enters."""
    marked = whole_path(diagram.model, hops)
    entered = [name for signal in marked for name in _sub_diagrams(diagram.model, signal)]
    insides = [
        Section(f"Inside {name}", [_picture(diagram, name, marked)], folded=folded)
        for name in list(dict.fromkeys(entered))[:_MOST_INSIDES]
    ]
    return [_picture(diagram, "", marked), *insides]


def whole_path(model: Model, hops: Sequence[str]) -> list[str]:
    """With the ports and inner signals between each hop and the later ones: a leak can fork."""
    laws = {name: (x.block, x.expr) for name, x in model.signals.items()}
    laws |= {name: (x.block, x.update) for name, x in model.states.items()}
    laws |= {name: (x.block, x.source) for name, x in model.delays.items()}
    outputs = {output.name: output.signal for output in model.outputs}
    names = [hop if hop in laws else outputs.get(hop, hop) for hop in hops]
    crossed = {"", *_sub_diagrams(model), *(laws[name][0] for name in names if name in laws)}
    graph = nx.DiGraph(
        (read, name)
        for name, (block, law) in laws.items()
        if block in crossed
        for read in symbols_in(law)
    )
    graph.add_nodes_from(names)
    path = list(names)
    for number, start in enumerate(names):
        ways = nx.shortest_path(graph, start)
        for way in (ways[end] for end in names[number + 1 :] if end in ways):
            path += way if set(way[1:-1]).isdisjoint(names) else []
    return list(dict.fromkeys(path))


def _sub_diagrams(model: Model, around: str = "") -> list[str]:
    """All of them, or those that hold a signal."""
    names = sorted(name for name, block in model.instances.items() if block.is_diagram)
    return [name for name in names if not around or around.startswith(f"{name}.")]


def _picture(diagram: LoadedDiagram, inside: str, marked: Collection[str] = ()) -> Item:
    try:
        return Drawing(render(view_of(diagram, inside=inside, marked=marked), "svg").decode())
    except InputError as error:
        return Text(f"Not drawn: {error.problems[0].cause}.")
