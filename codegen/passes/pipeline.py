"""The passes in their order. They change no value and no fault, and `generate` checks that."""

from __future__ import annotations

from flatloop.codegen.passes.cse import eliminate_common_subexpressions
from flatloop.codegen.passes.dead_code import eliminate_dead_code
from flatloop.codegen.passes.fault_checks import insert_fault_checks
from flatloop.codegen.passes.hoisting import hoist_setup
from flatloop.codegen.passes.shared_values import name_shared_values
from flatloop.codegen.passes.time_reuse import reuse_time_values
from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.program import Program


@paused_collector()
def prepare(program: Program, reuse_time: bool = True) -> Program:
    """Returns the program that a target prints. `reuse_time` needs time to be in doubles."""
    program = eliminate_dead_code(
        insert_fault_checks(hoist_setup(eliminate_common_subexpressions(program)))
    )
    program = name_shared_values(program)
    return reuse_time_values(program) if reuse_time else program
