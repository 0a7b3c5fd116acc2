"""The `enable` key, which runs a block or a sub-diagram only while a condition holds."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flatloop.model import limits
from flatloop.model.analysis.inputs import is_restricted, resting_value
from flatloop.model.elaborate.ports import BlockSite
from flatloop.model.elaborate.scope import ModelDraft, VisibleNames
from flatloop.model.elaborate.values import evaluate, fitted
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import (
    TRUE,
    ZERO,
    Expr,
    as_real,
    as_truth,
    number,
    substitute,
    symbol,
    untagged,
)
from flatloop.model.ir.formulas import all_of, eq, where
from flatloop.model.ir.model import Clock, Delay, Instance, ModelState, Signal
from flatloop.model.parse.document import Mapping, Node, as_choice
from flatloop.model.parse.syntax import parse
from flatloop.model.state_chart import chart_of

ENABLE_KEYS = ("while", "otherwise")
OTHERWISE = ("hold", "reset")


@dataclass(frozen=True)
class _Gate:
    draft: ModelDraft
    block: str
    is_on: Expr
    resets: bool

    @property
    def depth(self) -> int:
        """It keeps apart the names that gates within each other derive."""
        return self.block.count(".") + 1

    def covers(self, block: str | None) -> bool:
        return f"{block}.".startswith(f"{self.block}.")


def apply_enable(site: BlockSite, node: Node) -> None:
    """Rewrites the equations of a block that has been built, and of all blocks within it."""
    draft = site.draft
    with draft.problems.gather(node.position):
        if (instance := draft.instances.get(site.name)) is None:
            return
        wire, condition, resets = _read(site, node)
        name, clock = draft.derived(f"{site.name}.enable", "wire"), site.timing.clock
        gate = _Gate(draft, site.name, as_truth(symbol(name)), resets)
        _refuse_devices(gate)
        _refuse_wrong_first_states(gate)
        for line in [line for line in draft.delays.values() if gate.covers(line.block)]:
            _as_states(draft, line)
        states = [state for state in draft.states.values() if gate.covers(state.block)]
        own = {element for elements in instance.ports.values() for element in elements}
        signals = [x for x in draft.signals.values() if gate.covers(x.block) and x.name not in own]
        _switch_signals(gate, signals)
        for state in states:
            _freeze(gate, state)
        for slower in sorted({x.clock for x in states + signals} - {clock}) if resets else ():
            _reset_between_ticks(gate, instance, slower, states, signals)
        draft.add(Signal(name, condition, site.name, "port", clock, None, node.position))
        port = "enabled while" if "enable" in instance.ports else "enable"
        ports, wires = {**instance.ports, port: (name,)}, {**instance.wires, port: wire}
        draft.instances[site.name] = replace(instance, ports=ports, wires=wires)


def _read(site: BlockSite, node: Node) -> tuple[Node, Expr, bool]:
    resets = False
    if isinstance(node, Mapping):
        node.reject_unknown(ENABLE_KEYS, "`enable`", site.draft.problems)
        if otherwise := node.get("otherwise"):
            resets = as_choice(otherwise, "'otherwise'", OTHERWISE) == "reset"
        node = node.require("while", "Give the condition, as in `while: t < 1`.")
    (value,) = fitted(evaluate(parse(node), VisibleNames(site.scope, "wire")), (), "`enable`")
    return node, as_real(as_truth(value)), resets


def _refuse_devices(gate: _Gate) -> None:
    """A held command would go on stimulating, and a frozen trip would never stop it."""
    draft = gate.draft
    owners = [
        *(item.device for item in draft.inputs),
        *(item.device for item in draft.outputs),
        *(name.rpartition(".")[0] for name in draft.trips),
        *draft.trip_readers,
    ]
    if inside := [owner for owner in owners if owner and gate.covers(owner)]:
        cause = f"'{inside[0]}' is a device or a trip, or obeys trips, so it must always run"
        raise InputError(cause, hint="Move it out of the enabled part, and switch its input.")


def _refuse_wrong_first_states(gate: _Gate) -> None:
    """A machine that is off shows the index 0, which must not be some other state's."""
    for block in gate.draft.instances.values():
        if gate.covers(block.name) and (chart := chart_of(block)) and chart.initial:
            state = chart.states[chart.initial]
            cause = (
                f"under `enable`, the machine '{block.name}' shows its first state until it runs"
            )
            raise InputError(cause, state.position, f"List the initial state '{state.name}' first.")


