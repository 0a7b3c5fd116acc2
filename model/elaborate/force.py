"""The `force`, `initial` and `perturb` sections, which replay counterexamples and inject faults."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from fractions import Fraction

from flatloop.model import limits
from flatloop.model.analysis.dependencies import Item, items_of
from flatloop.model.elaborate.scope import Scope, VisibleNames
from flatloop.model.elaborate.values import Shape, evaluate, fitted, scalars, shape_of
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.model import Model
from flatloop.model.parse.document import Mapping, Node, Scalar, as_mapping
from flatloop.model.parse.syntax import parse
from flatloop.model.rewiring import Perturbation, forced_signal, loop_signal, perturbed
from flatloop.model.units import si_unit

PERTURB_KEYS = ("gain", "delay", "around", "offset")
Noting = Callable[[Position], AbstractContextManager[None]]  # it notes an error, and goes on


def apply_forcing(scope: Scope) -> None:
    draft = scope.draft
    for names, shape, node in _section(scope, "initial"):
        with draft.problems.gather(node.position):
            values = fitted(scope.params.evaluate(node), shape, f"'{names[0]}'")
            for name, value in zip(names, values, strict=True):
                if None in draft.tunables.samples(value):
                    raise InputError("the initial value is not finite", hint="Give a number.")
                if name in draft.first_values:
                    del draft.first_values[name]
                elif name in draft.starts:  # a delay, which now starts at `value` too
                    kept = draft.starts[name][1]
                    draft.first_values[kept] = value
                if name in draft.states:
                    for state in (name, *draft.slots.get(name, ())):
                        draft.states[state] = replace(draft.states[state], initial=value)
                elif name in draft.delays:
                    draft.delays[name] = replace(draft.delays[name], initial=value)
                elif not draft.problems:
                    raise InputError(f"'{name}' is not a state", hint="Use `force` for a signal.")
    with draft.problems.gather():
        section, visible = scope.diagram.document.get("force"), VisibleNames(scope, "output")
        for name, value, at in forced_values(visible, section, draft.problems.gather):
            old = draft.signals.get(name) or draft.states.pop(name, None) or draft.delays.pop(name)
            draft.add(forced_signal(old, value, at))


def forced_values(
    visible: VisibleNames, section: Node | None, noting: Noting
) -> Iterator[tuple[str, Expr, Position]]:
    """Yields each scalar signal, state or delay under a `force` key, with its new value."""
    draft = visible.draft
    for names, shape, node in _targets(visible, as_mapping(section, "'force'"), noting):
        with noting(node.position):
            values = fitted(evaluate(parse(node), visible), shape, f"'{names[0]}'")
            for name, value in zip(names, values, strict=True):
                if name in draft.signals or name in draft.states or name in draft.delays:
                    yield name, value, node.position
                elif not draft.problems:
                    raise InputError(f"'{name}' cannot be forced", hint="Name a block's signal.")


def apply_perturbations(scope: Scope, model: Model) -> Model:
    """Returns the model with a gain, a delay or an offset in the wires under `perturb`."""
    for names, _, node in _section(scope, "perturb"):
        with scope.draft.problems.gather(node.position):
            keys = as_mapping(node, f"the perturbation of '{names[0]}'")
            for name in (loop_signal(model, name) for name in names):
                model = perturbed(model, name, _perturbation(scope, keys, items_of(model)[name]))
    return model


def _perturbation(scope: Scope, keys: Mapping, item: Item) -> Perturbation:
    keys.reject_unknown(PERTURB_KEYS, "a perturbation", scope.draft.problems)
    unit = item.unit and si_unit(item.unit.dimension)
    values = {
        key: scope.params.constants(node, (), None if key == "gain" else unit, f"'{key}'")[0]
        for key in ("gain", "around", "offset")
        if (node := keys.get(key))
    }
    delay = keys.get("delay")
    ticks = scope.seconds(delay, "the delay") / scope.draft.step if delay else Fraction(0)
    if ticks.denominator != 1 or not 0 <= ticks <= limits.DELAY_TICKS:
        cause = f"the delay is a whole number of steps, up to the limit of {limits.DELAY_TICKS}"
        raise InputError(cause, hint="Change it.")
    return Perturbation(ticks=int(ticks), **values)


def _section(scope: Scope, key: str) -> Iterator[tuple[list[str], Shape, Node]]:
    with scope.draft.problems.gather():
        section = as_mapping(scope.diagram.document.get(key), f"'{key}'")
        yield from _targets(VisibleNames(scope, "output"), section, scope.draft.problems.gather)


def _targets(
    visible: VisibleNames, section: Mapping, noting: Noting
) -> Iterator[tuple[list[str], Shape, Node]]:
    for text, position in section.key_positions.items():
        with noting(position):
            target = evaluate(parse(Scalar(text, position)), visible)
            if any(item.op != "symbol" for item in scalars(target)):
                raise InputError(f"'{text}' is not a signal", hint="Name it as block.signal.")
            yield [item.value for item in scalars(target)], shape_of(target), section.entries[text]
