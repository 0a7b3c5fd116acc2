"""Writes counterexamples as files for `flatloop run`, and proof obligations as SMT-LIB files."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from flatloop.model.analysis.evaluation import as_float
from flatloop.model.errors import InputError, Position
from flatloop.model.files import write_whole
from flatloop.model.ir.fields import fields_of
from flatloop.model.ir.model import Model
from flatloop.runtime.logs.csv_writer import csv_log
from flatloop.runtime.simulate import tick_times
from flatloop.verify.checker.cuts import identifier, unused
from flatloop.verify.replay import Stimulus
from flatloop.verify.verdict import Verdict
from flatloop.verify.verdicts import Verdicts

_CHUNK = 2**16  # ticks
_LONGEST_SELF_TEST = 300_000  # values, which is less than `generate` accepts


@dataclass(frozen=True)
class DiagramReference:
    """How the command line would name the diagram that was verified."""

    shipped_name: str | None
    settings: Mapping[str, str]
    params_files: Sequence[Path]


def file_stems(verdicts: Verdicts) -> Iterator[tuple[Verdict, str]]:
    """Yields each check with a safe file name. The names differ even if case is ignored."""
    taken: set[str] = set()
    for check in verdicts:
        taken.add(stem := unused(identifier(check.name).lower(), taken))
        yield check, stem


def export_obligations(verdicts: Verdicts, folder: Path) -> int:
    """Writes CHECK.N.smt2 for each step of each proof, and returns the number of files."""
    written = set()
    for check, stem in file_stems(verdicts):
        for number, obligation in enumerate(check.obligations, 1):
            heading = " ".join(f"; {verdicts.diagram}, {check.name}: {check.claim}".split())
            path = folder / f"{stem}.{number}.smt2"
            write_whole(path, f"{heading}\n{obligation.smtlib()}")
            written.add(path)
    for path in folder.glob("*.smt2"):  # a stale step must not look like part of this proof
        is_stale = path not in written and re.fullmatch(r"\w+\.\d+\.smt2", path.name)
        if is_stale and path.read_bytes().startswith(f"; {verdicts.diagram}, ".encode()):
            path.unlink()
    return len(written)


def require_own_folder(folder: Path, read: Sequence[Path]) -> None:
    """Refuses a folder for counterexamples if it holds one of the diagram's files."""
    if any(file.resolve().parent == folder.resolve() for file in read):
        cause = "this folder holds a file of the diagram, which could be overwritten"
        raise InputError(cause, Position(str(folder)), "Save counterexamples in one of their own.")


def save_counterexamples(
    model: Model, verdicts: Verdicts, origin: DiagramReference, folder: Path, read: Sequence[Path]
) -> Verdicts:
    """Saves the counterexamples, and returns the verdicts with the commands that replay them.

    `read` lists the diagram's files. A folder that holds any of them is refused.
    """
    require_own_folder(folder, read)
    checks = []
    for check, stem in file_stems(verdicts):
        if found := check.counterexample:
            stems = [f"{stem}.{n}" for n in (1, 2)] if len(found.runs) > 1 else [stem]
            saved = (
                _save(model, run, origin, folder, s)
                for run, s in zip(found.runs, stems, strict=True)
            )
            check = replace(check, counterexample=replace(found, commands=tuple(saved)))
        checks.append(check)
    return replace(verdicts, checks=tuple(checks))


def _save(model: Model, run: Stimulus, origin: DiagramReference, folder: Path, stem: str) -> str:
    diagram = folder / f"{stem}.yaml"
    document = _document(model, run, origin.shipped_name or _path_from(folder, model.path))
    write_whole(diagram, yaml.safe_dump(document, sort_keys=False, width=1000, allow_unicode=True))
    words, out = ["flatloop", "run", str(diagram)], f"{stem}.out.csv"
    if run.inputs:
        _save_inputs(model, run, folder / f"{stem}.csv")
        words += ["--input", str(folder / f"{stem}.csv")]
    if run.is_float32:  # `run` has only doubles
        test = [*words[3:], "--self-test", "--duration", str(document["duration"])]
        width = 1 + len(run.inputs) + len(model.outputs) + len(run.shown)
        words, out = ["flatloop", "generate", str(diagram), "--float32"], f"{stem}.float32"
        words += test if run.ticks * width <= _LONGEST_SELF_TEST else []
    for file in origin.params_files:
        words += ["--params", str(file)]
    for name, value in {**origin.settings, **dict(_settings(model, run)), **run.settings}.items():
        words += ["--set", f"{name}={value}"]
    return shlex.join([*words, "--out", str(folder / out)])


def _save_inputs(model: Model, run: Stimulus, path: Path) -> None:
    """Writes the first tick, and each tick at which an input changes."""
    last = np.full((1, len(run.inputs)), np.nan)
    with csv_log(path, ["t", *run.inputs]) as write:
        for start in range(0, run.ticks, _CHUNK):
            stop = min(start + _CHUNK, run.ticks)
            rows = np.column_stack([values[start:stop] for values in run.inputs.values()])
            changes = (rows != np.vstack([last, rows[:-1]])).any(axis=1)
            if changes.any():
                write(np.column_stack([tick_times(model.step, start, stop), rows])[changes])
            last = rows[-1:]


def _path_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.absolute(), folder.absolute())).as_posix()
    except ValueError:  # on another drive
        return str(file.absolute())


def _document(model: Model, run: Stimulus, base: str) -> dict[str, Any]:
    seconds = model.step * (run.ticks - 1)
    force, outputs = dict[str, str](), dict[str, Any]()
    own = {output.signal for output in model.outputs if output.is_written}
    for name, source in run.forced.items():
        if name in own:  # only checks read this output, so nothing else has to change
            outputs[
                unused(identifier(model.label(name)), {output.name for output in model.outputs})
            ] = source
        else:
            force[name] = f"{source} * (1 + t / (1 s))" if name in run.drifting else source
    taken = {*fields_of(model.outputs), *outputs, "t"}
    for name in (name for name in run.shown if name not in own):
        taken.add(column := unused(identifier(model.label(name)), taken))
        outputs[column] = name
    sections = {
        "inputs": {source: {} for source in run.forced.values()},
        "force": force,
        "initial": {name: repr(value) for name, value in run.initial.items()},
        "outputs": outputs,
    }
    head = {"format": 1, "extends": base, "duration": str(seconds), "checks": None}
    return head | {key: part for key, part in {**sections, **run.changes}.items() if part}


def _settings(model: Model, run: Stimulus) -> Iterator[tuple[str, str]]:
    for name, items in fields_of(model.parameters).items():
        if any(item.symbol in run.params for item in items):
            unit = items[0].unit.si if items[0].unit else "1"
            values = (run.params.get(item.symbol, as_float(item.value)) for item in items)
            joined = ", ".join(f"{value!r} {unit}".strip().removesuffix(" 1") for value in values)
            yield name, joined if items[0].name == name else f"[{joined}]"
