"""The order and height of the parts in each column, from Graphviz's layered layout."""

from __future__ import annotations

import random
from itertools import pairwise

import pygraphviz

from flatloop.drawing.layered_graph import Hyperedge, LayeredGraph
from flatloop.drawing.sheet import Part, Pin

GAP = 2  # between the margins of two parts
_MARGINS = {"dummy": 6, "border": 3, "terminal": 1, "formula": 1, "sum": 4, "mux": 4}
_BLOCK_MARGIN = 11
_MANY, _HASTE = 500, "nslimit=0.5, mclimit=0.3"  # Graphviz's time grows steeply with the parts


def margin(part: Part) -> int:
    return _MARGINS.get(part.kind, _BLOCK_MARGIN)


def assign_heights(grid: LayeredGraph, seed: int) -> None:
    """Each seed gives Graphviz another order to start from."""
    parts = [part for column in grid.layers for part in column]
    names = {part: f"p{number}" for number, part in enumerate(parts)}
    graph = pygraphviz.AGraph(string=_source(grid, names, seed))
    graph.layout(prog="dot")
    for part, name in names.items():
        across = float(graph.get_node(name).attr["pos"].split(",")[0])
        part.y = round(across - part.height / 2)
    graph.close()
    for column in grid.layers:
        column.sort(key=lambda part: part.y)


def _source(grid: LayeredGraph, names: dict[Part, str], seed: int) -> str:
    """The graph runs downward, so its x is our y. Columns and channels take turns as its ranks."""
    ranks: list[list[str]] = [[] for _ in range(2 * len(grid.layers) + 1)]
    nodes, edges = [], []
    for part, name in names.items():
        nodes.append(f"{name} [shape=plain, label=<{_strip(part)}>]")
        ranks[2 * part.layer + 1].append(name)
    for channel, links in enumerate(grid.channels):
        for number, link in enumerate(links):
            hub = f"c{channel}_{number}"
            ranks[2 * channel].append(hub)
            for pin in link.left + link.right:
                end = f"{names[pin.part]}:y{pin.offset}"
                pair = f"{end}:s -> {hub}" if pin in link.left else f"{hub} -> {end}:n"
                edges.append(f"{pair} [weight={_pull(pin, link)}]")
    if seed:
        random.Random(seed).shuffle(nodes)
        random.Random(seed).shuffle(edges)
    spine = [f"r{a} -> r{b}" for a, b in pairwise(range(len(ranks)))]
    levels = [f"{{rank=same; r{n}; {' '.join(members)}}}" for n, members in enumerate(ranks)]
    settings = [
        f"graph [nodesep={GAP / 72 + 0.001}, splines=none, {_HASTE * (len(names) > _MANY)}]",
        'node [shape=point, width=0.02, label=""]',
    ]
    return "digraph {\n" + ";\n".join(settings + nodes + edges + spine + levels) + "\n}"


def _pull(pin: Pin, link: Hyperedge) -> int:
    """Wires between blocks are made straight first, and taps and turns of feedback last."""
    if pin.part.kind == "terminal" or not (link.left and link.right):
        return 1
    return 4 if pin.part.kind == "dummy" else 5


def _strip(part: Part) -> str:
    """A table of one row, as wide as the part is high, with a port at each pin."""
    cells, edge = [], -margin(part)
    for offset in sorted({pin.offset for pin in part.inputs + part.outputs}):
        if offset > edge:
            cells += [_cell(offset - edge - 1), _cell(2, f' port="y{offset}"')]
            edge = offset + 1
    cells.append(_cell(part.height + margin(part) - edge))
    return f'<table border="0" cellspacing="0" cellpadding="0"><tr>{"".join(cells)}</tr></table>'


def _cell(width: int, port: str = "") -> str:
    return f'<td width="{width}" height="10" fixedsize="true"{port}></td>' if width > 0 else ""
