"""Poses an `iss` claim, and writes its dynamics in either meaning."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from flatloop.model.analysis.dependencies import Item, downstream
from flatloop.model.analysis.intervals import range_of, ranges_under
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check, Iss
from flatloop.model.ir.expr import ONE, TRUE, ZERO, Expr, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, any_of, conjuncts, replaced, variables
from flatloop.model.ir.model import CONTINUOUS, EVERY_TICK, Model
from flatloop.model.ir.program import Role
from flatloop.verify.checker.certificates import LINEAR_GAIN, Powers, StateChoice, require
from flatloop.verify.checker.cuts import clock_of, is_continuous
from flatloop.verify.checker.flow import Flow, flow_program
from flatloop.verify.checker.linear_systems import MOST_STATES
from flatloop.verify.checker.program_transforms import (
    sliced,
    with_conditions,
    with_delay_lines_as_state_variables,
)
from flatloop.verify.checker.safety import Fact, InvariantObligations, SafetyProblem, facts_in
from flatloop.verify.checker.step import TickFrame, Unroller
from flatloop.verify.checker.system import cut_for, system_of
from flatloop.verify.solver.prover import Obligation

_MOST_LIFTED = 200_000  # operations in the longest period


@dataclass(frozen=True)
class IssBound:
    """|x(t)| ≤ β(|x(0)|, t) + gain·sup|u|."""

    gain: Fraction | None  # None stands for the claimed gain, which depends on params
    # For a flow, β decays at this rate per second. For an update, β loses this fraction of itself
    # in each period.
    rate: Fraction
    period: Fraction | None
    overshoot: Fraction | None = Fraction(1)  # if None, β starts from (V(0)/floor)^(1/power)
    floor: Fraction = Fraction(1)
    power: int = 1
    shape: str = ""  # set if the decay is slower than exponential
    since: Fraction = Fraction(0)  # the time from which periods are counted
    powers: Powers = LINEAR_GAIN  # of sup|u|, the larger of which takes its place

    @property
    def is_linear(self) -> bool:
        return self.powers == LINEAR_GAIN

    def decay_rate(self) -> float | None:
        """Returns the rate per second, as in exp(−rate·t), or None for a slower kind of decay."""
        if self.shape:
            return None
        if self.period is None:
            return float(self.rate)
        return -math.log1p(-min(float(self.rate), 1 - 1e-12)) / float(self.period)


def rounded_up(value: Fraction | float, digits: int = 4) -> Fraction:
    if not value:
        return Fraction(0)
    scale: Fraction = Fraction(10) ** (digits - 1 - math.floor(math.log10(abs(float(value)))))
    return math.ceil(Fraction(value) * scale) / scale


def rounded_down(value: Fraction | float, digits: int = 3) -> Fraction:
    return -rounded_up(-value, digits)


@dataclass(frozen=True)
class Dynamics:
    """A system x' = f(x, u), which is called a flow, or x⁺ = f(x, u), which is called an update.

    Every symbol that is neither a state nor an input may take any value that `facts` allows.
    """

    choice: StateChoice
    names: tuple[str, ...]  # each state's owner in the model; the claim is about the first `listed`
    listed: int
    states: tuple[Expr, ...]
    equations: tuple[Expr, ...]  # derivatives, or next values
    period: Fraction | None  # None for a flow
    since: Fraction  # the time of the first update
    inputs: tuple[Expr, ...]  # every sample of the claim's input that is read
    params: tuple[Expr, ...]
    sources: dict[Expr, str]  # the input or the param that a symbol is a sample of
    ranges: tuple[Expr, ...]
    assumed: Expr
    conditions: tuple[Expr, ...]  # `while`, at each tick of a period; any of them asks for decay
    gain: Expr | None
    lyapunov: Expr | None
    # Each listed state at each tick within a period, with the assumptions up to that tick.
    between: tuple[tuple[Expr, Expr], ...] = ()
    start: Dynamics | None = None  # the first period, if it differs from all later ones

    @property
    def is_flow(self) -> bool:
        return self.period is None

    @property
    def decays(self) -> Expr:
        return any_of(self.conditions)

    @property
    def facts(self) -> list[Expr]:
        return [*self.ranges, self.assumed]

    def least_claimed_gain(self) -> Fraction | None:
        ranges = ranges_under([fact for fact in self.ranges if fact.depth < 6])
        return range_of(self.gain, ranges).low if self.gain else None


def _with_values(dynamics: Dynamics, values: Mapping[Expr, Expr]) -> Dynamics:
    between = tuple((replaced([x], values)[0], assumed) for x, assumed in dynamics.between)
    return replace(dynamics, equations=tuple(replaced(dynamics.equations, values)), between=between)


class IssProblem:
    """An `iss` claim, with its input cut, and with the listed states starting anywhere."""

    def __init__(self, model: Model, check: Check, facts: Sequence[Fact] = ()) -> None:
        assert isinstance(check.claim, Iss)
        self.check, self.claim, self.clock = check, check.claim, clock_of(model, check.scope)
        claim = self.claim
        conditions = [all_of(check.assumptions), claim.decays_while or TRUE]
        extras = [x for x in (claim.gain, claim.lyapunov) if x]
        system = system_of(cut_for(model, check))
        self.model = system.model
        self.listed = list(dict.fromkeys(map(self._state_behind, claim.state)))
        self.fed = [system.cut.input_of(name) for name in claim.input]
        program, (self.assumed, self.condition) = with_conditions(
            system.program, conditions, self.clock, check.position
        )
        program = program.with_initials(
            lambda s: symbol(f"start of {s.owner}") if s.owner in self.listed else s.initial
        )
        self.system = replace(system, program=program)
        self.roots = [*map(symbol, self.listed), self.assumed, self.condition, *extras]
        # A proved fact still holds if neither the input nor the listed states affect its signals.
        reached = downstream(self.model, self.listed + self.fed)
        self.facts = [
            replace(fact, condition=part)
            for fact in facts
            for part in conjuncts(fact.condition)
            if fact.holds_when_retuned and reached.isdisjoint(symbols_in(part))
        ]

    def _state_behind(self, name: str) -> str:
        """Follows copies back to a state. A copy that is held for longer lags it, and is none."""
        found, model, clocks = name, self.model, []
        while (signal := model.signals.get(found)) and signal.expr.op == "symbol":
            found = signal.expr.value
            clocks.append(signal.clock)
        state = model.states.get(found)
        if signal and signal.state:
            hint = "`iss` does not cover such states. Claim a bound with `always`."
            raise InputError(
                f"'{model.label(name)}' can jump: it is limited, is reset, or starts late",
                hint=hint,
            )
        if not (state and all(clock.covers(state.clock) for clock in clocks)):
            such_as = f", such as {found}" if state else ""
            hint = f"Name something that a block has under `state`{such_as}."
            raise InputError(f"'{model.label(name)}' is not a state", hint=hint)
        return found

    def about(self, conditions: Sequence[Expr]) -> SafetyProblem:
        """Returns the problem in which invariants that read these conditions' names are checked."""
        return SafetyProblem(
            self.system.program, all_of(conditions), EVERY_TICK, self.check.position
        )

    def invariant_obligations(self, invariants: Sequence[Expr]) -> Iterator[Obligation]:
        """These leave each continuous state arbitrary, so that they hold in both meanings."""
        stored: dict[str, Item] = {**self.model.states, **self.model.delays}
        states = map(stored.get, symbols_in(*invariants))
        require(not any(map(is_continuous, states)), "an invariant reads a continuous state")
        return InvariantObligations(self.about(invariants), retuned=True).of_all(invariants)

    def dynamics(self, choice: StateChoice, retuned: bool = False) -> Dynamics:
        """The invariants of `choice` must be proved."""
        write = {"flow": self._flow, "update": self._update, "lifted": self._lifted}[choice.kind]
        return write(choice, retuned)

    def _flow(self, choice: StateChoice, retuned: bool) -> Dynamics:
        program = flow_program(self.system, self.roots)
        flow = Flow(
            self.system,
            program,
            self.assumed,
            self.clock,
            retuned=retuned,
            invariants=choice.invariants,
        )
        stores = {
            store.name: store for store in program.stores if flow.solver_of(store) == CONTINUOUS
        }
        names = list(dict.fromkeys([*self.listed, *choice.joined]))
        require(stores.keys() >= set(names), "a state of a flow is not continuous")
        require(self.model.restarts.keys().isdisjoint(names), "a state of a flow can jump")
        frames = flow.at_tick(EVERY_TICK, 2)
        inner = flow.within_step(frames[0], CONTINUOUS, {name: symbol(name) for name in names})
        assumed = [*flow.assumed_at(frames), *flow.assumed_between(inner)]
        equations = {name: inner.of(stores[name].update) for name in names}
        found = self._written(choice, flow, [inner], equations, assumed)
        # On an edge along which the state slides, it decays only if it does so on both sides.
        everywhere = (TRUE,) * flow.may_slide(inner, found.decays)
        return replace(found, conditions=found.conditions + everywhere)

    def _unroller(self, choice: StateChoice, retuned: bool, longest_delay: int = 0) -> Unroller:
        program = sliced(self.system.program, self.roots)
        program = with_delay_lines_as_state_variables(program, longest_delay)
        watched = [self.clock] * (self.assumed is not TRUE)
        return Unroller(program, watched, retuned=retuned, invariants=choice.invariants)

    def _stored(self, unroller: Unroller) -> list[str]:
        """Returns the state variable of each listed state."""
        stored = {s.owner: s.name for s in unroller.program.stores if s.role is Role.STORED}
        return [stored[name] for name in self.listed]

    def _update(self, choice: StateChoice, retuned: bool) -> Dynamics:
        clock, *others = {self.model.states[name].clock for name in self.listed}
        require(not others and not choice.joined, "an update is of listed states with one clock")
        unroller = self._unroller(choice, retuned)
        tick, names = unroller.any_tick(), self._stored(unroller)
        state = unroller.state_before(tick, 1) | {name: symbol(name) for name in names}
        frame = unroller.frame(tick, state, clock)
        assumed = self._assumed([frame, *unroller.past_frames]) + facts_in(frame, self.facts)
        found = self._written(
            choice, unroller, [frame], {n: frame.after[n] for n in names}, assumed
        )
        step = self.model.step
        return replace(found, period=step * clock.period, since=step * clock.offset)

    def _lifted(self, choice: StateChoice, retuned: bool) -> Dynamics:
        """Lifts a multirate system to one update over the period in which all clocks repeat."""
        unroller = self._unroller(choice, retuned, MOST_STATES)
        program = unroller.program
        is_small = unroller.can_lift(_MOST_LIFTED) and not program.delay_lines
        require(is_small, "the system is too large to lift, or a clock starts late")
        kept = self._stored(unroller)
        others = [s.name for s in program.stores if s.owner in choice.joined and s.name not in kept]
        start = unroller.any_tick()
        state = unroller.any_state() | {name: symbol(name) for name in kept + others}
        frames = unroller.period(start, state)
        state, assumed = frames[-1].after, self._assumed(frames)
        between = [
            (frame.values[name], all_of(assumed[: index + 1]))
            for index, frame in enumerate(frames)
            for name in self.listed
        ]
        shown = set(symbols_in(*(x for x, _ in between)))
        for name in kept:  # a held value that is written before it is read is no state
            read = shown.union(symbols_in(state[name]))
            kept += [other for other in others if other in read and other not in kept]
        between = between if len(frames) > 1 else []
        found = self._written(
            choice, unroller, frames, {n: state[n] for n in kept}, assumed, between
        )
        found = replace(found, period=self.model.step * unroller.cycle)
        if not choice.after_start:
            return found
        flags = [
            frames[0].values[store.name]
            for store in program.state_variables
            if store.initial is ONE and state[store.name] is ZERO and store.name not in kept
        ]
        later, first = (_with_values(found, dict.fromkeys(flags, x)) for x in (ZERO, ONE))
        return replace(later, start=first)

    def _assumed(self, frames: Sequence[TickFrame]) -> list[Expr]:
        return [TRUE if self.assumed is TRUE else f.holds(self.assumed, self.clock) for f in frames]

    def _written(
        self,
        choice: StateChoice,
        unroller: Unroller,
        frames: Sequence[TickFrame],
        equations: dict[str, Expr],
        assumed: Sequence[Expr],
        between: Sequence[tuple[Expr, Expr]] = (),
    ) -> Dynamics:
        stores = {store.name: store for store in unroller.program.stores}
        for store in (stores[name] for name in equations):
            require(
                store.initial is ZERO or store.owner in self.listed,
                "a joined state is not 0 at first",
            )
        conditions = [frame.of(self.condition) for frame in frames]
        gain, function = (x and frames[0].of(x) for x in (self.claim.gain, self.claim.lyapunov))
        roots = [*equations.values(), *conditions, *assumed, *(x for x, _ in between)]
        read = variables(*roots, *filter(None, (gain, function)))
        named = {x: self.system.samples.get(n, n) for x, n in unroller.input_names.items()}
        sources = {x: name for x in read if (name := named.get(x) or unroller.param_names.get(x))}
        return Dynamics(
            choice,
            tuple(stores[name].owner for name in equations),
            len(self.listed),
            tuple(map(symbol, equations)),
            tuple(equations.values()),
            None,
            Fraction(0),
            tuple(x for x, name in sources.items() if name in self.fed),
            tuple(x for x in read if x in unroller.param_names),
            sources,
            tuple(unroller.facts_about(*read)),
            all_of(assumed),
            tuple(dict.fromkeys(conditions)),
            gain,
            function,
            tuple(between),
        )
