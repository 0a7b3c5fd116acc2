"""Extracts the dynamics of an `iss` check: differential equations, or the generated update."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from flatloop.model.analysis.dependencies import cone, downstream, item_of
from flatloop.model.display import show_time
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check, Iss
from flatloop.model.ir.expr import TRUE, ZERO, Expr, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, conjuncts, variables
from flatloop.model.ir.model import Clock, Model
from flatloop.model.ir.program import Program, Role
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.checker.cuts import Bounds, clock_of, cut, is_continuous, ports_of, restricted
from flatloop.verify.checker.program_transforms import (
    size_of,
    sliced,
    with_delay_lines_as_state_variables,
)
from flatloop.verify.checker.step import TickFrame, Unroller
from flatloop.verify.expansion import ANY_TIME, Expansion, Leaves
from flatloop.verify.safety.problem import Fact, facts_in

_LONGEST_DELAY_LINE = 40
_MOST_LIFTED = 200_000  # operations in the longest period


@dataclass(frozen=True)
class Dynamics:
    """A system x' = f(x, u), which is called a flow, or x⁺ = f(x, u), which is called an update.

    Every symbol that is neither a state nor an input may take any value that `facts` allows.
    """

    names: tuple[str, ...]  # each state's owner in the model; the claim is about the first `listed`
    listed: int
    states: tuple[Expr, ...]
    equations: tuple[Expr, ...]  # derivatives, or next values
    period: Fraction | None  # None for differential equations
    inputs: tuple[Expr, ...]  # every sample of the claim's input that the equations read
    ranges: tuple[Expr, ...]
    assumed: Expr
    decays: Expr  # the claim's `while`
    gain: Expr | None
    lyapunov: Expr | None
    labels: dict[Expr, str]  # the name that the user knows, for each symbol
    # The input, or the param, that each other symbol is a sample of.
    sources: dict[Expr, str] = field(default_factory=dict)
    params: tuple[Expr, ...] = ()
    between: tuple[Expr, ...] = ()  # the listed states at each tick within a period
    looks_back: bool = False  # held and delayed values were traced to earlier ticks

    @property
    def is_flow(self) -> bool:
        return self.period is None

    @property
    def facts(self) -> list[Expr]:
        return [*self.ranges, self.assumed]

    def subject(self) -> str:
        if self.period is None:
            return "the differential equation"
        return f"the generated update, every {show_time(self.period)}"


class IssSubject:
    """The states that a claim lists, and the choices of other states to analyse with them."""

    def __init__(self, model: Model, check: Check, facts: Sequence[Fact] = ()) -> None:
        assert isinstance(check.claim, Iss)
        self.model, self.check, self.claim = model, check, check.claim
        self.cut = cut(model, check.scope, self.claim.input)
        self.listed = list(dict.fromkeys(map(self._state_behind, self.claim.state)))
        self.extras = [x or TRUE for x in (self.claim.decays_while, all_of(check.assumptions))]
        self.clock = clock_of(model, check.scope)
        whole = self.cut.model
        self.stored = [
            n for n in cone(whole, self.listed) if n in whole.states or n in whole.delays
        ]
        self.fed = [self.cut.input_of(name) for name in self.claim.input]
        self.coupled = [n for n in self.stored if n in downstream(whole, self.listed + self.fed)]
        self.unlisted = [n for n in self.coupled if self._starts_elsewhere(n)]
        # A proved fact still holds if neither the input nor the listed states affect its signals.
        reached = downstream(whole, self.listed + self.fed)
        self.facts = [
            replace(fact, condition=part)
            for fact in facts
            for part in conjuncts(fact.condition)
            if fact.holds_when_retuned and reached.isdisjoint(symbols_in(part))
        ]

    def _state_behind(self, name: str) -> str:
        found, model = name, self.cut.model
        while (signal := model.signals.get(found)) and signal.expr.op == "symbol":
            found = signal.expr.value
        if found not in model.states:
            hint = "Name something that a block has under `state`."
            raise InputError(f"'{model.label(name)}' is not a state", hint=hint)
        return found

    def _starts_elsewhere(self, name: str) -> bool:
        item = self.cut.model.states.get(name) or self.cut.model.delays[name]
        return name not in self.listed and item.initial is not ZERO

    def alone(self, invariants: Sequence[Expr] = ()) -> Dynamics | None:
        """Returns the dynamics of the listed states, with all other states free.

        Returns None unless the listed states are all continuous, or all sampled on one clock.
        """
        items = [self.cut.model.states[name] for name in self.listed]
        if all(map(is_continuous, items)):
            return self._flow(self.listed, invariants)
        if any(map(is_continuous, items)) or len({item.clock for item in items}) > 1:
            return None
        return self._update(items[0].clock, invariants)

    def together(self) -> Iterator[Dynamics]:
        """Yields the dynamics of the listed states together with states that they depend on.

        First come only the states that the input or the listed states drive, and then all of them.
        """
        for names in dict.fromkeys((tuple(self.coupled), tuple(self.stored))):
            if any(map(self._starts_elsewhere, names)):
                continue
            moved = downstream(restricted(self.cut.model, self.listed), names)
            if all(is_continuous(item_of(self.cut.model, name)) for name in moved):
                found = self._flow(names) if len(names) > len(self.listed) else None
            else:
                found = self._lifted(names)
            if found and (found.between or len(found.states) > found.listed):
                yield found

    def _roots(self) -> list[Expr]:
        return [*self.extras, *filter(None, (self.claim.gain, self.claim.lyapunov))]

    def _flow(self, names: Sequence[str], invariants: Sequence[Expr] = ()) -> Dynamics:
        free: dict[str, Bounds] = dict.fromkeys(self.claim.input, (None, None))
        leaves = Leaves()
        run = Expansion(self.model, free | ports_of(self.model, self.check.scope), leaves)
        equations = [run.equation(self.model.states[name]) for name in names]
        states = [run.value(name, ANY_TIME) for name in names]
        decays = run.of(self.extras[0], ANY_TIME)
        gain, function = (x and run.of(x, ANY_TIME) for x in (self.claim.gain, self.claim.lyapunov))
        moments = dict.fromkeys([ANY_TIME, *leaves.moments])
        assumed = all_of(run.assumed(self.check.assumptions, self.clock, moments))
        read = variables(*equations, decays, assumed, *filter(None, (gain, function)))
        origins = {leaf: leaves.origins[leaf][0] for leaf in read}
        stores = schedule(self.cut.model).stores if invariants else ()
        owners = {item.name: item.owner for item in stores if item.role is Role.STORED}
        known = [
            substitute(fact, {variable: leaf})
            for fact in invariants
            if len(symbols_in(fact)) == 1
            for variable in symbols_in(fact)
            for leaf in read
            if origins[leaf] == owners.get(variable, variable)
            and not is_continuous(item_of(self.model, origins[leaf]))
        ]
        fed = {*run.free, *run.inputs, *run.params}
        return Dynamics(
            tuple(names),
            len(self.listed),
            tuple(states),
            tuple(equations),
            None,
            tuple(leaf for leaf in read if origins[leaf] in self.claim.input),
            (*leaves.facts_about(*read), *known),
            assumed,
            decays,
            gain,
            function,
            {leaf: self.model.label(name) for leaf, (name, _) in leaves.origins.items()},
            {leaf: self.cut.input_of(name) for leaf, name in origins.items() if name in fed},
            tuple(leaf for leaf in read if origins[leaf] in run.params),
        )

    def _unroller(
        self, clock: Clock, invariants: Sequence[Expr] = (), delay_lines: int = 0
    ) -> Unroller:
        program = sliced(schedule(self.cut.model), [*map(symbol, self.listed), *self._roots()])
        program = with_delay_lines_as_state_variables(program, delay_lines)
        return Unroller(
            program, [clock, *[self.clock] * bool(self.check.assumptions)], invariants=invariants
        )

    def _update(self, clock: Clock, invariants: Sequence[Expr]) -> Dynamics:
        unroller = self._unroller(clock, invariants)
        tick = unroller.any_tick()
        state_variables = _state_variables_of(unroller.program, self.listed)
        states = {name: symbol(name) for name in state_variables}
        frame = unroller.frame(tick, unroller.state_before(tick, 1) | states, clock)
        equations = [frame.after[name] for name in state_variables]
        found = self._sampled(unroller, [frame], state_variables, equations, clock.period)
        known = facts_in(frame, self.facts)
        return replace(found, ranges=(*found.ranges, *known, *unroller.facts_about(*known)))

    def _lifted(self, names: Sequence[str]) -> Dynamics | None:
        """Lifts a multirate system to one update over the period in which all clocks repeat."""
        clocks = [item.clock for name in names if (item := item_of(self.cut.model, name))]
        unroller = self._unroller(clocks[0], delay_lines=_LONGEST_DELAY_LINE)
        program, stride = unroller.program, unroller.stride
        longest = math.lcm(stride, *(clock.period for clock in unroller.clocks))
        is_late = any(clock.offset >= clock.period for clock in unroller.clocks)
        if program.delay_lines or is_late or longest // stride * size_of(program) > _MOST_LIFTED:
            return None
        moved = downstream(self.cut.model, [*names, *self.fed])
        first = _state_variables_of(unroller.program, self.listed)
        others = [
            m.name for m in program.state_variables if m.owner in moved and m.name not in first
        ]
        start, frames = unroller.any_tick(), list[TickFrame]()
        state = unroller.any_state() | {name: symbol(name) for name in first + others}
        for phase in range(0, longest, stride):
            frames.append(unroller.frame(start + phase, state, phase))
            state = frames[-1].after
        shown = [frame.values[name] for frame in frames for name in self.listed]
        kept = list(first)
        for name in kept:  # a held value that is written before it is read is no state
            read = symbols_in(state[name], *shown)
            kept += [other for other in others if other in read and other not in kept]
        owners = {item.owner for item in program.state_variables if item.name in kept}
        if any(self._starts_elsewhere(name) for name in owners if name in self.stored):
            return None
        found = self._sampled(unroller, frames, kept, [state[name] for name in kept], longest)
        return replace(found, between=tuple(shown), decays=TRUE) if len(frames) > 1 else found

    def _sampled(
        self,
        unroller: Unroller,
        frames: list[TickFrame],
        state_variables: list[str],
        equations: list[Expr],
        ticks: int,
    ) -> Dynamics:
        decays = frames[0].of(self.extras[0])
        gain, function = (x and frames[0].of(x) for x in (self.claim.gain, self.claim.lyapunov))
        asked = [*frames, *unroller.past_frames] if self.check.assumptions else []
        assumed = all_of(frame.holds(self.extras[1], self.clock) for frame in asked)
        read = variables(*equations, decays, assumed, *filter(None, (gain, function)))
        read += [leaf for leaf in unroller.input_names if len(frames) > 1 and leaf not in read]
        params = {symbol(p.symbol): p.symbol for p in unroller.program.parameters}
        sources = {
            leaf: name for leaf, name in (unroller.input_names | params).items() if leaf in read
        }
        owners = {symbol(item.name): item.owner for item in unroller.program.stores}
        named = owners | unroller.owners | sources
        return Dynamics(
            tuple(owners[symbol(name)] for name in state_variables),
            len(self.listed),
            tuple(map(symbol, state_variables)),
            tuple(equations),
            self.model.step * ticks,
            tuple(leaf for leaf, name in sources.items() if name in self.fed),
            tuple(unroller.facts_about(*read)),
            assumed,
            decays,
            gain,
            function,
            {leaf: self.model.label(name) for leaf, name in named.items()},
            sources,
            tuple(leaf for leaf in params if leaf in read),
            looks_back=bool(unroller.past_frames),
        )


def _state_variables_of(program: Program, states: Sequence[str]) -> list[str]:
    stored = {item.owner: item.name for item in program.stores if item.role is Role.STORED}
    return [stored[name] for name in states]
