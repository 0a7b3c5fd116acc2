"""The harness is C around the generated step, which runs many ticks in one call on flat arrays."""

from __future__ import annotations

from dataclasses import replace

from flatloop.model.ir.program import Program

HARNESS = "harness.c"


def harness_sources(program: Program) -> dict[str, str]:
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
        inputs=[member for field in c_fields(program.inputs) for member, _ in field.elements()],
        outputs=[member for field in c_fields(program.outputs) for member, _ in field.elements()],
        setters=c_fields(program.parameters, in_struct=False),
    )
    return c_sources(program) | {HARNESS: harness}
