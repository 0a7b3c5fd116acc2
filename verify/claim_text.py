"""Puts a check's claim into words, and lists the names that the check reads and cuts."""

from __future__ import annotations

from flatloop.model.ir.claims import Always, Check, Invisible, Iss
from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.model import EVERY_TICK, Model
from flatloop.verify.checker.cuts import clock_of, cut
from flatloop.verify.phrases import named, ranges_read, written
from flatloop.verify.verdict import Kind, Verdict


def names_cut(check: Check) -> tuple[str, ...]:
    claim = check.claim
    if isinstance(claim, Always):
        return ()
    return claim.of + claim.given if isinstance(claim, Invisible) else claim.input


def names_read(check: Check) -> list[str]:
    claim = check.claim
    if isinstance(claim, Invisible):
        return [*claim.to, *symbols_in(*check.assumptions)]
    if isinstance(claim, Always):
        return symbols_in(claim.condition, *claim.lemmas, *check.assumptions)
    parts = filter(None, (claim.gain, claim.decays_while, claim.lyapunov))
    return [*claim.state, *symbols_in(*parts, *check.assumptions)]


def blank_verdict(model: Model, check: Check) -> Verdict:
    """Returns the verdict `unknown`, with the claim and its assumptions filled in."""
    claim = check.claim
    kind: Kind
    if isinstance(claim, Always):
        whose = f" of {check.scope}" if clock_of(model, check.scope) != EVERY_TICK else ""
        condition = check.condition_text or written(model, claim.condition)
        kind, text = "always", f"at every tick{whose}, {condition}"
    elif isinstance(claim, Invisible):
        kind, text = "invisible", _invisible(model, claim)
    else:
        kind, text = "iss", _iss(model, claim, check.condition_text)
    ranges = ranges_read(cut(model, check.scope, names_cut(check)), names_read(check))
    given = check.assumption_texts + ranges
    return Verdict(
        check.name,
        kind,
        "unknown",
        text,
        check.position,
        check.expect,
        check.description,
        given,
        ranges,
    )


def _invisible(model: Model, claim: Invisible) -> str:
    text = f"{named(model, claim.of)} is invisible to {named(model, claim.to)}"
    text += " at equilibrium" * claim.at_equilibrium
    return f"{text}, for the same {named(model, claim.given)}" if claim.given else text


def _iss(model: Model, claim: Iss, condition: str) -> str:
    text = f"{named(model, claim.state)} is input-to-state stable"
    text += f" for the input {named(model, claim.input)}" if claim.input else ", with no input"
    text += f", with a gain of at most {written(model, claim.gain)}" if claim.gain else ""
    return f"{text}; it need decay only while {condition}" if claim.decays_while else text
