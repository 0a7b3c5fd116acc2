"""Elaborates the inputs and outputs of a diagram or a sub-diagram."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from flatloop.model import limits
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.elaborate.params import is_within, show_range
from flatloop.model.elaborate.scope import Scope, VisibleNames
from flatloop.model.elaborate.values import Shape, element_names, evaluate, fitted, shape_of
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import ONE, ZERO, Expr
from flatloop.model.ir.model import ModelInput, ModelOutput, Signal
from flatloop.model.parse.diagram import Declaration
from flatloop.model.parse.document import Mapping, Sequence, as_choice
from flatloop.model.parse.load import description_of
from flatloop.model.parse.syntax import Syntax, parse

INPUT_TYPES = ("real", "integer", "boolean")


def input_shape(scope: Scope, entry: Declaration) -> Shape | None:
    """Returns None if the declaration gives no size."""
    if node := entry.keys.get("size"):
        count = 2 if shape_of(scope.params.evaluate(node)) == (2,) else 1
        sizes = [exact_value(x) for x in scope.params.constants(node, (count,), None, "a size")]
        if (
            any(x.denominator != 1 or x < 1 for x in sizes)
            or math.prod(sizes) > limits.VECTOR_LENGTH
        ):
            cause = f"a size is a whole number, within the limit of 1 to {limits.VECTOR_LENGTH}"
            hint = "Change it. For a matrix, write [rows, columns]: the limit is for their product."
            raise InputError(cause, node.position, hint)
        return tuple(map(int, sizes))
    shape, default = list[int](), entry.keys.get("default")
    while isinstance(default, Sequence) and len(shape) < 2:
        if not default.items:
            raise InputError("the list is empty", default.position, "Give it at least one value.")
        shape.append(len(default.items))
        default = default.items[0]
    return tuple(shape) or None


def read_input(scope: Scope, entry: Declaration, shape: Shape) -> list[ModelInput]:
    params, keys = scope.params, entry.keys
    kind = as_choice(chosen, "'type'", INPUT_TYPES) if (chosen := keys.get("type")) else "real"
    node = keys.get("default")
    unit = params.unit(keys, keys.get("range"), node)
    bounds = params.bounds(keys.get("range"), shape, unit)
    if kind == "boolean":
        bounds = [(ZERO, ONE)] * len(bounds)
    defaults: list[Expr | None] = [None] * len(bounds)
    if node:
        defaults = [*params.constants(node, shape, unit, f"the default of '{entry.name}'")]
    inputs = []
    names = element_names(scope.input_name(entry.name), shape)
    for name, (low, high), default in zip(names, bounds, defaults, strict=True):
        if node and default and not is_within(exact_value(default), low, high):
            cause = f"the default of '{entry.name}' is outside its range {show_range(low, high)}"
            raise InputError(cause, node.position, "Move it inside.")
        item = ModelInput(name, low, high, default, entry.position, unit, description_of(keys))
        inputs.append(item if kind == "real" else _typed(item, kind, keys))
    return inputs


def _typed(item: ModelInput, kind: str, keys: Mapping) -> ModelInput:
    if kind == "boolean" and (node := keys.get("range")):
        hint = "Remove the range, or write `type: integer`."
        raise InputError("a boolean input is 0 or 1, and takes no range", node.position, hint)
    if item.unit:  # 3 mA is not whole in SI
        hint = "Give it bare numbers, and multiply by the unit where it is read."
        raise InputError(f"an input of type {kind} has no unit", item.position, hint)
    for key, value in (("range", item.low), ("range", item.high), ("default", item.default)):
        if value and exact_value(value).denominator != 1:
            cause = f"the {key} of an input of type {kind} takes only whole numbers"
            raise InputError(cause, keys.entries[key].position, "Round it, or remove the type.")
    return replace(item, is_whole=True)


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
            draft.declare(signal, "output", shape_of(value))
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
