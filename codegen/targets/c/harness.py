"""The harness is C around the generated step, which runs many ticks in one call on flat arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from flatloop.codegen.precision import DOUBLE, Precision
from flatloop.codegen.tick_readings import Reading
from flatloop.model.ir.program import Program

HARNESS = "harness.c"


def harness_sources(
    program: Program, precision: Precision = DOUBLE, readings: Mapping[str, Reading] | None = None
) -> dict[str, str]:
    """Returns the C to compile. The model gets a fixed name, which cannot clash with one of C's."""
    from flatloop.codegen.targets.c.source import (  # a run from the cache needs no printer
        c_fields,
        c_sources,
    )
    from flatloop.codegen.targets.printer import render

    program = replace(program, name="loop")
    harness = render(
        "c/harness.c.j2",
        program=program,
        real=precision.c_type,
        inputs=[member for field in c_fields(program.inputs) for member, _ in field.elements()],
        outputs=[member for field in c_fields(program.outputs) for member, _ in field.elements()],
        setters=c_fields(program.parameters, in_struct=False),
    )
    return c_sources(program, precision, readings) | {HARNESS: harness}
