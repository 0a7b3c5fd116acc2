"""`flatloop draw`"""

from __future__ import annotations

from pathlib import Path

import click

from flatloop.cli.options import PATH, diagram_options, open_diagram
from flatloop.destinations import check_destinations, drawing_format, is_any_piped
from flatloop.model.files import STANDARD_OUTPUT


@click.command("draw")
@click.argument("diagram")
@click.option("--out", "-o", type=PATH, metavar="FILE", help="Default: NAME.svg. - is stdout.")
@click.option(
    "--format", "kind", type=click.Choice(["svg", "png", "pdf", "dot"]),
    help="Default: the ending of FILE, else svg.",
)  # fmt: skip
@click.option("--open", "opened", multiple=True, metavar="BLOCK", help="Open this sub-diagram.")
@click.option("--open-all", is_flag=True, help="Open every sub-diagram.")
@click.option("--inside", default="", metavar="BLOCK", help="Draw only this sub-diagram.")
@click.option("--all-outputs", is_flag=True, help="Also draw outputs that only log a signal.")
@diagram_options
def command(
    diagram: str,
    out: Path | None,
    kind: str | None,
    opened: tuple[str, ...],
    open_all: bool,
    inside: str,
    all_outputs: bool,
    settings: tuple[str, ...],
    params_files: tuple[Path, ...],
) -> None:
    """Draw a diagram's blocks and wires."""
    from flatloop.drawing.formats import save, view_of

    loaded = open_diagram(diagram, settings, params_files)
    view = view_of(loaded, open_all or opened, inside, all_outputs)
    path = out or Path(".".join(filter(None, [loaded.name, inside, kind or "svg"])))
    check_destinations(files=[path], inputs=loaded.source.files)
    is_piped = is_any_piped(path)
    save(view, path, kind or drawing_format(path))
    if path != STANDARD_OUTPUT:
        click.echo(f"wrote {path}", err=is_piped)
