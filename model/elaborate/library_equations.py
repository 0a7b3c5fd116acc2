"""Turns a library block's sympy equations into the signals and states of the model."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy as sp

from flatloop.model import block as declared
from flatloop.model import limits
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.analysis.intervals import range_of
from flatloop.model.block import Block, Port, Sampling, StateKey
from flatloop.model.elaborate.jumps import delay_from_signal, start_from_signal
from flatloop.model.elaborate.library_settings import Settings
from flatloop.model.elaborate.ports import BlockSite
from flatloop.model.elaborate.timing import whole_ticks
from flatloop.model.elaborate.values import Value
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import TIME, ZERO, Expr, as_real, substitute, symbol, untagged
from flatloop.model.ir.interval import ANYTHING, Interval
from flatloop.model.ir.model import CONTINUOUS, Delay, ModelInput, ModelOutput, ModelState, Signal
from flatloop.model.parse.document import as_plain
from flatloop.model.symbolic import from_sympy, maximum, to_sympy
from flatloop.model.units import Unit, parse_unit


def unit_of(port: Port) -> Unit | None:
    return parse_unit(port.unit) if port.unit else None


class Element:
    """Reads the equations once: for the whole block, or for one element of an element-wise one."""

    def __init__(
        self, site: BlockSite, settings: Settings, values: dict[str, Value], index: int | None
    ) -> None:
        self.site, self.draft, self.settings, self.kind = site, site.draft, settings, settings.kind
        self.suffix = "" if index is None else f"[{index}]"
        self.meanings: dict[Any, Expr] = {}
        self.locals: dict[str, Any] = {}
        self.held_names: set[str] = set()
        self.states: list[Any] = []  # those that the block does not declare
        self.dt = self.draft.step * self.site.timing.clock.period
        given: dict[str, Any] = {"t": self.stand_in("t", TIME), "dt": sp.Rational(self.dt)}
        for name, entry in settings.declared.items():
            if entry is None:
                given[name] = None
            elif isinstance(entry, Port):
                names = self.draft.elements(f"{self.site.name}.{name}")
                if entry.size is None:
                    given[name] = self.stand_in(name, symbol(names[index or 0]))
                else:
                    given[name] = self.stand_in(name, tuple(map(symbol, names)))
            elif isinstance(entry, declared.Parameter):
                value = values[name]
                if index is not None and not entry.shape and isinstance(value, tuple):
                    value = value[index]
                is_number = entry.fixed or entry.whole
                given[name] = _numbers(value) if is_number else self.stand_in(name, value)
        self.given = given | settings.texts

    def stand_in(self, name: str, value: Value) -> Any:
        if isinstance(value, tuple):
            return tuple(self.stand_in(f"{name}[{i}]", item) for i, item in enumerate(value))
        self.meanings[local := sp.Symbol(name)] = value
        return local

    def convert(self, expr: Any) -> Expr:
        try:
            return as_real(from_sympy(expr, self.meanings))
        except ValueError as error:
            cause = f"the equations of '{self.kind.type_name}' cannot be used: {error}"
            raise InputError(
                cause, hint="Check its parameters, or tell the block's author."
            ) from None

    def new_name(self, name: str) -> str:
        full = f"{self.site.name}.{name}"
        if name in self.kind.declared or sp.Symbol(name) in self.meanings:
            raise TypeError(f"{self.kind.__name__} uses the name '{name}' twice")
        self.draft.declare(full, "local", self.settings.width())
        return full + self.suffix

    def let(self, name: str, expr: Any) -> Any:
        self.locals[full := self.new_name(name)] = expr
        return self.stand_in(name, symbol(full))

    def delayed(self, name: str, expr: Any, duration: Any, start: Any) -> Any:
        site, seconds = self.site, exact_value(self.convert(duration))
        position = self.settings.positions.get("delay", site.spec.position)
        try:
            length = whole_ticks(seconds, self.dt, "the delay", limits.DELAY_TICKS)
        except InputError as error:
            raise error.at(position) from None
        if length == 0:
            return self.let(name, expr)
        past = self.stand_in(name, symbol(full := self.new_name(name)))
        source, first = self.convert(applied(expr, past)), self.convert(start)
        line = Delay(full, source, length, first, site.name, site.timing.clock, position)
        if not self.draft.reads_signals(first):
            self.draft.add(line)
            return past
        self.draft.add(line := replace(line, initial=ZERO))
        return self.stand_in(f"@{name}", delay_from_signal(self.draft, line, first))

    def lagging(self, name: str, expr: Any, ticks: int, start: Any) -> Any:
        past = self.delayed(name, expr, ticks * sp.Rational(self.dt), start)
        if ticks and (solver := self.site.timing.port_solver) is not None:
            self.draft.delay_solvers[f"{self.site.name}.{name}{self.suffix}"] = solver
        return past

    @property
    def sampling(self) -> Sampling:
        timing = self.site.timing
        method = self.draft.solvers[timing.solver].method
        return Sampling(method, timing.solver != CONTINUOUS, timing.holds_inputs)

    def held(self, name: str, expr: Any) -> Any:
        local = self.let(name, expr)
        self.held_names.add(self.meanings[local].value)
        return local

    def state(self, name: str) -> Any:
        self.states.append(local := self.stand_in(name, symbol(self.new_name(name))))
        return local

    def corners(self, expr: Any) -> list[Fraction] | None:
        if self.draft.reads_signals(value := self.convert(expr)):
            return None
        return [sample for sample in self.draft.tunables.samples(value) if sample is not None]

    def span(self, expr: Any) -> tuple[Fraction | None, Fraction | None]:
        draft, known = self.draft, {TIME: Interval(Fraction(0), ANYTHING.high)}
        ranges = [(x.name, x.low, x.high) for x in draft.inputs if x.device is None]
        ranges += [(x.symbol, x.low, x.high) for x in draft.tunables.parameters.values()]
        for name, low, high in ranges:
            ends = zip((low, high), ANYTHING, strict=True)
            known[symbol(name)] = Interval(*(exact_value(x) if x else end for x, end in ends))
        wires = {
            element: wire
            for port in self.site.wires
            for element, wire in self.site.wired(port, f"{self.site.name}.{port}").items()
        }
        low, high = range_of(untagged(substitute(self.convert(expr), wires)), known)
        return (
            Fraction(low) if math.isfinite(low) else None,
            Fraction(high) if math.isfinite(high) else None,
        )

    def is_alone(self, also_outputs: bool) -> bool:
        self.draft.asked_if_alone[self.site.name] = self.site.timing.solver, also_outputs
        return self.site.name in self.draft.alone

    def is_named(self, name: str) -> bool:
        written = re.compile(rf"\b{re.escape(self.site.spec.name)}\.{name}\b")
        documents = (scope.diagram.document for scope in self.draft.scopes.values())
        return any(written.search(str(as_plain(document))) for document in documents)

    def warn(self, cause: str, hint: str, about: str) -> None:
        position = self.settings.positions.get(about, self.site.spec.position)
        self.draft.problems.warn(f"in block '{self.site.spec.name}', {cause}", position, hint)

    def any_trip(self, name: str, doubts_readings: bool) -> Any:
        self.draft.trip_readers.append(self.site.name)
        flags = [
            self.stand_in(f"@{element}", symbol(element))
            for whole, trip in self.draft.trips.items()
            for element in self.draft.elements(whole)
            if trip.doubts_readings or not doubts_readings
        ]
        return self.let(name, reduce(maximum, flags)) if flags else None

    def require(self, condition: Any, cause: str, hint: str, about: str) -> None:
        value = self.convert(condition)
        if not (self.draft.reads_signals(value) or all(self.draft.tunables.samples(value))):
            position = self.settings.positions.get(about)
            raise InputError(f"in block '{self.site.spec.name}', {cause}", position, hint)

    def place(self) -> str | None:
        """Adds everything but the input ports, and returns their solver."""
        block = self.kind(self, self.given)
        try:
            equations = dict(scalar_equations(block.equations()))
        except ArithmeticError as error:
            cause = f"block '{self.site.spec.name}' cannot work with these parameters: {error}"
            raise InputError(cause, hint="Check their sizes and units.") from None
        kinds = {key.kind for key in equations if isinstance(key, StateKey)}
        port_solver, solver = self.site.solvers("der" in kinds, "next" in kinds)
        for name, expr in self.locals.items():
            self.add_signal(name, expr, "local", None if name in self.held_names else solver, None)
        for local in self.states:
            self.add_state(local, equations, None)
        for name, port in self.settings.declared.items():
            if not isinstance(port, Port):
                continue
            own = self.given[name]
            for element, local in enumerate(own if isinstance(own, tuple) else (own,)):
                self.place_port(block, port, element, local, equations, solver)
        if equations:
            raise TypeError(
                f"{type(block).__name__} has a stray equation for {next(iter(equations))}"
            )
        return port_solver

    def add_signal(self, name: str, expr: Any, role: Any, solver: str | None, unit: Any) -> None:
        site, at = self.site, self.site.spec.position
        value = self.convert(expr)
        self.draft.add(Signal(name, value, site.name, role, site.timing.clock, solver, at, unit))

    def add_state(self, local: Any, equations: dict[Any, Any], unit: Unit | None) -> None:
        site, draft, name = self.site, self.draft, self.meanings[local].value
        rate, following, start = (
            self.convert(equations.pop(key)) if key in equations else None
            for key in (StateKey(kind, local) for kind in ("der", "next", "initial"))
        )
        if (update := rate or following) is None:
            raise TypeError(f"{self.kind.__name__} needs a der or a next_ for {local}")
        place = site.timing.clock, site.timing.solver if rate else None, site.spec.position
        state = ModelState(name, start or ZERO, update, site.name, *place, unit)
        if start and draft.reads_signals(start):
            start_from_signal(draft, state := replace(state, initial=ZERO), start)
        draft.add(state)
        if rate and following:
            draft.jumps[name] = following

    def place_port(
        self, block: Block, port: Port, element: int, local: Any, equations: dict[Any, Any],
        solver: str | None,
    ) -> None:  # fmt: skip
        site, at = self.site, self.site.spec.position
        name, unit = self.meanings[local].value, unit_of(port)
        if port.like:
            model = self.given[port.like]
            while isinstance(model, tuple):
                model = model[0]
            self.draft.measures[name] = self.convert(model)

        def constant(value: Any) -> Expr | None:
            value = applied(value, block)
            value = value[element] if isinstance(value, tuple | list) else value
            what = f"the range or safe value of '{name}'"
            return (
                None if value is None else self.draft.tunables.constant(self.convert(value), what)
            )

        if isinstance(port, declared.State):
            self.add_state(local, equations, unit)
        elif isinstance(port, declared.FromDevice):
            low, high = map(constant, port.range(block) if callable(port.range) else port.range)
            default = constant(port.default)
            self.draft.inputs.append(
                ModelInput(name, low, high, default, at, unit, port.description, site.name)
            )
        elif not isinstance(port, declared.Input):
            if local not in equations:
                raise TypeError(f"{type(block).__name__} has no equation for {local}")
            expr = equations.pop(local)
            if isinstance(port, declared.Trip):
                expr = 0 if site.is_unwired else expr
                cause = site.spec.description or port.description
                flag = ModelOutput(name, name, ZERO, at, unit, cause, is_trip=True)
                self.draft.outputs.append(flag)
            self.add_signal(name, expr, "output", solver, unit)
            if isinstance(port, declared.ToDevice):
                safe = constant(port.safe) or ZERO
                self.draft.outputs.append(
                    ModelOutput(name, name, safe, at, unit, port.description, site.name)
                )


def applied(value: Any, argument: Any) -> Any:
    """Calls a value that was given as a function. sympy's symbols are callable too."""
    return value(argument) if callable(value) and not isinstance(value, sp.Basic) else value


def _numbers(value: Value) -> Any:
    return to_sympy(untagged(value)) if isinstance(value, Expr) else tuple(map(_numbers, value))


def scalar_equations(equations: declared.Equations) -> Iterator[tuple[Any, Any]]:
    for key, value in equations.items():
        target = key.state if isinstance(key, StateKey) else key
        pairs = zip(target, value, strict=True) if isinstance(target, tuple) else [(target, value)]
        for local, expr in pairs:
            yield (StateKey(key.kind, local) if isinstance(key, StateKey) else local), expr
