"""The model while it is being flattened, and how names are looked up in it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from flatloop.model import limits
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.block import Trip
from flatloop.model.elaborate.params import Params
from flatloop.model.elaborate.shapes import Shapes, shape_of_syntax
from flatloop.model.elaborate.timing import Timing
from flatloop.model.elaborate.tunables import Tunables
from flatloop.model.elaborate.values import (
    Shape,
    Value,
    element_names,
    named,
    shape_of,
    within_limits,
)
from flatloop.model.errors import InputError, Position, Problems, suggest
from flatloop.model.ir.claims import Check, NumericalCheck, UnreadCheck
from flatloop.model.ir.expr import PI, TIME, Expr, symbol, symbols_in
from flatloop.model.ir.model import (
    Delay,
    Instance,
    ModelInput,
    ModelOutput,
    ModelState,
    Signal,
    Solver,
)
from flatloop.model.ir.names import with_suffix
from flatloop.model.parse.diagram import ParsedDiagram
from flatloop.model.parse.document import Node, Sequence
from flatloop.model.parse.syntax import Syntax, parse
from flatloop.model.units import SECOND, si_unit

Role = Literal["input", "port", "output", "state", "local"]


@dataclass
class ModelDraft:
    """The part of the model that has been elaborated. Its expressions still carry their units."""

    tunables: Tunables
    problems: Problems = field(default_factory=Problems)
    step: Fraction = Fraction(1)
    shapes: Shapes = field(default_factory=Shapes)
    roles: dict[str, Role] = field(default_factory=dict)  # by whole name, without an index
    broken: set[str] = field(default_factory=set)  # blocks whose error has been noted
    blamed: set[Position] = field(default_factory=set)  # likewise values
    builders: list[Callable[[], None]] = field(default_factory=list)  # to run once sizes are known
    trip_builders: list[Callable[[], None]] = field(default_factory=list)  # these run last
    inputs: list[ModelInput] = field(default_factory=list)
    outputs: list[ModelOutput] = field(default_factory=list)
    signals: dict[str, Signal] = field(default_factory=dict)
    states: dict[str, ModelState] = field(default_factory=dict)
    delays: dict[str, Delay] = field(default_factory=dict)
    solvers: dict[str, Solver] = field(default_factory=dict)
    instances: dict[str, Instance] = field(default_factory=dict)
    measures: dict[str, Expr] = field(default_factory=dict)  # what gives a signal its dimension
    scopes: dict[str, Scope] = field(default_factory=dict)  # by path, each before those inside it
    checks: list[Check] = field(default_factory=list)
    numerical_checks: list[NumericalCheck] = field(default_factory=list)
    unread_checks: list[UnreadCheck] = field(default_factory=list)
    conditions: list[Expr] = field(default_factory=list)  # the expressions of `checks`
    labels: dict[str, str] = field(default_factory=dict)  # see `Model.labels`; by whole name
    trips: dict[str, Trip] = field(default_factory=dict)  # by whole name
    trip_readers: list[str] = field(default_factory=list)  # blocks
    gates: list[Callable[[], None]] = field(default_factory=list)  # `enable`, the innermost first
    jumps: dict[str, Expr] = field(default_factory=dict)  # what a state becomes at each tick
    first_values: dict[str, Expr] = field(default_factory=dict)  # those that read signals
    starts: dict[str, tuple[str, ...]] = field(default_factory=dict)  # see `Model.starts`
    kept_while: dict[str, Expr] = field(default_factory=dict)  # otherwise the state is reset
    slots: dict[str, list[str]] = field(default_factory=dict)  # of a delay that became states
    delay_solvers: dict[str, str] = field(default_factory=dict)  # of delays that may move
    # See `flatten`: each block's solver, and whether its outputs count too; and the answers.
    asked_if_alone: dict[str, tuple[str, bool]] = field(default_factory=dict)
    alone: frozenset[str] = frozenset()
    operations: int = 0

    def declare(self, name: str, role: Role, shape: Shape | Callable[[], Shape]) -> None:
        self.roles[name] = role
        self.shapes.define(name, shape)

    def elements(self, name: str) -> tuple[str, ...]:
        return tuple(element_names(name, self.shapes[name]))

    def derived(self, name: str, suffix: str) -> str:
        """Returns the name for a further value, which is shown under the name that it serves."""
        self.labels[new := with_suffix(name, suffix)] = self.labels.get(name, name)
        return new

    def reads_signals(self, expr: Expr) -> bool:
        return any(name not in self.tunables.parameters for name in symbols_in(expr))

    def all_labels(self) -> dict[str, str]:
        """Adds the label of each element and each param, once their sizes are known."""
        labels = dict(self.labels)
        for name, label in self.labels.items():
            labels.update(
                zip(self.elements(name), element_names(label, self.shapes[name]), strict=True)
            )
        return labels | {
            key: p.name for key, p in self.tunables.parameters.items() if key != p.name
        }

    def symbols(self, name: str) -> Value:
        return named(name, self.shapes[name], symbol)

    def add(self, item: Signal | ModelState | Delay) -> None:
        if isinstance(item, Signal):
            self.signals[item.name], expr = item, item.expr
        elif isinstance(item, ModelState):
            self.states[item.name], expr = item, item.update
        else:
            self.delays[item.name], expr = item, item.source
        self.operations += within_limits(expr).size
        if self.operations > limits.OPERATIONS:
            cause = f"the diagram passes the limit of {limits.OPERATIONS} operations"
            raise InputError(cause, hint="Give shared sub-expressions a name of their own.")


@dataclass
class Scope:
    """One instance of a diagram."""

    draft: ModelDraft
    diagram: ParsedDiagram
    path: str
    params: Params
    timing: Timing
    method: str

    @property
    def prefix(self) -> str:
        return f"{self.path}." if self.path else ""

    def input_name(self, name: str) -> str:
        shared = self.path and name in self.diagram.outputs
        return f"{self.prefix}{name}{'@in' if shared else ''}"

    def output_name(self, name: str) -> str:
        return self.prefix + name if self.path else f"{name}@out"

    def seconds(self, node: Node, what: str) -> Fraction:
        return exact_value(self.params.constants(node, (), si_unit(SECOND), what)[0])


def names_of(node: Node) -> list[str]:
    """Lists the names that a value reads."""
    if isinstance(node, Sequence):
        return [name for item in node.items for name in names_of(item)]
    try:
        trees = [parse(node)]
    except InputError:  # a quantity with spaces in its unit, or a mistake that is reported later
        return []
    for tree in trees:
        trees += tree.children
    return [tree.value for tree in trees if tree.kind == "name"]


class VisibleNames:
    """The names that a wire, an output or a check can read. A check can add `variables`."""

    def __init__(
        self,
        scope: Scope,
        reader: Literal["wire", "output", "check"],
        variables: Mapping[str, Value] | None = None,
    ) -> None:
        self.scope, self.draft, self.reader, self.variables = (
            scope,
            scope.draft,
            reader,
            variables or {},
        )
        self.allows_prev = False

    def signal(self, name: str) -> str | None:
        scope = self.scope
        if name in scope.diagram.inputs:
            return scope.input_name(name)
        if scope.params.has(name):
            return None
        if "." in name:
            return scope.prefix + name if scope.prefix + name in self.draft.roles else None
        if self.reader == "check" and name in scope.diagram.outputs and name != "pi":
            return scope.output_name(name)
        return None

    def reads_signals(self, node: Node) -> bool:
        """Tells whether a value reads time, an input or a block, and so is no value of params."""
        diagram = self.scope.diagram
        return any(
            name == "t" or name in diagram.inputs or name.partition(".")[0] in diagram.blocks
            for name in names_of(node)
            if name not in diagram.params
        )

    def has(self, name: str) -> bool:
        is_value = name in ("t", "pi", *self.variables) or self.scope.params.has(name)
        return is_value or self.signal(name) is not None

    def shape(self, tree: Syntax) -> Shape:
        return shape_of_syntax(tree, self.shape_of_name)

    def shape_of_name(self, name: str) -> Shape:
        if signal := self.signal(name):
            return self.draft.shapes[signal]
        try:
            known = self.scope.params.has(name)
            return shape_of(self.scope.params.value(name, Position(""))) if known else ()
        except InputError:
            return ()

    def value(self, name: str, position: Position) -> Value:
        if name in self.variables:
            return self.variables[name]
        if signal := self.signal(name):
            if self.reader == "wire" and not self.is_wirable(name):
                cause = f"a wire reads a block's outputs and states, and '{name}' is neither"
                raise InputError(cause, position, "Make it an output, or wire what feeds it.")
            return self.draft.symbols(signal)
        if self.scope.params.has(name):
            return self.scope.params.value(name, position)
        if name in ("t", "pi"):
            return TIME if name == "t" else PI
        parts = (self.scope.prefix + name).split(".")
        if any(".".join(parts[:end]) in self.draft.broken for end in range(1, len(parts) + 1)):
            raise InputError.of(())
        raise self.unknown(name, position)

    def is_wirable(self, name: str) -> bool:
        role = self.draft.roles.get(self.scope.prefix + name)
        return "." not in name or (name.count(".") == 1 and role in ("output", "state"))

    def unknown(self, name: str, position: Position) -> InputError:
        scope, block = self.scope, name.partition(".")[0]
        # Suggestions cost time, and nobody reads this far.
        if len(self.draft.problems) + len(self.draft.unread_checks) > 200:
            return InputError(f"unknown name '{name}'", position, "Check its spelling.")
        start = scope.prefix + (f"{block}." if block in scope.diagram.blocks else "")
        inside = [n.removeprefix(scope.prefix) for n in self.draft.roles if n.startswith(start)]
        valid = [n for n in inside if "." in n and scope.prefix + n not in self.draft.labels]
        valid = [n for n in valid if self.reader != "wire" or self.is_wirable(n)]
        if name in scope.diagram.blocks:
            hint = f"Name one of its signals: {', '.join(valid[:20])}."
            return InputError(f"'{name}' is a block, not a signal", position, hint)
        if block not in scope.diagram.blocks:
            valid += [*scope.diagram.inputs, *scope.diagram.params]
            valid += scope.diagram.outputs if self.reader == "check" else ()
        return InputError(f"unknown name '{name}'", position, suggest(name, valid))
