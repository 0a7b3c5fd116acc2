"""Parsing a long C file quickly: its statements have few shapes, and pycparser reads each once.

A shape is a statement with its names and numbers taken out. Every grammatical decision is still
pycparser's. Anything that does not fit is parsed in the ordinary way, with the same result.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pycparser import c_ast, c_parser

Node = Any
Maker = Callable[[list[str], Any], Any]  # from a statement's names and numbers, and its place

LONG_TEXT = 200_000  # characters
_PLAIN = r"[^;{}#\"']*"
_STATEMENT = re.compile(
    rf"(?<=[;{{}}])\s*\n +(?P<code>if \({_PLAIN}\{{\s*return {_PLAIN};\s*\}}"
    rf"|(?:const |double |float |if \(|self->|[A-Za-z]\w* =){_PLAIN};)"
)
_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
    if inline int long offsetof register restrict return short signed sizeof static struct switch
    typedef union unsigned void volatile while"""
# Type names stay, as do all numbers but plain decimals: they decide how the rest is read.
_VARYING = re.compile(
    rf"(?<![\w.])((?!(?:{'|'.join(_KEYWORDS.split())}|\w*_t)\b)[A-Za-z]\w*"
    r"|\d+\.\d+(?:e[-+]\d+)?f?(?![\w.]))"
)
_SLOT = re.compile(r"slot(\d+)|(\d+)\.0f?")
_MARK = "_flatloop_statements_"


def parse_c(text: str, preamble: str) -> Node:
    """As `CParser().parse(preamble + text)`, but a long text's statements have no columns."""
    if len(text) > LONG_TEXT:
        with suppress(c_parser.ParseError, _MisfitError):
            return _ShapeParser(preamble).parse(text)
    return c_parser.CParser().parse(preamble + text)


class _MisfitError(Exception):
    pass


class _ShapeParser:
    def __init__(self, preamble: str) -> None:
        self.preamble = preamble
        self.makers: dict[tuple[str, ...], Maker] = {}
        self.runs: dict[str, list[tuple[int, str]]] = {}  # statements, with their lines in the run

    def parse(self, text: str) -> Node:
        if _MARK in text:
            raise _MisfitError
        tree = c_parser.CParser().parse(self.preamble + self.outline(text))
        for item in tree.ext:
            if isinstance(item, c_ast.Typedef) and not item.name.endswith("_t"):
                raise _MisfitError
            if isinstance(item, c_ast.FuncDef):
                self.fill(item.body)
        if self.runs:  # one was not directly within a block, and so may not be statements
            raise _MisfitError
        return tree

    def outline(self, text: str) -> str:
        """The text with a mark in place of each run of plain statements in a function."""
        pieces, done, lines = [], 0, 0
        run: list[tuple[int, str]] = []
        for found in _STATEMENT.finditer(text, text.find(")\n{") + 1):
            if "_t" in found["code"] and re.search(r"_t\b", found["code"]):
                continue
            if found.start() > done:
                mark = f"{_MARK}{len(self.runs)}"
                pieces += ["\n" * lines, text[done : found.start()], f"{mark};"]
                run, lines = self.runs.setdefault(mark, []), 0
            run.append(
                (lines + text.count("\n", found.start(), found.start("code")), found["code"])
            )
            lines, done = lines + found[0].count("\n"), found.end()
        return "".join([*pieces, "\n" * lines, text[done:]])

    def fill(self, block: Node) -> None:
        items = []
        for item in block.block_items or ():
            if isinstance(item, c_ast.ID) and item.name in self.runs:
                place = item.coord
                for lines, code in self.runs.pop(item.name):
                    items.append(self.statement(code, type(place)(place.file, place.line + lines)))
                continue
            if isinstance(item, c_ast.Typedef):
                raise _MisfitError
            inner = getattr(item, "iftrue", None) or getattr(item, "stmt", None)
            if isinstance(inner, c_ast.Compound):
                self.fill(inner)
            items.append(item)
        block.block_items = items or None

    def statement(self, code: str, place: Any) -> Node:
        parts = _VARYING.split(code)
        words = parts[1::2]
        parts[1::2] = ["n" if word[0] > "9" else "f" if word[-1] == "f" else "" for word in words]
        shape = tuple(parts)
        if shape not in self.makers:
            if _SLOT.search("".join(shape)):
                raise _MisfitError
            parts[1::2] = [
                f"slot{i}" if kind == "n" else f"{i}.0{kind}" for i, kind in enumerate(shape[1::2])
            ]
            tree = c_parser.CParser().parse(f"void f(void) {{ {''.join(parts)} }}")
            if len(statements := tree.ext[0].body.block_items) != 1:
                raise _MisfitError
            self.makers[shape] = _maker(statements[0], set(parts[1::2]))
        return self.makers[shape](words, place)


def _maker(model: Any, slots: set[str]) -> Maker:
    """A function that builds a tree like `model`, with a statement's own words in the slots."""
    if isinstance(model, str) and model in slots and (slot := _SLOT.fullmatch(model)):
        index = int(slot[1] or slot[2])
        return lambda words, _: words[index]
    if isinstance(model, c_ast.ID):  # the commonest by far
        name = _maker(model.name, slots)
        return lambda words, place: c_ast.ID(name(words, place), place)
    if isinstance(model, c_ast.Node):
        kind, fields = type(model), list(inspect.signature(type(model)).parameters)
        cut = fields.index("coord")
        parts = [_maker(getattr(model, field), slots) for field in fields[:cut]]
        if any(getattr(model, field) for field in fields[cut + 1 :]):  # such as attributes
            raise _MisfitError
        return lambda words, place: kind(*[part(words, place) for part in parts], place)
    if isinstance(model, list) and model:
        items = [_maker(item, slots) for item in model]
        return lambda words, place: [item(words, place) for item in items]
    return lambda *_: model
