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
    if len(users := origin.users | reader.users) == 1 or origin.owner == "t":
        return statement
    signals = origin.stands_for | reader.stands_for | {reader.signal}
    return replace(statement, origin=replace(origin, shared_by=users, stands_for=signals))


def neutral_name(origin: Origin) -> str:
    """Keeps the words that all users begin with, as `left` for `left_map` and `left_limit`.

    Of the value's own name, it keeps the words that every user has in its name for the value.
    """
    words = zip(*map(_words, origin.users), strict=False)
    common = [alike[0] for alike in takewhile(lambda each: len(set(each)) == 1, words)]
    own = origin.signal.removeprefix(f"{origin.block}.")
    theirs = [_words(signal) for signal in origin.stands_for]
    kept = [w for w in _words(own) if w not in common and all(w in each for each in theirs)]
    kept = ["value", *kept] if all(map(str.isdigit, kept)) else kept
    stage = [f"s{origin.stage}"] if origin.stage != 1 else []
    return ".".join(["@shared", *common, *kept, *stage])


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name)


def name_shared_values(program: Program) -> Program:
    names: dict[Expr, Expr] = {}
    counts: dict[str, int] = {}
    for statement in (*program.setup, *program.statements):
        if statement.origin.shared_by:
            name = neutral_name(statement.origin)
            count = counts[name] = counts.get(name, 0) + 1
            names[symbol(statement.target)] = symbol(name if count == 1 else f"{name}@no{count}")
    if not names:
        return program

    def new(name: str) -> str:
        return str(renamed(symbol(name), names).value)

    def rewritten(statements: tuple[Assign, ...]) -> tuple[Assign, ...]:
        return tuple(
            replace(s, target=new(s.target), expr=renamed(s.expr, names)) for s in statements
        )

    return replace(
        program.with_updates(lambda store: renamed(store.update, names)),
        setup=rewritten(program.setup),
        statements=rewritten(program.statements),
        outputs=tuple(replace(output, signal=new(output.signal)) for output in program.outputs),
    )
