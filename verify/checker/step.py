"""The first meaning of a diagram: the generated step.

A run starts with every stored value at its initial value. At each tick, the inputs take any values
in their ranges, the statements whose clocks are due run in order, and then the stored values whose
clocks are due take their updates. This module writes such ticks as expressions.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count, permutations

from flatloop.model.ir.expr import FALSE, TRUE, Expr, apply, number, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import (
    all_of,
    between,
    eq,
    ge,
    gt,
    implies,
    is_whole,
    negated,
    variables,
    where,
)
from flatloop.model.ir.model import Clock, ModelInput
from flatloop.model.ir.program import TICK, Program, StateVariable
from flatloop.verify.checker.program_transforms import size_of

_MOST_LIFTED = 60_000  # operations in the longest period


@lru_cache(maxsize=2**16)  # proofs write the same ticks again and again
def _with_values(expr: Expr, *values: Expr | None) -> Expr:
    return substitute(expr, {n: x for n, x in zip(symbols_in(expr), values, strict=True) if x})


@dataclass
class TickFrame:
    """The symbolic values of one tick."""

    tick: Expr
    due: dict[Clock, Expr]
    values: dict[str, Expr]  # everything that statements read or assign
    after: dict[str, Expr] = field(default_factory=dict)  # each state variable after the tick
    exists: Expr = TRUE  # false if the frame lies before the start of the run

    def of(self, expr: Expr) -> Expr:
        return _with_values(expr, *map(self.values.get, symbols_in(expr)))

    def had(self, condition: Expr) -> Expr:
        """Says that the condition is true here, unless the frame lies before the start."""
        return implies(self.exists, self.of(condition))

    def holds(self, condition: Expr, clock: Clock) -> Expr:
        is_asked = all_of([self.exists, self.due[clock]])
        return TRUE if is_asked is FALSE else implies(is_asked, self.of(condition))


class Unroller:
    """Makes tick frames, and keeps the known facts about the symbols that they introduce.

    It skips ticks at which no stored value and no `watched` clock can be due. With `retuned`, each
    frame has its own params.
    """

    def __init__(
        self,
        program: Program,
        watched: Sequence[Clock],
        *,
        retuned: bool = False,
        invariants: Sequence[Expr] = (),
    ) -> None:
        self.program, self.retuned, self.invariants = program, retuned, invariants
        paced = [*watched, *(store.clock for store in program.stores)]
        self.stride = math.gcd(*(n for clock in paced for n in (clock.period, clock.offset)))
        self.clocks = sorted({*paced, *(statement.clock for statement in program.statements)})
        self.cycle = math.lcm(self.stride, *(clock.period for clock in self.clocks))
        self.known: defaultdict[Expr, list[Expr]] = defaultdict(list)
        self.past_frames: list[TickFrame] = []
        self.input_names: dict[Expr, str] = {}
        self.param_names: dict[Expr, str] = {}
        self.owners: dict[Expr, str] = {}  # what each symbol for a stored value or time stands for
        self._labels, self._frames = count(), count()
        first = self._params("#initial" * retuned)
        self.initial = {store.name: substitute(store.initial, first) for store in program.stores}

    def facts_about(self, *exprs: Expr) -> list[Expr]:
        """Returns the known facts about the symbols in `exprs`, and about those in the facts."""
        queue, facts = variables(*exprs), dict[Expr, None]()
        for name in queue:
            fresh = [fact for fact in self.known.get(name, ()) if fact not in facts]
            facts.update(dict.fromkeys(fresh))
            queue += variables(*fresh)
        return list(facts)

    def _ranged(self, name: str, low: Expr | None, high: Expr | None) -> Expr:
        if (made := symbol(name)) not in self.known:
            self.known[made].append(between(low, made, high))
        return made

    def _params(self, suffix: str) -> dict[str, Expr]:
        items = self.program.parameters
        params = {p.symbol: self._ranged(p.symbol + suffix, p.low, p.high) for p in items}
        self.param_names |= {made: name for name, made in params.items()}
        return params

    def new_symbol(self, name: str) -> Expr:
        return symbol(f"{name}#{next(self._labels)}")

    def any_input(self, item: ModelInput) -> Expr:
        made = self._ranged(self.new_symbol(item.name).value, item.low, item.high)
        if item.is_whole:
            self.known[made].append(is_whole(made))
        self.input_names[made] = item.name
        return made

    def any_tick(self, first: int = 0) -> Expr:
        made = self.new_symbol("@tick")
        whole, self.owners[made] = apply("floor", made), "tick"
        self.known[made] += [ge(made, -(-first // self.stride)), eq(made, whole)]
        return whole * self.stride

    def _due(self, tick: Expr, sure: Clock | int | None) -> dict[Clock, Expr]:
        if isinstance(sure, int):
            return {clock: TRUE if clock.is_due(sure) else FALSE for clock in self.clocks}
        due = {}
        for clock in self.clocks:
            if clock.covers(Clock(self.stride)) or (sure and clock.covers(sure)):
                due[clock] = TRUE
            elif sure and _never_meet(clock, sure):
                due[clock] = FALSE
            else:
                in_phase = eq(apply("mod", tick - clock.offset, clock.period), 0)
                due[clock] = all_of([ge(tick, clock.offset), in_phase])
        # These facts follow from the conditions above, but only for a solver that reasons about
        # integers.
        for a, b in permutations([c for c in due if not due[c].is_constant], 2):
            if a.covers(b) or _never_meet(a, b):
                fact = implies(due[b], due[a] if a.covers(b) else negated(due[a]))
                self.known[variables(tick)[0]].append(fact)
        return due

    def frame(
        self, tick: Expr, state: Mapping[str, Expr], sure: Clock | int | None = None
    ) -> TickFrame:
        """Returns the frame of a tick that starts in `state`.

        `sure` says what is known about the clocks. It is either a clock that is due, or the number
        of a tick at which the same clocks are due.
        """
        index = next(self._frames) * self.retuned
        values = {TICK.value: tick, **state, **self._params(f"#{index}" if index else "")}
        values |= {item.name: self.any_input(item) for item in self.program.inputs}
        frame = TickFrame(tick, self._due(tick, sure), values)

        def chosen(clock: Clock, fresh: Expr, idle: Expr) -> Expr:
            if (due := frame.due[clock]).op == "truth":
                return frame.of(fresh if due is TRUE else idle)
            return where(due, frame.of(fresh), frame.of(idle))

        for statement in self.program.statements:
            values[statement.target] = chosen(statement.clock, statement.expr, statement.idle)
        for store in self.program.state_variables:
            frame.after[store.name] = chosen(store.clock, store.update, symbol(store.name))
        return frame

    def can_lift(self, most_operations: int = _MOST_LIFTED) -> bool:
        """Tells whether the clocks repeat from the first tick on, in a period that is short."""
        is_late = any(clock.offset >= clock.period for clock in self.clocks)
        return not is_late and self.cycle // self.stride * size_of(self.program) <= most_operations

    def period(self, start: Expr, state: Mapping[str, Expr]) -> list[TickFrame]:
        """Returns the frames until all clocks repeat. A delay line may give any value in each."""
        frames = [self.frame(start, state, 0)]
        for phase in range(self.stride, self.cycle, self.stride):
            lines = self.any_state() if self.program.delay_lines else {}
            frames.append(self.frame(start + phase, lines | frames[-1].after, phase))
        return frames

    def from_start(self) -> Iterator[TickFrame]:
        state = self.initial
        queues: dict[str, list[Expr]] = {
            delay_line.name: [] for delay_line in self.program.delay_lines
        }
        for tick in count(0, self.stride):
            yield (frame := self.frame(number(tick), state))
            state = dict(frame.after)
            for delay_line in self.program.delay_lines:
                queue = queues[delay_line.name]
                if delay_line.clock.is_due(tick):
                    queue.append(frame.of(delay_line.update))
                is_full = len(queue) >= delay_line.length
                state[delay_line.name] = (
                    queue[-delay_line.length] if is_full else self.initial[delay_line.name]
                )

    def any_state(self) -> dict[str, Expr]:
        """Returns a new symbol for each stored value, limited only by the invariants."""
        state = {store.name: self.new_symbol(store.name) for store in self.program.stores}
        self.owners |= {state[store.name]: store.owner for store in self.program.stores}
        params = {item.symbol for item in self.program.parameters}
        for invariant in self.invariants:
            read = [name for name in symbols_in(invariant) if name not in params]
            for name in read if set(read) <= state.keys() else ():
                self.known[state[name]].append(substitute(invariant, state))
        return state

    def is_traced(self, store: StateVariable) -> bool:
        return True

    def state_before(self, tick: Expr, depth: int) -> dict[str, Expr]:
        """Returns any state before `tick`, with held and delayed values traced to their source.

        What a slow clock holds was computed in the frame at which that clock was last due. Such
        frames are added to `past_frames`. They look back in turn, to `depth` levels in all.
        """
        state = self.any_state() | self._delay_line_outputs(tick, depth)
        for clock in self.clocks if depth else ():
            stores = filter(self.is_traced, self.program.state_variables)
            names = [store.name for store in stores if store.clock == clock]
            if names and not clock.covers(Clock(self.stride)):
                turns = apply("floor", (tick - (clock.offset + 1)) / clock.period)
                then = turns * clock.period + clock.offset
                past = self._past_frame(then, clock, gt(tick, clock.offset), depth)
                state |= {n: where(past.exists, past.after[n], self.initial[n]) for n in names}
        return state

    def _delay_line_outputs(self, tick: Expr, depth: int) -> dict[str, Expr]:
        outputs, frames = {}, dict[tuple[Clock, int], TickFrame]()
        for delay_line in self.program.delay_lines if depth else ():
            clock, key = delay_line.clock, (delay_line.clock, delay_line.length)
            if key not in frames:
                then = tick - delay_line.length * clock.period
                # A delay line is read only when its clock is due.
                exists = all_of([self._due(tick, None)[clock], ge(then, clock.offset)])
                frames[key] = self._past_frame(then, clock, exists, 1)
            past = frames[key]
            outputs[delay_line.name] = where(
                past.exists, past.of(delay_line.update), self.initial[delay_line.name]
            )
        return outputs

    def _past_frame(self, tick: Expr, clock: Clock, exists: Expr, depth: int) -> TickFrame:
        first = len(self.past_frames)
        past = self.frame(tick, self.state_before(tick, depth - 1), clock)
        self.past_frames.append(past)
        for earlier in self.past_frames[first:]:
            earlier.exists = all_of([exists, earlier.exists])
        return past

    def chain(self, length: int, depth: int, first: int = 0) -> list[TickFrame]:
        """Returns `length` consecutive frames, which start at any tick from `first` on."""
        start = self.any_tick(first)
        frames = [self.frame(start, self.state_before(start, depth))]
        for index in range(1, length):
            tick = start + index * self.stride
            state = self.any_state() | self._delay_line_outputs(tick, depth) | frames[-1].after
            frames.append(self.frame(tick, state))
        return frames


def _never_meet(a: Clock, b: Clock) -> bool:
    return (a.offset - b.offset) % math.gcd(a.period, b.period) != 0
