"""Elaborates a `state_machine` block into ordinary signals and two discrete states.

At each of its ticks:

    last_state    = stored_state, or the initial state if that is no state's index
    transition_N  = last_state is a source of N, no earlier transition is taken, and N's guard holds
    state         = the target of the transition that is taken, or else last_state
    time          = (0 if a transition is taken, or else stored_ticks) · dt
    next stored_state = state, and next stored_ticks = time/dt + 1

`and` and `where` are lazy, so a guard or an output is evaluated only in its own state.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Literal

from flatloop.model.elaborate.dimensions import tagged
from flatloop.model.elaborate.equations_block import NamesInBlock
from flatloop.model.elaborate.ports import BlockSite
from flatloop.model.elaborate.state_chart_reader import read_chart
from flatloop.model.elaborate.values import Shape, element_names, evaluate, fitted
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.expr import ZERO, Expr, apply, as_real, number, symbol
from flatloop.model.ir.formulas import all_of, any_of, eq, ne, where
from flatloop.model.ir.model import ModelState, Signal
from flatloop.model.parse.load import check_name, check_own_name
from flatloop.model.parse.syntax import Syntax, parse
from flatloop.model.state_chart import CHART, STORED_STATE
from flatloop.model.units import SECOND


class _Inside(NamesInBlock):
    """A guard or an output sees the block's inputs, the diagram's params, t, dt and `time`.

    It does not see the states and outputs, so a param may share a name with one of them.
    """

    def __init__(self, site: BlockSite, time: Expr) -> None:
        super().__init__(site, site.spec.wires.key_positions)
        self.variables = {"time": time}

    def shape_of_name(self, name: str) -> Shape:
        return () if name in self.variables else super().shape_of_name(name)

    def unknown(self, name: str, position: Position) -> InputError:
        error = super().unknown(name, position)
        if f"{self.site.name}.{name.removeprefix(f'{self.site.spec.name}.')}" in self.draft.roles:
            hint = "A machine reads its inputs, the params, t, dt and time, not its own signals."
            return InputError(error.problems[0].cause, position, hint)
        return error


class StateMachine:
    def __init__(self, site: BlockSite) -> None:
        self.site, self.draft = site, site.draft
        self.chart = chart = read_chart(site.spec.settings)
        self.outputs = list(chart.states[0].outputs)
        self.taken = [f"transition_{n}" for n, _ in enumerate(chart.transitions, 1)]
        self.inner = [STORED_STATE, "stored_ticks", "last_state", *self.taken]
        self.in_guards = _Inside(site, self.seconds(self.own("stored_ticks")))
        self.in_outputs = _Inside(site, self.own("time"))

    def own(self, name: str) -> Expr:
        return symbol(f"{self.site.name}.{name}")

    def seconds(self, ticks: Expr) -> Expr:
        """Rounds only once, so that a whole number of ticks equals the decimal that names it."""
        dt = self.draft.step * self.site.timing.clock.period
        return tagged(ticks * dt.numerator / dt.denominator, SECOND)

    def declare(self) -> None:
        draft, block = self.draft, self.site.name
        self.check_names()
        self.check_start()
        for port in self.site.spec.wires.entries:
            draft.declare(f"{block}.{port}", "port", partial(self.site.wire_shape, port))
        for name in self.inner:
            draft.declare(f"{block}.{name}", "local", ())
        for name in ("state", "time", *self.chart.names):
            draft.declare(f"{block}.{name}", "output", ())
        for name in self.outputs:
            draft.declare(f"{block}.{name}", "output", ())
            with draft.problems.gather():
                trees = [parse(state.outputs[name]) for state in self.chart.states]
                draft.declare(f"{block}.{name}", "output", partial(self.widest, trees))
        draft.builders.append(self.build)

    def widest(self, trees: Sequence[Syntax]) -> Shape:
        return max(map(self.in_outputs.shape, trees))

    def check_names(self) -> None:
        """Inputs, states and outputs all become `block.name`, so no two may share a name."""
        ports, first = self.site.spec.wires.key_positions, self.chart.states[0]
        named = [("an input", name, position) for name, position in ports.items()]
        named += [("a state", state.name, state.position) for state in self.chart.states]
        named += [("an output", name, node.position) for name, node in first.outputs.items()]
        meanings = dict.fromkeys(["state", "time", *self.inner], "a signal of the machine itself")
        for what, name, position in named:
            (check_own_name if what == "an input" else check_name)(name, position)
            if name in meanings:
                cause = f"'{name}' names both {what} and {meanings[name]}"
                raise InputError(cause, position, "Choose another name.")
            meanings[name] = f"{what}, on line {position.line}"

    def check_start(self) -> None:
        """Signals are 0 until their block's first tick, and a log would name the wrong state."""
        if self.chart.initial and self.site.timing.clock.offset:
            state = self.chart.states[self.chart.initial]
            cause = "a machine that starts after an offset shows its first state until then"
            raise InputError(cause, state.position, f"List the initial state '{state.name}' first.")

    def build(self) -> None:
        site = self.site
        ports = {port: f"{site.name}.{port}" for port in site.spec.wires.entries}
        for port, signal in ports.items():
            site.connect(port, signal)
        with self.draft.problems.gather(site.spec.position):
            self.build_transitions()
            self.build_state()
        for name in self.outputs:
            with self.draft.problems.gather(site.spec.position):
                self.build_output(name)
        shown = ["state", "time", *self.chart.names, *self.outputs]
        site.record("state_machine", ports, shown, settings={CHART: self.chart})

    def build_transitions(self) -> None:
        chart, last = self.chart, self.own("last_state")
        # Whatever is stored counts as one of the states, so proofs need no invariant to know that.
        indexes = [number(index) for index in range(len(chart.states))]
        self.add("last_state", self.by_state(self.own(STORED_STATE), indexes), "local")
        for place, transition in enumerate(chart.transitions):
            with self.draft.problems.gather(at := transition.guard.position):
                (guard,) = fitted(evaluate(parse(transition.guard), self.in_guards), (), "a guard")
                rivals = [
                    eq(self.own(name), 0)
                    for name, earlier in zip(self.taken, chart.transitions[:place], strict=False)
                    if set(earlier.sources) & set(transition.sources)
                ]
                is_open = all_of([any_of(eq(last, n) for n in transition.sources), *rivals])
                is_taken = apply("and", is_open, guard)
                self.add(self.taken[place], as_real(is_taken), "local", at)

    def build_state(self) -> None:
        chart, site, state = self.chart, self.site, self.own("last_state")
        taken = [ne(self.own(name), 0) for name in self.taken]
        for is_taken, transition in zip(taken[::-1], chart.transitions[::-1], strict=True):
            state = where(is_taken, transition.target, state)
        ticks = where(any_of(taken), ZERO, self.own("stored_ticks"))
        self.add("state", state, "output")
        self.add("time", self.seconds(ticks), "output")
        for index, item in enumerate(chart.states):
            self.add(item.name, as_real(eq(self.own("state"), index)), "output", item.position)
        for name, start, update in (
            (STORED_STATE, number(chart.initial), self.own("state")),
            ("stored_ticks", ZERO, ticks + 1),
        ):
            full, clock = f"{site.name}.{name}", site.timing.clock
            self.draft.add(
                ModelState(full, start, update, site.name, clock, None, site.spec.position)
            )

    def build_output(self, name: str) -> None:
        full, nodes = f"{self.site.name}.{name}", [x.outputs[name] for x in self.chart.states]
        rows: list[list[Expr]] = []
        for node in nodes:
            with self.draft.problems.gather(node.position):
                value = evaluate(parse(node), self.in_outputs)
                rows.append(fitted(value, self.draft.shapes[full], f"'{name}'"))
        if len(rows) < len(nodes):
            return
        elements = element_names(name, self.draft.shapes[full])
        for element, values in zip(elements, zip(*rows, strict=True), strict=True):
            # A signal has one place in the file. One that is not a constant is likelier to fault.
            varying = (x for x, value in zip(nodes, values, strict=True) if not value.is_constant)
            at = next(varying, nodes[0]).position
            self.add(element, self.by_state(self.own("state"), values), "output", at)

    def by_state(self, state: Expr, values: Sequence[Expr]) -> Expr:
        """Selects a state's value. The initial state's is the last branch."""
        result, sharing = values[self.chart.initial], defaultdict[Expr, list[int]](list)
        for index, value in enumerate(values):
            if value is not result:
                sharing[value].append(index)
        for value, indexes in reversed(sharing.items()):
            result = where(any_of(eq(state, index) for index in indexes), value, result)
        return result

    def add(
        self, name: str, expr: Expr, role: Literal["output", "local"], at: Position | None = None
    ) -> None:
        site, position = self.site, at or self.site.spec.position
        full, clock = f"{site.name}.{name}", site.timing.clock
        self.draft.add(Signal(full, expr, site.name, role, clock, None, position))
