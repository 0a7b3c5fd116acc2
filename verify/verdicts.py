"""All the verdicts of one diagram, as a mapping, as text and as JSON."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from flatloop.verify.verdict import Verdict, verdict_lines

JSON_FORMAT = 1


@dataclass(frozen=True)
class Verdicts:
    """A diagram's verdicts, in order and by name. It is true if nothing failed or is unknown."""

    diagram: str
    checks: tuple[Verdict, ...]

    def __iter__(self) -> Iterator[Verdict]:
        return iter(self.checks)

    def __len__(self) -> int:
        return len(self.checks)

    def __getitem__(self, key: str | int) -> Verdict:
        if isinstance(key, int):
            return self.checks[key]
        for check in self.checks:
            if check.name == key:
                return check
        raise KeyError(f"There is no check '{key}' among {[check.name for check in self]}")

    def __bool__(self) -> bool:
        return self.status == "passed"

    @property
    def status(self) -> Literal["passed", "failed", "unknown"]:
        found = {check.status for check in self.checks}
        return "failed" if "failed" in found else "unknown" if "unknown" in found else "passed"

    @property
    def exit_code(self) -> int:
        is_misposed = any(check.error for check in self.checks)
        return 2 if is_misposed else {"passed": 0, "failed": 1, "unknown": 3}[self.status]

    def of_the_code(self) -> Verdicts:
        """Counts as unknown each pass that is not about the code with the diagram's own values."""
        return replace(self, checks=tuple(map(of_the_code, self.checks)))

    def text(self, *, brief: bool = False) -> str:
        """Returns the verdicts as text. With `brief`, a pass without warnings takes one line."""
        return _summary(self, brief)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Verdicts of {self.diagram}: {len(self)} checks, {self.status}>"

    def _repr_html_(self) -> str:
        rows = []
        for check in self.checks:
            head, *body = (html.escape(line) for line in verdict_lines(check))
            opened = "" if check.status == "passed" else " open"
            lines = "\n".join(body)
            rows.append(f"<details{opened}><summary>{head}</summary><pre>{lines}</pre></details>")
        return f"<div><b>{html.escape(self.diagram)}: {self.status}</b>{''.join(rows)}</div>"

    def to_json(self) -> dict[str, Any]:
        checks = [{**check.to_json(), "diagram": self.diagram} for check in self.checks]
        return {"format": JSON_FORMAT, "status": self.status, "checks": checks}


def of_the_code(check: Verdict) -> Verdict:
    if check.is_only_of_the_flow:
        reason = (
            "it is proved of the differential equation only, and the solver's steps can pass a "
            "limit that the equation keeps; add a lemma, a margin or a clamp"
        )
        return replace(check, verdict="unknown", reason=reason, arithmetic=())
    if check.verdict == "tested" and check.skips_own_values:
        reason = "it is not tested with the diagram's own values; widen `vary` to cover them"
        return replace(check, verdict="unknown", reason=reason)
    return check


def _summary(verdicts: Verdicts, brief: bool) -> str:
    lines, domains, footnote = [], 0, dict[str, None]()
    for check in verdicts:
        if check.kind == "domain" and check.status == "passed":
            domains += 1
        else:
            is_short = brief and check.status == "passed" and not check.warnings
            if len(check.ranges) > 3 and not is_short:
                footnote |= dict.fromkeys(check.ranges)
                check = replace(check, assumptions=(*check.own_assumptions, "the ranges below"))
            lines += verdict_lines(check)[: 1 if is_short else None]
    if domains:
        lines.append(f"proved  {domains} domain check{'s' * (domains > 1)}")
    if footnote:
        lines += ["ranges", *(f"    {text}" for text in footnote)]
    counts = Counter(check.status for check in verdicts)
    tally = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    ending = f"{tally}. Proofs are over the reals." if tally else "there are no checks."
    ending += " What is tested is not proved." * any(x.verdict == "tested" for x in verdicts)
    return "\n".join([*lines, f"{verdicts.diagram}: {ending}"])
