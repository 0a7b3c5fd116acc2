"""`flatloop new`"""

from __future__ import annotations

import os
import shlex
from pathlib import Path

import click

from flatloop.destinations import check_destinations
from flatloop.model.errors import InputError, Position
from flatloop.model.files import descriptor_of


@click.command("new")
@click.argument("name")
@click.option("--from", "origin", metavar="SHIPPED", help="Default: a small servo with checks.")
def command(name: str, origin: str | None) -> None:
    """Start NAME.yaml as a copy of a shipped diagram."""
    from flatloop.catalogue.shipped import STARTER, copy_of
    from flatloop.model.files import write_whole

    is_stream = descriptor_of(Path(name)) is not None
    path = Path(name if is_stream or name.lower().endswith((".yaml", ".yml")) else f"{name}.yaml")
    if path.name.startswith("."):
        raise InputError(f"'{name}' does not name a file", hint="Write it as in `new my_loop`.")
    if os.path.lexists(path) and not is_stream:
        raise InputError("this file exists already", Position(str(path)), "Choose another name.")
    check_destinations(files=[path])
    write_whole(path, copy_of(origin or STARTER))
    if not is_stream:
        file = shlex.quote(str(path))
        click.echo(f"Wrote {path}. Next:\n  flatloop verify {file}\n  flatloop watch {file}")
