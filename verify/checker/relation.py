"""Poses an `invisible` claim as two runs, and gives the obligations of a relation between them.

Both runs start alike. If no update or derivative leads their difference out of a subspace, it stays
there. That holds in both meanings, since a solver's stage only adds multiples of derivatives.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from flatloop.model.analysis.intervals import range_of
from flatloop.model.ir.claims import Check, Invisible
from flatloop.model.ir.expr import ZERO, Expr, substitute, symbol, symbols_in, walk
from flatloop.model.ir.formulas import all_of, eq, le, total, variables
from flatloop.model.ir.model import CONTINUOUS, Clock, Model
from flatloop.model.ir.program import DelayLine, Program, StateVariable
from flatloop.verify.checker.certificates import Relation, require, require_reads_only
from flatloop.verify.checker.cuts import clock_of
from flatloop.verify.checker.flow import Flow, barrier_obligations, flow_program
from flatloop.verify.checker.program_transforms import with_conditions
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.checker.step import TickFrame
from flatloop.verify.checker.system import (
    cut_for,
    in_second_run,
    second_copy,
    system_of,
    two_runs,
)
from flatloop.verify.solver.algebra import vanishes
from flatloop.verify.solver.prover import Obligation

Store = StateVariable | DelayLine
Group = tuple[Clock, str | None, int]  # stored values that advance together: clock, solver, delay
_MOST_NODES_FOR_ALGEBRA = 1600
_ANY = symbol("any factor")  # no signal can have this name


def equality(
    title: str, one: Expr, other: Expr, given: Sequence[Expr], may_cancel: Callable[[Expr], bool]
) -> Obligation:
    is_small = one is not other and sum(1 for _ in walk(one)) <= _MOST_NODES_FOR_ALGEBRA
    is_identity = one is other or (is_small and vanishes(other - one, may_cancel))
    return Obligation(title, given, eq(one, other), is_identity)


def may_cancel(divisor: Expr, second_only: set[Expr]) -> bool:
    """A divisor may be cancelled if it is never zero, or if both runs fault where it is."""
    if second_only.isdisjoint(variables(divisor)):
        return True
    known = range_of(divisor)
    return bool(known.low > 0 or known.high < 0)


class TwoRunProblem:
    """An `invisible` claim: the runs differ in `of`, and both keep to the assumptions."""

    def __init__(self, model: Model, check: Check) -> None:
        assert isinstance(check.claim, Invisible)
        self.check, self.claim, self.clock = check, check.claim, clock_of(model, check.scope)
        self.cut = cut_for(model, check)
        doubled, self.reached = two_runs(self.cut, self.claim.of)
        self.system = system_of(doubled)
        self.pairs = [(symbol(n), second_copy(symbol(n), self.reached)) for n in self.claim.to]

    def posed_for(self, program: Program) -> SafetyProblem:
        """Returns the claim as a condition on a program of both runs."""
        assumed, position = all_of(self.check.assumptions), self.check.position
        both = all_of([assumed, second_copy(assumed, self.reached)])
        program, (both,) = with_conditions(program, [both], self.clock, position)
        return SafetyProblem(
            program, all_of(eq(*pair) for pair in self.pairs), self.clock, position, both
        )

    @cached_property
    def safety(self) -> SafetyProblem:
        return self.posed_for(self.system.program)

    @cached_property
    def program(self) -> Program:
        return flow_program(self.system, [self.safety.claim, self.safety.assumed])


class RelatedRuns(Flow):
    """Makes frames of both runs, in which the stored values are related."""

    def __init__(self, problem: TwoRunProblem, relation: Relation) -> None:
        copies = {in_second_run(name): symbol(name) for name in relation.same}
        self.written = {s.target: s.expr for s in problem.program.statements}
        require(
            copies.keys() <= self.written.keys() & problem.system.model.signals.keys(),
            "only a signal of both runs can be the same",
        )
        merged = (s.computing(copies.get(s.target, s.expr)) for s in problem.program.statements)
        program = replace(problem.program, statements=tuple(merged))
        super().__init__(
            problem.system, program, problem.safety.assumed, problem.clock, retuned=relation.retuned
        )
        self.problem, self.relation = problem, relation
        self.restarts = problem.system.model.restarts
        stores = {(store.owner, store.role): store for store in program.stores}
        self.copies: dict[Store, Store] = {
            store: stores[in_second_run(owner), role]
            for (owner, role), store in stores.items()
            if owner in problem.reached
        }
        groups = {store.name: self.group_of(store) for store in self.copies}
        for direction in relation.directions:
            is_known = direction.keys() <= groups.keys()
            require(
                is_known and len(set(map(groups.get, direction))) == 1,
                "a direction must lie in values that advance together",
            )
        self.shifts: set[Expr] = set()  # how far apart the runs are along a direction
        self._instants: dict[tuple[Clock, str | None], list[TickFrame]] = {}

    def group_of(self, store: Store) -> Group:
        delay = store.length if isinstance(store, DelayLine) else 0
        return store.clock, self.moves_with(store), delay

    def any_state(self) -> dict[str, Expr]:
        state, directions = super().any_state(), self.relation.directions
        shifts = [self.new_symbol("@shift") for _ in directions]
        self.shifts.update(shifts)
        for first, second in self.copies.items():
            moves = (
                s * d[first.name]
                for s, d in zip(shifts, directions, strict=True)
                if first.name in d
            )
            state[second.name] = total([state[first.name], *moves])
        return state

    def instant(self, clock: Clock, solver: str | None) -> list[TickFrame]:
        """Returns the frame at which something is evaluated, and then the ticks that it reads."""
        if (clock, None) not in self._instants:
            self._instants[clock, None] = self.at_tick(clock, self.relation.depth)
        if solver is not None and (clock, solver) not in self._instants:
            ticks = self._instants[clock, None]
            self._instants[clock, solver] = [self.within_step(ticks[0], solver), *ticks]
        return self._instants[clock, solver]

    def given_at(self, clock: Clock, solver: str | None) -> list[Expr]:
        given = self.assumed_at(self.instant(clock, None))
        if solver == CONTINUOUS and self.relation.is_flow:
            given += self.assumed_between(self.instant(clock, solver)[0])
        return given

    def equal(self, title: str, one: Expr, other: Expr, given: Sequence[Expr] = ()) -> Obligation:
        copied = set(map(in_second_run, self.problem.reached))
        second_only = {*self.shifts, *(x for x, name in self.input_names.items() if name in copied)}
        facts = [*given, *self.facts_about(one, other, *given)]
        return equality(title, one, other, facts, lambda divisor: may_cancel(divisor, second_only))

    def both_values(self, name: str) -> tuple[Expr, Expr]:
        """Returns a signal in both runs, as its own equation gives it."""
        signal = self.system.model.signals[name]
        moves = name in self.system.moving.get(signal.solver, ())
        frame = self.instant(signal.clock, signal.solver if moves else None)[0]
        both = name, in_second_run(name)
        if moves and signal.state:  # it has its equation at the tick, and is its state in between
            states = (symbol(x) for x in (signal.state, in_second_run(signal.state)))
            at_tick = (self.written[x] for x in both)
            return self.with_tick(frame, signal.clock, zip(states, at_tick, strict=True))
        return frame.of(self.written[both[0]]), frame.of(self.written[both[1]])

    def with_tick(
        self, frame: TickFrame, clock: Clock, pairs: Iterable[tuple[Expr, Expr]]
    ) -> tuple[Expr, Expr]:
        """Adds any multiple of a value at the tick, so that one linear claim covers both values."""
        tick = self.instant(clock, None)[0]
        one, other = (frame.of(within) + _ANY * tick.of(at_tick) for within, at_tick in pairs)
        return one, other

    def updates(self, store: Store) -> tuple[Expr, Expr]:
        frame = self.instant(*self.group_of(store)[:2])[0]
        both, restarts = (store, self.copies[store]), self.restarts
        if self.solver_of(store) is not None and any(x.owner in restarts for x in self.copies):
            # The values from which a step starts must be related too.
            pairs = ((x.update, symbol(restarts.get(x.owner, x.name))) for x in both)
            return self.with_tick(frame, store.clock, pairs)
        return frame.of(both[0].update), frame.of(both[1].update)

    def same_signals(self) -> Iterator[Obligation]:
        """Each obligation reads only earlier signals, so none rests on itself."""
        for name in self.relation.same:
            yield self.equal(f"{name} is the same", *self.both_values(name))

    def stays_related(self) -> Iterator[Obligation]:
        """The change in each value must be its share of the changes along the directions."""
        named = {store.name: store for store in self.copies}
        for name, store in named.items():
            shares = [(next(iter(d)), d[name]) for d in self.relation.directions if name in d]
            is_lead = shares == [(name, Fraction(1))]  # its change defines that of its direction
            if not is_lead:
                one, other = self.updates(store)
                for lead, weight in shares:
                    first, second = self.updates(named[lead])
                    one += (second - first) * weight
                given = self.given_at(*self.group_of(store)[:2])
                yield self.equal(f"{store.owner} stays related", one, other, given)

    def stay_zero(self) -> Iterator[Obligation]:
        zeros, program = self.relation.zeros, self.program
        clocks = {s.name: s.clock for s in program.state_variables if self.solver_of(s) is None}
        params = [] if self.retuned else [item.symbol for item in program.parameters]
        require_reads_only(zeros, [*clocks, *params], "what stays zero")
        for zero in zeros:
            yield self.equal("a gap starts at zero", substitute(zero, self.initial), ZERO)
            for clock in sorted({clocks[name] for name in symbols_in(zero) if name in clocks}):
                frame = self.instant(clock, None)[0]
                given = [eq(frame.of(x), 0) for x in zeros] + self.given_at(clock, None)
                yield self.equal(
                    "a gap stays zero", frame.of(zero), substitute(zero, frame.after), given
                )

    def shows_the_same(self) -> Iterator[Obligation]:
        ticks, barrier = self.instant(self.clock, None), self.relation.barrier
        frame, given = ticks[0], self.given_at(self.clock, None)
        given += [f.had(le(gap, 0)) for f in ticks for gap in (barrier.gaps if barrier else ())]
        given += [f.had(eq(zero, 0)) for f in ticks for zero in self.relation.zeros]
        for one, other in self.problem.pairs:
            yield self.equal(f"{one.value} is the same", frame.of(one), frame.of(other), given)

    def obligations(self) -> Iterator[Obligation]:
        barrier = self.relation.barrier
        require(
            self.relation.is_flow or not barrier, "a barrier is about the differential equation"
        )
        yield from self.same_signals()
        if barrier:
            yield from barrier_obligations(self, barrier)
        yield from self.stay_zero()
        yield from self.stays_related()
        yield from self.shows_the_same()
