"""Reads the `checks` section of a diagram.

A mistake in what the loaded file itself writes is an error. A check that comes from another file
and no longer applies, or that has an ambiguous name, becomes an `UnreadCheck`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from flatloop.model.elaborate.check_reader import CheckReader, Dimensions
from flatloop.model.elaborate.numerical_checks import SCENARIO_KEYS, NumericalReader
from flatloop.model.elaborate.scope import Scope
from flatloop.model.errors import InputError, Position, Problem
from flatloop.model.ir.claims import (
    PROVED_KINDS,
    TESTED_KINDS,
    Always,
    Check,
    Invisible,
    Iss,
    Margins,
    NumericalCheck,
    Simulated,
    UnreadCheck,
)
from flatloop.model.ir.expr import Expr
from flatloop.model.parse.document import (
    Mapping,
    Node,
    Scalar,
    as_choice,
    as_items,
    as_mapping,
    as_text,
)

KINDS = (*PROVED_KINDS, *TESTED_KINDS)
_KINDS_WITH = {
    "assume": PROVED_KINDS,
    **dict.fromkeys(("lemmas", "hold"), PROVED_KINDS[:1]),
    **dict.fromkeys(SCENARIO_KEYS, TESTED_KINDS),
}
CHECK_KEYS = (*KINDS, *_KINDS_WITH, "expect", "description")


def read_checks(scope: Scope, dimensions: Dimensions) -> None:
    """Adds each check of a scope to one of the draft's lists of checks."""
    problems = scope.draft.problems
    with problems.gather():
        section = as_mapping(scope.diagram.document.get("checks"), "'checks'")
        for name, position in section.key_positions.items():
            with problems.gather(position):
                keys = as_mapping(section.get(name), f"check '{name}'")
                _read_check(CheckReader(scope, dimensions), name, position, keys)


def _read_check(reader: CheckReader, name: str, position: Position, keys: Mapping) -> None:
    scope, draft = reader.scope, reader.scope.draft
    keys.reject_unknown(CHECK_KEYS, "a check", draft.problems)
    kinds = [kind for kind in KINDS if keys.get(kind)]
    if len(kinds) != 1:
        hint = f"Give it exactly one of: {', '.join(KINDS)}."
        raise InputError("a check makes one claim", hint=hint)
    _require_own_keys(kinds[0], keys)
    claim: Always | Invisible | Iss | Simulated | Margins
    if is_tested := kinds[0] in TESTED_KINDS:
        numerical = NumericalReader(reader, keys)
        scenario = numerical.scenario()
        claim = numerical.simulated() if kinds[0] == "simulated" else numerical.margins()
    else:
        claim = reader.claim(kinds[0], keys)
    assumptions = reader.part(keys.get("assume"), reader.conditions, tuple[Expr, ...]())
    loaded = str(draft.scopes[""].diagram.path)
    draft.problems.adopt(p for p in reader.problems if (p.position or position).file == loaded)
    choice, text = keys.get("expect"), keys.get("description")
    passing = "tested" if is_tested else "proved"
    expect = as_choice(choice, "'expect'", (passing, "refuted")) if choice else passing
    description = as_text(text, "'description'").strip() if text else ""
    full_name = scope.prefix + name
    if found := [*reader.problems, *reader.ambiguities]:
        verb = "no longer applies" if reader.problems else "is ambiguous"
        hint = found[0].hint
        if (found[0].position or position).file != loaded:
            hint = f"{hint} {_how_to_remove(scope, name, keys)}".strip()
        cause = f"the check '{full_name}' {verb}: {found[0].cause}"
        problem = Problem(cause, found[0].position, hint)
        draft.unread_checks.append(
            UnreadCheck(full_name, position, problem, kinds[0], expect, description)
        )
    if found or reader.has_gaps:
        return
    texts = _joined(_written(_condition_node(keys))), _written(keys.get("assume"))
    removal = _how_to_remove(scope, name, keys) if set(_files_of(keys)) != {loaded} else ""
    if isinstance(claim, Simulated | Margins):
        draft.numerical_checks.append(
            NumericalCheck(
                full_name, claim, scenario, expect, position, description, texts[0], removal
            )
        )
        return
    draft.checks.append(
        Check(
            full_name,
            scope.path,
            claim,
            assumptions,
            expect,
            position,
            description,
            *texts,
            removal,
        )
    )
    draft.conditions += reader.tagged


def _require_own_keys(kind: str, keys: Mapping) -> None:
    for key, kinds in _KINDS_WITH.items():
        if (node := keys.get(key)) and kind not in kinds:
            what = "lemmas are" if key == "lemmas" else f"`{key}` is"
            cause = f"{what} for {' or '.join(f'`{other}`' for other in kinds)} checks"
            hint = "Use `vary` or `force`." if kind in TESTED_KINDS else "Use `assume`."
            raise InputError(cause, node.position, hint)


def _how_to_remove(scope: Scope, name: str, keys: Mapping) -> str:
    diagram = scope.diagram
    start = f"To remove the check, write `checks: {{{name}: null}}` in"
    if not diagram.is_shipped and any(file != str(diagram.path) for file in _files_of(keys)):
        return f"{start} {diagram.path}."
    # Only a variant can remove a check, and a shipped file is not the user's to edit.
    base = diagram.path.stem if diagram.is_shipped else diagram.path
    use = f"`use` that for the block '{scope.path}'" if scope.path else "load that"
    return f"{start} a new file that extends {base}, and {use}."


def _files_of(node: Node) -> Iterator[str]:
    yield node.position.file
    for child in node.entries.values() if isinstance(node, Mapping) else ():
        yield from _files_of(child)


def _condition_node(keys: Mapping) -> Node | None:
    body = keys.get("iss")
    if isinstance(body, Mapping):
        return body.get("while")
    return keys.get("always") or keys.get("simulated")


def _written(node: Node | None) -> tuple[str, ...]:
    return tuple(
        " ".join(item.text.split()) if isinstance(item, Scalar) else _joined(_written(item))
        for item in as_items(node)
    )


def _joined(texts: tuple[str, ...]) -> str:
    """Joins conditions with `and`, and brackets those that bind more loosely."""
    loose = re.compile(r"\b(or|if|implies|within|for|since)\b")
    return " and ".join(f"({x})" if len(texts) > 1 and loose.search(x) else x for x in texts)
