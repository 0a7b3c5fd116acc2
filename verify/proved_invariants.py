"""Selects the proved conditions that code generation may build on."""

from __future__ import annotations

from collections.abc import Iterable

from flatloop.model.ir.claims import Always
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.model import Model
from flatloop.model.ir.patterns import has_pattern
from flatloop.verify.checker.cuts import ranges_around
from flatloop.verify.claim_text import range_name
from flatloop.verify.verdict import STEP, Verdict


def proved_invariants(model: Model, verdicts: Iterable[Verdict]) -> list[Expr]:
    """Lists what is proved of every step with no assumption, even if params are set in a run."""
    proved = {
        (verdict.kind, verdict.name)
        for verdict in verdicts
        if (verdict.verdict, verdict.subject) == ("proved", STEP)
        and verdict.holds_when_retuned is not False
    }
    return [
        part
        for check in model.checks
        if isinstance(check.claim, Always)
        and ("always", check.name) in proved
        and not (check.assumptions or check.claim.held)
        and all(
            ("range", range_name(model, port)) in proved
            for port in ranges_around(model, check.scope)
        )
        for part in _without_patterns(check.claim.condition)
    ]


def _without_patterns(condition: Expr) -> list[Expr]:
    if not has_pattern(condition):
        return [condition]
    parts = condition.args if condition.op == "and" else ()
    return [plain for part in parts for plain in _without_patterns(part)]
