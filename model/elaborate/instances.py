"""Makes an instance of each block of a diagram, and of each block in its sub-diagrams."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from flatloop.model.block import Block, Parameter, Setting
from flatloop.model.display import show_time
from flatloop.model.elaborate.enable import apply_enable
from flatloop.model.elaborate.equations_block import EquationsBlock
from flatloop.model.elaborate.interface import declare_outputs, input_shape, read_input
from flatloop.model.elaborate.params import Binding, Params
from flatloop.model.elaborate.ports import BlockSite
from flatloop.model.elaborate.scope import ModelDraft, Scope
from flatloop.model.errors import InputError, suggest
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.model import ModelInput
from flatloop.model.parse.diagram import BlockSpec, ParsedDiagram
from flatloop.model.parse.document import Mapping as MappingNode
from flatloop.model.parse.document import Node, Scalar, as_choice, as_mapping, as_text, without
from flatloop.model.parse.lint import note_lost_unit
from flatloop.model.parse.load import BLOCK_SETTINGS

BlockTypes = Callable[[], Mapping[str, type[Block]]]  # called late, as the library imports sympy
SOLVERS = ("rk4", "euler")


def solver_of(diagram: ParsedDiagram, inherited: str) -> str:
    node = diagram.document.get("solver")
    return as_choice(node, "'solver'", SOLVERS) if node else inherited


class Elaborator:
    def __init__(
        self, draft: ModelDraft, block_types: BlockTypes, overrides: Mapping[str, Node]
    ) -> None:
        self.draft, self.block_types = draft, block_types
        self.overrides: dict[str, dict[str, Node]] = {}  # by each path that leads to the name
        self.add_overrides(overrides, "")

    def add_overrides(self, overrides: Mapping[str, Node], prefix: str) -> None:
        """An earlier override stays, so options outrank files, and a diagram its sub-diagrams."""
        for name, node in overrides.items():
            parts = (prefix + name).split(".")
            for cut in range(len(parts)):
                below = self.overrides.setdefault(".".join(parts[:cut]), {})
                below.setdefault(".".join(parts[cut:]), node)

    def params(self, diagram: ParsedDiagram, path: str, bindings: dict[str, Binding]) -> Params:
        """Evaluates a diagram's params, with the overrides that are meant for them."""
        draft, prefix = self.draft, f"{path}." if path else ""
        draft.problems.adopt(diagram.problems, diagram.warnings)
        from_files = as_mapping(diagram.document.get(BLOCK_SETTINGS), BLOCK_SETTINGS)
        self.add_overrides(from_files.entries, prefix)
        for name, node in self.overrides.get(path, {}).items():
            if name in diagram.params:
                bound = bindings.get(name)
                bindings[name] = replace(bound, node=node) if bound else Binding(node, None, True)
            elif "." not in name or name.partition(".")[0] not in diagram.blocks:
                cause = f"there is no param or block parameter '{prefix}{name}'"
                valid = [
                    *diagram.params,
                    *(
                        f"{block}.{name.partition('.')[2]}"
                        for block in diagram.blocks
                        if "." in name
                    ),
                ]
                draft.problems.add(cause, node.position, suggest(name, valid))
        params = Params(diagram, prefix, bindings, draft.tunables, draft.problems)
        for name, entry in diagram.params.items():
            with draft.problems.gather():
                params.value(name, entry.position)
        return params

    def place(self, scope: Scope) -> None:
        self.draft.scopes[scope.path] = scope
        for name in sorted(scope.diagram.blocks):
            self.draft.broken.add(scope.prefix + name)
            with self.draft.problems.gather(scope.diagram.blocks[name].position):
                self.place_block(scope, scope.diagram.blocks[name])
                self.draft.broken.discard(scope.prefix + name)
        declare_outputs(scope)

    def place_block(self, scope: Scope, spec: BlockSpec) -> None:
        if spec.is_broken:
            raise InputError.of(())
        given = dict(self.overrides.get(scope.prefix + spec.name, {}))
        spec = replace(
            spec, period=given.pop("period", spec.period), offset=given.pop("offset", spec.offset)
        )
        method = solver_of(spec.diagram, scope.method) if spec.diagram else scope.method
        enable = None
        if "enable" in spec.settings.entries and not self.has_own_enable(spec):
            enable = spec.settings.get("enable")
            spec = replace(spec, settings=without(spec.settings, "enable"))
        if spec.diagram:
            self.place_diagram(BlockSite(scope, spec, method), spec.diagram)
        else:
            self.place_equations(scope, spec, given)
        if enable:
            self.draft.gates.append(partial(apply_enable, BlockSite(scope, spec, method), enable))

    def has_own_enable(self, spec: BlockSpec) -> bool:
        """Diagrams and plug-ins had params of this name before it became a key."""
        if spec.diagram:
            return any(name.partition(".")[0] == "enable" for name in spec.diagram.params)
        name = as_text(spec.type, "'type'") if spec.type else "equations"
        kind = None if name == "equations" else self.block_types().get(name)
        return isinstance(kind and kind.declared.get("enable"), Parameter | Setting)

    def place_equations(self, scope: Scope, spec: BlockSpec, given: dict[str, Node]) -> None:
        assert spec.type is not None
        for name, node in given.items():
            note_lost_unit(spec.settings.get(name), node, self.draft.problems)
        places = {name: node.position for name, node in given.items()}
        settings = spec.settings
        settings = MappingNode(
            settings.entries | given, settings.key_positions | places, spec.position
        )
        site = BlockSite(scope, replace(spec, settings=settings), scope.method)
        if (kind := as_text(spec.type, "'type'")) == "equations":
            EquationsBlock(site).declare()
        elif kind in self.block_types():
            from flatloop.model.elaborate.library_block import LibraryBlock

            LibraryBlock(site, self.block_types()[kind]).declare()
        elif kind == "state_machine":  # a plug-in that had this name first keeps it
            from flatloop.model.elaborate.state_machine import StateMachine

            StateMachine(site).declare()
        else:
            hint = suggest(kind, ["equations", "state_machine", *self.block_types()])
            raise InputError(f"there is no block type '{kind}'", spec.type.position, hint)

    def place_diagram(self, site: BlockSite, diagram: ParsedDiagram) -> None:
        draft, bindings = self.draft, dict[str, Binding]()
        for name, node in site.spec.settings.entries.items():
            with draft.problems.gather(site.spec.settings.key_positions[name]):
                _bind(name, node, diagram, site.scope.params, bindings)
        params = self.params(diagram, site.name, bindings)
        method = site.method if site.timing.holds_inputs else site.scope.method
        scope = Scope(draft, diagram, site.name, params, site.timing, method)
        site.require_ports(diagram.inputs)
        for name, entry in diagram.inputs.items():
            shape = input_shape(scope, entry)
            if name in diagram.outputs:
                draft.labels[scope.input_name(name)] = scope.prefix + name
            draft.declare(scope.input_name(name), "port", shape or partial(site.wire_shape, name))
        draft.builders.append(partial(_connect_diagram, site, scope))
        self.place(scope)
        draft.builders.append(partial(_note_other_step, site, scope))


