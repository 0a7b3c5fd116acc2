"""Reads the checks that a numerical search decides: `simulated` and `margins`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from flatloop.model import limits
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.elaborate.check_names import names_in
from flatloop.model.elaborate.check_reader import CheckReader
from flatloop.model.elaborate.dimensions import dimension_of
from flatloop.model.elaborate.force import forced_values
from flatloop.model.elaborate.scope import VisibleNames
from flatloop.model.elaborate.values import evaluate, fitted, scalars
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.claims import (
    REDUCTIONS,
    Margins,
    Measure,
    Scenario,
    Simulated,
    Varied,
    measure_symbol,
)
from flatloop.model.ir.expr import (
    TRUE,
    Expr,
    as_real,
    combine,
    substitute,
    symbol,
    symbols_in,
    untagged,
)
from flatloop.model.parse.document import Mapping, Node, Scalar, Sequence, as_items, as_mapping
from flatloop.model.parse.load import check_own_name
from flatloop.model.parse.syntax import Syntax, parse
from flatloop.model.units import (
    DIMENSIONLESS,
    RADIAN,
    SECOND,
    Dimension,
    Unit,
    require_fit,
    si_unit,
)

MARGINS_KEYS = ("at", "gain", "phase", "delay")
SCENARIO_KEYS = ("vary", "force", "duration")
MOST_VARIED = 24
_MARGIN_UNITS = {"gain": DIMENSIONLESS, "phase": RADIAN, "delay": SECOND}
_EXAMPLE = 'Compare a metric with a limit, as in "max(abs(plant.x)) <= 2".'


class NumericalReader:
    """Reads one check. The scenario comes first, because the claim can read its variables."""

    def __init__(self, reader: CheckReader, keys: Mapping) -> None:
        self.reader, self.keys, self.scope = reader, keys, reader.scope
        self.dimensions = reader.dimensions = dict(reader.dimensions)
        self.measures: list[Measure] = []
        self.forced: dict[str, Expr] = {}
        self.varied: list[Varied] = []
        self.texts: Iterator[str] = iter(())  # of the metrics that are still to be read

    def scenario(self) -> Scenario:
        ranges = as_mapping(self.keys.get("vary"), "'vary'")
        if len(ranges.entries) > MOST_VARIED:
            cause = f"`vary` passes the limit of {MOST_VARIED} names"
            raise InputError(cause, ranges.position, "Split the check into several.")
        for name, position in ranges.key_positions.items():
            with self.reader.noting(position):
                self.varied.append(self.one_range(name, ranges.entries[name], position))
        self.reader.part(self.keys.get("force"), self.force, None)
        node = self.keys.get("duration") or self.scope.diagram.document.get("duration")
        duration = self.reader.part(node, self.duration, None)
        return Scenario(tuple(self.varied), tuple(self.forced.items()), duration)

    def duration(self, node: Node) -> Fraction:
        seconds = self.scope.seconds(node, "the duration")
        if not 0 <= seconds / self.scope.draft.step <= limits.TICKS:
            cause = f"the duration is negative, or passes the limit of {limits.TICKS} ticks"
            raise InputError(cause, hint="Change it, or the step.")
        return seconds

    def amount(self, node: Node, what: str) -> tuple[Fraction, Dimension | None]:
        """Returns a value in SI, and its dimension. A tunable param counts with its value."""
        (expr,) = fitted(self.scope.params.evaluate(node), (), what)
        if (value := self.present_value(expr)) is None:
            raise InputError(f"{what} is not a finite number", node.position, "Give a number.")
        return value, dimension_of(expr, {})

    def present_value(self, expr: Expr) -> Fraction | None:
        own = {name: item.value for name, item in self.scope.draft.tunables.parameters.items()}
        return value_of(substitute(untagged(expr), own))

    def own_value(self, full_name: str) -> float | None:
        """Finds the value of a param of any diagram, or of a block's parameter."""
        draft, (name, _, index) = self.scope.draft, full_name.removesuffix("]").partition("[")
        block, _, key = name.rpartition(".")
        value = draft.instances[block].settings.get(key) if block in draft.instances else None
        for scope in draft.scopes.values():
            if name.startswith(scope.prefix) and scope.params.has(own := name[len(scope.prefix) :]):
                value = scope.params.value(own, self.keys.position)
        if isinstance(value, tuple) and index.isdecimal() and int(index) < len(value):
            value = value[int(index)]
        found = self.present_value(value) if isinstance(value, Expr) else None
        return None if found is None else float(found)

    def one_range(self, name: str, node: Node, position: Position) -> Varied:
        if not isinstance(node, Sequence) or len(node.items) != 2:
            raise InputError("a range has two ends", node.position, "Write it as [low, high].")
        (low, first), (high, second) = (self.amount(end, "a range") for end in node.items)
        require_fit(second, first, "the upper end")
        if (low and second and not first) or (high and first and not second):
            raise InputError("one end has no unit", node.position, "Write the unit beside each.")
        if low > high:
            raise InputError("this range is empty", node.position, "Put the lower end first.")
        scope, base, dimension = self.scope, name.partition("[")[0], first or second
        found = Varied(scope.prefix + name, low, high, position, _si(dimension))
        if base in scope.diagram.inputs:
            (port, *more) = scalars(evaluate(parse(Scalar(name, position)), self.names()))
            if more:
                hint = f"Name one element, as in {name}[0]."
                raise InputError(f"'{name}' is a vector, and cannot be varied", hint=hint)
            if not scope.path:
                return found
            require_fit(dimension, self.dimensions.get(port.value), f"'{name}'")
            found = self.new_variable(found, base)  # its parent's wire gives way to this
            self.forced[port.value] = symbol(found.name)
            return found
        if "." in name or scope.params.has(base):
            return replace(found, own=self.own_value(found.name))  # a wrong name shows at a build
        if not self.is_forced_with(name):
            raise self.names().unknown(name, position)
        check_own_name(name, position)
        found = self.new_variable(found, name)
        self.reader.variables[name] = symbol(found.name)
        return found

    def is_forced_with(self, name: str) -> bool:
        values = as_mapping(self.keys.get("force"), "'force'").entries.values()
        return any(found.value == name for node in values for found in names_in(parse(node)))

    def new_variable(self, varied: Varied, name: str) -> Varied:
        top = self.scope.draft.scopes[""].diagram
        taken = {*top.inputs, *top.outputs, *top.blocks, *top.params}
        while name in taken or any(name == other.name for other in self.varied):
            name += "_"
        self.dimensions[name] = varied.unit.dimension if varied.unit else None
        return replace(varied, name=name, is_new=True)

    def names(self) -> VisibleNames:
        return VisibleNames(self.scope, "output", self.reader.variables)

    def force(self, node: Node) -> None:
        for name, value, at in forced_values(self.names(), node, self.reader.noting):
            with self.reader.noting(at):
                require_fit(
                    dimension_of(value, self.dimensions), self.dimensions.get(name), f"'{name}'"
                )
                self.forced[name] = untagged(value)

    def margins(self) -> Margins:
        body = as_mapping(self.keys.get("margins"), "'margins'")
        body.reject_unknown(MARGINS_KEYS, "`margins`", self.scope.draft.problems)
        signals = self.reader.some(body, "at", "signal")
        if len(signals) > 1:
            hint = "Name one element, as in u[0], and write a check for each."
            raise InputError("a loop is broken at one signal", body.entries["at"].position, hint)
        wanted = {key: self.margin(key, node) for key in _MARGIN_UNITS if (node := body.get(key))}
        return Margins(signals[0] if signals else "", **wanted)

    def margin(self, key: str, node: Node) -> float:
        value, dimension = self.amount(node, f"'{key}'")
        with self.reader.noting(node.position):
            require_fit(dimension, _MARGIN_UNITS[key], f"'{key}'")
            if key == "gain" and value < 1:
                raise InputError("a gain margin is a factor of 1 or more", hint="6 dB is 2.")
            if value < 0:
                raise InputError("a margin cannot be negative", hint="Change its sign.")
            if key == "phase" and value > math.pi:
                hint = "A bare number is in radians: write it as in `30 deg`."
                raise InputError("a phase margin is at most 180 deg", hint=hint)
        return float(value)

    def simulated(self) -> Simulated:
        if not (items := as_items(self.keys.get("simulated"))):
            raise InputError("the condition is missing", hint=_EXAMPLE)
        parts = [x for item in items for x in self.reader.part(item, self.conditions, [TRUE])]
        return Simulated(combine("and", parts), tuple(self.measures))

    def conditions(self, node: Node) -> list[Expr]:
        before, self.texts = len(self.measures), _metrics_in(node)
        tree = self.without_metrics(parse(node))
        found = self.reader.expressions_of(tree, node.position)
        has_metric = any(measure.text for measure in self.measures[before:])
        if not has_metric or not all(expr.is_truth for expr in found):
            raise InputError("this is not a condition on metrics", node.position, _EXAMPLE)
        results = {measure_symbol(index).value for index in range(len(self.measures))}
        if moving := [name for name in symbols_in(*found) if name not in results]:
            label = self.scope.draft.all_labels().get(moving[0], moving[0])
            cause = f"'{label}' changes during a run, and is in no metric"
            raise InputError(cause, node.position, f"Put one of {', '.join(REDUCTIONS)} around it.")
        return found

    def without_metrics(self, tree: Syntax) -> Syntax:
        """Replaces each outermost metric by a name that stands for its result.

        A limit that reads a param or an input is measured too, since it can differ between runs.
        """
        is_metric = tree.kind == "call" and tree.value in REDUCTIONS and len(tree.children) == 1
        if not is_metric and not self.is_steady(tree):
            indexed = tree.kind == "index"
            children = (
                x if i and indexed else self.without_metrics(x) for i, x in enumerate(tree.children)
            )
            return replace(tree, children=tuple(children))
        start = len(self.reader.tagged)
        self.reader.expressions_of(tree.children[0] if is_metric else tree, tree.position)
        exprs, name = self.reader.tagged[start:], f"@metric{len(self.measures)}"
        text = next(self.texts, tree.value) if is_metric else ""
        results = tuple(
            self.measured(
                tree.value if is_metric else "final",
                expr,
                text + f"[{i}]" * bool(text and exprs[1:]),
            )
            for i, expr in enumerate(exprs)
        )
        self.reader.variables[name] = results if results[1:] else results[0]
        return Syntax("name", tree.position, (), name)

    def is_steady(self, tree: Syntax) -> bool:
        name = tree.children[0] if tree.kind == "index" else tree
        if name.kind != "name":
            return False
        is_varied = any(name.value == x.name.partition("[")[0] for x in self.varied)
        return is_varied or name.value in self.reader.variables or self.scope.params.has(name.value)

    def measured(self, reduction: str, expr: Expr, text: str) -> Expr:
        result, dimension = measure_symbol(len(self.measures)), dimension_of(expr, self.dimensions)
        self.dimensions[result.value] = dimension
        unit = _si(dimension)
        self.measures.append(Measure(reduction, as_real(untagged(expr)), text, unit))
        return result


def _si(dimension: Dimension | None) -> Unit | None:
    return si_unit(dimension) if dimension else None


def _metrics_in(node: Node) -> Iterator[str]:
    """Yields the text of each outermost metric, since a syntax tree does not keep it."""
    text, end = " ".join(node.text.split()) if isinstance(node, Scalar) else "", 0
    for call in re.finditer(rf"(?<![\w.])({'|'.join(REDUCTIONS)}) ?\(", text):
        depth = 0
        for place, character in enumerate(text[call.end() :] * (call.start() >= end), call.end()):
            depth += (character in "([") - (character in ")]")
            if depth < 0:
                end = place + 1
                yield text[call.start() : end]
            if depth < 0 or (character == "," and not depth):
                break
