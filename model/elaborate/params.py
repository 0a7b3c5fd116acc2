"""The params of one instance of a diagram: their values, their ranges, and their overrides."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from flatloop.model import limits
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.elaborate.dimensions import dimension_of, tagged
from flatloop.model.elaborate.tunables import Tunables
from flatloop.model.elaborate.values import (
    Shape,
    Value,
    as_list,
    each,
    element_names,
    evaluate,
    fitted,
    named,
    quantity,
    scalars,
    shape_of,
    within_limits,
)
from flatloop.model.errors import InputError, Position, Problems, suggest
from flatloop.model.ir.expr import PI, Expr, as_real, symbol, untagged
from flatloop.model.ir.model import Tunable
from flatloop.model.ir.notation import show_number
from flatloop.model.parse.diagram import Declaration, ParsedDiagram
from flatloop.model.parse.document import Mapping, Node, Scalar, Sequence, as_text, is_null
from flatloop.model.parse.lint import note_lost_unit
from flatloop.model.parse.syntax import parse, split_quantity
from flatloop.model.units import Dimension, Unit, parse_unit, require_fit, si_unit

_UNBOUNDED = ("inf", ".inf", "+inf", "+.inf", "-inf", "-.inf")


@dataclass(frozen=True)
class Binding:
    """A value that comes from outside a diagram, with the params that its expression can read."""

    node: Node
    params: Params | None  # None: the diagram's own
    keeps_range: bool  # an option sets a new default; a parent diagram fixes the value


class Params:
    allows_prev = False

    def __init__(
        self, diagram: ParsedDiagram, prefix: str, bindings: dict[str, Binding], tunables: Tunables,
        problems: Problems,
    ) -> None:  # fmt: skip
        self.diagram, self.prefix, self.bindings = diagram, prefix, bindings
        self.tunables, self.problems = tunables, problems
        self._values: dict[str, Value | None] = {}
        self._open: list[str] = []

    def has(self, name: str) -> bool:
        return name in self.diagram.params

    def members(self, group: str) -> list[str]:
        return [
            n.removeprefix(f"{group}.") for n in self.diagram.params if n.startswith(f"{group}.")
        ]

    def origin(self, name: str) -> Position:
        """Finds where a param's value was written, however many diagrams have handed it down."""
        binding, declared = self.bindings.get(name), self.diagram.params[name]
        if binding is None:
            return declared.keys.entries.get("value", declared.keys).position
        node, outer = binding.node, binding.params
        if outer and isinstance(node, Scalar) and outer.has(node.text):
            return outer.origin(node.text)
        return node.position

    def value(self, name: str, position: Position) -> Value:
        if name == "pi":
            return PI
        if not self.diagram.params:
            hint = "Write a number, or a quantity such as `10 ms`. A value can read only params."
            raise InputError(f"'{name}' is neither a number nor a param", position, hint)
        if not self.has(name):
            hint = suggest(name, self.diagram.params) + " A value can read only params."
            raise InputError(f"there is no param '{name}'", position, hint)
        if name in self._open:
            cycle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(
                f"params depend on each other: {cycle}", position, "Give one a number."
            )
        if len(self._open) > limits.EXPRESSION_DEPTH:
            cause = f"params rest on later ones, past the limit of {limits.EXPRESSION_DEPTH} deep"
            raise InputError(cause, position, "Declare each before those that use it.")
        if name not in self._values:
            self._open.append(name)
            self._values[name] = None
            with self.problems.gather(self.diagram.params[name].position):
                self._values[name] = self._declared(self.diagram.params[name])
            self._open.pop()
        if (value := self._values[name]) is None:
            raise InputError.of(())
        return value

    def evaluate(self, node: Node) -> Value:
        """Reads a number, a quantity, an expression of params, or a list of these."""
        problems = Problems()
        with problems.gather(node.position):
            return each(_settled, self._evaluated(node))
        raise InputError.of(problems)

    def _evaluated(self, node: Node) -> Value:
        if isinstance(node, Sequence):
            return as_list([self.evaluate(item) for item in node.items])
        if (whole := split_quantity(node)) and _is_unit(whole.value, self):
            return quantity(whole)
        return evaluate(parse(node), self)

    def constants(self, node: Node, shape: Shape, unit: Unit | None, what: str) -> list[Expr]:
        """Reads constant values for something that has been declared with `unit`."""
        problems = Problems()
        with problems.gather(node.position):
            values = fitted(self.evaluate(node), shape, what)
            return [self.tunables.constant(_in_unit(item, unit, what), what) for item in values]
        raise InputError.of(problems)

    def bounds(
        self, node: Node | None, shape: Shape, unit: Unit | None
    ) -> list[tuple[Expr | None, Expr | None]]:
        """Returns the `range` of each element. An end that is null or infinite is None."""
        count = len(element_names("", shape))
        if node is None:
            return [(None, None)] * count
        if not isinstance(node, Sequence) or len(node.items) != 2:
            raise InputError("a range has two ends", node.position, "Write it as [low, high].")
        ends: list[list[Expr | None]] = [
            [None] * count if _is_open(end) else [*self.constants(end, shape, unit, "a range")]
            for end in node.items
        ]
        pairs = list(zip(ends[0], ends[1], strict=True))
        texts = [end.text.lower() if isinstance(end, Scalar) else "" for end in node.items]
        inverted = texts[0] in _UNBOUNDED[:4] or texts[1] in _UNBOUNDED[4:]
        if inverted or any(a and b and exact_value(a) > exact_value(b) for a, b in pairs):
            raise InputError("this range is empty", node.position, "Put the lower end first.")
        return pairs

    def unit(self, keys: Mapping, *measured: Node | None) -> Unit | None:
        """Returns the `unit` key, or else the first unit that a value in `measured` has."""
        if (node := keys.get("unit")) is not None:
            try:
                return parse_unit(as_text(node, "'unit'"))
            except InputError as error:
                raise error.at(node.position) from None
        for item in measured:
            for part in item.items if isinstance(item, Sequence) else (item,) if item else ():
                if not _is_open(part) and (dimension := _dimension(self.evaluate(part))):
                    return si_unit(dimension)
        return None

    def _declared(self, param: Declaration) -> Value:
        name, keys, binding = self.prefix + param.name, param.keys, self.bindings.get(param.name)
        node = binding.node if binding else keys.require("value", "Give the param a value.")
        if binding:
            note_lost_unit(keys, node, self.problems)
        value = ((binding and binding.params) or self).evaluate(node)
        unit = self.unit(keys, keys.get("range"), keys.get("value") if binding else None)
        if unit is None and (dimension := _dimension(value)):
            unit = si_unit(dimension) if isinstance(value, Expr) else None
        before = len(self.problems)
        with self.problems.gather(node.position):
            if unit and (keys.get("unit") or isinstance(value, Expr)):
                value = each(lambda item: _in_unit(item, unit, f"param '{name}'"), value)
            bounds = self.bounds(keys.get("range"), shape_of(value), unit)
            self._require_within(value, bounds, name)
        if len(self.problems) > before:
            raise InputError.of(())
        if self.tunables.frees(name):
            value = self.tunables.free(name, value, param.position)
            self._require_within(value, bounds, name)
        elif keys.get("range") and (binding is None or binding.keeps_range):
            value = self._tunable(param, value, bounds, unit)
        return self.tunables.traced(
            name, value, self.origin(param.name), not (binding and binding.params)
        )

    def _require_within(
        self, value: Value, bounds: list[tuple[Expr | None, Expr | None]], name: str
    ) -> None:
        for item, (low, high) in zip(scalars(value), bounds, strict=True):
            if low is None and high is None and not item.is_constant:
                continue
            for sample in self.tunables.samples(item):
                if sample is None:
                    cause = f"param '{name}' is not a finite number"
                    raise InputError(cause, hint="Check its divisions, roots and powers.")
                if not is_within(sample, low, high):
                    limit = show_range(low, high)
                    cause = f"'{name}' = {show_number(sample)} is outside its range {limit}"
                    raise InputError(
                        cause, hint="The proofs cover only that range: keep to it, or widen it."
                    )

    def _tunable(
        self, param: Declaration, value: Value, bounds: list[tuple[Expr | None, Expr | None]],
        unit: Unit | None,
    ) -> Value:  # fmt: skip
        name, shape = self.prefix + param.name, shape_of(value)
        key = f"{name}@param" if self.prefix and param.name in self.diagram.outputs else name
        text = param.keys.get("description")
        names = zip(element_names(name, shape), element_names(key, shape), strict=True)
        for (shown, own), item, (low, high) in zip(names, scalars(value), bounds, strict=True):
            if low is None or high is None or len(shape) > 1:
                cause = "a tunable param is a scalar or a vector, with a finite range"
                raise InputError(cause, hint="Give both ends of the range, or remove it.")
            start = self.tunables.constant(item, f"the value of '{name}'")
            description = as_text(text, "'description'").strip() if text else ""
            self.tunables.parameters[own] = Tunable(
                shown, own, start, low, high, param.position, unit, description
            )
        return named(key, shape, lambda n: tagged(symbol(n), unit.dimension if unit else None))


