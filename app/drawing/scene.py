"""A drawing as plain shapes, from which SVG, PNG and PDF are made. The y axis points down."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from flatloop.drawing.sheet import Point


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    fill: str
    stroke: str = "none"
    radius: float = 4
    weight: float = 1.2


@dataclass(frozen=True)
class Stroke:
    points: list[Point]
    colour: str
    weight: float = 1.2
    is_filled: bool = False


@dataclass(frozen=True)
class Label:
    x: float
    y: float  # of its baseline
    text: str
    size: float
    colour: str
    anchor: Literal["start", "middle", "end"] = "start"
    is_bold: bool = False


@dataclass(frozen=True)
class Group:
    """Shapes that share a tooltip."""

    role: str
    tooltip: str
    shapes: list[Shape]
    origin: Point = (0, 0)


Shape = Box | Stroke | Label | Group


@dataclass(frozen=True)
class Scene:
    title: str
    width: float
    height: float
    shapes: list[Shape] = field(default_factory=list)
