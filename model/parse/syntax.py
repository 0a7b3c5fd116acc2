"""Parses the text of an expression into a syntax tree. The text is never run as Python."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NoReturn

from flatloop.model import limits
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.expr import fits_a_double
from flatloop.model.parse.document import Mapping, Node, Scalar, Sequence

NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{_NUMBER})|(?P<name>{NAME}(?:\.{NAME})*)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),\[\]])|(?P<end>\Z)|(?P<other>.))",
    re.DOTALL,
)
_UNIT_FACTOR = r"(?:[^\W\d]+|°)(?:(?:\^|\*\*)-?[0-9]+)?"
_TIGHT_UNIT = re.compile(rf"\s*((?:1/)?{_UNIT_FACTOR}(?:[*/·]{_UNIT_FACTOR})*)(?![\w.(])")
_QUANTITY = re.compile(rf"\s*([-+]?)\s*((?>{_NUMBER}))\s*((?:[^\W\d]|[°%]|1\s*/).*)", re.DOTALL)
_KEYWORDS = ("if", "else", "and", "or", "not")
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_HINTS = {
    "%": "Write mod(a, b).",
    "&": "Write `and`.",
    "|": "Write `or`, or abs(x).",
    "!": "Write `not`.",
    "=": "Write == to compare.",
    "?": "Write `a if condition else b`.",
    ",": "Write decimals with a point, and lists in [ ].",
}


@dataclass(frozen=True, slots=True)
class Syntax:
    """`kind` is number, quantity, name, list, index, call, chain or an operator's name.

    `value` is the number, the unit's text, the name, the function, or a chain's operators.
    """

    kind: str
    position: Position
    children: tuple[Syntax, ...] = ()
    value: Any = None


def parse(node: Node) -> Syntax:
    if isinstance(node, Sequence):
        return _list(tuple(parse(item) for item in node.items), node.position)
    if isinstance(node, Mapping):
        hint = "Write a number, an expression or a list; quote text that holds a colon."
        raise InputError("a mapping cannot be a value here", node.position, hint)
    if node.is_null:
        raise InputError("the value is missing", node.position, "Write one after the colon.")
    if len(node.text) > limits.EXPRESSION_LENGTH:
        cause = f"the expression is longer than the limit of {limits.EXPRESSION_LENGTH} characters"
        raise InputError(cause, node.position, "Split it into several signals.")
    return _Parser(node).whole()


def split_quantity(node: Node) -> Syntax | None:
    """Reads a whole value as a number and a unit. Only here may a unit contain spaces."""
    if not isinstance(node, Scalar) or not (found := _QUANTITY.fullmatch(_plain(node.text))):
        return None
    amount = read_number(found[2], node.position) * (-1 if found[1] == "-" else 1)
    return Syntax(
        "quantity", node.position, (Syntax("number", node.position, (), amount),), found[3]
    )


def read_number(text: str, position: Position) -> Fraction:
    if (value := _number(text)) is None:
        hint = f"Keep to {limits.NUMBER_DIGITS} digits, and between 1e-307 and 1e308 in size."
        raise InputError("this number is past the limit of a double", position, hint)
    return value


@lru_cache(maxsize=4096)
def _number(text: str) -> Fraction | None:
    exponent = text.lower().partition("e")[2]
    if len(text) > limits.NUMBER_DIGITS or abs(int(exponent or 0)) > limits.EXPONENT:
        return None
    value = Fraction(text)
    return value if not value or fits_a_double(value) else None


def _plain(text: str) -> str:
    return text.replace("\u2212", "-")  # the minus sign of word processors


def _list(items: tuple[Syntax, ...], position: Position) -> Syntax:
    if not 0 < len(items) <= limits.VECTOR_LENGTH:
        cause = f"a list of {len(items)} values is outside the limit of 1 to {limits.VECTOR_LENGTH}"
        raise InputError(cause, position, "Change its length.")
    return Syntax("list", position, items)


class _Parser:
    """A recursive descent parser, with Python's precedence."""

    def __init__(self, scalar: Scalar) -> None:
        self.text, self.origin = _plain(scalar.text), scalar.position
        self.on_one_line = self.origin.source_line.startswith(scalar.text, self.origin.column - 1)
        self.depth = self.end = 0
        self.advance()

    def advance(self) -> None:
        found = _TOKEN.match(self.text, self.end)
        assert found is not None and found.lastgroup is not None
        self.kind, self.token = found.lastgroup, found[found.lastgroup]
        self.start, self.end = found.span(found.lastgroup)

    @property
    def here(self) -> Position:
        return self.origin.shifted(self.start) if self.on_one_line else self.origin

    def take(self, *tokens: str) -> str:
        token = self.token
        if token not in tokens:
            return ""
        self.advance()
        return token

    def fail(self, wanted: str) -> NoReturn:
        found = "the end of the expression" if self.kind == "end" else f"'{self.token[:40]}'"
        hint = _HINTS.get(self.token, "Check its operators and brackets.")
        raise InputError(f"expected {wanted}, but found {found}", self.here, hint)

    def expect(self, token: str) -> None:
        if not self.take(token):
            self.fail(f"'{token}'")

    def deeper(self) -> None:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            cause = f"the expression nests deeper than the limit of {limits.EXPRESSION_DEPTH}"
            raise InputError(cause, self.here, "Split it into several signals.")

    def whole(self) -> Syntax:
        tree = self.choice()
        if self.kind != "end":
            self.fail("an operator")
        return tree

    def choice(self) -> Syntax:
        self.deeper()
        tree = self.chain(0)
        if self.take("if"):
            condition = self.chain(0)
            self.expect("else")
            tree = Syntax("where", tree.position, (condition, tree, self.choice()))
        self.depth -= 1
        return tree

    _LEVELS = (
        {"or": "or"},
        {"and": "and"},
        _COMPARISONS,
        {"+": "add", "-": "sub"},
        {"*": "mul", "/": "div"},
    )

    def chain(self, level: int) -> Syntax:
        """Parses operands that are joined by the operators of one level of precedence."""
        if level == len(self._LEVELS):
            return self.unary()
        signs = self._LEVELS[level]
        if signs is _COMPARISONS and self.token == "not":
            return self.prefixed("not", level)
        operands, names = [self.chain(level + 1)], []
        while self.token in signs:
            names.append(signs[self.take(self.token)])
            operands.append(self.chain(level + 1))
        if not names:
            return operands[0]
        return Syntax("chain", operands[0].position, tuple(operands), tuple(names))

    def prefixed(self, op: str, level: int) -> Syntax:
        position = self.here
        self.advance()
        self.deeper()
        operand = self.chain(level)
        self.depth -= 1
        return Syntax(op, position, (operand,)) if op else operand

    def unary(self) -> Syntax:
        if self.token in ("-", "+"):
            return self.prefixed("neg" if self.token == "-" else "", len(self._LEVELS))
        tree, depth = self.atom(), self.depth
        while self.take("["):
            self.deeper()
            tree = Syntax("index", tree.position, (tree, self.choice()))
            self.expect("]")
        if self.take("**", "^"):
            self.deeper()
            tree = Syntax("pow", tree.position, (tree, self.unary()))
        self.depth = depth
        return tree

    def atom(self) -> Syntax:
        position, token = self.here, self.token
        if self.kind == "number":
            tree = Syntax("number", position, (), read_number(token, position))
            unit = _TIGHT_UNIT.match(self.text, self.end)
            if unit and unit[1] not in _KEYWORDS:
                tree, self.end = Syntax("quantity", position, (tree,), unit[1]), unit.end()
            self.advance()
            return tree
        if self.kind == "name":
            self.advance()
            if self.take("("):
                return Syntax("call", position, self.items(")"), token)
            return Syntax("name", position, (), token)
        if self.take("["):
            return _list(self.items("]"), position)
        if not self.take("("):
            self.fail("a number, a name or '('")
        tree = self.choice()
        self.expect(")")
        return tree

    def items(self, closing: str) -> tuple[Syntax, ...]:
        items = []
        while not self.take(closing):
            items.append(self.choice())
            if self.token != closing and not self.take(","):
                self.fail(f"',' or '{closing}'")
        return tuple(items)
