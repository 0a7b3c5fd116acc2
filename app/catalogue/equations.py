"""A block type's equations as text, read from the very method that diagrams use."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from itertools import count, repeat
from typing import Any

import sympy as sp

from flatloop.model.block import Block, Declared, Parameter, Port, Sampling, Setting, Size, StateKey
from flatloop.model.elaborate.library_equations import applied, scalar_equations
from flatloop.model.ir.notation import show
from flatloop.model.symbolic import from_sympy

_EXAMPLE_SIZE, _EXAMPLE_PERIOD, _DT = 2, sp.Rational(1, 4), sp.Symbol("dt")
_LONGEST = 400  # characters; a spline written out helps nobody
_LEFT_SIDES = {"der": "{}'", "next": "next {}", "initial": "initial {}"}


@dataclass(frozen=True)
class Listing:
    lines: list[str]
    example: dict[str, str]  # the sizes, settings and numbers that the lines assume


class _Recorder:
    """A stand-in for the elaborator, which lists the steps that a block names."""

    sampling = Sampling()

    def __init__(self) -> None:
        self.lines: list[str] = []

    def let(self, name: str, expr: Any) -> Any:
        self.lines.append(f"{name} = {_text(expr)}")
        return sp.Symbol(name)

    def delayed(self, name: str, expr: Any, duration: Any, start: Any) -> Any:
        past = sp.Symbol(name)
        self.lines.append(f"{name} = {_text(applied(expr, past))}, as it was {_text(duration)} ago")
        return past

    def lagging(self, name: str, expr: Any, ticks: int, start: Any) -> Any:
        return self.delayed(name, expr, ticks * _DT, start)

    def held(self, name: str, expr: Any) -> Any:
        self.lines.append(f"{name} = {_text(expr)}, held between ticks")
        return sp.Symbol(name)

    def state(self, name: str) -> Any:
        return sp.Symbol(name)

    def corners(self, expr: Any) -> list[Fraction] | None:
        return [Fraction(str(expr))] if sp.sympify(expr).is_Rational else None

    def span(self, expr: Any) -> tuple[None, None]:
        return None, None

    def is_alone(self, also_outputs: bool) -> bool:
        return False

    def is_named(self, name: str) -> bool:
        return False

    def warn(self, cause: str, hint: str, about: str) -> None:
        pass

    def any_trip(self, name: str, doubts_readings: bool) -> None:
        """The listing is of a diagram without trips."""

    def require(self, condition: Any, cause: str, hint: str, about: str) -> None:
        pass


def _text(expr: Any) -> str:
    text = show(from_sympy(expr))
    return text if len(text) <= _LONGEST else f"{text[:80]} ..."


def listing_of(kind: type[Block]) -> Listing | None:
    """Returns a block type's equations, or None if they cannot be made without real settings."""
    for with_numbers, dt in ((False, _DT), (True, _DT), (True, _EXAMPLE_PERIOD)):
        try:
            return _Example(kind, with_numbers).listing(dt)
        except Exception:  # a block may compute with its fixed parameters in any way
            continue
    return None


class _Example:
    def __init__(self, kind: type[Block], with_numbers: bool) -> None:
        self.kind, self.with_numbers = kind, with_numbers
        self.assumed: dict[str, str] = {}
        entries = kind.declared.values()
        sizes = [size for entry in entries for size in shape_of(entry) if isinstance(size, str)]
        known = dict.fromkeys(sizes, _EXAMPLE_SIZE)
        for name, entry in kind.declared.items():
            if isinstance(entry, Parameter) and entry.whole and isinstance(entry.default, int):
                known[name] = entry.default
            elif isinstance(entry, Parameter) and isinstance(entry.default, list | tuple):
                known |= {size: len(entry.default) for size in entry.shape if isinstance(size, str)}
        self.sizes = known | kind.sizes(known)
        self.assumed |= {name: str(self.sizes[name]) for name in sizes}

    def listing(self, dt: Any) -> Listing:
        values = {name: self.value(name, entry) for name, entry in self.kind.declared.items()}
        recorder = _Recorder()
        block = self.kind(recorder, values | {"t": sp.Symbol("t"), "dt": dt})
        self.assumed |= {"dt": f"{float(dt):g}"} if dt.is_number else {}
        for key, expr in scalar_equations(block.equations()):
            left = _LEFT_SIDES[key.kind].format(key.state) if isinstance(key, StateKey) else key
            recorder.lines.append(f"{left} = {_text(expr)}")
        return Listing(recorder.lines, self.assumed)

    def value(self, name: str, entry: Declared) -> Any:
        if getattr(entry, "optional", False):
            return None
        if isinstance(entry, Setting):
            text = entry.default or next(iter(entry.choices), "")
            self.assumed |= {name: text} if entry.choices else {}
            return text
        shape = [self.sizes[size] if isinstance(size, str) else size for size in shape_of(entry)]
        if name in self.sizes and not shape:
            self.assumed[name] = str(self.sizes[name])
            return sp.Integer(self.sizes[name])
        if not (isinstance(entry, Parameter) and (entry.whole or entry.fixed)):
            return _filled(name, shape, sp.Symbol)
        # A block may branch on a fixed parameter, and would take the wrong way for a symbol.
        if isinstance(entry.default, list | tuple):
            numbers = iter(entry.default)
        elif isinstance(entry.default, int | float):
            numbers = repeat(entry.default)
        elif shape or self.with_numbers:
            numbers = count(1)
        else:
            return sp.Symbol(name)
        value = _filled(name, shape, lambda _: sp.Rational(str(next(numbers))))
        self.assumed[name] = str(value).replace("(", "[").replace(")", "]")
        return value


def shape_of(entry: Declared) -> tuple[Size, ...]:
    if isinstance(entry, Port):
        return () if entry.size is None else (entry.size,)
    return entry.shape if isinstance(entry, Parameter) else ()


def _filled(name: str, shape: list[int], make: Any) -> Any:
    if not shape:
        return make(name)
    return tuple(_filled(f"{name}[{i}]", shape[1:], make) for i in range(shape[0]))
