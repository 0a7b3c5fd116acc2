"""What a drawing is made of. Reading fills in the text, and layout then fills in the geometry."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from flatloop.model.ir.model import Clock

Point = tuple[float, float]
Rate = Clock | Literal["continuous", "mixed"]
Kind = Literal[
    "block", "folded", "open",  # a block or a sub-diagram
    "terminal",  # an input or output of the whole drawing
    "border",  # the same, of an open sub-diagram
    "sum", "mux", "formula",  # what a wire's expression does
    "lane",  # room for a wire that passes a column
]  # fmt: skip


@dataclass(eq=False)
class Pin:
    part: Part = field(repr=False)
    label: str = ""
    offset: int = 0  # from the top of its part
    is_stored: bool = False  # of an input: no output follows it within the tick
    inner: Part | None = None  # of an open sub-diagram: where it goes on inside

    @property
    def y(self) -> int:
        return self.part.y + self.offset


@dataclass(eq=False)
class Part:
    name: str
    kind: Kind
    title: str = ""
    lines: list[str] = field(default_factory=list)
    tip: str = ""
    rate: Rate = "continuous"
    is_marked: bool = False
    inner: Sheet | None = None
    serves: list[Part] = field(default_factory=list)  # of an expression: whose input it is
    inputs: list[Pin] = field(default_factory=list)
    outputs: list[Pin] = field(default_factory=list)
    column: int = 0
    x: float = 0
    y: int = 0
    width: float = 0
    height: int = 0

    def add_input(self, label: str = "") -> Pin:
        self.inputs.append(Pin(self, label))
        return self.inputs[-1]

    def add_output(self, label: str = "") -> Pin:
        self.outputs.append(Pin(self, label))
        return self.outputs[-1]


@dataclass(eq=False)
class Net:
    """One signal, scalar or vector, with every wire that carries it."""

    source: Pin
    label: str = ""
    tip: str = ""
    rate: Rate = "continuous"
    is_vector: bool = False
    is_direct: bool = False  # it follows its part's inputs within the tick
    sinks: list[Pin] = field(default_factory=list)
    marked: list[Pin] = field(default_factory=list)
    paths: dict[Pin, list[Point]] = field(default_factory=dict)  # to each sink
    branches: list[Point] = field(default_factory=list)

    def feeds_back(self, sink: Pin) -> bool:
        return sink.part.column <= self.source.part.column


@dataclass(eq=False)
class Sheet:
    """One level of a diagram."""

    parts: list[Part] = field(default_factory=list)
    nets: list[Net] = field(default_factory=list)
    unshown: list[str] = field(default_factory=list)  # outputs that are only named, below it
    width: float = 0
    height: int = 0
