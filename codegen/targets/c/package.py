"""The files that go with NAME.c: a CMake file, an example, the flat interface and the self-test."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from flatloop.codegen.precision import DOWN, LARGEST_FLOAT32, UP, Precision, to_float32
from flatloop.codegen.targets.c.line_wrapping import wrapped
from flatloop.codegen.targets.c.reserved_names import Symbols
from flatloop.codegen.targets.c.source import Field, interface
from flatloop.codegen.targets.listing import where
from flatloop.codegen.targets.printer import render
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.analysis.inputs import resting_value
from flatloop.model.ir.fields import fields_of
from flatloop.model.ir.operators import INEXACT
from flatloop.model.ir.program import Program

BOARD_FILES = ("cortex_m4/board.c", "cortex_m4/memory.ld", "cortex_m4/toolchain.cmake")


@dataclass(frozen=True)
class CLoop:
    """NAME.c and NAME.h, with the program that they print."""

    program: Program
    precision: Precision
    sources: Mapping[str, str]
    directions: Mapping[str, int] = field(default_factory=dict)  # see `float32.Narrowed`

    def context(self) -> dict[str, Any]:
        program = self.program
        text = "".join(self.sources[name] for name in sorted(self.sources))
        return interface(program, self.precision) | {
            "fingerprint": hashlib.sha256(text.encode()).hexdigest(),
            "constant": lambda expr: self.precision.literal(exact_value(expr)),
            "parameter_names": list(fields_of(program.parameters)),
            "fault_texts": [f"{f.signal} {f.cause} ({where(f.position)})" for f in program.faults],
        }


@dataclass(frozen=True)
class SelfTestVectors:
    """The recording for a self-test, with a row for each call of the step."""

    inputs: Sequence[Sequence[float]]
    outputs: Sequence[Sequence[float]]
    faults: Sequence[int]
    tolerances: Sequence[float]  # one for each output


def starters(name: str) -> list[str]:
    """Lists the files that a user may edit, and that flatloop then leaves alone."""
    return ["CMakeLists.txt", f"example/{name}_main.c", *BOARD_FILES]


def c_package(loop: CLoop, recording: SelfTestVectors | None = None) -> dict[str, str]:
    name = loop.program.name
    context = loop.context() | {
        "hides_a_header": Symbols(name).hides_a_header,
        "has_self_test": recording is not None,
        "example_ticks": min(math.ceil(1 / loop.program.step), 100_000),
        "resting_value": resting_value,
    }
    templates = {
        "CMakeLists.txt": "CMakeLists.txt",
        f"{name}.flatloop.cmake": "loop.cmake",
        f"example/{name}_main.c": "main.c",
        f"library/{name}_flat.h": "flat.h",
        f"library/{name}_flat.c": "flat.c",
    }
    if recording:
        context |= _self_test_context(recording, loop.precision)
        templates[f"self_test/{name}_self_test.c"] = "self_test.c"
        templates[f"self_test/{name}_recording.h"] = "recording.h"
        templates |= {file: file for file in BOARD_FILES}
    files = dict(loop.sources)
    for file, template in templates.items():
        text = render(f"c/package/{template}.j2", **context)
        is_code = file.endswith((".c", ".h")) and template != "recording.h"
        files[file] = wrapped(text) if is_code else text
    return files


def recorder_sources(loop: CLoop) -> dict[str, str]:
    """Returns the C that records a self-test. No diagram can be called like its `.recorder.c`."""
    recorder = render("c/package/recorder.c.j2", inexact_functions=INEXACT, **loop.context())
    return {**loop.sources, ".recorder.c": recorder}


def _self_test_context(recording: SelfTestVectors, precision: Precision) -> dict[str, Any]:
    def literal(value: float) -> str:
        if not math.isfinite(value):
            macro = "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
            return macro if precision.suffix else f"(double){macro}"
        return precision.literal(Fraction(value))

    def row(fault: int, *arrays: Sequence[float]) -> str:
        listed = (f"{{{', '.join(map(literal, array))}}}" for array in arrays if array)
        return ", ".join([str(fault), *listed])

    def trials(setter: Field) -> list[tuple[str, int]]:
        """Lists values for a setter, with its answers. In a vector, the last one is wrong."""
        lows, highs = (
            [precision.rounded(exact_value(getattr(item, end))) for item in setter.items]
            for end in ("low", "high")
        )
        wrong = math.nan, _beyond(lows[-1], DOWN, precision), _beyond(highs[-1], UP, precision)
        cases = [(lows, 0), (highs, 0), *(([*lows[:-1], value], 1) for value in wrong)]
        return [(", ".join(map(literal, values)), answer) for values, answer in cases]

    return {
        "rows": list(map(row, recording.faults, recording.inputs, recording.outputs)),
        "tolerances": [literal(float(f"{value:.2g}")) for value in recording.tolerances],
        "trials": trials,
    }


def _beyond(end: float, direction: int, precision: Precision) -> float:
    """Returns the next number of this precision, or the least normal number after zero."""
    if end == 0:
        return direction * 2.0**-126  # a target may flush smaller ones to zero
    following = math.nextafter(end, direction * math.inf)
    if not precision.suffix:
        return following
    if abs(following) > LARGEST_FLOAT32:
        return direction * math.inf
    return float(to_float32(Fraction(following), direction))
