"""Elaborates the inputs and outputs of a diagram or a sub-diagram."""

from __future__ import annotations

from functools import partial

from flatloop.model import limits
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.elaborate.params import is_within, show_range
from flatloop.model.elaborate.scope import Scope, VisibleNames
from flatloop.model.elaborate.values import Shape, element_names, evaluate, fitted, shape_of
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import ZERO, Expr
from flatloop.model.ir.model import ModelInput, ModelOutput, Signal
from flatloop.model.parse.diagram import Declaration
from flatloop.model.parse.document import Sequence
from flatloop.model.parse.load import description_of
from flatloop.model.parse.syntax import Syntax, parse


def input_shape(scope: Scope, entry: Declaration) -> Shape | None:
    """Returns None if the declaration gives no size."""
    if node := entry.keys.get("size"):
        size = exact_value(scope.params.constants(node, (), None, "a size")[0])
        if size.denominator != 1 or not 0 < size <= limits.VECTOR_LENGTH:
            cause = f"a size is a whole number, within the limit of 1 to {limits.VECTOR_LENGTH}"
            raise InputError(cause, node.position, "Change it.")
        return (int(size),)
    default = entry.keys.get("default")
    return (len(default.items),) if isinstance(default, Sequence) else None


def read_input(scope: Scope, entry: Declaration, shape: Shape) -> list[ModelInput]:
    params, keys = scope.params, entry.keys
    unit, node = params.unit(keys, keys.get("range"), keys.get("default")), keys.get("default")
    bounds = params.bounds(keys.get("range"), shape, unit)
    defaults: list[Expr | None] = [None] * len(bounds)
    if node:
        defaults = [*params.constants(node, shape, unit, f"the default of '{entry.name}'")]
    inputs = []
    names = element_names(scope.input_name(entry.name), shape)
    for name, (low, high), default in zip(names, bounds, defaults, strict=True):
        if node and default and not is_within(exact_value(default), low, high):
            cause = f"the default of '{entry.name}' is outside its range {show_range(low, high)}"
            raise InputError(cause, node.position, "Move it inside.")
        inputs.append(
            ModelInput(name, low, high, default, entry.position, unit, description_of(keys))
        )
    return inputs


def declare_outputs(scope: Scope) -> None:
    draft = scope.draft
    for name, entry in scope.diagram.outputs.items():
        draft.declare(scope.output_name(name), "output", ())
        if not scope.path:
            draft.labels[scope.output_name(name)] = name
        with draft.problems.gather(entry.position):
            tree = parse(entry.keys.require("value", "Say what the output shows."))
            draft.declare(
                scope.output_name(name),
                "output",
                partial(VisibleNames(scope, "output").shape, tree),
            )
            draft.builders.append(partial(_build_output, scope, entry, tree))


def _build_output(scope: Scope, entry: Declaration, tree: Syntax) -> None:
    draft, timing, keys = scope.draft, scope.timing, entry.keys
    signal, at = scope.output_name(entry.name), keys.entries["value"].position
    with draft.problems.gather(at):
        value = evaluate(tree, VisibleNames(scope, "output"))
        if not scope.path:  # only now do the inner signals of library blocks have their sizes
            draft.declare(signal, "output", shape_of(value)[:1])
        shape, unit = draft.shapes[signal], scope.params.unit(keys)
        exprs = fitted(value, shape, f"output '{entry.name}'")
        safe = [ZERO] * len(exprs)
        if node := keys.get("safe"):
            unit = unit or scope.params.unit(keys, node)
            safe = scope.params.constants(node, shape, unit, f"the safe value of '{entry.name}'")
        rows = zip(
            element_names(entry.name, shape), draft.elements(signal), exprs, safe, strict=True
        )
        for shown, name, expr, fallback in rows:
            draft.add(
                Signal(name, expr, scope.path, "output", timing.clock, timing.solver, at, unit)
            )
            if not scope.path:
                draft.outputs.append(
                    ModelOutput(shown, name, fallback, at, unit, description_of(keys))
                )
