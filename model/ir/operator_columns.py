"""The columns of the operator table. `operators.py` has its rows.

A column that is a function takes the library which it needs as its first argument (`np`, `sp`,
`z3`, `mp`), so the table imports none of them. A column that is a formula takes `f`, which has a
method for each operator, as in `f.cos(x)`. See `formulas.Builder`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from fractions import Fraction
from typing import Any

from flatloop.model.ir.interval import Interval

# How tightly an expression binds, from the loosest to the tightest.
CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, UNARY, POWER, ATOM = range(10)


@dataclass(frozen=True)
class Spelling:
    """How a language writes an operator. In `form`, `{0}` and `{1}` stand for the arguments.

    In C, `{p}` is the prefix of the diagram's names, `{real}` is the type of its numbers, and `{f}`
    is libm's suffix for that type. In Python, `{a}` and `{b}` read `{0}` and `{1}` a second time.
    """

    form: str
    binding: int = ATOM
    operands: int | None = CHOICE  # how tightly the arguments must bind; None is as for an infix
    helper: Helper | None = None  # in C: the function that `form` calls, if libm does not have it
    imports: str = ""  # in Python: the name that `form` needs from `math`


@dataclass(frozen=True)
class Helper:
    """A C function that generated code defines itself, so that every target has one meaning."""

    parameters: tuple[str, ...]
    body: tuple[str, ...]
    comment: str = ""


class Continuity(Enum):
    """How the value depends on the arguments that are numbers, within the domain."""

    SMOOTH = auto()
    CORNER = auto()  # it is continuous, but somewhere has no finite derivative
    JUMP = auto()  # it jumps where an argument crosses a rational threshold
    BRANCH_CUT = auto()  # it is smooth but for a few lines, at which it may jump


class Units(Enum):
    """How the unit check treats an operator. A tuple instead gives each argument's exponent."""

    SAME = auto()  # the arguments that are numbers, and the result, have one dimension
    COMPARED = auto()  # the arguments have one dimension, and the result has no known one
    POWER = auto()  # the first argument's dimension is raised to the second, if that is a number
    OF_ANGLE = auto()  # an angle gives a plain number, and any other argument is not checked
    UNCHECKED = auto()  # exp(-t) is everyday shorthand for a rate of 1/s


class Cost(IntEnum):
    CHEAP = auto()
    SLOW = auto()  # one slow instruction
    CALL = auto()  # a call of libm that gives the exact result
    INEXACT_CALL = auto()  # one whose last digit may differ between libraries


def everywhere(f: Any, *_: Any) -> Any:
    """This is the domain of an operator that has a value for all finite arguments."""
    return f.true


@dataclass(frozen=True)
class SolverFacts:
    """Further facts that help the prover. Leaving one out may lose a proof, and never gives one."""

    rewrite: Callable[..., Any] | None = None  # the same value, from operators with no `rewrite`
    # What holds of y = f(x) for every x. Polynomial lemmas cost more, and are tight near zero.
    linear_lemmas: Callable[[Any, Any, Any], Iterable[Any]] = lambda f, x, y: ()
    polynomial_lemmas: Callable[[Any, Any, Any], Iterable[Any]] = lambda f, x, y: ()
    is_nonexpansive: bool = False  # |f(a) - f(b)| <= |a - b|
    sector: Interval | None = None  # f(x)/x lies within it


@dataclass(frozen=True, kw_only=True)
class Operator:
    """No column has a default, and the tests compare each with the others."""

    name: str
    arity: int
    conditions: int  # so many of the first arguments are conditions, and the rest are numbers
    gives_truth: bool

    # Spellings
    diagram: Spelling
    c: Spelling
    python: Spelling
    has_simd_form: bool  # the SIMD templates define `v_NAME`; if not, each lane runs `c`
    sympy: Callable[..., Any]
    sympy_class: str | None  # the name of the sympy class that converts back to this operator
    z3: Callable[..., Any] | None  # None: z3 lacks it, so the prover encloses it

    # Values
    exact: Callable[..., Any]  # on rationals; it gives None where there is no rational value
    precise: Callable[..., Any] | None  # on mpmath's numbers; None: `exact` always has the value
    numpy: Callable[..., Any]
    interval: Callable[..., Interval]  # encloses the values for arguments in these intervals

    # Mathematics
    domain: Callable[..., Any]
    range: Interval
    continuity: Continuity
    derivative: Callable[..., Any]  # from the right; it takes the arguments, and then their rates
    parity: int  # 1 for an even function of one argument, -1 for an odd one, and else 0
    rises: bool  # it has one argument, and rises strictly with it
    is_periodic: bool  # it repeats after 2π
    units: Units | tuple[Fraction | int, ...]
    solver: SolverFacts

    # In floating point
    # A lazy operator evaluates each later argument only if its first has the truth listed here.
    branches: tuple[bool, ...]
    absorbs: tuple[int, ...]  # the arguments whose NaN or infinity may not show in the result
    can_raise: bool  # Python may raise an exception for finite arguments
    cost: Cost

    @property
    def is_function(self) -> bool:
        """A diagram calls such an operator by its name."""
        return self.diagram.form.startswith(f"{self.name}(")

    @property
    def is_lazy(self) -> bool:
        return bool(self.branches)

    @property
    def whole_range(self) -> tuple[int, int] | None:
        """Returns the range if its ends are whole numbers, which no rounding can carry it past."""
        low, high = self.range
        is_whole = self.range.is_finite and low.denominator == high.denominator == 1
        return (int(low), int(high)) if is_whole else None
