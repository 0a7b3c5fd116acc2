"""What a report holds, whatever it is rendered to.

Every number is in SI, and is shown in the `unit` beside it. Every string is plain text.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flatloop.model.display import show_unit
from flatloop.model.units import Unit, parse_unit

Array = NDArray[np.float64]
Style = Literal["solid", "dashed", "steps", "points", "marked", "bars", "ghost"]
Tone = Literal["", "good", "warn", "bad"]


@dataclass(frozen=True)
class Axis:
    label: str = ""
    unit: Unit | str | None = None
    log: bool = False

    @property
    def unit_text(self) -> str:
        text = self.unit.text if isinstance(self.unit, Unit) else self.unit or ""
        return show_unit(text)

    @property
    def caption(self) -> str:
        if self.label and self.unit_text:
            return f"{self.label} ({self.unit_text})"
        return self.label or self.unit_text

    def shown(self, values: ArrayLike) -> Array:
        unit = parse_unit(self.unit) if self.unit and isinstance(self.unit, str) else self.unit
        factor: float = unit.factor if isinstance(unit, Unit) else 1.0
        with np.errstate(over="ignore"):
            return np.asarray(np.asarray(values, dtype=float) / factor)


@dataclass(frozen=True)
class Line:
    """A curve, in which NaN leaves a gap. The style `marked` is a line with points.

    Lines with the same `colour` number get the same colour.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Style = "solid"
    colour: int | None = None


@dataclass(frozen=True)
class Band:
    label: str
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: int | None = None  # grey by default


@dataclass(frozen=True)
class Mark:
    """A labelled vertical line, such as the time of a fault."""

    label: str
    x: float


@dataclass(frozen=True)
class TimePlot:
    """A plot over ascending times in seconds. The time plots of one section zoom together."""

    title: str
    series: Sequence[Line | Band]
    unit: Unit | str | None = None
    marks: Sequence[Mark] = ()

    @property
    def x(self) -> Axis:
        return Axis("time (s)")

    @property
    def y(self) -> Axis:
        return Axis("", self.unit)


@dataclass(frozen=True)
class Plot:
    """Curves, scatter plots and histograms, over any axis."""

    title: str
    series: Sequence[Line | Band]
    x: Axis = Axis()
    y: Axis = Axis()
    marks: Sequence[Mark] = ()


@dataclass(frozen=True)
class HeatMap:
    """A grid of colours. `values[j][i]` belongs to `xs[i]` and `ys[j]`, and NaN is grey."""

    title: str
    xs: ArrayLike
    ys: ArrayLike
    values: ArrayLike
    x: Axis = Axis()
    y: Axis = Axis()
    colour: Axis = Axis()


@dataclass(frozen=True)
class TableItem:
    """A table. Numbers are shown to four digits and not converted, so a column names the unit."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    title: str = ""


@dataclass(frozen=True)
class Text:
    """A paragraph. With a tone, it stands out in a coloured box."""

    text: str
    tone: Tone = ""


@dataclass(frozen=True)
class Code:
    """Text whose spacing matters: a command, or an error with its quoted line."""

    text: str
    tone: Tone = ""


@dataclass(frozen=True)
class FormulaItem:
    latex: str
    label: str = ""
    text: str = ""  # the same in plain words, shown under it


@dataclass(frozen=True)
class Drawing:
    """A block diagram from `flatloop.drawing`. It is the only item that is not escaped as text."""

    svg: str


Figure = TimePlot | Plot | HeatMap
Item = Figure | TableItem | Text | Code | FormulaItem | Drawing


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence[Item | Section]
    badge: str = ""  # a word beside the title, in the colour of `tone`
    tone: Tone = ""
    folded: bool = False  # shows only its title until it is clicked


@dataclass(frozen=True)
class Page:
    title: str
    sections: Sequence[Section] = field(default_factory=tuple)
    subtitle: str = ""

    def figures(self) -> list[Figure]:
        return [item for item in _leaves(self.sections) if isinstance(item, Figure)]


def _leaves(items: Sequence[Item | Section]) -> Iterator[Item]:
    for item in items:
        if isinstance(item, Section):
            yield from _leaves(item.items)
        else:
            yield item
