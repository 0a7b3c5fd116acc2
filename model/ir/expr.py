"""Scalar expressions, kept as they were written.

sympy would turn `x/x` into 1 and so lose a division that can fault; these nodes fold only what
is exact and cannot fault. Equal expressions are one object, so comparing them is comparing
identities. Never let a set of them decide an order.

Besides the entries of `operators.OPERATORS`, `op` can be:

| op | `value` | meaning |
|---|---|---|
| `number` | Fraction | an exact rational |
| `symbol` | str | a signal, state, input, tunable parameter, or `t` |
| `truth` | bool | a condition that is decided |
| `pi` | | π |
| `prev` | int, or None for 1 | in checks only: its argument that many ticks ago |
| one of `PATTERNS` | int | in checks only: see `patterns.py` |
| `unit` | Dimension | while flattening only: its argument has this dimension |

A constant may also have a `formula`, which tells where it came from: see `provenance.py`.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from flatloop.model import limits
from flatloop.model.ir.operators import OPERATORS

T = TypeVar("T")
_LARGEST, _SMALLEST = Fraction(sys.float_info.max), Fraction(sys.float_info.min)
_MOST_BITS = 16 * limits.NUMBER_DIGITS
_LARGEST_FORMULA = 60  # nodes
PATTERNS = ("lasted", "recent", "since", "overdue")
_NEVER_CONSTANT = frozenset(("symbol", "prev", *PATTERNS))


class Expr:
    __slots__ = (
        "__weakref__", "args", "depth", "formula", "is_constant", "is_tagged", "op", "size", "value"
    )  # fmt: skip
    op: str
    args: tuple[Expr, ...]
    value: Any
    formula: Expr | None  # its symbols are the names of constant params and block parameters
    is_constant: bool  # holds no symbol
    is_tagged: bool  # holds a unit or a formula
    depth: int
    size: int  # nodes, were it written out as a tree

    @property
    def is_truth(self) -> bool:
        return self.op == "truth" or (self.op in OPERATORS and OPERATORS[self.op].gives_truth)

    def __reduce__(self) -> tuple[Any, ...]:
        return node, (self.op, self.args, self.value, self.formula)

    def __repr__(self) -> str:
        return f"{self.op}({', '.join(map(repr, self.args))})" if self.args else f"{self.value}"

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __sub__(self, other: Operand) -> Expr:
        return apply("sub", self, other)

    def __mul__(self, other: Operand) -> Expr:
        return apply("mul", self, other)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return apply("add", other, self)

    def __rsub__(self, other: Operand) -> Expr:
        return apply("sub", other, self)

    def __rmul__(self, other: Operand) -> Expr:
        return apply("mul", other, self)

    def __rtruediv__(self, other: Operand) -> Expr:
        return apply("div", other, self)

    def __neg__(self) -> Expr:
        return apply("neg", self)


Operand = Expr | Fraction | int
_interned: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_interning = threading.Lock()


def node(
    op: str, args: tuple[Expr, ...] = (), value: Any = None, formula: Expr | None = None
) -> Expr:
    """Returns the one node of this shape, and folds nothing."""
    key = op, args, value, formula
    if (found := _interned.get(key)) is not None:
        return found
    made = Expr()
    made.op, made.args, made.value, made.formula = key
    made.is_tagged = formula is not None or op == "unit"
    made.is_constant, made.depth, made.size = op not in _NEVER_CONSTANT, 1, 1
    for arg in args:
        made.is_constant &= arg.is_constant
        made.is_tagged |= arg.is_tagged
        if arg.depth >= made.depth:
            made.depth = arg.depth + 1
        made.size += arg.size
    if made.size > sys.maxsize:
        made.size = sys.maxsize
    with _interning:
        return _interned.setdefault(key, made)


def number(value: Fraction | int) -> Expr:
    return node("number", (), value if isinstance(value, Fraction) else Fraction(value))


@lru_cache(maxsize=2**17)  # the commonest node by far
def symbol(name: str) -> Expr:
    return node("symbol", (), name)


ZERO, ONE, TWO, MINUS_ONE = number(0), number(1), number(2), number(-1)
TRUE, FALSE = node("truth", (), True), node("truth", (), False)
PI = node("pi")
TIME = symbol("t")


def formula_of(constant: Expr) -> Expr:
    """Returns a constant in terms of the named constants that it came from, if there are any."""
    if constant.formula or not constant.is_tagged:
        return constant.formula or constant
    return with_args(constant, map(formula_of, constant.args))


def number_from(constant: Expr, value: Fraction) -> Expr:
    """Returns the number `value`, which stands for `constant` and so takes over its formula."""
    if not constant.is_tagged or (formula := formula_of(constant)).size > _LARGEST_FORMULA:
        return number(value)
    return node("number", (), value, formula)


def as_real(expr: Expr) -> Expr:
    return apply("real", expr) if expr.is_truth else expr


def as_truth(expr: Expr) -> Expr:
    if expr.is_truth:
        return expr
    return expr.args[0] if expr.op == "real" else apply("ne", expr, ZERO)


def apply(op: str, *operands: Operand) -> Expr:
    """Applies `op` to its operands. Conditions and numbers convert to each other as needed."""
    given = [item if isinstance(item, Expr) else number(item) for item in operands]
    conditions = OPERATORS[op].conditions
    args = tuple(as_truth(a) if i < conditions else as_real(a) for i, a in enumerate(given))
    return _folded(op, args) or _simplified(op, args) or node(op, args)


def fits_a_double(value: Fraction) -> bool:
    bits, below = value.numerator.bit_length(), value.denominator.bit_length()
    if max(bits, below) < 1000:
        return True
    return max(bits, below) <= _MOST_BITS and _SMALLEST <= abs(value) <= _LARGEST


def _folded(op: str, args: tuple[Expr, ...]) -> Expr | None:
    if any(arg.op not in ("number", "truth") for arg in args):
        return None
    if (value := OPERATORS[op].exact(*(arg.value for arg in args))) is None:
        return None
    if OPERATORS[op].gives_truth:
        return TRUE if value else FALSE
    if not fits_a_double(exact := Fraction(value)):
        return None
    if not any(arg.is_tagged for arg in args):
        return number(exact)
    if op in ("min", "max", "clamp"):  # the result is an argument, and came from where that did
        chosen = [arg for arg in args if arg.value == exact]
        return min(chosen, key=lambda arg: (not arg.is_tagged, formula_of(arg).size))
    return number_from(node(op, args), exact)


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    """Applies only identities that keep every floating-point value and every fault."""
    first, last = args[0], args[-1]
    if op == "where" and first.op == "truth":
        return args[1] if first.value else last
    if op in ("and", "or") and first.op == "truth":
        return last if first.value == (op == "and") else first
    left = node(first.op, first.args, first.value) if first.formula else first
    right = node(last.op, last.args, last.value) if last.formula else last
    if op in ("add", "sub") and right is ZERO:
        return first
    if op in ("add", "sub") and left is ZERO:
        return last if op == "add" else -last
    if op in ("add", "sub") and last.op == "neg":
        return apply("sub" if op == "add" else "add", first, last.args[0])
    if op in ("mul", "div", "pow") and right is ONE:
        return first
    if op == "mul":
        for factor, other in ((left, last), (right, first)):
            if factor is ONE or factor is MINUS_ONE:
                return other if factor is ONE else -other
            if factor is ZERO and other.op in ("symbol", "pi"):
                return ZERO
    if op == "pow" and right is TWO:
        return apply("square", first)
    if op == "neg" and first.op == "neg":
        return first.args[0]
    return None


def combine(op: str, terms: Sequence[Expr]) -> Expr:
    """Joins terms from the left; long rows are halved first, to stay shallow."""
    if len(terms) > 16:
        half = len(terms) // 2
        return apply(op, combine(op, terms[:half]), combine(op, terms[half:]))
    result = terms[0]
    for term in terms[1:]:
        result = apply(op, result, term)
    return result


def walk(*roots: Expr) -> Iterator[Expr]:
    """Yields each distinct node once, after its arguments and from the left, without recursion."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        expr, ready = stack.pop()
        if ready:
            yield expr
        elif expr not in seen:
            seen.add(expr)
            if expr.args:
                stack.append((expr, True))
                stack.extend([(arg, False) for arg in reversed(expr.args)])
            else:
                yield expr