def _as_states(draft: ModelDraft, line: Delay) -> None:
    """A ring buffer cannot stand still, so the delay becomes a row of states."""
    if line.length > limits.DELAY_STATES:
        cause = f"a delay in an enabled block passes the limit of {limits.DELAY_STATES} ticks"
        raise InputError(cause, hint="Give it a longer period, or move it out of the enabled part.")
    source = draft.delays.pop(line.name).source
    draft.slots[line.name] = [draft.derived(line.name, f"slot{i}") for i in range(1, line.length)]
    for name in [*draft.slots[line.name], line.name]:
        draft.add(
            ModelState(name, line.initial, source, line.block, line.clock, None, line.position)
        )
        source = symbol(name)


def _freeze(gate: _Gate, state: ModelState) -> None:
    draft, name = gate.draft, state.name
    idle = symbol(name) if state.solver is None else ZERO
    draft.add(replace(state, update=where(gate.is_on, state.update, idle)))
    for values in (draft.jumps, draft.first_values):
        if name in values:
            otherwise = symbol(name) if values is draft.jumps else state.initial
            values[name] = where(gate.is_on, values[name], otherwise)
    if gate.resets:
        draft.kept_while[name] = all_of([draft.kept_while.get(name, TRUE), gate.is_on])


def _switch_signals(gate: _Gate, signals: list[Signal]) -> None:
    """Nothing is computed while the part is off, so nothing can fault, or be shown later."""
    draft = gate.draft
    ranged = {x.name: x for block in draft.instances.values() for x in block.ranges}
    for signal in [x for x in signals if gate.resets or not _shows_a_flow(gate, x)]:
        port = ranged.get(signal.name)
        idle = number(resting_value(port)) if port and is_restricted(port) else ZERO
        if not gate.resets:
            name = draft.derived(signal.name, f"last{gate.depth}")
            place = signal.block, signal.clock, None, signal.position, signal.unit
            draft.add(ModelState(name, idle, symbol(signal.name), *place))
            idle = symbol(name)
        draft.add(replace(signal, expr=where(gate.is_on, signal.expr, idle)))


def _shows_a_flow(gate: _Gate, signal: Signal) -> bool:
    """A signal that only passes a continuous state on shows where that state has stopped."""
    draft, name, seen = gate.draft, signal.name, set()
    while name in draft.signals and name not in seen:  # an algebraic loop is reported later
        seen.add(name)
        expr = untagged(draft.signals[name].expr)
        name = expr.value if expr.op == "symbol" else ""
    state = draft.states.get(name)
    return state is not None and state.solver is not None and gate.covers(state.block)


def _reset_between_ticks(
    gate: _Gate, part: Instance, clock: Clock, states: list[ModelState], signals: list[Signal]
) -> None:
    """Resets what runs on a slower clock, even if the part is on again before that is next due.

    While the part is off, a request differs from its answer. The slower clock answers at its next
    tick, and until then the other clocks read what they would before a first tick.
    """
    draft, at = gate.draft, part.position
    request, answer, earlier = (
        draft.derived(f"{part.name}.enable", f"{word}{clock.period}_{clock.offset}")
        for word in ("request", "answer", "earlier")
    )
    idle = {x.name: ZERO for x in signals if x.clock == clock}
    idle |= {x.name: x.initial for x in states if x.clock == clock}
    is_answered = eq(symbol(request), symbol(answer))
    masked = {name: where(is_answered, symbol(name), value) for name, value in idle.items()}
    for name in (x.name for x in signals if x.clock != clock):
        draft.add(replace(draft.signals[name], expr=substitute(draft.signals[name].expr, masked)))
    for name in (x.name for x in states if x.clock == clock):
        draft.kept_while[name] = all_of(
            [draft.kept_while[name], eq(symbol(answer), symbol(earlier))]
        )
    following = where(gate.is_on, symbol(request), 1 - symbol(answer))
    draft.add(ModelState(request, ZERO, following, part.name, part.clock, None, at))
    draft.add(Signal(answer, symbol(request), part.name, "local", clock, None, at))
    draft.add(ModelState(earlier, ZERO, symbol(answer), part.name, clock, None, at))
