"""Verifies a diagram, generates its code for a target, and writes the files into a folder."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from flatloop.destinations import check_destinations
from flatloop.model.errors import InputError, suggest
from flatloop.model.garbage_collection import paused_collector

if TYPE_CHECKING:
    from flatloop.arguments import Inputs
    from flatloop.model.source import LoadedDiagram
    from flatloop.verify.verdicts import Verdicts

TARGETS = ("c", "python", "fmu")


class VerificationError(Exception):
    """A check failed or is unknown, so no code was written. `verdicts` has all of them."""

    def __init__(self, verdicts: Verdicts) -> None:
        hint = "No code was written. Fix the diagram, or generate it unverified."
        super().__init__(f"{verdicts.text(brief=True)}\n{hint}")
        self.verdicts = verdicts


@dataclass(frozen=True)
class Generated:
    """The files that `generate` wrote, and the evidence about them."""

    files: tuple[Path, ...]  # The loop itself is first, and the manifest is last.
    verdicts: Verdicts | None  # None if the checks were not run.
    assignments: int | None  # How many of the C's assignments were validated. None for Python.
    deviations: Mapping[str, float]  # Each float32 output's distance from double in the self-test.


@paused_collector()
def generate_code(
    diagram: LoadedDiagram,
    target: str,
    out: Path,
    *,
    float32: bool,
    shared: bool,
    self_test: bool,
    inputs: Inputs,
    duration: float | str | None,
    unverified: bool,
    strict: bool,
    time_limit: float | None,
) -> Generated:
    """Does the work of `Diagram.generate`, which explains the arguments."""
    from flatloop.arguments import read_feed
    from flatloop.generate import targets
    from flatloop.generate.manifest import SUFFIX, made_from, manifest_text
    from flatloop.generate.out_folder import write_folder

    check_options(target, float32, shared or self_test, unverified, strict)
    if not self_test and (inputs is not None or duration is not None):
        raise InputError("inputs and a duration are for the self-test", hint="Add --self-test.")
    check_destinations(folders=[out])
    source, model, test = diagram.source, diagram.model, None
    if self_test:
        test = targets.SelfTest(read_feed(model, inputs), source.seconds(duration))
    verdicts = None if unverified else passed_checks(diagram, strict, time_limit, float32)
    if target == "c":
        product = targets.c_target(model, verdicts, float32, shared, test, made_from(source))
    elif target == "fmu":
        product = targets.fmu_target(model, verdicts, float32, made_from(source))
    else:
        product = targets.python_target(model)

    options = {"target": target, "float32": float32, "strict": strict}
    evidence = {"passes_checked": True, "assignments_read_back": product.assignments}
    manifest = f"{model.name}.{target}{SUFFIX}"
    text = manifest_text(source, options, verdicts, evidence, product.files)
    kept = write_folder(out, product.files, (manifest, text.encode()), product.starters)
    for name in kept:
        use = f"; it can include {model.name}.flatloop.cmake" if name == "CMakeLists.txt" else ""
        warnings.warn(f"{Path(out, name)} is your own, and stays as it is{use}", stacklevel=2)
    files = tuple(Path(out, name) for name in (*product.files, manifest) if name not in kept)
    return Generated(files, verdicts, product.assignments, product.deviations)


def check_options(target: str, float32: bool, c_only: bool, unverified: bool, strict: bool) -> None:
    if target not in TARGETS:
        raise InputError(f"there is no target '{target}'", hint=suggest(str(target), TARGETS))
    if float32 and target == "python":
        raise InputError("Python has no float32", hint="Leave --float32 out, or generate C.")
    if c_only and target != "c":
        cause = "a self-test and a shared library go with the C target"
        raise InputError(cause, hint="Leave them out, or use --target c.")
    if unverified and strict:
        raise InputError("--unverified runs no checks to be --strict with", hint="Choose one.")


def passed_checks(
    diagram: LoadedDiagram, strict: bool, time_limit: float | None, float32: bool
) -> Verdicts:
    from flatloop.verification import verify  # `flatloop --help` imports this module.

    verdicts = verify(diagram, strict=strict, time_limit=time_limit, float32=float32)
    if not verdicts:
        raise VerificationError(verdicts)
    return verdicts
