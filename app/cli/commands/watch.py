"""`flatloop watch`"""

from __future__ import annotations

import sys
from pathlib import Path

import click

from flatloop.cli.options import PATH, diagram_options, parse_settings


@click.command("watch")
@click.argument("diagram")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="Default: any that is free.")
@click.option("--browser/--no-browser", default=None, help="Default: open one from a terminal.")
@click.option("--backend", type=click.Choice(["c", "python"]), help="Default: C, given a compiler.")
@click.option("--duration", metavar="T", help="In seconds, or with a unit. Default: the diagram's.")
@click.option("--input", "input_file", type=PATH, metavar="IN.csv", help="Inputs over time.")
@diagram_options
def command(
    diagram: str,
    port: int,
    browser: bool | None,
    backend: str | None,
    duration: str | None,
    input_file: Path | None,
    settings: tuple[str, ...],
    params_files: tuple[Path, ...],
) -> None:
    """Show a diagram's report, and refresh it at each save."""
    import threading
    import time
    import webbrowser
    from contextlib import suppress

    from flatloop.loading import SHIPPED
    from flatloop.model.parse.load import locate
    from flatloop.report import Page, Section, Text
    from flatloop.watch.server import Server
    from flatloop.watch.watcher import Request, Watcher

    def tell(news: str) -> None:
        click.echo(f"{time.strftime('%H:%M:%S')} {news}", err=True)

    path = locate(diagram, Path(), SHIPPED)
    request = Request(path, parse_settings(settings), params_files, duration, input_file, backend)
    with Server(port, Page(path.stem, [Section("", [Text("Loading…")])])) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        click.echo(f"Watching {path} at {server.url} (Ctrl-C stops)")
        if sys.stdout.isatty() if browser is None else browser:
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        with suppress(KeyboardInterrupt):
            Watcher(request, server.publish, tell).watch()
        server.shutdown()
