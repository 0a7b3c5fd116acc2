"""The results of verification: a verdict with its evidence, and all the verdicts of a diagram."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from flatloop.model.errors import Position
from flatloop.verify.verdict_text import summary, verdict_lines

Outcome = Literal["proved", "refuted", "unknown"]
Kind = Literal["always", "invisible", "iss", "range", "domain"]
Status = Literal["passed", "failed", "unknown", "warning"]
JSON_FORMAT = 1


@dataclass(frozen=True)
class Formula:
    """Part of a result, such as the bound or the Lyapunov function."""

    label: str
    text: str
    latex: str


@dataclass(frozen=True)
class Hop:
    """One block that a leak passes through."""

    block: str  # "" for the diagram's own outputs
    signal: str
    position: Position


@dataclass(frozen=True)
class Counterexample:
    """A run of the generated code that breaks a claim, or that illustrates an exact witness."""

    summary: str
    t: tuple[float, ...]
    signals: Mapping[str, tuple[float, ...]]  # a value for each of `t`
    params: Mapping[str, float] = field(default_factory=dict)
    witness: Mapping[str, str] = field(default_factory=dict)  # exact values, as text
    is_illustration: bool = False  # the witness refutes the claim, which no single run could do
    runs: tuple[Any, ...] = field(default=(), repr=False)  # the Stimulus of each run
    commands: tuple[str, ...] = ()  # commands that replay it, once it has been saved


@dataclass(frozen=True)
class Verdict:
    name: str
    kind: Kind
    verdict: Outcome
    claim: str
    position: Position
    expect: str = "proved"
    description: str = ""
    assumptions: tuple[str, ...] = ()  # includes the ranges of the inputs and params it reads
    ranges: tuple[str, ...] = ()  # those ranges alone
    method: str = ""
    reason: str = ""  # why it is unknown
    formulas: tuple[Formula, ...] = ()
    gain: float | None = None  # set by a proved `iss` check, and rounded up
    decay_rate: float | None = None  # set by a proved `iss` check; per second, rounded down
    path: tuple[Hop, ...] = ()
    counterexample: Counterexample | None = None
    # Whether the proof also covers params that change during a run. None if it reads none.
    holds_when_retuned: bool | None = None
    constant_params: tuple[str, ...] = ()  # the params that must stay constant for the proof
    warnings: tuple[str, ...] = ()
    is_advisory: bool = False  # if true, a failure is only a warning (domains, unless strict)
    obligations: tuple[Any, ...] = field(default=(), repr=False, compare=False)

    @property
    def status(self) -> Status:
        if self.verdict == self.expect:
            return "passed"
        if self.is_advisory:
            return "warning"
        return "unknown" if self.verdict == "unknown" else "failed"

    def __str__(self) -> str:
        return "\n".join(verdict_lines(self))

    def to_json(self) -> dict[str, Any]:
        plain = (
            "name", "kind", "verdict", "expect", "status", "claim", "description", "method",
            "reason", "gain", "decay_rate", "holds_when_retuned",
        )  # fmt: skip
        return {key: getattr(self, key) for key in plain} | {
            **_place(self.position),
            "assumptions": list(self.assumptions),
            "formulas": [vars(formula).copy() for formula in self.formulas],
            "path": [
                {"block": h.block, "signal": h.signal, **_place(h.position)} for h in self.path
            ],
            "counterexample": self.counterexample and _trace(self.counterexample),
            "constant_params": list(self.constant_params),
            "warnings": list(self.warnings),
        }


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
        return {"passed": 0, "failed": 1, "unknown": 3}[self.status]

    def text(self, *, brief: bool = False) -> str:
        """Returns the verdicts as text. With `brief`, a pass without warnings takes one line."""
        return summary(self, brief)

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


def _place(position: Position) -> dict[str, Any]:
    return {"file": position.file, "line": position.line}


def _trace(found: Counterexample) -> dict[str, Any]:
    return {
        "summary": found.summary,
        "is_illustration": found.is_illustration,
        "params": dict(found.params),
        "witness": dict(found.witness),
        "commands": list(found.commands),
        "t": list(found.t),
        "signals": {name: list(values) for name, values in found.signals.items()},
    }
