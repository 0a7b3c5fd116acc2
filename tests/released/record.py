"""Writes expected/, and the files in project/ that flatloop saves, with the installed flatloop.

It has to be release 0.1.0 (commit 88891c7). With a later version the test would compare that
version with itself. From the folder tests/, run `python -m released.record`.
"""

import ast
import contextlib
import importlib
import inspect
import json
import os
import pkgutil
import shutil
import subprocess
import tempfile
from pathlib import Path

import sympy
from released import surface, usage
from released.usage import EXPECTED, PROJECT, command

import flatloop.studies

MODULES = [
    "flatloop",
    "flatloop.identify",
    "flatloop.model.block",
    "flatloop.model.symbolic",
    "flatloop.runtime.devices",
    "flatloop.runtime.emulators",
    *(item.name for item in pkgutil.iter_modules(flatloop.studies.__path__, "flatloop.studies.")),
]
# Users never make these, so their constructors are not public.
NOT_CALLED = {"Bench", "Diagram", "Fault", "Identification", "Result", "SweepResult"}
SPECIAL = {"__bool__", "__getitem__", "__iter__", "__len__", "_repr_html_", "_repr_svg_"}


def save_files():
    for name in ("found", "loop"):
        shutil.rmtree(name, ignore_errors=True)
    command("run demand.yaml --out demand.csv")
    command("generate tiny.yaml --out loop")
    checks = json.loads(command("verify tank.yaml --json --counterexamples found"))["checks"]
    found = [check["counterexample"] for check in checks if check["counterexample"]]
    write(Path("found/commands.txt"), [line for item in found for line in item["commands"]])
    usage.write_recording()
    command("identify recording.csv --out person.yaml")
    os.remove("recording.csv")
    save_log()


def save_log():
    """Deploys at a terminal, and presses `+` there so that the log has a `set` event."""
    for file in Path().glob("trial.csv*"):
        file.unlink()
    keyboard, terminal = os.openpty()
    args = [*usage.MAIN, "deploy", "rig.yaml", "--emulate", "--out", "trial.csv"]
    with subprocess.Popen(args, stdin=terminal, stdout=subprocess.DEVNULL):
        shown = b""
        while shown.count(b"amplitude") < 2:
            shown += os.read(keyboard, 4096)
        os.write(keyboard, b"+")


def defined_names(module):
    """Returns `__all__`, or else the public names that the module itself defines."""
    if hasattr(module, "__all__"):
        return module.__all__
    names = []
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            names += [item.id for item in ast.walk(target) if isinstance(item, ast.Name)]
    return [name for name in names if not name.startswith("_")]


def members(item):
    """Returns the public names that flatloop, and no base class from elsewhere, gives to `item`."""
    kind = item if inspect.isclass(item) else type(item)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("flatloop")]
    names = {name for owner in (*ours, item) for name in vars(owner)} if ours else ()
    return sorted(name for name in names if not name.startswith("_") or name in SPECIAL)


def python_surface():
    examples = surface.returned_objects()
    yield from ("flatloop:__version__ str", "flatloop.cli:main ()")
    for module in map(importlib.import_module, MODULES):
        for name in defined_names(module):
            item, path = getattr(module, name), f"{module.__name__}:{name}"
            is_sympy = isinstance(item, sympy.FunctionClass)
            yield path if is_sympy or name in NOT_CALLED else f"{path} {surface.describe(item)}"
            if inspect.isclass(item) and not is_sympy and name not in examples:
                # The signature of a dataclass already shows its fields.
                fields = getattr(item, "__dataclass_fields__", ())
                for member in (member for member in members(item) if member not in fields):
                    yield f"{path}.{member} {surface.describe(getattr(item, member))}"
    for name, example in examples.items():
        for member in members(example):
            yield f"{name}.{member} {surface.describe(getattr(example, member))}"


def write(path, lines):
    path.write_text("".join(f"{line.rstrip()}\n" for line in lines), encoding="utf-8")


def observed():
    """Yields the name and the lines of each file in expected/."""
    yield "python_surface", python_surface()
    yield "options", surface.options()
    yield "library", [" ".join([name, *keys]) for name, keys in surface.library().items()]
    for name, result in usage.RESULTS.items():
        yield name, result().splitlines()
    for name, documents in usage.DOCUMENTS.items():
        types = usage.json_types(documents())
        yield name, [" ".join([path, *sorted(names)]) for path, names in types.items()]


if __name__ == "__main__":
    with contextlib.chdir(PROJECT):
        save_files()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(PROJECT, folder, dirs_exist_ok=True)
        for name, lines in observed():
            write(EXPECTED / f"{name}.txt", lines)
