"""The parts, pins and nets of a drawing, named as in a circuit schematic.

`wiring` fills in their text and connections, and `layout` fills in their geometry.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from flatloop.model.ir.model import Clock

Point = tuple[float, float]
Rate = Clock | Literal["continuous", "mixed"]
Kind = Literal[
    "block", "folded", "open",  # a block or a sub-diagram
    "terminal",  # an input or output of the whole drawing
    "border",  # an input or output of an open sub-diagram
    "sum", "mux", "formula",  # what a wire's expression does
    "dummy",  # room for a wire that passes through a layer
]  # fmt: skip


@dataclass(eq=False)
class Pin:
    """The point where a wire meets a part."""

    part: Part = field(repr=False)
    label: str = ""
    offset: int = 0  # from the top of its part
    is_stored: bool = False  # No output depends on this input within the tick.
    inner: Part | None = None  # the matching part inside an open sub-diagram

    @property
    def y(self) -> int:
        return self.part.y + self.offset


@dataclass(eq=False)
class Part:
    """A node of the drawing, such as a block, a terminal or a sum."""

    name: str
    kind: Kind
    title: str = ""
    lines: list[str] = field(default_factory=list)
    tooltip: str = ""
    rate: Rate = "continuous"
    is_marked: bool = False
    inner: Sheet | None = None
    serves: list[Part] = field(default_factory=list)  # the parts that this expression feeds
    inputs: list[Pin] = field(default_factory=list)
    outputs: list[Pin] = field(default_factory=list)
    layer: int = 0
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
    tooltip: str = ""
    rate: Rate = "continuous"
    is_vector: bool = False
    is_direct: bool = False  # The signal depends on its part's inputs within the tick.
    sinks: list[Pin] = field(default_factory=list)
    marked: list[Pin] = field(default_factory=list)
    paths: dict[Pin, list[Point]] = field(default_factory=dict)  # to each sink
    junction_dots: list[Point] = field(default_factory=list)

    def feeds_back(self, sink: Pin) -> bool:
        return sink.part.layer <= self.source.part.layer


@dataclass(eq=False)
class Sheet:
    """The parts and nets of the top-level diagram, or of one sub-diagram."""

    parts: list[Part] = field(default_factory=list)
    nets: list[Net] = field(default_factory=list)
    unshown: list[str] = field(default_factory=list)  # outputs that are listed but not drawn
    width: float = 0
    height: int = 0
