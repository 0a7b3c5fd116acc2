"""Turns a model's blocks and wires into the parts and nets of a sheet."""

from __future__ import annotations

from itertools import chain

from flatloop.drawing import captions
from flatloop.drawing.junctions import junction
from flatloop.drawing.sheet import Kind, Net, Part, Pin, Sheet
from flatloop.drawing.view import View
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.fields import fields_of, whole_name
from flatloop.model.ir.model import Instance
from flatloop.model.parse.document import Node
from flatloop.report.text import shortened

MOST_BLOCKS = 400
_LONGEST_NAME = 40
_MOST_TAPS = 6  # more outputs than this would hide the flow between the blocks


def read_sheet(view: View) -> Sheet:
    if _count(view, view.root) > MOST_BLOCKS:
        cause = f"the drawing passes the limit of {MOST_BLOCKS} blocks"
        raise InputError(cause, hint="Fold some into sub-diagrams, and draw each of those.")
    builder = _SheetBuilder(view, view.root, "terminal")
    outputs = _outputs(view)
    is_crowded = len(outputs) > _MOST_TAPS
    only_named = [
        name
        for name, signal in outputs.items()
        if not (view.all_outputs or view.is_marked(signal))
        and (builder.reaches_in(signal) or (is_crowded and builder.is_only_logged(name, signal)))
    ]
    for name in (name for name in outputs if name not in only_named):
        builder.expose(outputs[name])
    builder.sheet.unshown = only_named
    return builder.sheet


def _outputs(view: View) -> dict[str, str]:
    """Returns the signal of each output of the drawn diagram, by the output's name."""
    if view.root:
        shown = view.model.instances[view.root].outputs
        return {name: whole_name(elements[0]) for name, elements in shown.items()}
    own = fields_of(output for output in view.model.outputs if output.is_written)
    return {name: whole_name(outputs[0].signal) for name, outputs in own.items()}


def _count(view: View, path: str) -> int:
    blocks = view.children.get(path, [])
    return len(blocks) + sum(_count(view, b.name) for b in blocks if b.name in view.opened)


