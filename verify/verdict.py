"""The result of one check: a verdict with its evidence, as text and as JSON."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from flatloop.model.display import printable
from flatloop.model.errors import Position, Problem

Outcome = Literal["proved", "tested", "refuted", "unknown"]
Kind = Literal[
    "always", "invisible", "iss", "simulated", "margins", "range", "domain", "unreachable"
]
Status = Literal["passed", "failed", "unknown", "warning"]
Subject = Literal["generated step", "differential equation"]
STEP: Subject = "generated step"
FLOW: Subject = "differential equation"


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
    # The witness and the params as they are shown: in the diagram's units, with few digits.
    readable: Mapping[str, str] = field(default_factory=dict)

    def shown(self, values: Mapping[str, Any]) -> list[tuple[str, str]]:
        return [(name, self.readable.get(name, str(value))) for name, value in values.items()]


@dataclass(frozen=True)
class WorstCase:
    """Where a numerical check came nearest to failing, or failed by most."""

    params: Mapping[str, float]  # each varied name, in SI
    values: Mapping[str, float | None]  # the metrics in SI, or the margins as `analyze` gives them
    text: str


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
    is_advisory: bool = False  # if true, a failure is only a warning (never if strict)
    obligations: tuple[Any, ...] = field(default=(), repr=False, compare=False)
    subject: Subject | None = None  # what a proof is about
    arithmetic: tuple[str, ...] = ()  # of a proof: "reals", and perhaps "double" and "float32"
    # Set by a proved `iss` check if β is at most this times |x(0)|, times its exponential decay.
    overshoot: float | None = None
    bound: Any = field(default=None, repr=False, compare=False)  # of a proved `iss` check
    code_runs: str = ""  # the runs of the generated code that did not contradict the proof
    error: Problem | None = None  # a mistake in the check, because of which it cannot be posed
    runs: int | None = None  # the points that a numerical check tried
    worst_case: WorstCase | None = None
    skips_own_values: bool = False  # a param's own value is outside the range that was searched
    induction: str = ""  # of an unknown: the state from which the inductive step fails

    @property
    def own_assumptions(self) -> tuple[str, ...]:
        """The assumptions that the check itself makes, without the ranges."""
        return tuple(text for text in self.assumptions if text not in self.ranges)

    @property
    def is_only_of_the_flow(self) -> bool:
        """Tells whether a limit is proved of the differential equation, and not of the code."""
        return (self.kind, self.verdict, self.subject) == ("always", "proved", FLOW)

    @property
    def status(self) -> Status:
        if self.error:
            return "failed"
        if self.verdict == self.expect:
            return "warning" if self.is_only_of_the_flow else "passed"
        if self.is_advisory:
            return "warning"
        return "unknown" if self.verdict == "unknown" else "failed"

    def __str__(self) -> str:
        return "\n".join(verdict_lines(self))

    def to_json(self) -> dict[str, Any]:
        plain = (
            "name", "kind", "verdict", "expect", "status", "claim", "description", "method",
            "reason", "gain", "decay_rate", "holds_when_retuned", "subject", "code_runs", "runs",
            "induction",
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
            "arithmetic": list(self.arithmetic),
            "worst_case": self.worst_case and asdict(self.worst_case),
            "error": self.error and self.error.render(),
        }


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


def verdict_lines(check: Verdict) -> list[str]:
    lines = [
        headline(check),
        *(f"    {label + ':':<11} {text}" for label, text in _rows(check)),
    ]
    return [printable(line) for line in lines]


def headline(check: Verdict) -> str:
    remarks = ["of the differential equation only"] * (check.subject == FLOW)
    if check.error:
        remarks.append("ERROR: it cannot be posed")
    elif check.status == "warning":
        remarks.append("a warning; it fails under --strict")
    elif check.kind == "unreachable":
        remarks.append("FAILED: every state should be reachable")
    elif check.status == "failed":
        remarks.append(f"FAILED: expected {check.expect}")
    elif check.status == "passed" and check.expect == "refuted":
        remarks.append("as expected")
    return f"{check.verdict:<8}{check.name}" + (f" ({'; '.join(remarks)})" if remarks else "")


def _rows(check: Verdict) -> Iterator[tuple[str, str]]:
    if check.status != "passed":
        yield "at", str(check.position)
    if check.claim:
        yield "claim", check.claim
    if check.assumptions:
        yield "given", "; ".join(check.assumptions)
    for formula in check.formulas:
        yield formula.label, formula.text
    if check.method:
        yield "method", check.method
    if check.worst_case and not check.counterexample:
        yield "worst", check.worst_case.text
    if floats := check.arithmetic[1:]:
        only = " as `generate` writes it, but not in double" * ("double" not in floats)
        yield "floats", f"it is also proved in IEEE arithmetic, in {' and in '.join(floats)}{only}"
    if check.code_runs:
        yield "code", check.code_runs
    if check.holds_when_retuned:
        yield "tuning", "it also holds if the params are retuned during a run"
    elif check.constant_params:
        yield "tuning", f"proved only while these stay constant: {', '.join(check.constant_params)}"
    if check.reason:
        yield "reason", check.reason
    if check.induction:
        yield "induction", check.induction
    if check.error and check.error.hint:
        yield "hint", check.error.hint
    if check.path:
        hops = (f"{h.signal} ({Path(h.position.file).name}:{h.position.line})" for h in check.path)
        yield "through", ", ".join(hops)
    if found := check.counterexample:
        if found.witness:
            yield "witness", ", ".join(f"{name} = {x}" for name, x in found.shown(found.witness))
        yield "run", found.summary
        if found.params:
            yield "params", ", ".join(f"{name} = {x}" for name, x in found.shown(found.params))
        for command in found.commands:
            yield "replay", command
    for warning in check.warnings:
        yield "warning", warning
