"""A diagram's drawings, as items of a page."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import networkx as nx

from flatloop.drawing.formats import render, view_of
from flatloop.model.analysis.dependencies import equation_of, items_of
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.model import Model
from flatloop.model.source import LoadedDiagram
from flatloop.report.page import Drawing, Item, Section, Text

_MOST_INSIDES = 12


def drawings_of(diagram: LoadedDiagram) -> list[Item | Section]:
    """Returns a drawing with the sub-diagrams folded, and then a drawing of each sub-diagram."""
    insides = [
        Section(f"Inside {name}", [_picture(diagram, name)], folded=True)
        for name in _sub_diagrams(diagram.model)[:_MOST_INSIDES]
    ]
    return [_picture(diagram, ""), *insides]


def leak_drawings(
    diagram: LoadedDiagram, hops: Sequence[str], folded: bool
) -> list[Item | Section]:
    """Returns drawings that mark a leak's path, also inside each sub-diagram that it enters."""
    marked = whole_path(diagram.model, hops)
    entered = [name for signal in marked for name in _sub_diagrams(diagram.model, signal)]
    insides = [
        Section(f"Inside {name}", [_picture(diagram, name, marked)], folded=folded)
        for name in list(dict.fromkeys(entered))[:_MOST_INSIDES]
    ]
    return [_picture(diagram, "", marked), *insides]


def whole_path(model: Model, hops: Sequence[str]) -> list[str]:
    """Returns the hops of a leak, with the ports and inner signals that lie between them.

    A leak can fork, so each hop is joined to every later hop, and not only to the next.
    """
    items = items_of(model)
    outputs = {output.name: output.signal for output in model.outputs}
    names = [hop if hop in items else outputs.get(hop, hop) for hop in hops]
    crossed = {"", *_sub_diagrams(model)}
    crossed |= {items[name].block for name in names if name in items}
    graph = nx.DiGraph(
        (read, name)
        for name, item in items.items()
        if item.block in crossed
        for read in symbols_in(equation_of(item))
    )
    graph.add_nodes_from(names)
    path = list(names)
    for number, start in enumerate(names):
        ways = nx.shortest_path(graph, start)
        for way in (ways[end] for end in names[number + 1 :] if end in ways):
            path += way if set(way[1:-1]).isdisjoint(names) else []
    return list(dict.fromkeys(path))


def _sub_diagrams(model: Model, around: str = "") -> list[str]:
    """Returns the names of all sub-diagrams, or of those that contain the signal `around`."""
    names = sorted(name for name, block in model.instances.items() if block.is_diagram)
    return [name for name in names if not around or around.startswith(f"{name}.")]


def _picture(diagram: LoadedDiagram, inside: str, marked: Collection[str] = ()) -> Item:
    try:
        return Drawing(render(view_of(diagram, inside=inside, marked=marked), "svg").decode())
    except InputError as error:
        return Text(f"Not drawn: {error.problems[0].cause}.")
