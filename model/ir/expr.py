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
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeVar
from weakref import ref

from flatloop.model import limits
from flatloop.model.ir.operators import OPERATORS

T = TypeVar("T")
_LARGEST, _SMALLEST = Fraction(sys.float_info.max), Fraction(sys.float_info.min)
_MOST_BITS = 16 * limits.NUMBER_DIGITS
_LARGEST_FORMULA = 60  # nodes
PATTERNS = ("lasted", "recent", "since", "overdue")
_TRUTHS = frozenset(("truth", *(op for op, entry in OPERATORS.items() if entry.gives_truth)))
_NEVER_CONSTANT = frozenset(("symbol", "prev", *PATTERNS))


class Expr:
    __slots__ = (
        "__weakref__", "_symbols", "args", "depth", "formula", "is_constant", "is_tagged",
        "is_truth", "op", "size", "value",
    )  # fmt: skip
    op: str
    args: tuple[Expr, ...]
    value: Any
    formula: Expr | None  # its symbols are the names of constant params and block parameters
    is_constant: bool  # holds no symbol
    is_tagged: bool  # holds a unit or a formula
    is_truth: bool  # it is a condition, and not a number
    depth: int
    size: int  # nodes, were it written out as a tree
    _symbols: tuple[str, ...] | None  # what `symbols_in` has found, if it was asked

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


class _Entry(ref[Expr]):
    __slots__ = ("key",)
    key: tuple[Any, ...]


# This is a WeakValueDictionary written out, since its methods took a tenth of a proof's time.
_interned: dict[tuple[Any, ...], _Entry] = {}
_interning = threading.RLock()


def _forget(entry: _Entry, table: dict[Any, _Entry] = _interned, lock: Any = _interning) -> None:
    with lock:
        if table.get(entry.key) is entry:
            del table[entry.key]


def node(
    op: str, args: tuple[Expr, ...] = (), value: Any = None, formula: Expr | None = None
) -> Expr:
    """Returns the one node of this shape, and folds nothing."""
    key = op, args, value.as_integer_ratio() if op == "number" else value, formula
    if (entry := _interned.get(key)) and (found := entry()):
        return found
    is_tagged, is_constant = formula is not None or op == "unit", op not in _NEVER_CONSTANT
    depth, size = 0, 1
    for arg in args:
        is_constant &= arg.is_constant
        is_tagged |= arg.is_tagged
        depth = arg.depth if arg.depth > depth else depth
        size += arg.size
    made = Expr()
    made.op, made.args, made.value, made.formula, made._symbols = op, args, value, formula, None
    made.is_tagged, made.is_constant, made.is_truth = is_tagged, is_constant, op in _TRUTHS
    made.depth, made.size = depth + 1, size if size < sys.maxsize else sys.maxsize
    fresh = _Entry(made, _forget)
    fresh.key = key
    with _interning:
        if found := _interned.setdefault(key, fresh)():  # another thread may have been first
            return found
        _interned[key] = fresh
    return made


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
    conditions, is_literal = OPERATORS[op].conditions, True
    given: list[Expr] = []
    for item in operands:
        arg = item if isinstance(item, Expr) else number(item)
        if arg.is_truth != (len(given) < conditions):
            arg = as_real(arg) if arg.is_truth else as_truth(arg)
        is_literal = is_literal and arg.op in ("number", "truth")
        given.append(arg)
    args = tuple(given)
    return (_folded(op, args) if is_literal else None) or _simplified(op, args) or node(op, args)


def fits_a_double(value: Fraction) -> bool:
    bits, below = value.numerator.bit_length(), value.denominator.bit_length()
    if max(bits, below) < 1000:
        return True
    return max(bits, below) <= _MOST_BITS and _SMALLEST <= abs(value) <= _LARGEST


def _folded(op: str, args: tuple[Expr, ...]) -> Expr | None:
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
    return iter(nodes_under(roots))


def nodes_under(roots: Iterable[Expr], known: Container[Expr] = ()) -> dict[Expr, None]:
    """Returns the nodes in the order of `walk`, without going into those that are `known`."""
    found: dict[Expr, None] = {}
    args, stack = iter(roots), list[tuple[Expr, Iterator[Expr]]]()
    while True:
        for arg in args:
            if arg not in found and arg not in known:
                if arg.args:
                    stack.append((arg, args))
                    args = iter(arg.args)
                    break
                found[arg] = None
        else:
            if not stack:
                return found
            done, args = stack.pop()
            found[done] = None


def reduce(root: Expr, visit: Callable[[Expr, list[T]], T]) -> T:
    """Calls `visit(node, results for its arguments)` once for each distinct node."""
    results: dict[Expr, T] = {}
    for expr in walk(root):
        results[expr] = visit(expr, [results[arg] for arg in expr.args])
    return results[root]


def symbols_in(*roots: Expr) -> list[str]:
    """Lists the names of the symbols, in the order of `walk`."""
    if len(roots) == 1 and (kept := roots[0]._symbols) is not None:
        return list(kept)
    names, seen, stack = list[str](), set(), list(reversed(roots))
    while stack:
        expr = stack.pop()
        if not expr.is_constant and expr not in seen:
            seen.add(expr)
            if expr._symbols is not None:
                names += expr._symbols
            elif expr.op == "symbol":
                names.append(expr.value)
            else:
                stack += expr.args[::-1]
    distinct = tuple(dict.fromkeys(names))
    if len(roots) == 1:
        roots[0]._symbols = distinct
    return list(distinct)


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
    done: dict[Expr, Expr] = {}
    for expr in () if root.is_constant else walk(root):
        if expr.op == "symbol":
            done[expr] = values.get(expr.value, expr)
        elif not expr.is_constant:
            done[expr] = with_args(expr, [done.get(arg, arg) for arg in expr.args])
    return done.get(root, root)