def _bind(
    name: str, node: Node, diagram: ParsedDiagram, outer: Params, into: dict[str, Binding]
) -> None:
    """A key of a `use` block sets one param, or a group from a mapping or from another group."""
    members = [n.removeprefix(f"{name}.") for n in diagram.params if n.startswith(f"{name}.")]
    if name in diagram.params:
        into[name] = Binding(node, outer, keeps_range=False)
    elif not members:
        valid = [*diagram.params, *(n.partition(".")[0] for n in diagram.params), "in", "period"]
        raise InputError(f"'{diagram.name}' has no param '{name}'", hint=suggest(name, valid))
    elif isinstance(node, MappingNode):
        for member, value in node.entries.items():
            _bind(f"{name}.{member}", value, diagram, outer, into)
    else:
        group = as_text(node, f"the group '{name}'")
        if missing := [member for member in members if not outer.has(f"{group}.{member}")]:
            cause = f"'{diagram.name}' needs '{name}.{missing[0]}', which '{group}' does not have"
            raise InputError(cause, node.position, "Pass a group of params with the same members.")
        for member in members:
            source = outer.diagram.params[f"{group}.{member}"].keys.get("value") or node
            value = Scalar(f"{group}.{member}", replace(source.position, source_line=""))
            into[f"{name}.{member}"] = Binding(value, outer, keeps_range=False)


def _connect_diagram(site: BlockSite, scope: Scope) -> None:
    ranges: list[ModelInput] = []
    ports = {name: scope.input_name(name) for name in scope.diagram.inputs}
    for name, entry in scope.diagram.inputs.items():
        with site.draft.problems.gather(entry.position):
            inputs = read_input(scope, entry, site.draft.shapes[ports[name]])
            ranges += inputs
            defaults: list[Expr] = [item.default for item in inputs if item.default]
            default = defaults.copy if defaults else None
            site.connect(name, ports[name], inputs[0].unit, default, site.timing.port_solver)
    diagram = scope.diagram
    site.record(diagram.name, ports, diagram.outputs, is_diagram=True, ranges=tuple(ranges))


def _note_other_step(site: BlockSite, scope: Scope) -> None:
    """A `next` that was written for 10 ms means something else when it runs every 1 ms."""
    draft, node = site.draft, scope.diagram.document.get("step")
    if node is None or site.spec.period:
        return
    with suppress(InputError):
        own, actual = scope.seconds(node, "the step"), draft.step * site.timing.clock.period
        states = draft.states.values() if own != actual else ()
        discrete = (s for s in states if s.solver is None and s.clock == site.timing.clock)
        if any(state.name.startswith(scope.prefix) for state in discrete):
            cause = (
                f"'{scope.diagram.name}' has discrete states and a step of {show_time(own)}, "
                f"but here it runs every {show_time(actual)}"
            )
            draft.problems.warn(cause, site.spec.position, "Give this block the `period` you mean.")
