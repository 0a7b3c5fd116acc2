"""Works out what each generated function has to do, from the program alone.

This shares nothing with the printer, its templates or the `c` column of the table of operators.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

from flatloop.codegen.precision import Precision
from flatloop.codegen.tick_readings import Reading
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import Expr, symbols_in
from flatloop.model.ir.model import EVERY_TICK, Clock, Tunable
from flatloop.model.ir.program import TICK, Program
from flatloop.verify.translation_validation.c_operators import operation, reading
from flatloop.verify.translation_validation.c_values import Effect, Exit, Value, Values


@dataclass(frozen=True)
class Places:
    """Where the C keeps things, such as `self->gain` and `out->y[1]`."""

    tick: str
    numbers: Mapping[str, str]  # params, setup values, state variables and delay lines
    oldest: Mapping[str, str]  # by delay line
    waits: Mapping[Clock, str]
    inputs: Sequence[str]
    outputs: Sequence[str]


class Meaning:
    def __init__(
        self,
        program: Program,
        precision: Precision,
        readings: Mapping[str, Reading],
        places: Places,
        values: Values,
    ) -> None:
        self.program, self.precision, self.readings = program, precision, readings
        self.places, self.values, self.real = places, values, precision.c_type
        self.tick = values.given(places.tick, "uint64_t")
        self.before = {name: values.given(at, self.real) for name, at in places.numbers.items()}
        self._constants: dict[Expr, Value] = {}
        self._starts_from_parameters = bool(symbols_in(*(s.initial for s in program.stores)))

    def of(self, expr: Expr, names: Mapping[str, Value], guard: Value | None = None) -> Value:
        if expr.op == "symbol":
            return self.values.under(guard, names[expr.value])
        if expr in self._constants:
            return self._constants[expr]
        if expr.is_constant and (exact := value_of(expr)) is not None:
            value = self.values.real(self.precision.rounded(exact), self.real)
            if expr.is_truth:
                value = self.values(">", value, self.values.real(0.0, self.real))
            return self._constants.setdefault(expr, value)
        args = [self.of(arg, names, guard) for arg in expr.args]
        return operation(self.values, self.precision, expr.op, args)

    def outside(
        self, value: Value, low: Expr | None, high: Expr | None, is_whole: bool = False
    ) -> Value:
        v = self.values
        tests = [] if low and high else [v("isfinite", value)]
        tests += [
            v(sign, value, self.of(end, {})) for sign, end in ((">=", low), ("<=", high)) if end
        ]
        if is_whole:
            tests.append(v("==", operation(v, self.precision, "floor", [value]), value))
        return v("!", reduce(partial(v, "&&"), tests))

    def init(self) -> Effect:
        names = {p.symbol: self.of(p.value, {}) for p in self.program.parameters}
        written = {self.places.numbers[name]: value for name, value in names.items()}
        return Effect(written=written | self.derived(names) | self.started(names))

    def setter(self, parameters: Sequence[Tunable], arguments: Sequence[str]) -> Effect:
        v, names = self.values, dict(self.before)
        effect = Effect(result=v.whole(0, "int"))
        for parameter, argument in zip(parameters, arguments, strict=True):
            value = names[parameter.symbol] = v.given(argument, self.real)
            refused = self.outside(value, parameter.low, parameter.high)
            effect.exits.append(Exit(None, refused, v.whole(1, "int"), {}))
            effect.written[self.places.numbers[parameter.symbol]] = value
        effect.written |= self.derived(names)
        if self._starts_from_parameters:
            counters = dict.fromkeys(
                [*self.places.oldest.values(), *self.places.waits.values()], "uint32_t"
            )
            types, at_start = (
                {self.places.tick: "uint64_t", **counters},
                v("==", self.tick, v.whole(0)),
            )
            for place, value in self.started(names).items():
                before = v.given(place, types.get(place, self.real))
                effect.written[place] = v("?", at_start, value, before)
        return effect

    def derived(self, names: dict[str, Value]) -> dict[str, Value]:
        for statement in self.program.setup:
            names[statement.target] = self.of(statement.expr, names)
        return {self.places.numbers[s.target]: names[s.target] for s in self.program.setup}

    def started(self, names: Mapping[str, Value]) -> dict[str, Value]:
        v, places = self.values, self.places
        written = dict.fromkeys([places.tick, *places.oldest.values()], v.whole(0))
        written |= {place: v.whole(clock.offset) for clock, place in places.waits.items()}
        for state in self.program.state_variables:
            written[places.numbers[state.name]] = self.of(state.initial, names)
        for delay_line in self.program.delay_lines:
            written[places.numbers[delay_line.name]] = v(
                "filled", self.of(delay_line.initial, names)
            )
        return written

    def step(self) -> Effect:
        v, program, places = self.values, self.program, self.places
        effect, names = Effect(result=v.whole(0, "int")), self.at_entry()
        safe = {
            at: self.of(o.safe, {}) for at, o in zip(places.outputs, program.outputs, strict=True)
        }
        for code, (place, item) in enumerate(zip(places.inputs, program.inputs, strict=True), 1):
            names[item.name] = v.given(place, self.real)
            refused = self.outside(names[item.name], item.low, item.high, item.is_whole)
            effect.exits.append(Exit(None, refused, v.whole(code, "int"), safe))
        for statement in program.statements:
            due = self.due(statement.clock)
            value = self.of(statement.expr, names, due)
            if statement.fault:
                faults = v("!", v("isfinite", value))
                effect.exits.append(Exit(due, faults, v.whole(statement.fault, "int"), safe))
            names[statement.target] = self.when(due, value, self.of(statement.idle, names))
        for place, output in zip(places.outputs, program.outputs, strict=True):
            effect.written[place] = names[output.signal]
        effect.written |= self.advanced(names)
        return effect

    def at_entry(self) -> dict[str, Value]:
        v, names = self.values, dict(self.before)
        names[TICK.value] = v.converted(self.tick, self.real)
        for delay_line, place in self.places.oldest.items():
            names[delay_line] = v("at", self.before[delay_line], v.given(place, "uint32_t"))
        for name, wanted in self.readings.items():
            names[name] = reading(v, wanted, self.tick, lambda rate: self.of(rate, self.before))
        return names

    def advanced(self, names: Mapping[str, Value]) -> dict[str, Value]:
        v, places = self.values, self.places
        zero, one = v.whole(0), v.whole(1)
        written = {places.tick: v("+", self.tick, one)}
        for state in self.program.state_variables:
            due, before = self.due(state.clock), self.before[state.name]
            written[places.numbers[state.name]] = self.when(
                due, self.of(state.update, names, due), before
            )
        for delay_line in self.program.delay_lines:
            due, before = self.due(delay_line.clock), self.before[delay_line.name]
            oldest = v.given(places.oldest[delay_line.name], "uint32_t")
            replaced = v("with", before, oldest, self.of(delay_line.update, names, due))
            following = v(
                "?", v("==", oldest, v.whole(delay_line.length - 1)), zero, v("+", oldest, one)
            )
            written[places.numbers[delay_line.name]] = self.when(due, replaced, before)
            written[places.oldest[delay_line.name]] = self.when(due, following, oldest)
        for clock, place in places.waits.items():
            sooner = v("-", v.given(place, "uint32_t"), one)
            written[place] = self.when(self.due(clock), v.whole(clock.period - 1), sooner)
        return written

    def due(self, clock: Clock) -> Value | None:
        if clock == EVERY_TICK:
            return None
        wait = self.values.given(self.places.waits[clock], "uint32_t")
        return self.values("==", wait, self.values.whole(0))

    def when(self, due: Value | None, value: Value, otherwise: Value) -> Value:
        return value if due is None else self.values("?", due, value, otherwise)
