"""Verdicts as a page: each check with its bound, or with its counterexample and its leak."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from flatloop.model.errors import InputError, Position
from flatloop.model.source import LoadedDiagram
from flatloop.report.counterexamples import counterexample_section
from flatloop.report.diagram_items import drawings_of, leak_drawings
from flatloop.report.page import (
    Code,
    FormulaItem,
    Item,
    Page,
    Section,
    TableItem,
    Text,
    Tone,
)
from flatloop.verification import verify
from flatloop.verify.verdict import FLOW, verdict_lines

if TYPE_CHECKING:
    from flatloop.verify.verdict import Verdict
    from flatloop.verify.verdicts import Verdicts

_TONES: dict[str, Tone] = {"passed": "good", "failed": "bad", "unknown": "warn", "warning": "warn"}
_URGENCY = ("failed", "unknown", "warning", "passed")
QUICK_LIMIT = 3.0  # seconds for each check, where someone is waiting for plots
_OVER_THE_REALS = (
    "Proofs are about the equations as wired, and over the reals unless they say more."
)


def verdicts_page(results: Sequence[tuple[LoadedDiagram, Verdicts]]) -> Page:
    if len(results) == 1:
        diagram, verdicts = results[0]
        sections = [checks_section(diagram, verdicts), Section("Diagram", drawings_of(diagram))]
        return Page(diagram.name, sections, diagram.model.description)
    sections = []
    for diagram, verdicts in results:
        checks, drawn = checks_section(diagram, verdicts), drawings_of(diagram)
        items = [*checks.items, Section("Diagram", drawn, folded=True)]
        sections.append(replace(checks, title=diagram.name, items=items, folded=bool(verdicts)))
    return Page(f"Checks of {len(results)} diagrams", sections)


def checks_section(diagram: LoadedDiagram, verdicts: Verdicts) -> Section:
    """Returns the section of verdicts, with the most urgent first.

    Among equally urgent checks, those with a leak come last, because they take the most room.
    """
    if not len(verdicts):
        return Section("Checks", [Text("The diagram has no checks.")], "none")
    ranked = sorted(verdicts, key=lambda check: (_URGENCY.index(check.status), bool(check.path)))
    quiet = [c for c in ranked if c.kind == "domain" and c.status == "passed" and not c.warnings]
    items: list[Item | Section] = [_check(diagram, c) for c in ranked if c not in quiet]
    if quiet:
        table = TableItem(
            ["claim", "at"], [[check.claim, _place(check.position)] for check in quiet]
        )
        title = "Divisions, roots and logarithms"
        items.append(Section(title, [table], f"{len(quiet)} proved", "good", folded=True))
    counts = Counter(check.status for check in ranked)
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    return Section("Checks", [*items, Text(_OVER_THE_REALS)], tally, _TONES[ranked[0].status])


def quick_checks_section(diagram: LoadedDiagram) -> Section:
    """Verifies with a short time limit, so that a hard check does not delay the page of a run."""
    try:
        verdicts = verify(diagram, time_limit=QUICK_LIMIT, reuse="verdicts")
    except InputError as error:
        return Section("Checks", [Code(str(error), "bad")], "error", "bad")
    section = checks_section(diagram, verdicts)
    if all(check.verdict != "unknown" for check in verdicts):
        return section
    note = Text(f"Each check had {QUICK_LIMIT:g} s. `flatloop verify` tries for longer.", "warn")
    return replace(section, items=[note, *section.items])


def _check(diagram: LoadedDiagram, check: Verdict) -> Section:
    items: list[Item | Section] = [Text(check.description)] if check.description else []
    items += [FormulaItem(formula.latex, formula.label, formula.text) for formula in check.formulas]
    items.append(TableItem(["", ""], list(_facts(check))))
    items += [Text(warning, "warn") for warning in check.warnings]
    if check.counterexample:
        items.append(counterexample_section(diagram, check.counterexample))
    if check.path:
        hops = [[hop.block, hop.signal, _place(hop.position)] for hop in check.path]
        drawn = leak_drawings(diagram, [hop.signal for hop in check.path], check.status == "passed")
        items.append(
            Section("Where it leaks", [*drawn, TableItem(["block", "signal", "at"], hops)])
        )
    badge: str = check.verdict
    if check.expect == "refuted" and check.kind != "unreachable":
        badge += ", as expected" if check.status == "passed" else f", but expected {check.expect}"
    badge += ", of the differential equation only" * (check.subject == FLOW)
    badge += ": it cannot be posed" * bool(check.error)
    is_routine = check.status == "passed" and not (check.formulas or check.warnings or check.path)
    return Section(check.name, items, badge, _TONES[check.status], folded=is_routine)


def _facts(check: Verdict) -> Iterator[list[str]]:
    """Yields the lines that the terminal shows, without those that the page shows in other ways."""
    bare = replace(check, formulas=(), path=(), counterexample=None, warnings=())
    rows = ([part.strip() for part in line.split(":", 1)] for line in verdict_lines(bare)[1:])
    yield from (row for row in rows if row[0] != "at")
    yield ["at", _place(check.position)]


def _place(position: Position) -> str:
    return f"{Path(position.file).name}:{position.line}"
