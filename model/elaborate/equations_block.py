"""Elaborates a block that the user wrote, which has `type: equations`."""

from __future__ import annotations

from functools import partial

from flatloop.model.elaborate.jumps import start_from_signal
from flatloop.model.elaborate.ports import BlockSite
from flatloop.model.elaborate.scope import VisibleNames, names_of
from flatloop.model.elaborate.values import Value, evaluate, fitted, scalars, shape_of
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.ir.expr import ZERO, Expr, number
from flatloop.model.ir.model import ModelState, Signal
from flatloop.model.parse.document import Node, as_mapping
from flatloop.model.parse.load import check_own_name
from flatloop.model.parse.syntax import Syntax, parse

SECTIONS = ("state", "der", "next", "out")


class NamesInBlock(VisibleNames):
    """A block's equations see its own signals, the diagram's params, and time."""

    def __init__(self, site: BlockSite, own: dict[str, Position]) -> None:
        super().__init__(site.scope, "output")
        self.site, self.own = site, own

    def signal(self, name: str) -> str | None:
        return f"{self.site.name}.{name}" if name in self.own else None

    def value(self, name: str, position: Position) -> Value:
        if name == "dt" and not self.has(name):
            return number(self.draft.step * self.site.timing.clock.period)
        return super().value(name, position)

    def unknown(self, name: str, position: Position) -> InputError:
        hint = suggest(name, [*self.own, *self.variables, *self.scope.diagram.params])
        if VisibleNames(self.scope, "wire").has(name):
            hint = f"Wire it in first, as in `in: {{{name.rpartition('.')[2]}: {name}}}`."
        return InputError(f"unknown name '{name}' in block '{self.site.spec.name}'", position, hint)


class EquationsBlock:
    def __init__(self, site: BlockSite) -> None:
        self.site, self.draft = site, site.draft
        settings = site.spec.settings
        settings.reject_unknown(
            (*SECTIONS, "in", "period"), "an equations block", self.draft.problems
        )
        self.state, self.der, self.next, self.out = (
            as_mapping(settings.get(key), f"'{key}'") for key in SECTIONS
        )
        self.inside = NamesInBlock(site, self.own_names())
        self.initial: dict[str, Value] = {}
        self.starts: dict[str, Syntax] = {}  # initial values that read the block's inputs
        self.trees: dict[str, Syntax] = {}

    def own_names(self) -> dict[str, Position]:
        own: dict[str, Position] = {}
        for section in (self.site.spec.wires, self.state, self.out):
            for name, position in section.key_positions.items():
                check_own_name(name, position)
                if name in own:
                    cause = (
                        f"'{name}' is defined twice in this block, first on line {own[name].line}"
                    )
                    raise InputError(
                        cause, position, "Rename one; a state needs no output to be read."
                    )
                own[name] = position
        return own

    def declare(self) -> None:
        draft, block = self.draft, self.site.name
        for port in self.site.spec.wires.entries:
            draft.declare(f"{block}.{port}", "port", partial(self.site.wire_shape, port))
        for name, node in self.state.entries.items():
            draft.declare(f"{block}.{name}", "state", ())
            with draft.problems.gather(node.position):
                if self.reads_inputs(node):
                    self.starts[name] = tree = parse(node)
                    draft.declare(f"{block}.{name}", "state", partial(self.inside.shape, tree))
                    continue
                value = self.site.scope.params.evaluate(node)
                for item in scalars(value):
                    if None in draft.tunables.samples(item):
                        raise InputError("the initial value is not finite", hint="Give a number.")
                self.initial[name] = value
                draft.declare(f"{block}.{name}", "state", shape_of(value))
        for name, node in self.out.entries.items():
            draft.declare(f"{block}.{name}", "output", ())
            with draft.problems.gather():
                self.trees[name] = tree = parse(node)
                draft.declare(f"{block}.{name}", "output", partial(self.inside.shape, tree))
        draft.builders.append(self.build)

    def reads_inputs(self, node: Node) -> bool:
        """An initial value reads a param rather than an input of the same name."""
        params, ports = self.site.scope.params, self.site.spec.wires.entries
        return any(name in ports and not params.has(name) for name in names_of(node))

    def build(self) -> None:
        site, draft = self.site, self.draft
        port_solver, solver = site.solvers(bool(self.der.entries), bool(self.next.entries))
        ports = {port: f"{site.name}.{port}" for port in site.spec.wires.entries}
        for port, signal in ports.items():
            site.connect(port, signal, solver=port_solver)
        for name, tree in self.trees.items():
            at = self.out.entries[name].position
            with draft.problems.gather(at):
                for element, expr in self.elements(name, evaluate(tree, self.inside)):
                    draft.add(
                        Signal(element, expr, site.name, "output", site.timing.clock, solver, at)
                    )
        for section in (self.der, self.next):
            section.reject_unknown(self.state.entries, "this block's `state`", draft.problems)
        for name in (n for n in self.state.entries if n in self.initial or n in self.starts):
            with draft.problems.gather(self.state.key_positions[name]):
                self.build_state(name)
        site.record("equations", ports, [*self.state.entries, *self.out.entries])

    def elements(self, name: str, value: Value) -> list[tuple[str, Expr]]:
        full = f"{self.site.name}.{name}"
        exprs = fitted(value, self.draft.shapes[full], f"'{name}'")
        return list(zip(self.draft.elements(full), exprs, strict=True))

    def build_state(self, name: str) -> None:
        rate, following = self.der.entries.get(name), self.next.entries.get(name)
        if (node := rate or following) is None:
            cause = f"state '{name}' needs either `der` or `next`"
            raise InputError(cause, hint=f"To keep it constant, write `next: {{{name}: {name}}}`.")
        site, draft = self.site, self.draft
        place = site.name, site.timing.clock, site.timing.solver if rate else None, node.position
        with draft.problems.gather(node.position):
            updates = self.elements(name, evaluate(parse(node), self.inside))
            starts = fitted(self.initial.get(name, ZERO), draft.shapes[f"{site.name}.{name}"], name)
            for (element, update), start in zip(updates, starts, strict=True):
                draft.add(ModelState(element, start, update, *place))
            if name in self.starts:
                for element, value in self.elements(name, evaluate(self.starts[name], self.inside)):
                    start_from_signal(draft, draft.states[element], value)
        if rate and following:
            with draft.problems.gather(following.position):
                draft.jumps.update(self.elements(name, evaluate(parse(following), self.inside)))
