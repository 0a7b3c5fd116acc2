"""Reads YAML text as a document.

Scalars stay text, because YAML's own typing reads `1e-3` as a word, `on` as true and `010` as 8.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from flatloop.model import limits
from flatloop.model.errors import InputError, Position, Problems
from flatloop.model.files import read_text
from flatloop.model.parse.document import (
    Mapping,
    Node,
    Scalar,
    Sequence,
    as_items,
    as_mapping,
    as_text,
    is_null,
)

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_QUOTE_IT = 'Quote the whole expression, as in {u: "clamp(x[0], -1, 1)"}.'
_LONGEST_REJOINED = 2000
_ODD_SPACES = str.maketrans("\u00a0\u202f\u2009\u2028\u2029\x85", "      ")


def from_python(value: Any, origin: Position) -> Node:
    """Converts a value from an option or a call, as if it had been written in a file."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        return parse_document(value, origin.file)
    if isinstance(value, list | tuple):
        return Sequence(tuple(from_python(item, origin) for item in value), origin)
    if isinstance(value, dict):
        entries = {str(key): from_python(item, origin) for key, item in value.items()}
        return Mapping(entries, dict.fromkeys(entries, origin), origin)
    return Scalar(str(value).lower() if isinstance(value, bool) else str(value), origin)


def read_document(path: Path, problems: Problems | None = None) -> Node:
    return parse_document(read_text(path), str(path), problems)


def parse_document(text: str, file: str, problems: Problems | None = None) -> Node:
    """If `problems` is given, it collects the errors that still leave a readable tree."""
    reader = _Reader(text.translate(_ODD_SPACES), file)
    root = None
    with reader.problems.gather():
        root = reader.document()
    if problems is None or root is None:
        reader.problems.raise_any()
    else:
        problems.adopt(reader.problems)
    assert root is not None
    return root


def _too_deep(position: Position) -> InputError:
    cause = f"YAML nests deeper than the limit of {limits.YAML_DEPTH}"
    return InputError(cause, position, "Flatten it.")