def reduce(root: Expr, visit: Callable[[Expr, list[T]], T]) -> T:
    """Calls `visit(node, results for its arguments)` once for each distinct node."""
    results: dict[Expr, T] = {}
    for expr in walk(root):
        results[expr] = visit(expr, [results[arg] for arg in expr.args])
    return results[root]


def symbols_in(*roots: Expr) -> list[str]:
    """Lists the names of the symbols, in the order of `walk`."""
    names, seen, stack = [], set(), list(reversed(roots))
    while stack:
        expr = stack.pop()
        if not expr.is_constant and expr not in seen:
            seen.add(expr)
            if expr.op == "symbol":
                names.append(expr.value)
            stack += expr.args[::-1]
    return names


def with_args(expr: Expr, args: Iterable[Expr]) -> Expr:
    changed = tuple(args)
    if changed == expr.args:
        return expr
    return apply(expr.op, *changed) if expr.op in OPERATORS else node(expr.op, changed, expr.value)


def untagged(root: Expr, keeps_formulas: bool = False) -> Expr:
    """Removes the units and the formulas, and folds what the units kept apart."""

    def visit(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op == "unit":
            return args[0]
        if expr.formula and not keeps_formulas:
            return node(expr.op, expr.args, expr.value)
        return with_args(expr, args)

    return reduce(root, visit) if root.is_tagged else root


def renamed(expr: Expr, names: Mapping[Expr, Expr]) -> Expr:
    """Replaces symbols by other symbols, and folds nothing."""
    if expr.is_constant or not expr.args:
        return names.get(expr, expr)
    return node(expr.op, tuple([renamed(arg, names) for arg in expr.args]))


def substitute(root: Expr, values: Mapping[str, Expr]) -> Expr:
    def visit(expr: Expr, args: list[Expr]) -> Expr:
        return values.get(expr.value, expr) if expr.op == "symbol" else with_args(expr, args)

    return root if root.is_constant else reduce(root, visit)
