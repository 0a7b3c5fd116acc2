"""Helpers that tests in several folders share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from flatloop.cli import cli
from flatloop.loading import read_diagram

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"


def need(tool):
    """The path of a program. Its absence skips the test, except in CI, where it fails."""
    if path := shutil.which(tool):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")


def load_internal(reference, *params_files, **params):
    """Loads as `flatloop.load` does, but returns the value that the layers below the API take."""
    return read_diagram(reference, params, [Path(file) for file in params_files])


def model_of(reference, *params_files, **params):
    return load_internal(reference, *params_files, **params).model


def invoke(*args):
    """Runs a command in this process: see `exit_code`, `stdout` and `stderr`."""
    return CliRunner().invoke(cli, [str(arg) for arg in args], catch_exceptions=False)


def spawn(*args, **options):
    """Runs a command in a process of its own."""
    command = [sys.executable, "-m", "flatloop", *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
