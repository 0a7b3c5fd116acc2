"""A diagram as it was written: checked for its form, but with nothing evaluated yet."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from flatloop.model.errors import Position, Problem
from flatloop.model.parse.document import Mapping, Node


@dataclass(frozen=True)
class Declaration:
    """A param, input or output. `keys` is its long form, however it was written."""

    name: str
    keys: Mapping
    position: Position


@dataclass(frozen=True)
class BlockSpec:
    name: str
    position: Position
    type: Node | None
    diagram: ParsedDiagram | None  # of a `use` block
    wires: Mapping
    period: Node | None
    offset: Node | None
    settings: Mapping  # every other key
    description: str

    @property
    def is_broken(self) -> bool:
        """The block's error has been reported, so its readers should report no more errors."""
        return self.type is None and self.diagram is None


@dataclass(frozen=True)
class ParsedDiagram:
    name: str
    path: Path
    files: tuple[Path, ...]  # this one, and all that it extends, uses or takes params from
    document: Mapping  # with `extends` and `params_from` applied
    description: str
    params: dict[str, Declaration]  # a group's members are named `group.member`
    inputs: dict[str, Declaration]
    blocks: dict[str, BlockSpec]
    outputs: dict[str, Declaration]
    problems: tuple[Problem, ...]  # of form; `flatten` reports them along with its own
    warnings: tuple[Problem, ...] = ()
    is_shipped: bool = False
