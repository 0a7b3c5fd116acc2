"""A document: a tree of text, in which every part knows its position."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from flatloop.model.errors import InputError, Position, Problems, suggest


@dataclass(frozen=True)
class Scalar:
    text: str
    position: Position
    is_null: bool = False


@dataclass(frozen=True)
class Sequence:
    items: tuple[Node, ...]
    position: Position


@dataclass(frozen=True)
class Mapping:
    entries: dict[str, Node]
    key_positions: dict[str, Position]
    position: Position

    def get(self, key: str) -> Node | None:
        """Returns the value under `key`, or None if it is absent or null."""
        node = self.entries.get(key)
        return None if node is None or is_null(node) else node

    def require(self, key: str, hint: str) -> Node:
        if (node := self.get(key)) is None:
            raise InputError(f"'{key}' is missing", self.position, hint)
        return node

    def reject_unknown(self, known: Collection[str], what: str, problems: Problems) -> None:
        for key, position in self.key_positions.items():
            if key not in known:
                problems.add(f"{what} has no key '{key}'", position, suggest(key, known))


Node = Scalar | Sequence | Mapping


def is_null(node: Node) -> bool:
    return isinstance(node, Scalar) and node.is_null


def without(mapping: Mapping, *keys: str) -> Mapping:
    entries = {key: node for key, node in mapping.entries.items() if key not in keys}
    return Mapping(entries, {key: mapping.key_positions[key] for key in entries}, mapping.position)


def as_mapping(node: Node | None, what: str) -> Mapping:
    """Requires a mapping. An absent section counts as an empty mapping."""
    if node is None:
        return Mapping({}, {}, Position(""))
    if not isinstance(node, Mapping):
        hint = "Write it as `key: value` lines, with a space after each colon."
        raise InputError(f"{what} must be a mapping", node.position, hint)
    return node


def as_text(node: Node, what: str) -> str:
    if not isinstance(node, Scalar):
        raise InputError(f"{what} must be plain text", node.position, "Write one value, in quotes.")
    return node.text


def as_choice(node: Node, what: str, choices: Collection[str]) -> str:
    text = as_text(node, what)
    if text not in choices:
        raise InputError(f"{what} cannot be '{text}'", node.position, suggest(text, choices))
    return text


def as_plain(node: Node) -> Any:
    """Returns a document as dicts, lists and strings, to write it out again."""
    if isinstance(node, Mapping):
        return {key: as_plain(value) for key, value in node.entries.items()}
    if isinstance(node, Sequence):
        return [as_plain(item) for item in node.items]
    return None if node.is_null else node.text


def as_items(node: Node | None) -> tuple[Node, ...]:
    """Reads the value of a key that takes either one item or a list of items."""
    if node is None:
        return ()
    return node.items if isinstance(node, Sequence) else (node,)
