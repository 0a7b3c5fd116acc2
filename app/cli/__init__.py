"""The command line. `main` finds the command that was asked for in `commands`, and runs it."""

from __future__ import annotations

import gc
import importlib
import pkgutil
import sys
from typing import Any

import click

from flatloop.cli import commands
from flatloop.cli.exit_status import reporting_problems
from flatloop.version import __version__


class _Commands(click.Group):
    """A group that imports a command only when it is needed, from the module of the same name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        with reporting_problems():
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="flatloop")
def cli() -> None:
    """Block diagrams in YAML: proved, and rendered to one flat loop in C or Python.

    DIAGRAM is a path or a shipped name. Exit status: 0 fine; 1 a check failed or a run faulted;
    2 bad input; 3 a check is unknown.
    """


def main() -> None:
    gc.set_threshold(50_000, 20, 20)  # Loading makes many objects and few cycles.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A console without Greek must not stop a verdict.
            stream.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="flatloop")
    finally:
        gc.freeze()  # Otherwise the collector would scan every object again at exit.
