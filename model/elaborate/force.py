"""The `force` and `initial` sections, which replay counterexamples and inject faults."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from flatloop.model.elaborate.scope import Scope, VisibleNames
from flatloop.model.elaborate.values import Shape, evaluate, fitted, scalars, shape_of
from flatloop.model.errors import InputError
from flatloop.model.ir.model import Signal
from flatloop.model.parse.document import Node, Scalar, as_mapping
from flatloop.model.parse.syntax import parse


def apply_forcing(scope: Scope) -> None:
    draft = scope.draft
    for names, shape, node in _targets(scope, "initial"):
        with draft.problems.gather(node.position):
            values = fitted(scope.params.evaluate(node), shape, f"'{names[0]}'")
            for name, value in zip(names, values, strict=True):
                if None in draft.tunables.samples(value):
                    raise InputError("the initial value is not finite", hint="Give a number.")
                if name in draft.states:
                    draft.states[name] = replace(draft.states[name], initial=value)
                elif name in draft.delays:
                    draft.delays[name] = replace(draft.delays[name], initial=value)
                elif not draft.problems:
                    raise InputError(f"'{name}' is not a state", hint="Use `force` for a signal.")
    for names, shape, node in _targets(scope, "force"):
        with draft.problems.gather(node.position):
            values = fitted(
                evaluate(parse(node), VisibleNames(scope, "output")), shape, f"'{names[0]}'"
            )
            for name, value in zip(names, values, strict=True):
                at = node.position
                if name in draft.signals:
                    draft.add(replace(draft.signals[name], expr=value, position=at))
                elif old := draft.states.pop(name, None) or draft.delays.pop(name, None):
                    solver = getattr(old, "solver", None)
                    draft.add(
                        Signal(name, value, old.block, "output", old.clock, solver, at, old.unit)
                    )
                elif not draft.problems:
                    raise InputError(f"'{name}' cannot be forced", hint="Name a block's signal.")


def _targets(scope: Scope, key: str) -> Iterator[tuple[list[str], Shape, Node]]:
    with scope.draft.problems.gather():
        section = as_mapping(scope.diagram.document.get(key), f"'{key}'")
        for text, position in section.key_positions.items():
            with scope.draft.problems.gather(position):
                target = evaluate(parse(Scalar(text, position)), VisibleNames(scope, "output"))
                if any(item.op != "symbol" for item in scalars(target)):
                    raise InputError(f"'{text}' is not a signal", hint="Name it as block.signal.")
                yield (
                    [item.value for item in scalars(target)],
                    shape_of(target),
                    section.entries[text],
                )
