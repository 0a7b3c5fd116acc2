"""Poses a condition that is to hold at every tick, and gives the obligations that prove it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

from flatloop.model.analysis.dependencies import item_of
from flatloop.model.analysis.domain import domain_of
from flatloop.model.analysis.inputs import accepts
from flatloop.model.errors import Position
from flatloop.model.ir.claims import Always, Check
from flatloop.model.ir.expr import TRUE, Expr, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, conjuncts, le, variables
from flatloop.model.ir.model import EVERY_TICK, Clock, Model, ModelInput
from flatloop.model.ir.patterns import reads_the_past, ticks_back
from flatloop.model.ir.program import Program, Role
from flatloop.verify.checker.certificates import Barrier, Induction, require, require_reads_only
from flatloop.verify.checker.cuts import clock_of
from flatloop.verify.checker.flow import Flow, barrier_obligations, flow_program
from flatloop.verify.checker.goals import DomainGoal, Goal, RangeGoal
from flatloop.verify.checker.linear_systems import MOST_STATES
from flatloop.verify.checker.program_transforms import (
    sliced,
    with_conditions,
    with_delay_lines_as_state_variables,
    with_values,
    without_updates,
)
from flatloop.verify.checker.step import TickFrame, Unroller
from flatloop.verify.checker.system import System
from flatloop.verify.solver.prover import Obligation

_LONGEST_DELAY_LINE_UNROLLED = 8
_MOST_PARTS = 24


@dataclass(frozen=True)
class Fact:
    """A condition that the checker has proved of the generated step, at each tick of its clock."""

    condition: Expr
    clock: Clock
    holds_when_retuned: bool
    scope: str = ""  # it was proved for all inputs of this sub-diagram


@dataclass(frozen=True)
class SafetyProblem:
    """At each tick of `clock`, `claim` must hold if `assumed` has held at all such ticks so far."""

    program: Program
    claim: Expr
    clock: Clock
    position: Position
    assumed: Expr = TRUE
    looks_back: int = 0  # how far `prev` looks back, in ticks of `clock`
    facts: Sequence[Fact] = field(default=(), compare=False)
    lemmas: Sequence[Expr] = ()  # the user's suggestions, which a certificate may take up

    def cone(self) -> Program:
        return self._cone

    @cached_property
    def _cone(self) -> Program:
        return sliced(self.program, [self.claim, self.assumed])

    def unroller(self, retuned: bool = False, invariants: Sequence[Expr] = ()) -> Unroller:
        program = with_delay_lines_as_state_variables(self.cone(), _LONGEST_DELAY_LINE_UNROLLED)
        return Unroller(program, [self.clock], retuned=retuned, invariants=invariants)

    def with_long_delays(self) -> SafetyProblem:
        """Returns the same problem, with a state variable for each sample in its delay lines."""
        cone = self.cone()
        if sum(line.length for line in cone.delay_lines) > MOST_STATES:
            return self
        return replace(self, program=with_delay_lines_as_state_variables(cone, MOST_STATES))

    def given(self, frame: TickFrame, retuned: bool) -> list[Expr]:
        """Returns what a proof may assume in a frame: the assumptions and the proved facts."""
        facts = [fact for fact in self.facts if fact.holds_when_retuned or not retuned]
        return [frame.holds(self.assumed, self.clock), *facts_in(frame, facts)]

    def with_lemmas(self, lemmas: Sequence[Expr]) -> SafetyProblem:
        """Adds lemmas to the claim, so that they are proved along with it."""
        require(set(lemmas) <= set(self.lemmas), "a lemma must be one that the check states")
        return replace(self, claim=all_of([*lemmas, self.claim]))


def facts_in(frame: TickFrame, facts: Sequence[Fact]) -> list[Expr]:
    """Returns the conjuncts of the facts that read only values which the frame has."""
    return [
        frame.holds(part, fact.clock)
        for fact in facts
        if fact.clock in frame.due
        for part in conjuncts(fact.condition)
        if all(name in frame.values for name in symbols_in(part))
    ]


def range_condition(port: ModelInput, name: str | None = None) -> Expr:
    return accepts(port, symbol(name or port.name))


def held_values(model: Model, goal: Goal) -> dict[str, Expr]:
    """Returns the value of each tunable param that the goal holds, by its symbol."""
    claim = goal.claim if isinstance(goal, Check) else None
    held = claim.held if isinstance(claim, Always) else ()
    return {item.symbol: item.value for item in model.parameters if item.symbol in held}


def safety_problem(model: Model, program: Program, goal: Goal) -> SafetyProblem:
    """Poses a goal for the program of a model that has been cut."""
    if isinstance(goal, DomainGoal):
        own = [
            s for s in program.statements if (s.origin.signal, s.clock) == (goal.signal, goal.clock)
        ]
        claim = all_of(domain_of(statement.expr) for statement in own)
        return SafetyProblem(program, claim, goal.clock, own[0].origin.position)
    if isinstance(goal, RangeGoal):  # the sub-diagram reads its input at the solver's stages too
        port, position = goal.port, model.signals[goal.port.name].position
        own = [
            s
            for s in program.statements
            if (s.origin.owner, s.origin.role) == (port.name, Role.VALUE)
        ]
        claim = all_of(range_condition(port, statement.target) for statement in own)
        return SafetyProblem(program, claim, goal.instance.clock, position)
    assert isinstance(goal.claim, Always)
    written = [goal.claim.condition, all_of(goal.assumptions), *goal.claim.lemmas]
    clock, back = _slowest_clock(model, goal, written), max(map(ticks_back, written))
    if values := held_values(model, goal):
        program, written = with_values(program, values), [substitute(x, values) for x in written]
    program, (claim, assumed, *lemmas) = with_conditions(program, written, clock, goal.position)
    return SafetyProblem(program, claim, clock, goal.position, assumed, back, lemmas=tuple(lemmas))


def _slowest_clock(model: Model, check: Check, conditions: Sequence[Expr]) -> Clock:
    """Returns the slowest clock that is due whenever anything in the conditions can change."""
    items = [item_of(model, name) for name in symbols_in(*conditions)]
    clock = clock_of(model, check.scope)
    if clock != EVERY_TICK or not items or reads_the_past(*conditions):
        return clock
    clocks = [item.clock if item else EVERY_TICK for item in items]
    return Clock(math.gcd(*(n for clock in clocks for n in (clock.period, clock.offset))))


class InvariantObligations:
    """Shows that conditions on the stored values hold before every tick.

    A condition on a delay line holds for every value in it.
    """

    def __init__(self, problem: SafetyProblem, retuned: bool) -> None:
        self.unroller = problem.unroller()
        self.stores = {store.name: store for store in self.unroller.program.stores}
        self.params = [] if retuned else list(self.unroller.param_names.values())
        tick, state = self.unroller.any_tick(), {name: symbol(name) for name in self.stores}
        self.frames = {
            clock: self.unroller.frame(tick, state, clock)
            for clock in sorted({store.clock for store in self.stores.values()})
        }
        self.given = {c: problem.given(frame, retuned) for c, frame in self.frames.items()}
        self.updates = {n: self.frames[s.clock].of(s.update) for n, s in self.stores.items()}

    def of_all(self, invariants: Sequence[Expr]) -> Iterator[Obligation]:
        require_reads_only(invariants, [*self.stores, *self.params], "an invariant")
        for invariant in invariants:
            yield self.initially(invariant)
            yield from self.kept(invariant, invariants)

    def initially(self, invariant: Expr) -> Obligation:
        goal = substitute(invariant, self.unroller.initial)
        return Obligation("an invariant holds at first", self.unroller.facts_about(goal), goal)

    def kept(self, invariant: Expr, invariants: Sequence[Expr]) -> Iterator[Obligation]:
        """Each tick that writes a value which the invariant reads must keep the invariant."""
        names = [name for name in symbols_in(invariant) if name in self.stores]
        for clock, name in {self.stores[name].clock: name for name in names}.items():
            after = self.frames[clock].after
            require(len(names) == 1 or set(names) <= after.keys(), "it may read a delay only alone")
            goal = substitute(invariant, after | {name: self.updates[name]})
            yield Obligation("an invariant is kept", self.facts(goal, name, invariants), goal)

    def facts(self, goal: Expr, name: str, invariants: Sequence[Expr]) -> list[Expr]:
        given = self.given[self.stores[name].clock]
        read = {symbol(name), *variables(goal, *given)}
        near = [fact for fact in invariants if not read.isdisjoint(variables(fact))]
        return [*near, *given, *self.unroller.facts_about(goal, *given, *near)]


def lead_of(problem: SafetyProblem, k: int) -> int:
    """Returns the earliest tick for the inductive step, so that `prev` has a tick to read."""
    ticks = problem.looks_back * problem.clock.period if k else 0
    return ticks + problem.clock.offset if ticks else 0


def inductive_step(
    problem: SafetyProblem, proof: Induction, invariants: Sequence[Expr]
) -> Iterator[tuple[Obligation, list[TickFrame]]]:
    """Yields the obligations of the step, each with its frames. The invariants must be proved."""
    require(proof.k >= 0 and proof.depth >= 0, "k and the depth may not be negative")
    unroller = problem.unroller(proof.retuned, invariants)
    if proof.k == proof.depth == 0:  # one tick is enough, and what it stores does not matter
        read = [problem.claim, problem.assumed, *invariants]
        read += (fact.condition for fact in problem.facts)
        unroller.program = without_updates(unroller.program, read)
    frames = unroller.chain(proof.k + 1, proof.depth, lead_of(problem, proof.k))
    last, earlier = frames[-1], frames[:-1] + unroller.past_frames
    given = [fact for frame in (*earlier, last) for fact in problem.given(frame, proof.retuned)]
    given += [frame.holds(problem.claim, problem.clock) for frame in earlier]
    parts = conjuncts(problem.claim)
    title = f"the claim at a tick, from the {proof.k} before" if proof.k else "the claim"
    for part in parts if len(parts) <= _MOST_PARTS else [problem.claim]:
        goal = last.holds(part, problem.clock)
        yield Obligation(title, [*given, *unroller.facts_about(goal, *given)], goal), frames
        given.append(goal)


def base_case(problem: SafetyProblem, proof: Induction) -> Iterator[Obligation]:
    if not proof.k:
        return
    unroller, given = problem.unroller(proof.retuned), list[Expr]()
    length = proof.k + -(-lead_of(problem, proof.k) // unroller.stride)
    for index, frame in enumerate(islice(unroller.from_start(), length)):
        given += problem.given(frame, proof.retuned)
        goal, title = (
            frame.holds(problem.claim, problem.clock),
            f"the claim at tick {index * unroller.stride}",
        )
        yield Obligation(title, [all_of(given), *unroller.facts_about(goal, *given)], goal)


def flow_of(system: System, problem: SafetyProblem, gaps: Sequence[Expr]) -> Flow:
    """Facts about the generated step are not used: the differential equation may break them."""
    program = flow_program(
        replace(system, program=problem.program), [problem.claim, problem.assumed, *gaps]
    )
    return Flow(system, program, problem.assumed, problem.clock)


def flow_obligations(
    system: System, problem: SafetyProblem, proof: Barrier
) -> Iterator[Obligation]:
    flow = flow_of(system, problem, proof.gaps)
    yield from barrier_obligations(flow, proof)
    frames = flow.at_tick(problem.clock, 1)
    given = [frame.had(le(gap, 0)) for frame in frames for gap in proof.gaps]
    yield flow.obligation("the claim", given + flow.assumed_at(frames), frames[0].of(problem.claim))
