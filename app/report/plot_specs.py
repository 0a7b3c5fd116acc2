"""Reads the `plots` section of a diagram."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flatloop.model.errors import InputError, Problems, suggest
from flatloop.model.ir.expr import TIME, Expr, symbol
from flatloop.model.ir.fields import fields_of
from flatloop.model.ir.model import Model
from flatloop.model.parse.document import Mapping, Node, Scalar, as_items, as_mapping, as_text
from flatloop.model.parse.document import Sequence as SequenceNode
from flatloop.model.source import Source
from flatloop.model.units import Unit, parse_unit, si_unit
from flatloop.report.expressions import ExpressionReader

PLOT_KEYS = ("lines", "bands", "dashed", "unit", "x")
MOST_PLOTS, MOST_LINES = 100, 100
_MOST_UNASKED_PLOTS, _MOST_UNASKED_LINES = 24, 16


@dataclass(frozen=True)
class Curve:
    label: str
    exprs: tuple[Expr, ...]  # one for a line; a band has its low and its high edge
    is_dashed: bool = False


@dataclass(frozen=True)
class PlotSpec:
    title: str
    curves: tuple[Curve, ...]
    unit: Unit | None = None  # The unit in which the plot is shown.
    across: PlotSpec | None = None  # The horizontal axis, as a plot of one line. None is time.

    @property
    def x(self) -> Expr:
        return self.across.curves[0].exprs[0] if self.across else TIME


def read_plots(source: Source, model: Model) -> list[PlotSpec]:
    """Returns the plots that the diagram asks for. Raises one InputError with every problem."""
    section = as_mapping(source.written.document.get("plots"), "'plots'")
    if not section.entries:
        return []
    if len(section.entries) > MOST_PLOTS:
        cause = f"the diagram passes the limit of {MOST_PLOTS} plots"
        raise InputError(cause, section.position, "Put several lines in one plot.")
    problems, plots = Problems(), []
    reader = _PlotReader(ExpressionReader(source, model), problems)
    for title, node in section.entries.items():
        with problems.gather(section.key_positions[title]):
            plots.append(reader.plot(title, node))
    problems.raise_any()
    return plots


def default_plots(source: Source, model: Model) -> list[PlotSpec]:
    """Returns a plot for each output, or for each state if there are no outputs."""
    fields = {
        name: [(item.name, item.signal, item.unit) for item in items]
        for name, items in fields_of(model.outputs).items()
    } or {
        name: [(item.name, item.name, item.unit) for item in items]
        for name, items in fields_of(model.states.values()).items()
    }
    if len(fields) > _MOST_UNASKED_PLOTS:
        note = f"only {_MOST_UNASKED_PLOTS} of {len(fields)} signals are plotted"
        warnings.warn(f"{note}; choose others with `plots`", stacklevel=2)
    plots = []
    for name, members in list(fields.items())[:_MOST_UNASKED_PLOTS]:
        curves = tuple(Curve(label, (symbol(signal),)) for label, signal, _ in members)
        title = name
        if len(curves) > _MOST_UNASKED_LINES:
            title = f"{name} (the first {_MOST_UNASKED_LINES} of {len(curves)})"
        unit = source.display_units.of(name, members[0][2])
        plots.append(PlotSpec(title, curves[:_MOST_UNASKED_LINES], unit))
    return plots


class _PlotReader:
    def __init__(self, reader: ExpressionReader, problems: Problems) -> None:
        self.reader, self.problems = reader, problems

    def plot(self, title: str, node: Node) -> PlotSpec:
        if not isinstance(node, Mapping):
            return self.of_lines(title, node, None)
        node.reject_unknown(PLOT_KEYS, "a plot", self.problems)
        if not (node.get("lines") or node.get("bands")):
            hint = "List its signals under `lines`, as in `lines: {measured: plant.x}`."
            raise InputError(f"plot '{title}' shows nothing", hint=hint)
        lines = list(self.labelled(node.get("lines")))
        bands = list(self.bands(node.get("bands")))
        dashed = self.dashed(node.get("dashed"), [label for label, _ in lines])
        curves = [curve for label, edges in bands for curve in self.curves(label, edges)]
        for label, line in lines:
            curves += self.curves(label, [line], label in dashed)
        nodes = [line for _, line in lines] + [edge for _, edges in bands for edge in edges]
        return self.spec(title, curves, nodes, node.get("unit"), self.across(node.get("x")))

    def of_lines(self, title: str, node: Node, unit: Node | None) -> PlotSpec:
        lines = list(self.labelled(node))
        curves = [curve for label, line in lines for curve in self.curves(label, [line])]
        return self.spec(title, curves, [line for _, line in lines], unit, None)

    def spec(
        self, title: str, curves: list[Curve], nodes: list[Node], unit_node: Node | None,
        across: PlotSpec | None,
    ) -> PlotSpec:  # fmt: skip
        if not nodes:
            raise InputError(f"plot '{title}' shows nothing", hint="Name at least one signal.")
        if len(curves) > MOST_LINES:
            cause = f"plot '{title}' passes the limit of {MOST_LINES} lines"
            raise InputError(cause, hint="Index the vector, as in x[0].")
        unit = shown = _unit(unit_node)
        for node in nodes:
            with self.problems.gather(node.position):
                found = self.reader.dimension(node)
                if found and unit and not found.fits(unit.dimension):
                    cause = f"this is in {found}, but plot '{title}' is in {unit.text}"
                    raise InputError(cause, hint="Give it a plot of its own, or correct the unit.")
                if found and not unit:
                    unit = self.reader.own_unit(node) or si_unit(found)
                    shown = self.reader.source.display_units.of(_label(node), unit)
        return PlotSpec(title, tuple(curves), shown, across)

    def labelled(self, node: Node | None) -> Iterator[tuple[str, Node]]:
        if isinstance(node, Mapping):
            return ((label, line) for label, line in node.entries.items() if node.get(label))
        return ((_label(item), item) for item in as_items(node))

    def bands(self, node: Node | None) -> Iterator[tuple[str, Sequence[Node]]]:
        hint = "Write it as in `bands: {attainable: [low, high]}`."
        if node and not isinstance(node, Mapping):
            raise InputError("each band needs a label", node.position, hint)
        for label, edges in self.labelled(node):
            if isinstance(edges, SequenceNode) and len(edges.items) == 2:
                yield label, edges.items
            else:
                self.problems.add("a band has two edges", edges.position, hint)

    def dashed(self, node: Node | None, labels: list[str]) -> set[str]:
        for item in as_items(node):
            if (label := as_text(item, "a line's label")) not in labels:
                cause = f"this plot has no line '{label}'"
                self.problems.add(cause, item.position, suggest(label, labels))
        return {_label(item) for item in as_items(node)}

    def across(self, node: Node | None) -> PlotSpec | None:
        if node is None:
            return None
        value, unit = node, None
        if isinstance(node, Mapping):
            node.reject_unknown(("value", "unit"), "`x`", self.problems)
            value, unit = node.require("value", "Say what runs across the plot."), node.get("unit")
        across = self.of_lines(_label(value), value, unit)
        if len(across.curves) > 1:
            raise InputError("`x` must be a scalar", value.position, "Index it, as in x[0].")
        return across

    def curves(self, label: str, edges: Sequence[Node], is_dashed: bool = False) -> list[Curve]:
        """Returns one curve for a scalar, and a curve for each element of a vector."""
        with self.problems.gather(edges[0].position):
            elements = self.reader.elements(label, edges)
            return [Curve(name, exprs, is_dashed) for name, exprs in elements.items()]
        return []


def _label(node: Node) -> str:
    return node.text if isinstance(node, Scalar) else "list"


def _unit(node: Node | None) -> Unit | None:
    if node is None:
        return None
    try:
        return parse_unit(as_text(node, "'unit'"))
    except InputError as error:
        raise error.at(node.position) from None
