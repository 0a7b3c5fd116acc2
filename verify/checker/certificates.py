"""Certificates: all that a search hands to the checker. None of it is believed until it is checked.

Names are those of the scheduled program.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from flatloop.model.ir.expr import Expr, symbols_in
from flatloop.model.ir.interval import Interval

Powers = tuple[Fraction, Fraction]  # a gain is proportional to max(U^first, U^second)
LINEAR_GAIN: Powers = (Fraction(1), Fraction(1))


class RefusedError(Exception):
    """A certificate does not prove its claim."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise RefusedError(reason)


def require_reads_only(exprs: Sequence[Expr], names: Collection[str], what: str) -> None:
    for name in symbols_in(*exprs):
        require(name in names, f"{what} may not read {name}")


@dataclass(frozen=True, eq=False)
class LyapunovMatrix:
    """For a linear system, √(xᵀ·p·x) decays at `rate`."""

    p: Any  # an array of floats
    rate: float


@dataclass(frozen=True, eq=False)
class Abstraction:
    """How a loop becomes linear. The expressions are those of a `Period`."""

    supposed: Mapping[Expr, Interval] = field(default_factory=dict)  # ranges that are never left
    slopes: Mapping[Expr, Fraction] = field(default_factory=dict)  # f(x) is slope·x and a rest
    # The most that each slow state variable moves in a period.
    drifts: Mapping[str, Interval] = field(default_factory=dict)
    # A state variable is measured from a weighted sum of slow or ignored ones, which it follows.
    follows: Mapping[str, Mapping[str, Fraction]] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()  # state variables that may have any value, and so must cancel


@dataclass(frozen=True)
class Induction:
    """The claim and the lemmas hold at a tick if they held at the `k` ticks before it."""

    k: int = 0
    depth: int = 0  # how far held values are traced back
    lemmas: tuple[Expr, ...] = ()
    invariants: tuple[Expr, ...] = ()  # of the stored values; they are inductive together
    linear: LyapunovMatrix | None = None  # of the stored values that have linear dynamics
    retuned: bool = False  # the params may change at any tick
    abstraction: Abstraction = field(default_factory=Abstraction)  # what `linear` is a matrix of
    timed: tuple[Expr, ...] = ()  # of the state and the tick; they are proved along with the claim
    has_long_delays: bool = False  # each sample in a long delay line is a stored value too
    since: int = 0  # from this period on, `linear` gives further bounds, without the transient


@dataclass(frozen=True)
class PeriodicInvariant:
    """A condition holds whenever a period of the clocks starts, and the claim follows from it."""

    invariant: Expr  # of the state variables, the tick, and the params unless they are retuned
    retuned: bool = False


@dataclass(frozen=True)
class Prefix:
    """The first periods of the clocks are run exactly, and `then` covers the rest of the run."""

    periods: int
    then: Induction | int  # a number is the earlier period that repeats

    @property
    def retuned(self) -> bool:
        return isinstance(self.then, int) or self.then.retuned


@dataclass(frozen=True)
class Barrier:
    """Along the differential equation, no gap ever rises above zero."""

    gaps: tuple[Expr, ...]
    growth: Fraction  # just above zero, the largest gap grows at most this many times itself


@dataclass(frozen=True)
class Relation:
    """The stored values of two runs differ only along `directions`."""

    directions: tuple[Mapping[str, Fraction], ...] = ()
    same: tuple[str, ...] = ()  # signals that are equal in both runs, whatever is assumed
    depth: int = 0
    is_flow: bool = False  # it is only about the differential equation
    barrier: Barrier | None = None
    zeros: tuple[Expr, ...] = ()  # functions of both runs' sampled states that stay zero
    retuned: bool = False


Pairs = tuple[tuple[str, str], ...]  # each names an equation, and a state that it determines


@dataclass(frozen=True)
class RestRelation:
    """How two equilibria are compared."""

    solved: Pairs = ()
    conserved: tuple[Expr, ...] = ()
    # If there are several equilibria, `solved` has the states before those that have several.
    then_solved: Pairs = ()
    isolated: Pairs = ()  # each of these equations has roots that lie apart
    uses_equalities: bool = False  # an assumed `signal == value` replaces that signal


@dataclass(frozen=True)
class MaxNorm:
    """The Lyapunov function is the least e with each |x[i]| ≤ gain·reach[i]·U + weights[i]·e."""

    reach: Sequence[Fraction]
    weights: Sequence[Fraction]
    shape: str = ""  # how e falls: a key of `lyapunov.SHAPES`
    gain: Fraction | None = None  # None stands for the claimed gain
    rate: Fraction = Fraction(0)
    powers: Powers = LINEAR_GAIN  # of U, the larger of which takes its place


@dataclass(frozen=True, eq=False)
class PowerBounded:
    """A Lyapunov function V with V ≥ floor·|x|^power."""

    function: Any  # an expression, or the matrix of a quadratic form as an array of Fractions
    floor: Fraction
    power: int
    gain: Fraction | None = None
    rate: Fraction = Fraction(0)


@dataclass(frozen=True)
class Polytopic:
    """One quadratic function falls at every corner of the ranges of a linear system's weights."""

    matrix: LyapunovMatrix


@dataclass(frozen=True)
class ParamCases:
    """A Lyapunov function for each of several conditions on the params."""

    parts: tuple[tuple[Expr, LyapunovFunction], ...]


LyapunovFunction = MaxNorm | PowerBounded | LyapunovMatrix | Polytopic | ParamCases


@dataclass(frozen=True)
class StateChoice:
    """Which dynamics a Lyapunov function is for. States that are left out may have any value."""

    # The differential equation, one update of one clock, or all ticks until the clocks repeat.
    kind: Literal["flow", "update", "lifted"]
    joined: tuple[str, ...] = ()  # what the model stores that is also part of the state
    invariants: tuple[Expr, ...] = ()  # of the states that are left out
    after_start: bool = False  # the first period, in which states start from signals, is apart


@dataclass(frozen=True)
class Stability:
    choice: StateChoice
    function: LyapunovFunction


class Level(NamedTuple):
    """The limit excess·E + gain·U on a magnitude."""

    excess: Fraction
    gain: Fraction


@dataclass(frozen=True)
class SmallGain:
    """Each part of a loop gives less than its level, if all of them are within their levels."""

    parts: Mapping[str, Level]  # of the states of each proved `iss` check, by its name
    wires: Mapping[str, Level]  # of the parts' inputs, and of the held and delayed values in them
    forgotten: Fraction  # a part's earlier state is waited for until this fraction of it is left


Certificate = (
    Induction
    | PeriodicInvariant
    | Prefix
    | Barrier
    | Relation
    | RestRelation
    | Stability
    | SmallGain
)
