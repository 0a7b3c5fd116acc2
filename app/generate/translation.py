"""From a model to code, with each step on the way checked against the one before it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

from flatloop.codegen.passes.float32.conversion import narrow
from flatloop.codegen.passes.pipeline import prepare
from flatloop.codegen.precision import DOUBLE, FLOAT32
from flatloop.codegen.targets.c.package import CLoop
from flatloop.codegen.targets.c.source import c_sources
from flatloop.codegen.tick_readings import Reading
from flatloop.model.ir.claims import Always
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.model import Model
from flatloop.model.ir.program import Program
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.translation_validation.c_validation import validate_c
from flatloop.verify.translation_validation.c_values import TranslationError
from flatloop.verify.translation_validation.pass_validation import PassError, check_passes
from flatloop.verify.verdicts import Verdicts

_IN_FLOAT32 = (
    "This is the float32 build. Ranges and limits are rounded inward, so the end of a range as "
    "the diagram has it can be just outside the one given here: clamp to these."
)


@dataclass(frozen=True)
class Translation:
    loop: CLoop
    readings: Mapping[str, Reading]

    def validate_c(self, sources: Mapping[str, str]) -> int:
        return validate_c(sources, self.loop.program, self.loop.precision, self.readings)


def checked_passes(scheduled: Program, reuse_time: bool = True) -> Program:
    prepared = prepare(scheduled, reuse_time)
    try:
        check_passes(scheduled, prepared)
    except PassError as error:
        raise TranslationError(f"optimising changed the program: {error}") from None
    return prepared


def translate(model: Model, verdicts: Verdicts | None, float32: bool = False) -> Translation:
    """NAME.c and NAME.h, which have yet to be read back."""
    remarks = _remarks(verdicts)
    if not float32:
        program = checked_passes(schedule(model))
        return Translation(CLoop(program, DOUBLE, c_sources(program, remarks=remarks)), {})
    narrowed = narrow(schedule(model), _invariants(model, verdicts))
    for problem in narrowed.warnings:
        warnings.warn(f"{problem.position}: {problem.cause}. {problem.hint}", stacklevel=2)
    program = narrowed.without_readings(checked_passes(narrowed.program, reuse_time=False))
    sources = c_sources(program, FLOAT32, narrowed.readings, [*remarks, _IN_FLOAT32])
    loop = CLoop(program, FLOAT32, sources)
    return Translation(replace(loop, directions=narrowed.directions), narrowed.readings)


def _invariants(model: Model, verdicts: Verdicts | None) -> list[Expr]:
    """What is proved of every tick with no assumption, also where setters are called in a run."""
    proved = {
        verdict.name
        for verdict in verdicts or ()
        if (verdict.kind, verdict.verdict) == ("always", "proved")
        and verdict.holds_when_retuned is not False
    }
    return [
        check.claim.condition
        for check in model.checks
        if check.name in proved and isinstance(check.claim, Always) and not check.assumptions
    ]


def _remarks(verdicts: Verdicts | None) -> list[str]:
    if verdicts is None:
        return ["UNVERIFIED: the diagram's checks were not run."]
    proved = [v for v in verdicts if v.verdict == "proved" and v.kind not in ("domain", "range")]
    remarks = [f"Proved over the reals: {', '.join(v.name for v in proved)}."] if proved else []
    return remarks + [
        f"The proof of {verdict.name} holds only if these are not set after the first step: "
        f"{', '.join(verdict.constant_params) or 'the parameters'}."
        for verdict in proved
        if verdict.holds_when_retuned is False
    ]
