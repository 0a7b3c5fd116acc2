"""Turns a model into code, and checks each step on the way against the step before it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from flatloop.codegen.passes.float32.conversion import narrow
from flatloop.codegen.passes.limit_names import LimitTracer, has_split_values, with_fault_codes_of
from flatloop.codegen.passes.pipeline import prepare
from flatloop.codegen.precision import DOUBLE, FLOAT32
from flatloop.codegen.targets.c.package import CLoop
from flatloop.codegen.targets.c.source import c_sources
from flatloop.codegen.tick_readings import Reading
from flatloop.generate.remarks import remarks_on
from flatloop.model.ir.model import Model
from flatloop.model.ir.program import Program
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.proved_invariants import proved_invariants
from flatloop.verify.translation_validation.c_validation import validate_c
from flatloop.verify.translation_validation.c_values import TranslationError
from flatloop.verify.translation_validation.pass_validation import PassError, check_passes
from flatloop.verify.verdicts import Verdicts
from flatloop.version import __version__

_IN_FLOAT32 = (
    "This is the float32 build. Ranges and limits are rounded inward, so the end of a range as "
    "the diagram has it can be just outside the one given here: clamp to these."
)


@dataclass(frozen=True)
class Translation:
    loop: CLoop
    readings: Mapping[str, Reading]

    def validate_c(self, sources: Mapping[str, str]) -> int:
        loop = self.loop
        header = None if sources is loop.sources else loop.sources[f"{loop.program.name}.h"]
        return validate_c(sources, loop.program, loop.precision, self.readings, header)


def checked_passes(
    scheduled: Program, reuse_time: bool = True, traced: Program | None = None
) -> Program:
    """Runs the passes, on the copy with traced limits if there is one, and checks the result."""
    prepared = prepare(traced or scheduled, reuse_time)
    if traced and has_split_values(prepared):  # naming a limit must not renumber the faults
        prepared = with_fault_codes_of(prepare(scheduled, reuse_time), prepared)
    try:
        check_passes(scheduled, prepared)
    except PassError as error:
        raise TranslationError(f"optimising changed the program: {error}") from None
    return prepared


def translate(
    model: Model, verdicts: Verdicts | None, float32: bool = False, made_from: Sequence[str] = ()
) -> Translation:
    """Returns NAME.c and NAME.h, which have yet to be validated."""
    remarks, scheduled = remarks_on(verdicts), schedule(model)
    proved = proved_invariants(model, verdicts or ()) if float32 else []
    tracer = LimitTracer(model, proved)
    traced = tracer.traced(scheduled)
    printed = partial(
        c_sources,
        provenance=model.provenance,
        generator=f"flatloop {__version__}",
        made_from=made_from,
    )
    if not float32:
        program = checked_passes(scheduled, traced=traced)
        return Translation(CLoop(program, DOUBLE, printed(program, remarks=remarks)), {})
    narrowed = narrow(scheduled, proved)
    for problem in narrowed.warnings:
        warnings.warn(f"{problem.position}: {problem.cause}. {problem.hint}", stacklevel=2)
    # The traced program is narrowed too, but gives only names. So no name can change a rounding.
    copies = narrow(traced, tracer.conditions).program.statements
    traced = tracer.overlaid(narrowed.program, (statement.expr for statement in copies))
    program = narrowed.without_readings(checked_passes(narrowed.program, False, traced))
    sources = printed(program, FLOAT32, narrowed.readings, [*remarks, _IN_FLOAT32])
    loop = CLoop(program, FLOAT32, sources)
    return Translation(replace(loop, directions=narrowed.directions), narrowed.readings)
