"""Verdicts as text for a terminal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flatloop.verify.verdict import Verdict, Verdicts


def verdict_lines(check: Verdict) -> list[str]:
    lines = [
        _headline(check),
        *(f"    {label + ':':<11} {text}" for label, text in verdict_rows(check)),
    ]
    # A file's control characters must not reach a terminal.
    return ["".join(c if c.isprintable() else " " for c in line) for line in lines]


def _headline(check: Verdict) -> str:
    remark = ""
    if check.status == "warning":
        remark = " (a warning; it fails under --strict)"
    elif check.status == "failed":
        remark = f" (FAILED: expected {check.expect})"
    elif check.status == "passed" and check.expect == "refuted":
        remark = " (as expected)"
    return f"{check.verdict:<8}{check.name}{remark}"


def verdict_rows(check: Verdict) -> Iterator[tuple[str, str]]:
    if check.status != "passed":
        yield "at", str(check.position)
    yield "claim", check.claim
    if check.assumptions:
        yield "given", "; ".join(check.assumptions)
    for formula in check.formulas:
        yield formula.label, formula.text
    if check.method:
        yield "method", check.method
    if check.holds_when_retuned:
        yield "tuning", "it also holds if the params are retuned during a run"
    elif check.constant_params:
        yield "tuning", f"proved only while these stay constant: {', '.join(check.constant_params)}"
    if check.reason:
        yield "reason", check.reason
    if check.path:
        hops = (f"{h.signal} ({Path(h.position.file).name}:{h.position.line})" for h in check.path)
        yield "through", ", ".join(hops)
    if found := check.counterexample:
        if found.witness:
            yield "witness", ", ".join(f"{name} = {x}" for name, x in found.witness.items())
        yield "run", found.summary
        if found.params:
            yield "params", ", ".join(f"{name} = {x!r}" for name, x in found.params.items())
        for command in found.commands:
            yield "replay", command
    for warning in check.warnings:
        yield "warning", warning


def summary(verdicts: Verdicts, brief: bool) -> str:
    lines, domains, footnote = [], 0, dict[str, None]()
    for check in verdicts:
        if check.kind == "domain" and check.status == "passed":
            domains += 1
        else:
            is_short = brief and check.status == "passed" and not check.warnings
            if len(check.ranges) > 3 and not is_short:
                footnote |= dict.fromkeys(check.ranges)
                own = (text for text in check.assumptions if text not in check.ranges)
                check = replace(check, assumptions=(*own, "the ranges below"))
            lines += verdict_lines(check)[: 1 if is_short else None]
    if domains:
        lines.append(f"proved  {domains} domain check{'s' * (domains > 1)}")
    if footnote:
        lines += ["ranges", *(f"    {text}" for text in footnote)]
    counts = Counter(check.status for check in verdicts)
    tally = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    ending = f"{tally}. Proofs are over the reals." if tally else "there are no checks."
    return "\n".join([*lines, f"{verdicts.diagram}: {ending}"])
