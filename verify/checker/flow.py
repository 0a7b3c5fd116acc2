"""The second meaning of a diagram: the differential equation.

At each tick, everything sampled does what the generated step does. Until the next tick the inputs
and the sampled values hold, while each continuous state moves at its derivative, and continuous cut
signals move freely, as do the delays of signals that move.
A state with a jump takes it at the tick. Where a derivative jumps, the state
may slide along the jump (Filippov).
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction

from flatloop.model.analysis.derivatives import can_jump, rate_of
from flatloop.model.analysis.domain import domain_of
from flatloop.model.ir.expr import ZERO, Expr, number, substitute, symbol, walk
from flatloop.model.ir.formulas import between, conjuncts, eq, gt, le, variables
from flatloop.model.ir.model import CONTINUOUS, EVERY_TICK, Clock
from flatloop.model.ir.operators import COMPARISONS
from flatloop.model.ir.program import TICK, DelayLine, Program, Role, StateVariable
from flatloop.verify.checker.certificates import Barrier, require, require_reads_only
from flatloop.verify.checker.program_transforms import sliced
from flatloop.verify.checker.step import TickFrame, Unroller
from flatloop.verify.checker.system import System
from flatloop.verify.solver.prover import Obligation

_EXCESS = symbol("excess of a gap")  # no signal can have this name
_REACH = Fraction(1, 1000)  # how far above zero a barrier is examined


def flow_program(system: System, roots: Sequence[Expr], stepped: Collection[str] = ()) -> Program:
    """Returns what can affect `roots`, with derivatives in place of the solvers' updates.

    The states in `stepped` keep their updates.
    """
    rates = {
        (s.origin.owner, Role.STORED): symbol(s.target)
        for s in system.program.statements
        if (s.origin.role, s.origin.stage) == (Role.DERIVATIVE, 1) and s.origin.owner not in stepped
    }
    whole = system.program.with_updates(lambda s: rates.get((s.owner, s.role), s.update))
    program, pairs = sliced(whole, roots), system.model.restarts.items()
    # A state that can jump and the signal that shows it need each other.
    while True:
        names = {x.owner for x in program.stores} | {s.origin.owner for s in program.statements}
        if not (more := [x for pair in pairs if len(names & {*pair}) == 1 for x in pair]):
            return program
        program = sliced(whole, roots := [*roots, *map(symbol, more)])


class Flow(Unroller):
    """Makes frames at ticks, and at any instant within a step.

    The update of an integrated state is its derivative here. `assumed` is a check's assumption,
    which holds at the ticks of `clock`.
    """

    def __init__(
        self,
        system: System,
        program: Program,
        assumed: Expr,
        clock: Clock,
        *,
        retuned: bool = False,
        invariants: Sequence[Expr] = (),
    ) -> None:
        super().__init__(program, [clock], retuned=retuned, invariants=invariants)
        self.system, self.assumed, self.clock = system, assumed, clock
        self.moving: set[Expr] = set()  # the symbols that belong to an instant within a step

    def is_traced(self, store: StateVariable) -> bool:
        return store.role is Role.HELD

    def solver_of(self, store: StateVariable | DelayLine) -> str | None:
        state = self.system.model.states.get(store.owner)
        return state.solver if state and store.role is Role.STORED else None

    def moves_with(self, store: StateVariable | DelayLine) -> str | None:
        """Returns the solver within whose steps a state, or the value that a delay shows, moves."""
        is_line = isinstance(store, DelayLine) and store.owner in self.system.model.delays
        return self.system.model.delays[store.owner].solver if is_line else self.solver_of(store)

    def at_tick(self, clock: Clock, depth: int) -> list[TickFrame]:
        """Returns any tick at which `clock` is due, and then the ticks that its holds come from."""
        tick, first = self.any_tick(), len(self.past_frames)
        return [self.frame(tick, self.state_before(tick, depth), clock), *self.past_frames[first:]]

    def within_step(
        self, frame: TickFrame, solver: str, states: Mapping[str, Expr] | None = None
    ) -> TickFrame:
        """Returns any instant in the solver's step from `frame`, with its states at any values.

        The tick itself is such an instant, and so is each stage of the solver.
        """
        model, part, now = self.system.model, self.system.cut, self.new_symbol("@now")
        moving, length = self.system.moving[solver], model.solvers[solver].clock.period
        self.known[now].append(between(frame.tick, now, frame.tick + length))
        self.owners[now], anywhere = "tick", self.any_state() | dict(states or {})
        sources = {part.forced[name] for name in part.drifting if name in moving}
        fresh = {TICK.value: now}
        fresh |= {i.name: self.any_input(i) for i in self.program.inputs if i.name in sources}
        stores = [store for store in self.program.stores if self.moves_with(store) == solver]
        fresh |= {s.name: anywhere[s.name] for s in stores if self.solver_of(s) is not None}
        self.moving.update(variables(*fresh.values()))
        fresh |= {s.name: anywhere[s.name] for s in stores}  # a delay moves too, but it may jump
        inner = TickFrame(now, frame.due, frame.values | fresh)
        for statement in self.program.statements:
            if (owner := statement.origin.owner) in moving:
                state = model.signals[owner].state if owner in model.signals else None
                inner.values[statement.target] = inner.of(
                    symbol(state) if state else statement.expr
                )
        return inner

    def assumed_at(self, frames: Sequence[TickFrame]) -> list[Expr]:
        return [frame.holds(self.assumed, self.clock) for frame in frames]

    def assumed_between(self, inner: TickFrame) -> list[Expr]:
        """Returns the assumptions that a run can be held to between ticks.

        Such a condition reads only params and what moves continuously, and not time alone.
        """
        found = []
        for part in map(inner.of, conjuncts(self.assumed) if self.clock == EVERY_TICK else ()):
            read = [name for name in variables(part) if name not in self.param_names]
            sides = [side for e in walk(part) if e.op in COMPARISONS for side in e.args]
            is_continuous = self.moving.issuperset(read) and not can_jump(sides, read)
            if is_continuous and set(read) - {inner.tick} and not self.may_slide(inner, part):
                found.append(part)
        return found

    def may_slide(self, inner: TickFrame, condition: Expr) -> bool:
        """Tells whether the state may slide along the edge of a condition, while that is true.

        It then moves by a mix of derivatives, of which some are from where the condition is false.
        """
        stores = [store for store in self.program.stores if self.solver_of(store) == CONTINUOUS]
        states = set(variables(*(inner.values[store.name] for store in stores)))
        derivatives = [inner.of(store.update) for store in stores]
        for part in conjuncts(condition):
            read = [name for name in variables(part) if name in states]
            is_open = part.op in ("lt", "gt", "ne") and not can_jump(part.args, read)
            if not is_open and can_jump(derivatives, read):
                return True
        return False

    def obligation(self, title: str, given: Sequence[Expr], goal: Expr) -> Obligation:
        return Obligation(title, [*given, *self.facts_about(goal, *given)], goal)


def barrier_obligations(flow: Flow, barrier: Barrier) -> Iterator[Obligation]:
    """Shows that no gap rises above zero.

    The largest gap is continuous and starts at zero or less. Just above zero it grows at most in
    proportion to itself, so by Grönwall's inequality it never gets there.
    """
    program = flow.program
    stores = [store for store in program.stores if flow.solver_of(store) == CONTINUOUS]
    rates = {symbol(s.name): s.update for s in stores} | {TICK: number(1 / program.step)}
    params = [item.symbol for item in program.parameters]
    require_reads_only(barrier.gaps, [*params, *(name.value for name in rates)], "a barrier")
    require(stores and not flow.retuned, "a barrier needs continuous states and constant params")
    jumping = flow.system.model.restarts.keys()
    require(jumping.isdisjoint(store.owner for store in stores), "a state may jump past a barrier")
    require(not can_jump(barrier.gaps, list(rates)), "a barrier may not jump")
    frames = flow.at_tick(EVERY_TICK, 1)
    inner = flow.within_step(frames[0], CONTINUOUS)
    states = variables(*(inner.values[store.name] for store in stores))
    derivatives = [inner.of(store.update) for store in stores]
    require(not can_jump(derivatives, states), "the state may slide along a jump, past a barrier")
    near = [gt(_EXCESS, 0), le(_EXCESS, _REACH), *(le(inner.of(g), _EXCESS) for g in barrier.gaps)]
    near += flow.assumed_at(frames) + flow.assumed_between(inner)
    for gap in barrier.gaps:
        first = substitute(gap, flow.initial | {TICK.value: ZERO})
        yield flow.obligation("a gap has a value", [], inner.of(domain_of(gap)))
        yield flow.obligation("a gap starts at zero or less", [], le(first, 0))
        yield flow.obligation(
            "the flow does not open a gap",
            [eq(inner.of(gap), _EXCESS), *near],
            le(inner.of(rate_of(gap, rates)), _EXCESS * barrier.growth),
        )
