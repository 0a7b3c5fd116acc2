"""A value that several blocks compute alike gets a neutral name.

The passes compute it once, under the name that the first block has for it. In the code of another
block, that name would read as a wire from the first.
"""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import takewhile

from flatloop.model.ir.expr import Expr, renamed, symbol
from flatloop.model.ir.program import Assign, Origin, Program


def shared_with(statement: Assign, reader: Origin) -> Assign:
    """Notes that a statement's value also stands in for an equal one of `reader`."""
    origin = statement.origin
    if reader.users <= origin.users or origin.owner == "t":
        return statement
    return replace(statement, origin=replace(origin, shared_by=origin.users | reader.users))


def neutral_name(name: str, origin: Origin) -> str:
    """Keeps the words that all users begin with, as `left` for `left_map` and `left_limit`."""
    words = zip(*(re.split(r"[._]", user) for user in origin.users), strict=False)
    common = [alike[0] for alike in takewhile(lambda each: len(set(each)) == 1, words)]
    own = name.removeprefix(f"{origin.block}.")
    return ".".join(["@shared", *common, own])


def name_shared_values(program: Program) -> Program:
    names: dict[Expr, Expr] = {}
    counts: dict[str, int] = {}
    for statement in (*program.setup, *program.statements):
        if statement.origin.shared_by:
            name = neutral_name(statement.target, statement.origin)
            count = counts[name] = counts.get(name, 0) + 1
            names[symbol(statement.target)] = symbol(name if count == 1 else f"{name}@{count}")
    if not names:
        return program

    def new(name: str) -> str:
        return str(renamed(symbol(name), names).value)

    def rewritten(statements: tuple[Assign, ...]) -> tuple[Assign, ...]:
        return tuple(
            replace(s, target=new(s.target), expr=renamed(s.expr, names)) for s in statements
        )

    return replace(
        program,
        setup=rewritten(program.setup),
        statements=rewritten(program.statements),
        state_variables=tuple(
            replace(s, update=renamed(s.update, names)) for s in program.state_variables
        ),
        delay_lines=tuple(replace(d, update=renamed(d.update, names)) for d in program.delay_lines),
        outputs=tuple(replace(output, signal=new(output.signal)) for output in program.outputs),
    )
