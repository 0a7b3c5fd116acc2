"""Renders a diagram as SVG, PNG, PDF or DOT."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from flatloop.drawing.view import View
from flatloop.drawing.wiring import read_sheet
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.files import write_whole
from flatloop.model.source import LoadedDiagram

FORMATS = ("svg", "png", "pdf", "dot")


class Svg(str):
    """Text that a notebook shows as a picture."""

    __slots__ = ()

    def _repr_svg_(self) -> str:
        return str(self)


def view_of(
    diagram: LoadedDiagram,
    opened: bool | str | Collection[str] = False,
    inside: str = "",
    all_outputs: bool = False,
    marked: Collection[str] = (),
) -> View:
    known = [block.name for block in diagram.model.instances.values() if block.is_diagram]
    if isinstance(opened, bool):
        opened = known if opened else []
    names = [opened] if isinstance(opened, str) else list(opened)
    for name in [*names, inside] if inside else names:
        if name not in known:
            raise InputError(f"there is no sub-diagram '{name}'", hint=suggest(name, known))
    around = {other for other in known for name in names if f"{name}.".startswith(f"{other}.")}
    return View(diagram.model, diagram.source.written, inside, around, set(marked), all_outputs)


def render(view: View, kind: str) -> bytes:
    from flatloop.drawing import dot, svg
    from flatloop.drawing.layout import lay_out
    from flatloop.drawing.painting import paint

    sheet = read_sheet(view)
    if kind == "dot":
        return dot.source(sheet, view).encode()
    lay_out(sheet)
    scene = paint(sheet, view)
    if kind == "svg":
        return svg.markup(scene).encode()
    from flatloop.drawing.raster import picture

    return picture(scene, kind)


def save(view: View, path: Path, kind: str | None = None) -> None:
    kind = kind or path.suffix[1:].lower().replace("gv", "dot")
    if kind not in FORMATS:
        hint = "End its name in .svg, .png, .pdf or .dot."
        raise InputError("a drawing cannot be saved in this format", Position(str(path)), hint)
    write_whole(path, render(view, kind))
