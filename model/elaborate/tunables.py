"""The tunable params of a whole model, and the places that need a constant instead."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.elaborate.dimensions import dimension_of, tagged
from flatloop.model.elaborate.values import Value
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.expr import Expr, node, number, substitute, symbol, symbols_in, untagged
from flatloop.model.ir.model import Tunable
from flatloop.model.ir.provenance import NamedConstant
from flatloop.model.units import si_unit

_MOST_CORNERS = 256


class StructuralError(InputError):
    """The params in `names` were to be made tunable, but they shape the diagram."""

    names: tuple[str, ...] = ()


@dataclass
class Tunables:
    # Params and `block.param` settings that a sweep wants tunable, with their ranges in SI.
    freed: dict[str, tuple[Fraction, Fraction]] = field(default_factory=dict)
    parameters: dict[str, Tunable] = field(default_factory=dict)  # by symbol
    structural: set[str] = field(default_factory=set)  # tunable, yet needed as constants
    named: dict[str, NamedConstant] = field(default_factory=dict)

    def traced(self, name: str, value: Value, position: Position, is_own_name: bool) -> Value:
        """Gives a name to each constant in `value`, which later arithmetic keeps track of.

        A constant that is just another named one keeps that name. So does one that is computed from
        named ones, unless the user chose `name` for it (`is_own_name`).
        """
        if not isinstance(value, Expr):
            items = enumerate(value)
            return tuple(self.traced(f"{name}[{i}]", x, position, is_own_name) for i, x in items)
        inner, dimension = (value.args[0], value.value) if value.op == "unit" else (value, None)
        is_alias = inner.formula is not None and inner.formula.op == "symbol"
        if not inner.is_constant or is_alias or (inner.is_tagged and not is_own_name):
            return value
        while name in self.named:  # a group of params may be called like a block
            name += "'"
        plain = untagged(inner)
        self.named[name] = NamedConstant(name, plain, position, dimension and si_unit(dimension))
        return tagged(node(plain.op, plain.args, plain.value, symbol(name)), dimension)

    def constant(self, expr: Expr, what: str) -> Expr:
        """Requires `expr` to be a finite constant, and returns it without its unit."""
        plain = untagged(expr)
        if names := [self.parameters[name].name for name in symbols_in(plain)]:
            self.structural.update(names)
            cause = f"{what} must be constant, but '{names[0]}' is tunable"
            raise InputError(cause, hint="Remove that param's range, or use another param.")
        if value_of(plain) is None:
            raise InputError(
                f"{what} is not a finite number", hint="Check its divisions and roots."
            )
        return plain

    def samples(self, expr: Expr) -> Iterator[Fraction | None]:
        """Yields the values of `expr` at the defaults and at the corners of the ranges.

        This finds ordinary mistakes, and proves nothing.
        """
        plain = untagged(expr)
        read = [self.parameters[name] for name in symbols_in(plain)]
        corners = itertools.product(*((item.low, item.high) for item in read)) if read else ()
        for point in ([item.value for item in read], *itertools.islice(corners, _MOST_CORNERS)):
            values = {item.symbol: value for item, value in zip(read, point, strict=True)}
            yield value_of(substitute(plain, values))

    def frees(self, name: str) -> bool:
        """Tells whether this value, or an element of it, is to be made tunable."""
        return any(key == name or key.startswith(f"{name}[") for key in self.freed)

    def free(self, name: str, value: Value, position: Position) -> Value:
        """Returns `value` as a tunable param if a sweep asked for that, and else unchanged."""
        if not self.frees(name):
            return value
        if not isinstance(value, Expr):
            if name in self.freed:
                cause = f"'{name}' is a list, and cannot be varied"
                raise InputError(cause, hint=f"Name one element, as in {name}[0].")
            return tuple(self.free(f"{name}[{i}]", x, position) for i, x in enumerate(value))
        if name not in self.freed:
            return value
        low, high = map(number, self.freed[name])
        dimension, key = dimension_of(value, {}), f"{name}@param"
        unit = si_unit(dimension) if dimension else None
        self.parameters[key] = Tunable(name, key, low, low, high, position, unit)
        return tagged(symbol(key), dimension)
