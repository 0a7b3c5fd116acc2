"""Flattens a ParsedDiagram into a Model, which has one symbol for each scalar signal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from flatloop.model import limits
from flatloop.model.analysis.dependencies import Item, equation_of
from flatloop.model.analysis.moving import alone_in_their_solvers
from flatloop.model.analysis.signal_order import dependency_order
from flatloop.model.elaborate.checks import read_checks
from flatloop.model.elaborate.force import apply_forcing, apply_perturbations
from flatloop.model.elaborate.instances import BlockTypes, Elaborator, solver_of
from flatloop.model.elaborate.interface import input_shape, read_input
from flatloop.model.elaborate.jumps import apply_jumps
from flatloop.model.elaborate.scope import ModelDraft, Scope
from flatloop.model.elaborate.timing import Timing
from flatloop.model.elaborate.tunables import StructuralError, Tunables
from flatloop.model.elaborate.unit_check import check_units
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.expr import untagged
from flatloop.model.ir.model import CONTINUOUS, EVERY_TICK, Model, Solver
from flatloop.model.ir.provenance import Provenance
from flatloop.model.parse.diagram import ParsedDiagram
from flatloop.model.parse.document import Node
from flatloop.model.rewiring import avoiding_jumps, with_moving_delays

_STEPS = Fraction(1, 10**12), Fraction(10**9)


def flatten(
    diagram: ParsedDiagram,
    block_types: BlockTypes,
    overrides: Mapping[str, Node] | None = None,
    freed: Mapping[str, tuple[Fraction, Fraction]] | None = None,
) -> Model:
    """Returns the model, or raises one InputError with every problem that was found.

    `overrides` sets params and `block.param`s. `freed` makes them tunable over a range in SI,
    starting at its low end, or raises StructuralError for those that shape the diagram.
    """
    draft = ModelDraft(Tunables(dict(freed or {})))
    model = _flattened(draft, diagram, block_types, overrides or {})
    # Some blocks are exact if they are alone in their solver, which only the whole model shows.
    if alone := alone_in_their_solvers(model, draft.asked_if_alone):
        draft = ModelDraft(Tunables(dict(freed or {})), alone=alone)
        return _flattened(draft, diagram, block_types, overrides or {})
    return model


def _flattened(
    draft: ModelDraft,
    diagram: ParsedDiagram,
    block_types: BlockTypes,
    overrides: Mapping[str, Node],
) -> Model:
    if _count_blocks(diagram, {}) > limits.BLOCKS:
        cause = f"with its sub-diagrams, the diagram passes the limit of {limits.BLOCKS} blocks"
        raise InputError(cause, diagram.document.position, "Use vectors in place of copies.")
    elaborator = Elaborator(draft, block_types, overrides)
    root = Scope(draft, diagram, "", elaborator.params(diagram, "", {}), Timing(), "rk4")
    duration = _read_timing(root)
    for name, entry in diagram.inputs.items():
        draft.declare(name, "input", ())
        with draft.problems.gather(entry.position):
            draft.declare(name, "input", shape := input_shape(root, entry) or ())
            draft.inputs += read_input(root, entry, shape)
    elaborator.place(root)
    _build(draft, diagram.document.position)
    for scope in reversed(draft.scopes.values()):
        apply_forcing(scope)
    apply_jumps(draft)
    model = avoiding_jumps(with_moving_delays(_finish(root, duration), draft.delay_solvers))
    for scope in draft.scopes.values():
        model = apply_perturbations(scope, model)
    draft.problems.raise_any()
    return model


def _count_blocks(diagram: ParsedDiagram, counted: dict[int, int]) -> int:
    if id(diagram) not in counted:
        inner = (_count_blocks(b.diagram, counted) for b in diagram.blocks.values() if b.diagram)
        counted[id(diagram)] = len(diagram.blocks) + sum(inner)
    return counted[id(diagram)]


def _read_timing(root: Scope) -> Fraction | None:
    """Sets the step and the solver, and returns the duration."""
    draft, document = root.draft, root.diagram.document
    with draft.problems.gather():
        root.method = solver_of(root.diagram, "rk4")
    draft.solvers[CONTINUOUS] = Solver(root.method, EVERY_TICK)
    draft.step = Fraction(1, 1000)  # so that other errors can be found if this one is wrong
    with draft.problems.gather():
        node = document.require("step", "Give the base step, as in `step: 1 ms`.")
        step = root.seconds(node, "the step")
        if not _STEPS[0] <= step <= _STEPS[1] or step.denominator > 10**15:
            cause = "the step must be a plain decimal or fraction, from 1 ps to 1e9 s"
            raise InputError(cause, node.position, "Write it as in `step: 1 ms` or `step: 1/60`.")
        draft.step = step
    with draft.problems.gather():
        if length := document.get("duration"):
            duration = root.seconds(length, "the duration")
            if not 0 <= duration / draft.step <= limits.TICKS:
                cause = f"the duration is negative, or passes the limit of {limits.TICKS} ticks"
                raise InputError(cause, length.position, "Change it, or the step.")
            return duration
    return None


def _build(draft: ModelDraft, position: Position) -> None:
    draft.shapes.settle()
    if sum(math.prod(draft.shapes[name]) for name in draft.roles) > limits.SCALARS:
        cause = f"the diagram passes the limit of {limits.SCALARS} scalar signals"
        raise InputError(cause, position, "Use shorter vectors.")
    for build in (*draft.builders, *draft.trip_builders, *draft.gates):
        build()
        if draft.operations > limits.OPERATIONS:
            draft.problems.raise_any()


def _finish(root: Scope, duration: Fraction | None) -> Model:
    draft, diagram, tunables = root.draft, root.diagram, root.draft.tunables
    signals = {name: replace(s, expr=untagged(s.expr)) for name, s in draft.signals.items()}
    order, labels = list(signals), draft.all_labels()
    with draft.problems.gather():
        order = [signal.name for signal in dependency_order(signals, labels)]
    units = check_units(draft, order, labels)
    dimensions = {name: unit.dimension if unit else None for name, unit in units.items()}
    for scope in draft.scopes.values():
        read_checks(scope, dimensions)
    if structural := sorted(tunables.structural & tunables.freed.keys()):
        error = StructuralError(f"'{structural[0]}' shapes the diagram, and cannot be tunable")
        error.names = tuple(structural)
        raise error
    for name in sorted(
        tunables.freed.keys() - {item.name for item in tunables.parameters.values()}
    ):
        draft.problems.add(
            f"there is no param or block parameter '{name}'", None, "Check its name."
        )
    draft.problems.raise_any()
    states = {
        name: replace(s, initial=untagged(s.initial), update=untagged(s.update), unit=units[name])
        for name, s in sorted(draft.states.items(), key=lambda item: item[1].block)
    }
    delays = {
        name: replace(d, initial=untagged(d.initial), source=untagged(d.source), unit=units[name])
        for name, d in draft.delays.items()
    }
    outputs = [replace(output, unit=units[output.signal]) for output in draft.outputs]
    return Model(
        diagram.name,
        diagram.description,
        diagram.path,
        draft.step,
        duration,
        tuple(draft.inputs),
        tuple(tunables.parameters.values()),
        {name: replace(signals[name], unit=units[name]) for name in order},
        states,
        delays,
        draft.solvers,
        tuple(sorted(outputs, key=lambda output: (output.is_trip, output.device is not None))),
        tuple(draft.checks),
        draft.instances,
        tuple(draft.problems.warnings),
        labels,
        _provenance(draft),
        tuple(draft.unread_checks),
        tuple(draft.numerical_checks),
        starts=draft.starts,
    )


def _provenance(draft: ModelDraft) -> Provenance:
    items: dict[str, Item] = {**draft.signals, **draft.states, **draft.delays}
    copies = {name: untagged(equation_of(x), keeps_formulas=True) for name, x in items.items()}
    return Provenance(
        draft.tunables.named,
        {name: copy for name, copy in copies.items() if copy.is_tagged},
        {untagged(expr): untagged(expr, keeps_formulas=True) for expr in draft.conditions},
    )
