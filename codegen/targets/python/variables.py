"""In Python, a signal keeps one variable through the solver's stages.

The interpreter recycles only so many floats, so a step that keeps every one alive is slower.
"""

from __future__ import annotations

import re

from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.model import EVERY_TICK
from flatloop.model.ir.program import Program

_LATER_STAGE = re.compile(r"@s[234](?=@|$)")


def shared_variables(program: Program) -> dict[str, str]:
    """The variables that a signal keeps from stage to stage, by the names that use them."""
    statements, kept = program.statements, _kept(program)
    last_read = {name: i for i, s in enumerate(statements) for name in symbols_in(s.expr)}
    variables: dict[str, str] = {}
    latest: dict[str, str] = {}
    for index, name in enumerate(statement.target for statement in statements):
        if name not in kept:
            signal = _LATER_STAGE.sub("", name)
            if (earlier := latest.get(signal)) is None or last_read.get(earlier, 0) <= index:
                variables[name] = (
                    variables[earlier] if earlier else _LATER_STAGE.sub("@stage", name)
                )
                latest[signal] = name
    return variables


def _kept(program: Program) -> set[str]:
    """Those that are needed at the end of the step, or that a clock guards."""
    kept = {s.target for s in program.statements if s.fault or s.clock != EVERY_TICK}
    kept.update(output.signal for output in program.outputs)
    return kept.union(symbols_in(*(stored.update for stored in program.stores)))
