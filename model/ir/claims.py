"""What a diagram's checks claim, in the flat model's names."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from flatloop.model.errors import Position, Problem
from flatloop.model.ir.expr import Expr, symbol, symbols_in
from flatloop.model.units import Unit

ClaimKind = Literal["always", "invisible", "iss", "simulated", "margins"]
PROVED_KINDS: tuple[ClaimKind, ...] = ("always", "invisible", "iss")
TESTED_KINDS: tuple[ClaimKind, ...] = ("simulated", "margins")
REDUCTIONS = ("rms", "mean", "min", "max", "final")


@dataclass(frozen=True)
class Always:
    condition: Expr
    lemmas: tuple[Expr, ...] = ()
    held: tuple[str, ...] = ()  # the symbols of the tunable params that keep their values


@dataclass(frozen=True)
class Invisible:
    of: tuple[str, ...]
    to: tuple[str, ...]
    given: tuple[str, ...] = ()
    at_equilibrium: bool = False


@dataclass(frozen=True)
class Iss:
    state: tuple[str, ...]
    input: tuple[str, ...]
    gain: Expr | None = None
    decays_while: Expr | None = None
    lyapunov: Expr | None = None


@dataclass(frozen=True)
class Check:
    name: str  # with its sub-diagram's path in front
    scope: str  # that sub-diagram, or "" for the top level
    claim: Always | Invisible | Iss
    assumptions: tuple[Expr, ...]
    expect: str  # proved or refuted
    position: Position
    description: str = ""
    # As they were written: the condition of `always` or `while`, and the assumptions.
    condition_text: str = ""
    assumption_texts: tuple[str, ...] = ()
    removal: str = ""  # how to remove the check, if some of it comes from another file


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


@dataclass(frozen=True)
class Measure:
    """An expression, and which of `REDUCTIONS` makes one number of its values over a run."""

    reduction: str
    expr: Expr
    text: str  # as it was written, or "" if it only brings out the value of a param or an input
    unit: Unit | None = None


def measure_symbol(index: int) -> Expr:
    return symbol(f"@measure{index}")


@dataclass(frozen=True)
class Simulated:
    condition: Expr  # it reads the `measure_symbol` of each measure, and nothing else
    measures: tuple[Measure, ...]


@dataclass(frozen=True)
class Margins:
    """The loop through the signal `at` is stable, with at least these margins."""

    at: str
    gain: float = 1.0
    phase: float = 0.0
    delay: float = 0.0


@dataclass(frozen=True)
class Varied:
    """A param, block parameter or input that is constant in a run, anywhere in a range."""

    name: str
    low: Fraction
    high: Fraction
    position: Position
    unit: Unit | None = None
    is_new: bool = False  # the check adds it as an input, for its forced signals to read
    own: float | None = None  # the value that a param has in the diagram

    def covers(self, value: float | None) -> bool:
        return value is None or float(self.low) <= value <= float(self.high)


@dataclass(frozen=True)
class Scenario:
    varied: tuple[Varied, ...] = ()
    forced: tuple[tuple[str, Expr], ...] = ()
    duration: Fraction | None = None


@dataclass(frozen=True)
class NumericalCheck:
    """A check that a search for the worst case tests, and that is never proved."""

    name: str  # with its sub-diagram's path in front
    claim: Simulated | Margins
    scenario: Scenario
    expect: str  # tested or refuted
    position: Position
    description: str = ""
    condition_text: str = ""
    removal: str = ""  # as for `Check`


@dataclass(frozen=True)
class UnreadCheck:
    """A check that cannot be posed, but that does not stop its diagram from loading.

    Either it is inherited and no longer applies, or a name in it could mean two things.
    """

    name: str  # with its sub-diagram's path in front
    position: Position
    problem: Problem
    kind: ClaimKind
    expect: str
    description: str = ""
