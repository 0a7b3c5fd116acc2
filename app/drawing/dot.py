"""Writes a sheet in Graphviz's DOT language, for other tools to lay out."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape

from flatloop.drawing import captions
from flatloop.drawing.colours import SOFT_COLOUR
from flatloop.drawing.layering import assign_layers
from flatloop.drawing.sheet import Part, Pin, Sheet
from flatloop.drawing.state_charts import charts_on
from flatloop.drawing.view import View
from flatloop.model.state_chart import StateChart

_SHAPES = {"terminal": "oval", "border": "oval", "sum": "circle", "mux": "box", "formula": "box"}


def source(sheet: Sheet, view: View) -> str:
    lines = [
        f"graph [rankdir=LR, fontname=Helvetica, labelloc=t, label=<{_text(view.title)}>]",
        "node [fontname=Helvetica, fontsize=11, height=0.3, width=0.3]",
        "edge [fontname=Helvetica, fontsize=9, arrowsize=0.7]",
        *_DotWriter(view).sheet(sheet),
    ]
    for number, (name, chart) in enumerate(charts_on(sheet, view)):
        lines += _chart(f"m{number}", name, chart)
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _text(text: str) -> str:
    """Escapes text for an HTML-like label, in which a backslash also starts an escape."""
    return escape(text).replace("\\", "\\\\") or " "


def _chart(key: str, name: str, chart: StateChart) -> Iterator[str]:
    yield f"subgraph cluster_{key} {{"
    yield f"  graph [label=<{_text(f'The states of {name}')}>, style=rounded, color=grey]"
    yield f"  {key} [shape=point, height=0.1, width=0.1]"
    for index in range(len(chart.states)):
        label = "<br/>".join(map(_text, captions.state_lines(chart, index)))
        yield f"  {key}s{index} [shape=box, style=rounded, label=<{label}>]"
    yield f"  {key} -> {key}s{chart.initial}"
    for number, transition in enumerate(chart.transitions, 1):
        label = _text(f"{number}. {captions.node_text(transition.guard)}")
        for start in transition.sources:
            yield f"  {key}s{start} -> {key}s{transition.target} [label=<{label}>]"
    yield "}"


class _DotWriter:
    def __init__(self, view: View) -> None:
        self.view = view
        self.names: dict[Part, str] = {}

    def name(self, part: Part) -> str:
        """Returns a generated name for a part, because the user's name might be a DOT keyword."""
        return self.names.setdefault(part, f"n{len(self.names)}")

    def sheet(self, sheet: Sheet) -> Iterator[str]:
        assign_layers(sheet)
        back = [(net, sink) for net in sheet.nets for sink in net.sinks if net.feeds_back(sink)]
        turning = {pin for net, sink in back for pin in (net.source, sink)}
        for part in sheet.parts:
            for pins in (part.inputs, part.outputs):  # feedback last, so that it can run below
                pins.sort(key=turning.__contains__)
            if part.inner:
                yield f"subgraph cluster_{self.name(part)} {{"
                yield f"  graph [label=<{_text(part.title)}>, style=rounded, color=grey]"
                yield from (f"  {line}" for line in self.sheet(part.inner))
                yield "}"
            else:
                yield f"{self.name(part)} [{self.attributes(part)}]"
        for net in sheet.nets:
            pen = f'color="{self.view.colours[net.rate].line}", penwidth={1 + net.is_vector}'
            for sink in net.sinks:
                extra = f", label=<{_text(net.label)}>" * bool(net.label)
                start, end, arrow_end = self.end(net.source, "e"), self.end(sink, "w"), "head"
                if net.feeds_back(sink):  # written forward, so that it does not upset the ranks
                    start, end, arrow_end, extra = end, start, "tail", f"{extra}, dir=back"
                if sink.part.kind == "sum":
                    extra += f", {arrow_end}label=<{sink.label}>"
                yield f"{start} -> {end} [{pen}{extra}]"

    def end(self, pin: Pin, side: str) -> str:
        if pin.inner or pin.part.kind in _SHAPES:
            return self.name(pin.inner or pin.part)
        pins = pin.part.inputs if side == "w" else pin.part.outputs
        return f"{self.name(pin.part)}:{side}{pins.index(pin)}:{side}"

    def attributes(self, part: Part) -> str:
        if part.kind in _SHAPES:
            words = {"sum": ["Σ"], "mux": ["[ ]"]}.get(part.kind, part.lines or [part.title])
            return f"shape={_SHAPES[part.kind]}, label=<{'<br/>'.join(map(_text, words))}>"
        colours = self.view.colours[part.rate]
        head = f"<b>{_text(part.title)}</b>"
        head += "".join(f'<br/><font color="{SOFT_COLOUR}">{_text(x)}</font>' for x in part.lines)
        rows = [f'<td colspan="2" bgcolor="{colours.fill}">{head}</td>']
        for n in range(max(len(part.inputs), len(part.outputs))):
            rows.append(_cell(part.inputs, n, "w", "left") + _cell(part.outputs, n, "e", "right"))
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        table = f'<table color="{colours.line}" cellborder="0" cellspacing="0">{body}</table>'
        return f"shape=plain, label=<{table}>"


def _cell(pins: list[Pin], number: int, side: str, align: str) -> str:
    if number >= len(pins):
        return "<td></td>"
    return f'<td port="{side}{number}" align="{align}">{_text(pins[number].label)}</td>'
