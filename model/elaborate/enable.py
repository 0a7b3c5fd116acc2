"""The `enable` key, which runs a block or a sub-diagram only while a condition holds."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flatloop.model import limits
from flatloop.model.analysis.domain import can_fault
from flatloop.model.elaborate.ports import BlockSite
from flatloop.model.elaborate.scope import ModelDraft, VisibleNames
from flatloop.model.elaborate.values import evaluate, fitted
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import TRUE, ZERO, Expr, as_real, as_truth, symbol, untagged
from flatloop.model.ir.formulas import all_of, where
from flatloop.model.ir.model import Delay, ModelState, Signal
from flatloop.model.parse.document import Mapping, Node, as_choice
from flatloop.model.parse.syntax import parse

ENABLE_KEYS = ("while", "otherwise")
OTHERWISE = ("hold", "reset")


@dataclass(frozen=True)
class _Gate:
    draft: ModelDraft
    block: str
    is_on: Expr
    resets: bool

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
        for line in [line for line in draft.delays.values() if gate.covers(line.block)]:
            _as_states(draft, line)
        for state in [state for state in draft.states.values() if gate.covers(state.block)]:
            _freeze(gate, state)
        shown = {element for elements in instance.outputs.values() for element in elements}
        for signal in [signal for signal in draft.signals.values() if gate.covers(signal.block)]:
            if signal.name in shown:
                _hold(gate, signal)
            elif can_fault(untagged(signal.expr)):
                draft.add(replace(signal, expr=where(gate.is_on, signal.expr, ZERO)))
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


def _as_states(draft: ModelDraft, line: Delay) -> None:
    """A ring buffer cannot stand still, so the delay becomes a row of states."""
    if line.length > limits.DELAY_STATES:
        cause = f"a delay in an enabled block passes the limit of {limits.DELAY_STATES} ticks"
        raise InputError(cause, hint="Give it a longer period, or move it out of the enabled part.")
    source = draft.delays.pop(line.name).source
    for name in [*(draft.derived(line.name, f"slot{i}") for i in range(1, line.length)), line.name]:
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


def _hold(gate: _Gate, signal: Signal) -> None:
    draft, idle = gate.draft, ZERO
    if not gate.resets:
        if _shows_a_state(gate, signal):
            return
        name = draft.derived(signal.name, "last")
        place = signal.block, signal.clock, None, signal.position, signal.unit
        draft.add(ModelState(name, ZERO, symbol(signal.name), *place))
        idle = symbol(name)
    draft.add(replace(signal, expr=where(gate.is_on, signal.expr, idle)))


def _shows_a_state(gate: _Gate, signal: Signal) -> bool:
    """An output that only passes a frozen state on stands still by itself."""
    draft, name, seen = gate.draft, signal.name, set()
    while name in draft.signals and name not in seen:  # an algebraic loop is reported later
        seen.add(name)
        expr = untagged(draft.signals[name].expr)
        name = expr.value if expr.op == "symbol" else ""
    return name in draft.states and gate.covers(draft.states[name].block)
