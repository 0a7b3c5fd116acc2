"""In Python, a signal keeps one variable through the solver's stages.

The interpreter recycles only so many floats, so a step that keeps every one alive is slower.
"""

from __future__ import annotations

from collections import Counter

from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.model import EVERY_TICK
from flatloop.model.ir.program import Program, Role


def shared_variables(program: Program) -> dict[str, str]:
    """Returns the variable that a value keeps from stage to stage, for each name that uses one."""
    statements, kept = program.statements, _kept(program)
    last_read = {name: i for i, s in enumerate(statements) for name in symbols_in(s.expr)}
    left = Counter(statement.origin for statement in statements)
    variables: dict[str, str] = {}
    latest: dict[tuple[str, int], str] = {}
    for index, statement in enumerate(statements):
        name, origin = statement.target, statement.origin
        left[origin] -= 1
        if name in kept or origin.role is not Role.VALUE:
            continue
        # The parts that passes have named come before the value itself, which has the number 0.
        key = origin.owner, left[origin]
        if (earlier := latest.get(key)) is None:
            own = f"{origin.owner}@stage{left[origin] or ''}"
            variables[name], latest[key] = own if origin.stage != 1 else name, name
        elif last_read.get(earlier, 0) <= index:
            variables[name], latest[key] = variables[earlier], name
    return variables


def _kept(program: Program) -> set[str]:
    """Returns the names that are needed at the end of the step, or that a clock guards."""
    kept = {s.target for s in program.statements if s.fault or s.clock != EVERY_TICK}
    kept.update(output.signal for output in program.outputs)
    return kept.union(symbols_in(*(stored.update for stored in program.stores)))
