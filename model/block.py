"""The base class of library blocks, and the declarations that they are made of.

    class Lag(Block):
        \"\"\"A first-order lag: y' = (u - y)/tau.\"\"\"

        u = Input("what it follows")
        tau = Parameter("time constant", "s", above=0)
        y = State("the lagged signal", like="u")

        def equations(self):
            return {der(self.y): (self.u - self.y) / self.tau}

Inside `equations`, each declared name is a sympy symbol. A block with no sized port works element
by element on vectors. In one with sized ports, those are tuples of symbols.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Protocol

Size = int | str  # a length, or a name for one that is the same wherever the block uses it
Equations = dict[Any, Any]


@dataclass(frozen=True, eq=False)
class Declared:
    description: str
    unit: str | None = None

    def __get__(self, block: object, owner: type | None = None) -> Any:
        return self  # an instance shadows this with its symbol or value


@dataclass(frozen=True, eq=False)
class Port(Declared):
    _: KW_ONLY
    size: Size | None = None
    like: str | None = None  # with no unit: the input or parameter whose unit it shares


@dataclass(frozen=True, eq=False, kw_only=True)
class Input(Port):
    default: float | None = None
    optional: bool = False  # unwired, the equations get None


class Output(Port):
    pass


class State(Port):
    """A state needs `der(x)` or `next_(x)`, and starts at `initial(x)` or else at 0.

    With both, `next_` is a jump at each tick. Other blocks can read it.
    """


@dataclass(frozen=True, eq=False, kw_only=True)
class FromDevice(Port):
    """A raw reading: an input of the generated step.

    Callables get the block. On a sized port, a value may be a tuple with one for each element.
    """

    range: tuple[Any, Any] | Callable[[Any], tuple[Any, Any]] = (None, None)
    default: Any = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class ToDevice(Port):
    """A raw command: an output of the generated step. A callable `safe` gets the block."""

    safe: Any = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Trip(Output):
    """A flag that stops the rig once it is 1. It must then stay 1. Its description names the cause.

    It is an output of the generated step, and every actuator reads it through `any_trip`.
    """

    doubts_readings: bool = False  # if so, a motor must not brake on its speed reading


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter(Declared):
    """The equations get it as a symbol, so that it can be tuned and swept.

    If it is `fixed`, they get an exact sympy number instead.
    """

    default: Any = None  # as a diagram would write it; None makes it required
    shape: tuple[Size, ...] = ()
    fixed: bool = False
    whole: bool = False
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    optional: bool = False  # if it is not given, the equations get None
    can_be_signal: bool = False  # it then becomes a port, and its bounds are not checked
    from_like: bool = True  # not if it is newer than its block, or old groups would now set it


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting(Declared):
    """Text, such as a mode or a device's address."""

    choices: tuple[str, ...] = ()
    default: str | None = None


class StateKey(NamedTuple):
    """A key of `equations` that stands for a state's derivative, next value or initial value."""

    kind: str
    state: Any


Law = StateKey  # the name under which it was released


def der(state: Any) -> StateKey:
    return StateKey("der", state)


def next_(state: Any) -> StateKey:
    return StateKey("next", state)


def initial(state: Any) -> StateKey:
    return StateKey("initial", state)


class Sampling(NamedTuple):
    """How a block's continuous states would be advanced."""

    method: str = "rk4"
    is_sampled: bool = False  # it has a period, or lies in a sub-diagram that has one
    holds_inputs: bool = False  # the period is its own


class Bench(Protocol):
    """The services that elaboration offers to a block while it reads the block's equations."""

    def let(self, name: str, expr: Any) -> Any: ...

    def delayed(self, name: str, expr: Any, duration: Any, start: Any) -> Any: ...

    def require(self, condition: Any, cause: str, mend: str, about: str) -> None: ...

    def any_trip(self, name: str, doubts_readings: bool) -> Any: ...

    # `flatloop.blocks.base` explains the rest.

    @property
    def sampling(self) -> Sampling: ...

    def held(self, name: str, expr: Any) -> Any: ...

    def state(self, name: str) -> Any: ...

    def lagging(self, name: str, expr: Any, ticks: int, start: Any) -> Any: ...

    def corners(self, expr: Any) -> list[Fraction] | None: ...

    def span(self, expr: Any) -> tuple[Fraction | None, Fraction | None]: ...

    def is_alone(self, also_outputs: bool) -> bool: ...

    def is_named(self, name: str) -> bool: ...

    def warn(self, cause: str, hint: str, about: str) -> None: ...


class Block:
    type_name: ClassVar[str]  # default: the class's name in snake case
    declared: ClassVar[dict[str, Declared]] = {}
    t: Any  # time
    dt: Any  # the exact time between two of this block's ticks

    def __init_subclass__(cls) -> None:
        if "type_name" not in vars(cls):
            cls.type_name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cls.__name__).lower()
        members = {name: item for base in cls.__mro__[::-1] for name, item in vars(base).items()}
        cls.declared = {name: item for name, item in members.items() if isinstance(item, Declared)}
        reserved = {
            "type",
            "use",
            "period",
            "offset",
            "description",
            "like",
            "t",
            "dt",
            *dir(Block),
        }
        if taken := reserved & cls.declared.keys():
            raise TypeError(f"{cls.__name__} cannot declare the reserved name '{min(taken)}'")

    def __init__(self, bench: Bench, values: Mapping[str, Any]) -> None:
        self._bench = bench
        vars(self).update(values)

    def equations(self) -> Equations:
        """Returns each output's expression, and each state's `der` or `next_`.

        A key may be a vector.
        """
        raise NotImplementedError

    @classmethod
    def sizes(cls, known: Mapping[str, int]) -> dict[str, int]:
        """Returns the named sizes that follow from `known`.

        `known` holds the other sizes, and the parameters that are `whole`.
        """
        return {}

    @classmethod
    def _tidied(cls, values: dict[str, Any], texts: Mapping[str, str]) -> dict[str, Any]:
        """Lets a built-in block rewrite the lists that it was given, before they set its sizes."""
        return values

    def let(self, name: str, expr: Any) -> Any:
        """Names an intermediate value. It becomes a signal, which sympy cannot simplify away."""
        return self._bench.let(name, expr)

    def delayed(self, name: str, expr: Any, duration: Any, start: Any = 0) -> Any:
        """Returns `expr` as it was a fixed `duration` ago, from a delay line.

        `expr` may be a function of the result. That gives a memory to a block that needs one only
        in some diagrams.
        """
        return self._bench.delayed(name, expr, duration, start)

    def any_trip(self, name: str, doubts_readings: bool = False) -> Any:
        """Names a signal that is 1 once any trip in the whole diagram has tripped.

        It returns None if the diagram has no trips. No wire is needed, so none can be forgotten.
        """
        return self._bench.any_trip(name, doubts_readings)

    def require(self, condition: Any, cause: str, mend: str, about: str = "") -> None:
        """Refuses parameters that fail `condition`, with `mend` as the hint for the user.

        The error points at the parameter that `about` names.
        """
        self._bench.require(condition, cause, mend, about)
