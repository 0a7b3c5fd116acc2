"""Renders a scene as PNG or PDF with matplotlib."""

from __future__ import annotations

import io
import math
import warnings
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.patches import FancyBboxPatch, Polygon

from flatloop.drawing.scene import Box, Group, Scene, Shape, Stroke
from flatloop.drawing.sheet import Point

_MOST_PIXELS, _LONGEST_SIDE = 40e6, 30_000
_FAMILIES = ("Arial", "Liberation Sans", "Helvetica")
_ANCHORS = {"start": "left", "middle": "center", "end": "right"}


def picture(scene: Scene, kind: str) -> bytes:
    figure = Figure(figsize=(scene.width / 72, scene.height / 72))  # a pixel is then a point
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, scene.width), ylim=(scene.height, 0))
    axes.set_axis_off()
    installed = {font.name for font in fontManager.ttflist}
    families = [family for family in _FAMILIES if family in installed][:1]
    for shape in scene.shapes:
        _add(axes, shape, (0, 0), families)
    by_area = math.sqrt(_MOST_PIXELS / (scene.width * scene.height))
    scale = min(2, by_area, _LONGEST_SIDE / max(scene.width, scene.height))
    saved = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        undated = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(saved, format=kind, dpi=72 * scale, metadata=undated)
    return saved.getvalue()


def _add(axes: Any, shape: Shape, origin: Point, families: list[str]) -> None:
    left, top = origin
    if isinstance(shape, Group):
        for member in shape.shapes:
            _add(axes, member, (left + shape.origin[0], top + shape.origin[1]), families)
    elif isinstance(shape, Box):
        corner, style = (left + shape.x, top + shape.y), f"round,pad=0,rounding_size={shape.radius}"
        pen: Any = {"facecolor": shape.fill, "edgecolor": shape.stroke, "linewidth": shape.weight}
        axes.add_artist(FancyBboxPatch(corner, shape.width, shape.height, style, **pen))
    elif isinstance(shape, Stroke):
        points = [(left + x, top + y) for x, y in shape.points]
        pen = {"color": shape.colour, "linewidth": 0 if shape.is_filled else shape.weight}
        axes.add_artist(Polygon(points, closed=shape.is_filled, fill=shape.is_filled, **pen))
    else:
        axes.text(
            left + shape.x,
            top + shape.y,
            shape.text,
            family=[*families, "DejaVu Sans"],
            size=shape.size * (1 if families else 0.9),  # matplotlib's own font is wider
            color=shape.colour,
            weight="bold" if shape.is_bold else "normal",
            horizontalalignment=_ANCHORS[shape.anchor],
            parse_math=False,
            usetex=False,
        )
