"""The text of a drawing: in blocks, on wires, and in tooltips."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from flatloop.drawing.view import View
from flatloop.model.display import show_unit
from flatloop.model.ir.model import Instance
from flatloop.model.parse.diagram import BlockSpec
from flatloop.model.parse.document import Mapping, Node, Scalar
from flatloop.model.parse.syntax import NAME
from flatloop.model.state_chart import ChartTransition, StateChart, chart_of
from flatloop.report.text import shortened

_MOST_TOOLTIP_LINES, _WIDEST_LINE, _WIDEST_FORMULA = 24, 28, 22
_MOST_STATE_OUTPUTS = 6
_EQUATION_FORMS = {"state": "{}(0)", "der": "{}′", "next": "next {}", "out": "{}"}


def node_text(node: Node) -> str:
    if isinstance(node, Scalar):
        return node.text
    if isinstance(node, Mapping):
        return f"{{{', '.join(f'{key}: {node_text(x)}' for key, x in node.entries.items())}}}"
    return f"[{', '.join(map(node_text, node.items))}]"


def block_lines(view: View, block: Instance) -> list[str]:
    """Returns a block's type and rate, and its settings or equations if they are few and short."""
    spec, lines = view.spec(block.name), []
    if block.type not in ("equations", spec.name):
        lines.append(shortened(block.type, _WIDEST_LINE))
    if spec.period:
        lines.append(view.rate_text(block.clock))
    is_drawn_apart = block.is_diagram or chart_of(block)
    written = () if is_drawn_apart else _settings(spec, block, ("der", "next", "out"))
    settings = [line for line in written if not re.fullmatch(r"like = .*|(\w+) = \1", line)]
    if len(settings) <= 2 and all(len(line) <= _WIDEST_LINE + 8 for line in settings):
        lines += [shortened(line, _WIDEST_LINE + 8) for line in settings]
    return lines


def block_tooltip(view: View, block: Instance) -> str:
    at, spec = block.position, view.spec(block.name)
    rates = " and ".join(sorted(map(view.rate_text, view.rates(block))))
    lines = [f"{block.name}: {block.type}, {rates}", f"{Path(at.file).name}:{at.line}"]
    lines += [block.description or (spec.diagram.description if spec.diagram else "")]
    lines += list(_settings(spec, block, tuple(_EQUATION_FORMS)))
    kept = lines[:_MOST_TOOLTIP_LINES] + ["…"] * (len(lines) > _MOST_TOOLTIP_LINES)
    return "\n".join(shortened(line, 300) for line in kept if line)


def _settings(spec: BlockSpec, block: Instance, keys: tuple[str, ...]) -> Iterator[str]:
    if chart := chart_of(block):
        yield f"states: {', '.join(chart.names)}"
        yield from (transition_text(chart, transition) for transition in chart.transitions)
        return
    for key, node in spec.settings.entries.items():
        if block.type != "equations" or block.is_diagram:
            yield f"{key} = {node_text(node)}"
        elif key in keys and isinstance(node, Mapping):
            for name, equation in node.entries.items():
                yield f"{_EQUATION_FORMS[key].format(name)} = {node_text(equation)}"


def state_lines(chart: StateChart, index: int) -> list[str]:
    """Returns a state's index and name, and then its outputs."""
    state = chart.states[index]
    outputs = [f"{name} = {node_text(node)}" for name, node in state.outputs.items()]
    kept = outputs[:_MOST_STATE_OUTPUTS] + ["…"] * (len(outputs) > _MOST_STATE_OUTPUTS)
    return [shortened(line, _WIDEST_LINE + 8) for line in (f"{index}: {state.name}", *kept)]


def transition_text(chart: StateChart, transition: ChartTransition) -> str:
    names, sources = chart.names, transition.sources
    is_any = len(sources) == len(names) - 1 > 1 and transition.target not in sources
    start = "any other" if is_any else shortened(", ".join(names[n] for n in sources), 80)
    return (
        f"{start} → {names[transition.target]} when {shortened(node_text(transition.guard), 160)}"
    )


def wire_label(view: View, name: str) -> str:
    """Returns a wire's unit, followed for a vector by its length in brackets."""
    elements = view.elements[name]
    units = {unit.text if (unit := view.units[element]) else "" for element in elements}
    unit_text = shortened(show_unit(units.pop()), 16) if len(units) == 1 else ""
    return f"{unit_text} [{len(elements)}]".strip() if len(elements) > 1 else unit_text


def wire_tooltip(view: View, name: str) -> str:
    return f"{view.model.label(name)}  {wire_label(view, name)}".strip()


def wire_text(view: View, signal: str, node: Node) -> str:
    """Returns a wire's expression as it was written, or the expression that `force` put there."""
    signals = [view.model.signals[element] for element in view.elements[signal]]
    is_forced = any(item.position != node.position for item in signals)
    return ", ".join(view.model.show(x.expr) for x in signals) if is_forced else node_text(node)


def formula_lines(text: str) -> list[str]:
    """Wraps a formula into lines, and drops the block from each name that is unique without it.

    The wires already show which block each signal comes from.
    """
    names = set(re.findall(rf"{NAME}(?:\.{NAME})*", text))
    counts = Counter(name.rpartition(".")[2] for name in names)

    def short(found: re.Match[str]) -> str:
        last = found[0].rpartition(".")[2]
        return last if counts[last] == 1 else found[0]

    brief = re.sub(rf"{NAME}(?:\.{NAME})+", short, shortened(text, 400)).replace("*", "·")
    # A line may break after · or /, but not within a short unit such as N·m.
    spaced = re.sub(r"(?<=[\w)\]]{4})([·/])", "\\1\u200b ", brief)
    lines = textwrap.wrap(spaced, _WIDEST_FORMULA, max_lines=4, placeholder=" …")
    return [re.sub("\u200b ?", "", line) for line in lines]
