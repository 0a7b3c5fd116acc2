"""Writes a scene as SVG with no script, style sheet or id, so that many can share one page."""

from __future__ import annotations

from html import escape

from flatloop.drawing.colours import PAPER
from flatloop.drawing.scene import Box, Group, Scene, Shape, Stroke


def markup(scene: Scene) -> str:
    width, height = round(scene.width), round(scene.height)
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        f' viewBox="0 0 {width} {height}" role="img" aria-label="{escape(scene.title)}"'
        ' font-family="Helvetica, Arial, Liberation Sans, sans-serif" stroke-linejoin="round">'
    )
    paper = Box(0, 0, width, height, PAPER, radius=0)
    return "\n".join([head, *map(_element, [paper, *scene.shapes]), "</svg>\n"])


def _element(shape: Shape) -> str:
    if isinstance(shape, Group):
        x, y = shape.origin
        moved = f' transform="translate({x:g} {y:g})"' if x or y else ""
        tooltip = f"<title>{escape(shape.tooltip)}</title>" if shape.tooltip else ""
        return f'<g class="{shape.role}"{moved}>{tooltip}{"".join(map(_element, shape.shapes))}</g>'
    if isinstance(shape, Box):
        size = f'width="{shape.width:g}" height="{shape.height:g}" rx="{shape.radius:g}"'
        pen = f' stroke="{shape.stroke}" stroke-width="{shape.weight}"' * (shape.stroke != "none")
        return f'<rect x="{shape.x:g}" y="{shape.y:g}" {size} fill="{shape.fill}"{pen}/>'
    if isinstance(shape, Stroke):
        points = " ".join(f"{x:g},{y:g}" for x, y in shape.points)
        if shape.is_filled:
            return f'<polygon points="{points}" fill="{shape.colour}"/>'
        pen = f'stroke="{shape.colour}" stroke-width="{shape.weight}"'
        return f'<polyline points="{points}" fill="none" {pen}/>'
    font = f'font-size="{shape.size}" fill="{shape.colour}"' + ' font-weight="bold"' * shape.is_bold
    place = f'x="{shape.x:g}" y="{shape.y:g}" text-anchor="{shape.anchor}"'
    return f"<text {place} {font}>{escape(shape.text)}</text>"
