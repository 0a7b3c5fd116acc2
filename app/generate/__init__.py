"""`Diagram.generate`"""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatloop.model.errors import InputError, suggest
from flatloop.model.garbage_collection import paused_collector

if TYPE_CHECKING:
    from flatloop.api import Diagram
    from flatloop.verify.verdict import Verdicts

TARGETS = ("c", "python", "fmu")


class VerificationError(Exception):
    """A check failed or is unknown, so no code was written. `verdicts` has all of them."""

    def __init__(self, verdicts: Verdicts) -> None:
        hint = "No code was written. Fix the diagram, or generate it unverified."
        super().__init__(f"{verdicts.text(brief=True)}\n{hint}")
        self.verdicts = verdicts


@dataclass(frozen=True)
class Generated:
    """What `generate` made."""

    files: tuple[Path, ...]  # the loop itself first, and the manifest last
    verdicts: Verdicts | None  # None if it is unverified
    assignments: int | None  # that were read back from the C; None for Python
    deviations: Mapping[str, float]  # of each float32 output from double, in the self-test


@paused_collector()
def generate(
    self: Diagram,
    target: str,
    out: str | os.PathLike[str],
    *,
    float32: bool = False,
    shared: bool = False,
    self_test: bool = False,
    inputs: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    duration: float | str | None = None,
    unverified: bool = False,
    strict: bool = False,
    time_limit: float | None = None,
) -> Generated:
    """Runs the checks, and writes the loop into a folder. Raises VerificationError if they fail.

    target: "c", "python" or "fmu".
    out: the folder. Files in it that flatloop did not write, or that were edited, are never lost.
    float32: compute in single precision, as a microcontroller does. Not for Python.
    shared: also compile the C's flat interface to a shared library for this computer.
    self_test: also write a recording, and a program that checks the C against it.
    inputs: for the self-test, as for `simulate`. By default they sweep their ranges.
    duration: of the self-test. By default as long as `inputs`, or else 2000 ticks.
    unverified: do not run the checks.
    strict: as for `verify`.
    time_limit: as for `verify`.
    """
    from flatloop.generate import targets
    from flatloop.generate.manifest import SUFFIX, manifest_text
    from flatloop.generate.out_folder import write_folder

    check_options(target, float32, shared or self_test, unverified, strict)
    if not self_test and (inputs is not None or duration is not None):
        raise InputError("inputs and a duration are for the self-test", hint="Add --self-test.")
    test = (
        targets.SelfTest(self._feed(inputs), self._source.seconds(duration)) if self_test else None
    )
    verdicts = None if unverified else passed_checks(self, strict, time_limit)
    if target == "c":
        product = targets.c_target(self._model, verdicts, float32, shared, test)
    elif target == "fmu":
        product = targets.fmu_target(self._model, verdicts, float32)
    else:
        product = targets.python_target(self._model)

    options = {"target": target, "float32": float32, "strict": strict}
    evidence = {"passes_checked": True, "assignments_read_back": product.assignments}
    manifest = f"{self.name}.{target}{SUFFIX}"
    text = manifest_text(self._source, options, verdicts, evidence, product.files)
    kept = write_folder(Path(out), product.files, (manifest, text.encode()), product.starters)
    for name in kept:
        use = f"; it can include {self.name}.flatloop.cmake" if name == "CMakeLists.txt" else ""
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


def passed_checks(diagram: Diagram, strict: bool, time_limit: float | None) -> Verdicts:
    verdicts = diagram.verify(strict=strict, time_limit=time_limit)
    if not verdicts:
        raise VerificationError(verdicts)
    return verdicts