def is_within(value: Fraction, low: Expr | None, high: Expr | None) -> bool:
    """Compares as doubles, as generated code does, so `pi/2` is within a range up to `90 deg`."""
    above = low is None or float(exact_value(low)) <= float(value)
    return above and (high is None or float(value) <= float(exact_value(high)))


def show_range(low: Expr | None, high: Expr | None) -> str:
    ends = (
        show_number(exact_value(low)) if low else "-inf",
        show_number(exact_value(high)) if high else "inf",
    )
    return f"[{ends[0]}, {ends[1]}]"


def _settled(expr: Expr) -> Expr:
    """Folds the constants, and leaves one unit tag on the outside."""
    return tagged(
        untagged(as_real(within_limits(expr)), keeps_formulas=True), dimension_of(expr, {})
    )


def _dimension(value: Value) -> Dimension | None:
    return next((item.value for item in scalars(value) if item.op == "unit"), None)


def _is_open(end: Node) -> bool:
    return is_null(end) or (isinstance(end, Scalar) and end.text.lower() in _UNBOUNDED)


def _is_unit(text: str, params: Params) -> bool:
    """`2 m` is a length even beside a mass called m, but `2 s * m` is read as an expression."""
    if any(params.has(word) for word in text.split()[1:]) and any(s in text for s in (" *", " /")):
        return False
    try:
        parse_unit(text)
    except InputError:
        return False
    return True


def _in_unit(expr: Expr, unit: Unit | None, what: str) -> Expr:
    if unit is None:
        return expr
    if expr.op == "unit":
        require_fit(expr.value, unit.dimension, what)
        return expr
    if not unit.is_si and not (expr.op == "number" and expr.value == 0):
        cause = f"in {what}, a bare number could be in {unit.text} or in {unit.si}"
        raise InputError(cause, hint=f"Write the unit beside the number, as in `5 {unit.text}`.")
    return tagged(expr, unit.dimension)
