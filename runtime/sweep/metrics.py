"""Metrics such as `rms(error)`: an expression, and how its values over a run become one number."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from flatloop.model.elaborate.dimensions import dimension_of
from flatloop.model.elaborate.values import Value, evaluate, within_limits
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.ir.claims import REDUCTIONS
from flatloop.model.ir.expr import PI, TIME, ZERO, Expr, as_real, symbol, symbols_in, untagged
from flatloop.model.ir.fields import field_shape, fields_of, nested
from flatloop.model.ir.model import (
    EVERY_TICK,
    Model,
    ModelInput,
    ModelOutput,
    ModelState,
    Signal,
)
from flatloop.model.parse import document
from flatloop.model.parse.diagram import Declaration, ParsedDiagram
from flatloop.model.parse.syntax import Syntax, parse
from flatloop.model.units import Unit, si_unit

_FORM = 'Write one of rms, mean, min, max or final around an expression, as in "rms(error)".'
_NAMED = re.compile(r"([^=(]*)=(?!=)(.*)", re.S)
_PARAM = "param "  # starts the name of an output that only brings a param's value out


@dataclass(frozen=True)
class Metric:
    name: str
    reduction: str
    tree: Syntax


def read_metrics(
    given: str | Iterable[str] | Mapping[str, str], option: str = "--metric"
) -> list[Metric]:
    """Parses metrics, given as `rms(x)`, as `NAME=rms(x)`, or as a mapping from name to text."""
    if isinstance(given, Mapping):
        pairs = [(str(name), str(text)) for name, text in given.items()]
    else:
        texts = [given] if isinstance(given, str) else [str(text) for text in given]
        pairs = [(m[1], m[2]) if (m := _NAMED.fullmatch(x)) else (x, x) for x in texts]
    if not pairs:
        raise InputError("there is no metric to measure", Position(option), _FORM)
    return [_metric(" ".join((name.strip() or text).split()), text, option) for name, text in pairs]


def _metric(name: str, text: str, option: str) -> Metric:
    text = " ".join(text.split())
    at = Position(option, 1, 1, text)
    call = re.fullmatch(r"(\w+) ?\((.*)\)", text)
    if not call or not _is_one_argument(call[2]):
        raise InputError(f"'{text[:80]}' is not a metric", Position(option), _FORM)
    if call[1] not in REDUCTIONS:
        raise InputError(f"there is no metric '{call[1]}'", at, _FORM)
    return Metric(name, call[1], parse(document.Scalar(call[2], at.shifted(call.start(2)))))


def _is_one_argument(text: str) -> bool:
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if depth < 0 or (character == "," and not depth):
            return False
    return bool(text.strip())


def _names_in(tree: Syntax) -> Iterator[str]:
    pending = [tree]
    while pending:
        part = pending.pop()
        pending += part.children
        if part.kind == "name":
            yield part.value


def showing_params(diagram: ParsedDiagram, metrics: Sequence[Metric]) -> ParsedDiagram:
    """Adds an output for each param that a metric reads.

    Flattening replaces a constant param by its value, so a metric could not find it by name.
    """
    outputs = dict(diagram.outputs)
    for name in (name for metric in metrics for name in _names_in(metric.tree)):
        if name in diagram.params:
            at = diagram.params[name].position
            keys = document.Mapping({"value": document.Scalar(name, at)}, {"value": at}, at)
            outputs[_PARAM + name] = Declaration(_PARAM + name, keys, at)
    return replace(diagram, outputs=outputs)


def measuring(model: Model, metrics: Sequence[Metric]) -> Model:
    """Returns the model with the metrics' expressions as its only outputs.

    Every other signal is kept, so it can still fault.
    """
    names, signals, outputs = _Names(model), dict(model.signals), []
    labels = dict(model.labels)
    for index, metric in enumerate(metrics):
        at = metric.tree.position
        try:
            value = evaluate(metric.tree, names)
            if not isinstance(value, Expr):
                hint = "Take one element, as in x[0], or join them with sum or dot."
                raise InputError(f"'{metric.name}' measures a vector", hint=hint)
            expr, unit = within_limits(as_real(untagged(value))), names.unit_of(value)
        except InputError as error:
            raise error.at(at) from None
        own = f"{metric.name}@metric{index}"
        labels[own] = metric.name
        signals[own] = Signal(own, expr, "", "output", EVERY_TICK, None, at)
        outputs.append(ModelOutput(f"metric{index}", own, ZERO, at, unit))
    return replace(model, signals=signals, outputs=tuple(outputs), labels=labels)


class _Names:
    """The names that a metric can read. Outputs come before params, inputs and inner signals."""

    allows_prev = False

    def __init__(self, model: Model) -> None:
        inner: list[ModelInput | Signal | ModelState] = [
            *model.inputs,
            *model.signals.values(),
            *model.states.values(),
        ]
        self.units = {item.name: item.unit for item in inner}
        self.values: dict[str, Value] = {"t": TIME, "pi": PI}
        for name, items in fields_of(
            ModelOutput(n, n, ZERO, Position("")) for n in self.units
        ).items():
            if name not in model.labels:
                self.values[name] = _value(name, items)
        for name, items in reversed(fields_of(model.outputs).items()):
            self.values[name.removeprefix(_PARAM)] = _value(name, items)

    def has(self, name: str) -> bool:
        return name in self.values

    def value(self, name: str, position: Position) -> Value:
        if name not in self.values:
            raise InputError(f"unknown name '{name}'", position, suggest(name, self.values))
        return self.values[name]

    def unit_of(self, expr: Expr) -> Unit | None:
        """Returns the unit of a signal in `expr` with the same dimension, or else the SI unit.

        So if `error` is shown in degrees, `abs(error)` is too.
        """
        known = {name: unit.dimension if unit else None for name, unit in self.units.items()}
        if (dimension := dimension_of(expr, known)) is None:
            return None
        own = (self.units.get(name) for name in symbols_in(expr))
        return next((u for u in own if u and u.dimension == dimension), si_unit(dimension))


def _value(name: str, items: Sequence[ModelOutput]) -> Value:
    value: Value = nested([symbol(item.signal) for item in items], field_shape(name, items))
    return value
