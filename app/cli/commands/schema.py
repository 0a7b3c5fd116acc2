"""`flatloop schema`"""

from __future__ import annotations

import json
from pathlib import Path

import click

from flatloop.cli.options import PATH
from flatloop.destinations import check_destinations
from flatloop.model.files import STANDARD_OUTPUT


@click.command("schema")
@click.option("--out", type=PATH, metavar="FILE", help="Default: standard output.")
def command(out: Path | None) -> None:
    """Print a JSON Schema of diagrams, for completion in editors."""
    from flatloop.blocks import block_types
    from flatloop.catalogue.schema import diagram_schema
    from flatloop.loading import SHIPPED
    from flatloop.model.files import write_whole
    from flatloop.model.parse.load import shipped_diagrams

    out = out or STANDARD_OUTPUT
    check_destinations(files=[out])
    text = json.dumps(diagram_schema(block_types(), list(shipped_diagrams(SHIPPED))), indent=1)
    write_whole(out, f"{text}\n")