class _Reader:
    """Builds the tree from parser events, so that we can limit its depth and its aliases."""

    def __init__(self, text: str, file: str) -> None:
        self.text, self.file = text, file
        self.lines = text.split("\n")
        self.events: Iterator[Any] = yaml.parse(text, Loader=_LOADER)
        self.anchors: dict[str, tuple[Node, int, int]] = {}
        self.weight = self.deepest = 0
        self.problems = Problems()

    def document(self) -> Node:
        roots: list[Node] = []
        try:
            for event in self.events:
                if isinstance(event, yaml.NodeEvent):
                    roots.append(self.node(event, 0))
        except yaml.MarkedYAMLError as error:
            raise self.syntax_error(error) from None
        except yaml.YAMLError:
            raise self.control_character_error() from None
        roots = [root for root in roots if not is_null(root)]
        if not roots:
            raise InputError("the file is empty", Position(self.file, 1), "Begin with `format: 1`.")
        if len(roots) > 1:
            self.problems.add("a second YAML document", roots[1].position, "Remove the `---` line.")
        return roots[0]

    def at(self, line: int, column: int) -> Position:
        source = self.lines[line] if line < len(self.lines) else ""
        return Position(self.file, line + 1, column + 1, source)

    def node(self, event: Any, depth: int) -> Node:
        position = self.at(event.start_mark.line, event.start_mark.column)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                hint = "Define the anchor earlier, and not around its own alias."
                raise InputError(f"unknown YAML alias '*{event.anchor}'", position, hint)
            node, weight, height = self.anchors[event.anchor]
            self.count(weight, depth + height, position)
            return node
        if event.tag is not None:
            raise InputError("YAML tags are not used here", position, "Remove the `!` tag.")
        weight_before, deepest_before = self.weight, self.deepest
        self.deepest = 0
        self.count(1, depth, position)
        if isinstance(event, yaml.ScalarEvent):
            self.count(len(event.value) // 8, depth, position)
            null = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            node = Scalar(event.value, position.shifted(event.style in ("'", '"')), null)
        else:
            node = self.collection(event, position, depth)
        if event.anchor:
            self.anchors[event.anchor] = node, self.weight - weight_before, self.deepest - depth
        self.deepest = max(self.deepest, deepest_before)
        return node

    def count(self, weight: int, depth: int, position: Position) -> None:
        self.weight += weight
        self.deepest = max(self.deepest, depth)
        if depth > limits.YAML_DEPTH:
            raise _too_deep(position)
        if self.weight > limits.YAML_NODES:
            cause = f"the file, aliases expanded, passes the limit of {limits.YAML_NODES} values"
            raise InputError(cause, position, "Use sub-diagrams in place of aliases.")

    def collection(self, start: Any, position: Position, depth: int) -> Node:
        children: list[Node] = []
        is_sequence = isinstance(start, yaml.SequenceStartEvent)
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            child = self.node(event, depth + 1)
            if start.flow_style and isinstance(child, Scalar) and not getattr(event, "style", "*"):
                is_key = not is_sequence and len(children) % 2 == 0
                if is_key and children and child.text[:1].isdigit():
                    cause = "inside { }, YAML takes a decimal comma for the start of a key"
                    raise InputError(cause, child.position, "Write decimals with a point.")
                child = self.rejoined(child, is_sequence)
            children.append(child)
        return (
            Sequence(tuple(children), position) if is_sequence else self.mapping(children, position)
        )

    def rejoined(self, first: Scalar, is_sequence: bool) -> Scalar:
        """Reports a call that YAML split at its commas, and joins it to find later errors too."""
        text = first.text
        while text.count("(") > text.count(")"):
            cause = "inside { } or [ ], YAML splits an expression at its commas"
            self.problems.add(cause, first.position, _QUOTE_IT)
            for _ in range(1 if is_sequence else 2):  # in a mapping, each piece is a key and a null
                event = next(self.events)
                if not isinstance(event, yaml.ScalarEvent) or len(text) > _LONGEST_REJOINED:
                    raise InputError.of(())
                text += f", {event.value}" if event.value else ""
        return first if text == first.text else Scalar(text, first.position)

    def mapping(self, children: list[Node], position: Position) -> Mapping:
        entries: dict[str, Node] = {}
        places: dict[str, Position] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            name = as_text(key, "a key")
            if name in entries:
                lines = f"lines {places[name].line} and {key.position.line}"
                self.problems.add(f"'{name}' is repeated, on {lines}", key.position, "Keep one.")
            entries[name], places[name] = value, key.position
        places.pop("<<", None)
        for base in as_items(entries.pop("<<", None)):
            merged = as_mapping(base, "what `<<` merges")
            for name in merged.entries:
                entries.setdefault(name, merged.entries[name])
                places.setdefault(name, merged.key_positions[name])
        return Mapping(entries, places, position)

    def syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        mark = error.problem_mark
        position = self.at(mark.line, mark.column) if mark else Position(self.file, 1)
        line = position.source_line[:1000]  # the pattern below is slow on a long one
        if "nesting depth" in str(error.problem):  # libyaml looks ahead, and can get there first
            return _too_deep(position)
        if "\t" in line[: position.column]:
            hint = "Indent with spaces, not tabs."
        elif re.search(r"[\[{].*\w\[|\] *[-+*/^]|: +\*", line):
            hint = _QUOTE_IT
        elif error.context_mark and error.context_mark.line + 1 != position.line:
            hint = (
                f"Check indentation, brackets and quotes from line {error.context_mark.line + 1}."
            )
        else:
            hint = "Check indentation, brackets and quotes; quote text that holds a colon."
        return InputError(f"this is not valid YAML: {error.problem}", position, hint)

    def control_character_error(self) -> InputError:
        found = yaml.reader.Reader.NON_PRINTABLE.search(self.text)
        before = self.text[: found.start() if found else 0].split("\n")
        position = self.at(len(before) - 1, len(before[-1]))
        return InputError("a control character is not valid YAML", position, "Delete it.")