class _SheetBuilder:
    """Builds the sheet of the top-level diagram, or of one instance of a sub-diagram."""

    def __init__(self, view: View, path: str, edge: Kind) -> None:
        self.view, self.path, self.edge, self.sheet = view, path, edge, Sheet()
        self.prefix, self.written = f"{path}." if path else "", view.diagram(path)
        self.nets: dict[str, Net] = {}
        self.parts: dict[str, Part] = {}
        self.results: dict[tuple[Expr, ...], Net] = {}  # so that an expression is drawn once
        self.inner: dict[str, _SheetBuilder] = {}
        self.entrances = {name: self._entrance(name, signal) for name, signal in self._inputs()}
        blocks = [view.model.instances[self.prefix + name] for name in self.written.blocks]
        for block in blocks:
            self._add_block(block)
        for block in blocks:
            self._wire(block)

    def _inputs(self) -> list[tuple[str, str]]:
        if not self.path:
            return [(name, name) for name in self.written.inputs]
        ports = self.view.model.instances[self.path].ports
        return [(name, whole_name(elements[0])) for name, elements in ports.items()]

    def _add(self, name: str, kind: Kind, title: str = "") -> Part:
        self.sheet.parts.append(Part(name, kind, shortened(title, _LONGEST_NAME)))
        return self.sheet.parts[-1]

    def _terminal(self, signal: str, kind: Kind, name: str) -> Part:
        part = self._add(signal, kind, name)
        part.tooltip = captions.wire_tooltip(self.view, signal)
        part.is_marked = self.view.is_marked(signal)
        return part

    def _entrance(self, name: str, signal: str) -> Part:
        is_default = self.path and name not in self.view.model.instances[self.path].wires
        part = self._terminal(signal, "terminal" if is_default else self.edge, name)
        self.nets[signal] = self._net(part.add_output(), signal)
        return part

    def _net(self, source: Pin, signal: str) -> Net:
        view = self.view
        label, tooltip = captions.wire_label(view, signal), captions.wire_tooltip(view, signal)
        net = Net(source, label, tooltip, view.signal_rate(signal), len(view.elements[signal]) > 1)
        self.sheet.nets.append(net)
        return net

    def _add_block(self, block: Instance) -> None:
        view = self.view
        kind: Kind = "folded" if block.is_diagram else "block"
        part = self._add(block.name, kind, block.name.removeprefix(self.prefix))
        part.lines = captions.block_lines(view, block)
        part.tooltip = captions.block_tooltip(view, block)
        part.rate = view.rate(block)
        part.is_marked = any(name.startswith(f"{block.name}.") for name in view.marked)
        if block.name in view.opened:
            self.inner[block.name] = _SheetBuilder(view, block.name, "border")
            part.kind, part.inner = "open", self.inner[block.name].sheet
        self.parts[block.name] = part

    def _wire(self, block: Instance) -> None:
        part, wires = self.parts[block.name], block.wires
        passed = self.view.ports_behind(chain(*block.outputs.values()), block)
        for port, elements in block.ports.items():
            # `initial: u` shares the wire of u, and the caption says so.
            is_copy = port == "initial" and list(wires.values()).count(wires.get(port)) > 1
            if (node := wires.get(port)) and not is_copy:
                pin = part.add_input(shortened(port, _LONGEST_NAME))
                pin.is_stored = port not in passed
                if block.name in self.inner:
                    pin.inner = self.inner[block.name].entrances[port]
                self._feed(pin, whole_name(elements[0]), node)

    def reaches_in(self, signal: str) -> bool:
        """Returns whether an output reads more than this sheet's inputs and its blocks' outputs."""
        instances = self.view.model.instances
        sources = (whole_name(source).rpartition(".") for source in self.view.sources(signal))
        return any(
            name not in instances[block].outputs if block in self.parts else block != self.path
            for block, _, name in sources
        )

    def is_only_logged(self, name: str, signal: str) -> bool:
        """Returns whether an output only logs a drawn wire, or a sub-diagram that feeds others."""
        if self.written.outputs[name].keys.get("safe") or self.view.is_wired(signal):
            return False
        busy = [part for part in self.parts.values() if part.kind != "block" and part.outputs]
        return all(
            source in self.nets or any(source.startswith(f"{part.name}.") for part in busy)
            for source in map(whole_name, self.view.sources(signal))
        )

    def expose(self, signal: str) -> Part:
        """Wires an output, or any signal inside this sheet, to a new part at the sheet's edge."""
        name = self.view.model.label(signal).removeprefix(self.prefix)
        part = self._terminal(signal, self.edge, name)
        if signal not in self.nets and (entry := self.written.outputs.get(name)):
            self._feed(part.add_input(), signal, entry.keys.entries["value"])
        elif net := self._net_of(signal):
            self._join(net, part.add_input(), part.is_marked)
        return part

    def _net_of(self, signal: str) -> Net | None:
        """Returns a signal's net. An output gets its pin here, so an unused output has no pin."""
        block = self.prefix + signal.removeprefix(self.prefix).partition(".")[0]
        if signal not in self.nets and block in self.parts and signal.startswith(f"{block}."):
            label = self.view.model.label(signal).removeprefix(f"{block}.")
            pin = self.parts[block].add_output(shortened(label, _LONGEST_NAME))
            if block in self.inner:
                pin.inner = self.inner[block].expose(signal)
            self.nets[signal] = net = self._net(pin, signal)
            elements, instance = self.view.elements[signal], self.view.model.instances[block]
            net.is_direct = bool(self.view.ports_behind(elements, instance))
        return self.nets.get(signal)

    def _join(self, net: Net, pin: Pin, is_marked: bool) -> None:
        net.sinks.append(pin)
        if is_marked:
            net.marked.append(pin)

    def _feed(self, pin: Pin, signal: str, node: Node) -> None:
        """Wires a pin to its sources, directly or through a part that shows the expression."""
        view = self.view
        exprs = tuple(view.model.signals[element].expr for element in view.elements[signal])
        names = dict.fromkeys(map(whole_name, view.sources(signal)))
        feeds = {name: net for name in names if (net := self._net_of(name))}
        marked = [net for name, net in feeds.items() if view.is_marked(name)]
        marked *= view.is_marked(signal)
        kind, inputs = junction(view, exprs, list(feeds))
        if kind is None:
            self._join(feeds[inputs[0][1]], pin, bool(marked))
            return
        if exprs not in self.results or not feeds:
            part, text = self._add(signal, kind), captions.wire_text(view, signal, node)
            part.tooltip, part.lines = shortened(text, 300), captions.formula_lines(text)
            for sign, name in inputs:
                feeds[name].sinks.append(part.add_input(sign))
            self.results[exprs] = self._net(part.add_output(), signal)
        part = self.results[exprs].source.part
        part.serves.append(pin.part)
        part.is_marked |= bool(marked)
        for net in marked:
            net.marked += [sink for sink in net.sinks if sink.part is part]
        self._join(self.results[exprs], pin, bool(marked))
