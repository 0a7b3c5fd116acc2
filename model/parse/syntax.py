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
WITHIN, RECENT, FOR, SINCE = PATTERN_KINDS = ("within", "within the last", "for at least", "since")
_PATTERN_WORDS = ("within", "for", "since")
_THE_LAST = re.compile(r"\s+last\b")
_KEYWORDS = ("if", "else", "and", "or", "not", "implies", *_PATTERN_WORDS)  # these are no units
_PREMISE = "premise"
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

    Only a requirement can hold one of `PATTERN_KINDS`. `A implies B` is `not A or B`.
    `value` is the number, the unit's text, the name, the function, or a chain's operators.
    """

    kind: str
    position: Position
    children: tuple[Syntax, ...] = ()
    value: Any = None


def sides_of(tree: Syntax) -> tuple[Syntax, Syntax] | None:
    """Returns A and B if the tree was written as `A implies B`."""
    if tree.value == ("or",):
        first, second = tree.children
        if (first.kind, first.value) == ("not", _PREMISE):
            return first.children[0], second
    return None


def _implication(premise: Syntax, consequence: Syntax) -> Syntax:
    unless = Syntax("not", premise.position, (premise,), _PREMISE)
    return Syntax("chain", premise.position, (unless, consequence), ("or",))


def parse(node: Node, is_requirement: bool = False) -> Syntax:
    """A requirement is a condition of an `always` check, and may hold patterns in time."""
    if isinstance(node, Sequence):
        return _list(tuple(parse(item, is_requirement) for item in node.items), node.position)
    if isinstance(node, Mapping):
        hint = "Write a number, an expression or a list; quote text that holds a colon."
        raise InputError("a mapping cannot be a value here", node.position, hint)
    if node.is_null:
        raise InputError("the value is missing", node.position, "Write one after the colon.")
    if len(node.text) > limits.EXPRESSION_LENGTH:
        cause = f"the expression is longer than the limit of {limits.EXPRESSION_LENGTH} characters"
        raise InputError(cause, node.position, "Split it into several signals.")
    return _Parser(node, is_requirement).whole()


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

    def __init__(self, scalar: Scalar, is_requirement: bool) -> None:
        self.is_requirement = is_requirement
        self.bracketed: Syntax | None = None  # what the latest round brackets held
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
        tree = self.implication()
        if self.kind != "end":
            self.fail("an operator")
        return tree

    def implication(self) -> Syntax:
        tree = self.choice()
        if self.token in _PATTERN_WORDS:
            tree = self.pattern(tree)
        if self.take("implies"):
            self.deeper()
            tree = _implication(tree, self.implication())
            self.depth -= 1
        return tree

    def pattern(self, operand: Syntax) -> Syntax:
        """No rule of precedence decides what a pattern covers: where in doubt, brackets must."""
        position, is_bare = self.here, operand is not self.bracketed
        kind = self.pattern_words()
        self.require_requirement(f"`{kind}`", position)
        is_joined = operand.kind == "chain" and operand.value[0] in ("and", "or")
        if is_bare and (is_joined or operand.kind == "where"):
            hint = f"Add brackets: `(A and B) {kind} ...`, or `A and (B {kind} ...)`."
            raise InputError(f"it is not clear how much `{kind}` covers", position, hint)
        if is_bare and operand.kind == "not" and kind in (WITHIN, RECENT):
            never = f"not A {FOR} T" if kind == WITHIN else f"not (A {kind} T)"
            hint = f"Write `(not A) {kind} T` if A is to be false once, or `{never}` if throughout."
            raise InputError(f"`not A {kind} T` could mean two things", position, hint)
        second = self.chain(self._LEVELS.index(_COMPARISONS) + (kind != SINCE))
        if self.token in ("and", "or", "if", *_PATTERN_WORDS):
            hint = f"Add brackets, as in `(A {kind} ...) {self.token} ...`."
            raise InputError(f"it is not clear where `{kind}` ends", self.here, hint)
        return Syntax(kind, position, (operand, second))

    def pattern_words(self) -> str:
        kind = self.take(*_PATTERN_WORDS)
        if kind == "for":
            if not (self.take("at") and self.take("least")):
                self.fail(f"`{FOR}`")
            return FOR
        if kind == WITHIN and self.token == "the" and _THE_LAST.match(self.text, self.end):
            self.advance()
            self.expect("last")
            return RECENT
        return kind

    def require_requirement(self, what: str, position: Position) -> None:
        if not self.is_requirement:
            hint = "Elsewhere, use a state with `next`."
            raise InputError(f"{what} is for `always` checks", position, hint)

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
            tree = Syntax("index", tree.position, (tree, self.implication()))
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
                return self.call(token, self.items(")"), position)
            return Syntax("name", position, (), token)
        if self.take("["):
            return _list(self.items("]"), position)
        if not self.take("("):
            self.fail("a number, a name or '('")
        tree = self.bracketed = self.implication()
        self.expect(")")
        return tree

    def call(self, name: str, args: tuple[Syntax, ...], position: Position) -> Syntax:
        if name == "prev" and len(args) == 2:
            self.require_requirement("prev()", position)
        if name != "implies":
            return Syntax("call", position, args, name)
        if len(args) != 2:
            cause = f"implies() takes 2 arguments, not {len(args)}"
            raise InputError(cause, position, "Check its commas and brackets.")
        self.bracketed = _implication(*args)
        return self.bracketed

    def items(self, closing: str) -> tuple[Syntax, ...]:
        items = []
        while not self.take(closing):
            items.append(self.implication())
            if self.token != closing and not self.take(","):
                self.fail(f"',' or '{closing}'")
        return tuple(items)
