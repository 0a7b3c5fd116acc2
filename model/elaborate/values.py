"""Turns a syntax tree into scalar expressions, by looking up names and taking arrays apart."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Protocol, Union, cast

from flatloop.model import limits
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.elaborate import matrices
from flatloop.model.elaborate.dimensions import tagged
from flatloop.model.errors import InputError, Position, Problems, suggest
from flatloop.model.ir.expr import Expr, apply, as_real, combine, node, number, untagged, with_args
from flatloop.model.ir.fields import nested
from flatloop.model.ir.operators import COMPARISONS, FUNCTIONS
from flatloop.model.ir.selection import selected
from flatloop.model.parse.syntax import NAME, Syntax
from flatloop.model.units import parse_unit

Value = Union[Expr, tuple["Value", ...]]  # noqa: UP007 - a recursive alias needs the quoted form
Shape = tuple[int, ...]
_LONGEST_CHAIN = 32
_TRUTHS = {"true": number(1), "false": number(0)}  # unless the diagram has such a name
_ARITIES = {"sum": 1, "prev": 1, "dot": 2, "transpose": 1, "inv": 1, "solve": 2}


class Namespace(Protocol):
    """The names that an expression can read."""

    allows_prev: bool

    def has(self, name: str) -> bool: ...

    def value(self, name: str, position: Position) -> Value: ...


def shape_of(value: Value) -> Shape:
    return () if isinstance(value, Expr) else (len(value), *shape_of(value[0]))


def scalars(value: Value) -> Iterator[Expr]:
    if isinstance(value, Expr):
        yield value
    else:
        for item in value:
            yield from scalars(item)


def element_names(name: str, shape: Shape) -> list[str]:
    if not shape:
        return [name]
    return [n for i in range(shape[0]) for n in element_names(f"{name}[{i}]", shape[1:])]


def named(name: str, shape: Shape, make: Callable[[str], Expr]) -> Value:
    """Makes a value of this shape by calling `make` on the name of each element."""
    if not shape:
        return make(name)
    return tuple(named(f"{name}[{i}]", shape[1:], make) for i in range(shape[0]))


def each(function: Callable[..., Expr], *values: Value) -> Value:
    """Applies `function` element by element. A scalar goes with every element."""
    lengths = sorted({len(value) for value in values if isinstance(value, tuple)})
    if not lengths:
        return function(*values)
    if len(lengths) > 1:
        cause = f"vectors of {lengths[0]} and {lengths[-1]} elements do not match"
        raise InputError(cause, hint="Give them the same length, or index one.")
    rows = (value if isinstance(value, tuple) else (value,) * lengths[0] for value in values)
    return tuple(each(function, *row) for row in zip(*rows, strict=True))


def fitted(value: Value, shape: Shape, what: str) -> list[Expr]:
    """Returns the elements of `value`, which must have this shape. A scalar fills a vector."""
    found = shape_of(value)
    if found == shape or (not shape and math.prod(found) == 1):
        return [as_real(item) for item in scalars(value)]
    if isinstance(value, Expr):
        return [as_real(value)] * math.prod(shape)
    cause = f"{what} takes {describe(shape)}, but gets {describe(found)}"
    raise InputError(cause, hint="Match the sizes: index a vector as x[0], or write a list.")


def describe(shape: Shape) -> str:
    if len(shape) > 1:
        return f"a {' by '.join(map(str, shape))} matrix"
    return f"a vector of {shape[0]}" if shape else "a scalar"


def within_limits(expr: Expr) -> Expr:
    if expr.size > limits.EXPRESSION_NODES or expr.depth > limits.OPERATION_DEPTH:
        cause = (
            f"with its params written out, the expression passes the limit of "
            f"{limits.EXPRESSION_NODES} operations, {limits.OPERATION_DEPTH} deep"
        )
        raise InputError(cause, hint="Split it into several signals.")
    return expr


def evaluate(tree: Syntax, names: Namespace) -> Value:
    """Converts a tree, and tags each quantity with its dimension. It reports every error."""
    if tree.kind == "name":
        if tree.value.lower() in _TRUTHS and not names.has(tree.value):
            return _TRUTHS[tree.value.lower()]
        return names.value(tree.value, tree.position)
    if tree.kind == "number":
        return number(tree.value)
    problems, args = Problems(), []
    for child in tree.children:
        with problems.gather():
            args.append(evaluate(child, names))
    if len(args) == len(tree.children):
        with problems.gather(tree.position):
            return _combined(tree, args, names)
    problems.raise_any()
    raise InputError.of(())


def _combined(tree: Syntax, args: list[Value], names: Namespace) -> Value:
    if tree.kind == "quantity":
        return _quantity(tree, names)
    if tree.kind == "list":
        return as_list(args)
    if tree.kind == "index":
        return _element(*args)
    if tree.kind == "call":
        return _call(tree.value, args, names)
    if tree.kind == "chain":
        return each(partial(_chain, tree.value), *args)
    return each(_power if tree.kind == "pow" else partial(apply, tree.kind), *args)


def quantity(tree: Syntax) -> Expr:
    unit = parse_unit(tree.value)
    return tagged(unit.to_si(number(tree.children[0].value)), unit.dimension)


def _quantity(tree: Syntax, names: Namespace) -> Expr:
    for word in re.findall(NAME, tree.value):
        if names.has(word):
            hint = (
                "To multiply, write `*` with spaces around it. For a unit, make the value a param."
            )
            raise InputError(f"'{word}' could be a unit here, or your own name", hint=hint)
    return quantity(tree)


def as_list(items: list[Value]) -> Value:
    if not items:
        raise InputError("the list is empty", hint="Give it at least one value.")
    shapes = {shape_of(item) for item in items}
    if len(shapes) > 1 or len(shape_of(items[0])) > 1:
        hint = "Write a list of scalars, or a list of equally long lists."
        raise InputError("the items of this list do not form a vector or a matrix", hint=hint)
    if len(items) * math.prod(shapes.pop()) > limits.VECTOR_LENGTH:
        cause = f"the list passes the limit of {limits.VECTOR_LENGTH} values"
        raise InputError(cause, hint="Make it smaller.")
    return each(as_real, tuple(items))


def _element(vector: Value, index: Value) -> Value:
    if not isinstance(index, Expr):
        cause = f"an index must be a scalar, not {describe(shape_of(index))}"
        raise InputError(cause, hint="Write it as in x[0], or P[0][1] for a matrix.")
    if isinstance(vector, Expr):
        raise InputError("this is a scalar, and has no elements", hint="Remove the index.")
    if not index.is_constant:
        return each(lambda *items: selected(items, as_real(index)), *vector)
    place = value_of(untagged(index))
    if place is None or place.denominator != 1:
        raise InputError("an index must be a whole number", hint="Write it as in x[0].")
    if not 0 <= place < len(vector):
        cause = f"index {place} is outside a vector of {len(vector)}"
        raise InputError(cause, hint=f"Use 0 to {len(vector) - 1}.")
    return vector[int(place)]


def _power(base: Expr, exponent: Expr) -> Expr:
    size = value_of(untagged(exponent)) if exponent.is_constant else Fraction(0)
    if size is None or abs(size) > limits.EXPONENT:
        cause = f"the exponent is past the limit of {limits.EXPONENT}"
        raise InputError(cause, hint="Use a smaller one.")
    return apply("pow", base, exponent)


def _chain(ops: tuple[str, ...], *operands: Expr) -> Expr:
    first, steps = operands[0], list(zip(ops, operands[1:], strict=True))
    if ops[0] in COMPARISONS:
        return combine("and", [apply(op, operands[i], b) for i, (op, b) in enumerate(steps)])
    if len(ops) > _LONGEST_CHAIN and "div" not in ops:
        signed = [-operand if op == "sub" else operand for op, operand in steps]
        return combine("add" if ops[0] == "sub" else ops[0], [first, *signed])
    for op, operand in steps:
        first = within_limits(apply(op, first, operand))
    return first


def _call(name: str, args: list[Value], names: Namespace) -> Value:
    arities = {n: entry.arity for n, entry in FUNCTIONS.items()} | _ARITIES
    if name not in arities:
        raise InputError(f"there is no function '{name}'", hint=suggest(name, arities))
    if name in ("min", "max") and len(args) == 1 and isinstance(args[0], tuple):
        return combine(name, list(scalars(args[0])))
    if name in ("min", "max") and len(args) > 1:
        return each(lambda *items: combine(name, items), *args)
    if len(args) != arities[name]:
        cause = (
            f"{name}() takes {arities[name]} argument{'s' * (arities[name] > 1)}, not {len(args)}"
        )
        raise InputError(cause, hint="Check its commas and brackets.")
    if name == "sum":
        return combine("add", list(scalars(args[0])))
    if name == "dot":
        return _dot(*args)
    if name == "transpose":
        return matrices.transposed(_rows(args[0])) if len(shape_of(args[0])) == 2 else args[0]
    if name in ("inv", "solve"):
        return _solved(name, *args)
    if name == "prev":
        if not names.allows_prev:
            raise InputError("prev() is for `always` checks", hint="Use a state with `next`.")
        return each(_previous, args[0])
    return each(partial(apply, name), *args)


def _previous(expr: Expr) -> Expr:
    if expr.is_truth:
        return with_args(expr, map(_previous, expr.args))
    return expr if expr.is_constant else node("prev", (expr,))


def _rows(value: Value) -> matrices.Rows:
    """Returns a matrix as it is, a vector as one column, and a scalar as one element."""
    elements = list(scalars(value))
    count = len(value) if isinstance(value, tuple) else 1
    return cast(matrices.Rows, nested(elements, (count, len(elements) // count)))


def _reshaped(rows: matrices.Rows, shape: Shape) -> Value:
    return cast(Value, nested(list(scalars(rows)), shape))


def _dot(left: Value, right: Value) -> Value:
    first, second = shape_of(left), shape_of(right)
    if not first or first[-1:] != second[:1]:
        cause = f"dot() cannot multiply {describe(first)} and {describe(second)}"
        hint = "Give the first as many columns as the second has rows. For a scalar, write `*`."
        raise InputError(cause, hint=hint)
    _require_small_product(first, second)
    rows = _rows(left) if len(first) == 2 else matrices.transposed(_rows(left))
    return _reshaped(matrices.product(rows, _rows(right)), first[:-1] + second[1:])


def _require_small_product(first: Shape, second: Shape) -> None:
    """Refuses a product before it is built, since that alone would take long."""
    shape = first[:-1] + second[1:]
    if math.prod(shape) > limits.VECTOR_LENGTH or math.prod(first + second[1:]) > limits.PRODUCTS:
        cause = (
            f"the product of {describe(first)} and {describe(second)} passes the limit of "
            f"{limits.VECTOR_LENGTH} values, or of {limits.PRODUCTS} multiplications"
        )
        raise InputError(cause, hint="Use smaller matrices.")


def _solved(name: str, matrix: Value, right: Value | None = None) -> Value:
    """A scalar counts as a 1 by 1 matrix, so that one formula serves for every size."""
    shape, rows = shape_of(matrix), _rows(matrix)
    if len(rows) != len(rows[0]):
        cause = f"{name}() takes a square matrix, not {describe(shape)}"
        raise InputError(cause, hint="Give it as many rows as columns.")
    if len(rows) > limits.INVERTED_ROWS:
        cause = f"in {name}(), {describe(shape)} passes the limit of {limits.INVERTED_ROWS} rows"
        raise InputError(cause, hint="Split it into blocks, or give its inverse as a param.")
    if right is None:
        return _reshaped(matrices.inverse(rows), shape)
    if len(_rows(right)) != len(rows):
        cause = f"solve() cannot match {describe(shape)} with {describe(shape_of(right))}"
        raise InputError(cause, hint="Give the right side as many rows as the matrix has.")
    return _reshaped(matrices.solution(rows, _rows(right)), shape_of(right))
