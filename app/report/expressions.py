"""Reads the expressions of plots, which can name a model's outputs, inputs, params and signals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from flatloop.model.elaborate.dimensions import dimension_of
from flatloop.model.elaborate.instances import Elaborator
from flatloop.model.elaborate.params import Params
from flatloop.model.elaborate.scope import ModelDraft
from flatloop.model.elaborate.tunables import Tunables
from flatloop.model.elaborate.values import (
    Value,
    element_names,
    evaluate,
    fitted,
    scalars,
    shape_of,
    within_limits,
)
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.ir.expr import PI, TIME, Expr, substitute, symbol, untagged
from flatloop.model.ir.fields import field_shape, fields_of, nested
from flatloop.model.ir.model import Delay, Model, ModelInput, ModelState, Signal
from flatloop.model.parse.document import Node, Scalar
from flatloop.model.parse.syntax import parse
from flatloop.model.parse.yaml_reader import from_python
from flatloop.model.source import Source
from flatloop.model.units import Dimension, Unit


def signal_units(model: Model) -> dict[str, Unit | None]:
    """Returns the unit of every scalar that a run can record."""
    groups = model.signals.values(), model.states.values(), model.delays.values(), model.inputs
    return {item.name: item.unit for group in groups for item in group}


class ExpressionReader:
    allows_prev = False

    def __init__(self, source: Source, model: Model) -> None:
        self.source, self.model = source, model
        self.units = signal_units(model)
        self.dimensions = {name: unit.dimension for name, unit in self.units.items() if unit}
        self.outputs = fields_of(model.outputs)
        self.signals: dict[str, Value] = {}
        for name, items in self.outputs.items():
            self.signals[name] = nested([symbol(x.signal) for x in items], field_shape(name, items))
        inner: list[Signal | ModelState | Delay | ModelInput] = [
            *model.signals.values(),
            *model.inputs,
        ]
        inner += [*model.states.values(), *model.delays.values()]
        for name, members in fields_of(inner).items():
            if name not in model.labels:
                symbols = [symbol(member.name) for member in members]
                self.signals[name] = nested(symbols, field_shape(name, members))

    @cached_property
    def params(self) -> Params:
        given = {
            n: from_python(x, Position(f"--set {n}")) for n, x in self.source.overrides.items()
        }
        elaborator = Elaborator(ModelDraft(Tunables()), self.source.library.block_types, given)
        return elaborator.params(self.source.written, "", {})

    def has(self, name: str) -> bool:
        return name in ("t", "pi") or name in self.signals or name in self.source.written.params

    def value(self, name: str, position: Position) -> Value:
        if name in ("t", "pi"):
            return TIME if name == "t" else PI
        if name in self.source.written.params:
            return self.params.value(name, position)
        if name in self.signals:
            return self.signals[name]
        if name in self.model.instances:
            own = [f"{name}.{output}" for output in self.model.instances[name].outputs]
            hint = f"Name one of its signals: {', '.join(own[:20])}."
            raise InputError(f"'{name}' is a block, not a signal", position, hint)
        hint = suggest(name, [*self.signals, *self.source.written.params])
        raise InputError(f"unknown name '{name}'", position, hint)

    def elements(self, label: str, nodes: Sequence[Node]) -> dict[str, tuple[Expr, ...]]:
        """Returns the label of each element, with its expression in each of `nodes`.

        A scalar is repeated to match a vector.
        """
        values = [evaluate(parse(node), self) for node in nodes]
        shape = max(map(shape_of, values))
        tuned = {item.symbol: item.value for item in self.model.parameters}
        columns = [
            [substitute(untagged(within_limits(x)), tuned) for x in fitted(value, shape, label)]
            for value in values
        ]
        return dict(zip(element_names(label, shape), zip(*columns, strict=True), strict=True))

    def dimension(self, node: Node) -> Dimension | None:
        found = (dimension_of(x, self.dimensions) for x in scalars(evaluate(parse(node), self)))
        return next((dimension for dimension in found if dimension), None)

    def own_unit(self, node: Node) -> Unit | None:
        """Returns the unit of the signal that `node` names, or None for any other expression."""
        name = node.text if isinstance(node, Scalar) else ""
        if outputs := self.outputs.get(name.partition("[")[0]):
            return outputs[0].unit
        return (
            self.units.get(name) or self.units.get(f"{name}[0]") or self.units.get(f"{name}[0][0]")
        )
