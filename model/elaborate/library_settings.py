"""The values of a library block's parameters, and the sizes that follow from them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from flatloop.model import block as declarations
from flatloop.model import limits
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.block import Block, Declared, Input, Parameter, Port, Setting
from flatloop.model.elaborate.dimensions import dimension_of, tagged
from flatloop.model.elaborate.ports import BlockSite
from flatloop.model.elaborate.scope import VisibleNames
from flatloop.model.elaborate.values import Shape, Value, describe, each, scalars, shape_of
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.ir.expr import ZERO, Expr, untagged
from flatloop.model.ir.notation import show_number
from flatloop.model.parse.document import Node, Scalar, as_choice, as_text
from flatloop.model.parse.yaml_reader import from_python
from flatloop.model.units import parse_unit, require_fit


def _as_given(site: BlockSite, kind: type[Block]) -> dict[str, Declared | None]:
    """Moves each parameter that reads a signal among the site's wires."""
    found: dict[str, Declared | None] = dict(kind.declared)
    params, like = site.scope.params, site.spec.settings.get("like")
    for name, entry in kind.declared.items():
        wires, node = site.spec.wires, site.spec.settings.get(name)
        if isinstance(entry, Input) and entry.optional and not wires.get(name):
            found[name] = None
        if not isinstance(entry, Parameter):
            continue
        if entry.can_be_signal and node and name in wires.entries:
            cause = f"'{name}' is given twice: as a parameter, and under `in`"
            raise InputError(cause, node.position, "Remove one of them.")
        if entry.can_be_signal and node and (wire := _wire_for(site, node)):
            places = wires.key_positions | {name: site.spec.settings.key_positions[name]}
            wires = replace(wires, entries=wires.entries | {name: wire}, key_positions=places)
            site.spec = replace(site.spec, wires=wires)
        in_group = (
            entry.from_like and isinstance(like, Scalar) and params.has(f"{like.text}.{name}")
        )
        if entry.can_be_signal and name in wires.entries:
            found[name] = Input(entry.description, entry.unit)
        elif entry.optional and not (
            node or in_group or site.draft.tunables.frees(f"{site.name}.{name}")
        ):
            found[name] = None
    return found


def _wire_for(site: BlockSite, node: Node) -> Node | None:
    """A value may also be the name of one of the block's own ports, as in `initial: u`."""
    visible = VisibleNames(site.scope, "wire")
    if visible.reads_signals(node):
        return node
    is_port = isinstance(node, Scalar) and not visible.has(node.text)
    return site.spec.wires.get(node.text) if isinstance(node, Scalar) and is_port else None


class Settings:
    def __init__(self, site: BlockSite, kind: type[Block]) -> None:
        self.site, self.kind = site, kind
        self.values: dict[str, Value] = {}
        self.texts: dict[str, str] = {}
        self.positions: dict[str, Position] = {}
        # An optional entry that was left out is None here, and a wired parameter is a port.
        self.declared = _as_given(site, kind)
        declared = {n: d for n, d in self.declared.items() if d and not isinstance(d, Port)}
        problems = site.draft.problems
        what = f"a block of type '{kind.type_name}'"
        keys = [name for name, entry in kind.declared.items() if not isinstance(entry, Port)]
        site.spec.settings.reject_unknown([*keys, "like", "in", "period"], what, problems)
        group = self.group()
        for name, entry in declared.items():
            node = site.spec.settings.get(name)
            self.positions[name] = node.position if node else site.spec.position
            with problems.gather(self.positions[name]):
                if isinstance(entry, Setting):
                    self.texts[name] = self.text(name, entry, node)
                elif isinstance(entry, Parameter):
                    self.values[name] = self.value(name, entry, node, group)
        if len(self.values) + len(self.texts) < len(declared):
            raise InputError.of(())
        self.values = kind._tidied(self.values, self.texts)
        ports = [entry for entry in kind.declared.values() if isinstance(entry, Port)]
        self.is_elementwise = all(port.size is None for port in ports)

    def group(self) -> str | None:
        if (node := self.site.spec.settings.get("like")) is None:
            return None
        params, name = self.site.scope.params, as_text(node, "'like'")
        if not params.members(name):
            groups = [n.rpartition(".")[0] for n in params.diagram.params if "." in n]
            cause = f"there is no group of params '{name}'"
            raise InputError(cause, node.position, suggest(name, groups))
        return name

    def missing(self, name: str, entry: Parameter | Setting) -> InputError:
        cause = f"block '{self.site.spec.name}' needs the parameter '{name}'"
        return InputError(cause, hint=f"Add `{name}: ...` ({entry.description}).")

    def text(self, name: str, entry: Setting, node: Node | None) -> str:
        if node is not None:
            what = f"'{name}'"
            return as_choice(node, what, entry.choices) if entry.choices else as_text(node, what)
        if entry.default is None:
            raise self.missing(name, entry)
        return entry.default

    def value(self, name: str, entry: Parameter, node: Node | None, group: str | None) -> Value:
        params, tunables = self.site.scope.params, self.site.draft.tunables
        if node is not None:
            value = params.evaluate(node)
            if isinstance(node, Scalar) and params.has(node.text):
                self.positions[name] = params.origin(node.text)
        elif group and entry.from_like and params.has(member := f"{group}.{name}"):
            self.positions[name] = params.origin(member)
            value = params.value(member, self.positions[name])
        elif entry.default is not None or entry.optional:  # a sweep may give an optional one
            value = params.evaluate(from_python(entry.default or 0, self.positions[name]))
        else:
            raise self.missing(name, entry)
        try:
            value = tunables.free(f"{self.site.name}.{name}", value, self.positions[name])
            for item in scalars(value):
                self.check(item, entry, f"'{self.site.spec.name}.{name}'")
        except InputError as error:
            blamed, position = self.site.draft.blamed, self.positions[name]
            is_new = position not in blamed  # one wrong value can reach many blocks
            blamed.add(position)
            raise (error.at(position) if is_new else InputError.of(())) from None
        if entry.fixed:
            return each(untagged, value)
        dimension = parse_unit(entry.unit).dimension if entry.unit else None
        value = each(lambda x: x if x.op == "unit" else tagged(x, dimension), value)
        value = tunables.traced(f"{self.site.name}.{name}", value, self.positions[name], False)
        return each(partial(untagged, keeps_formulas=True), value) if entry.unit else value

    def check(self, item: Expr, entry: Parameter, what: str) -> None:
        tunables = self.site.draft.tunables
        if entry.unit:
            require_fit(dimension_of(item, {}), parse_unit(entry.unit).dimension, what)
        if entry.fixed or entry.whole:
            tunables.constant(item, what)
        for sample in tunables.samples(item):
            if sample is None:
                raise InputError(f"{what} is not a finite number", hint="Check its divisions.")
            needs = (
                (entry.whole and sample.denominator != 1, "a whole number"),
                (entry.above is not None and sample <= entry.above, f"above {entry.above}"),
                (
                    entry.at_least is not None and sample < entry.at_least,
                    f"at least {entry.at_least}",
                ),
                (entry.at_most is not None and sample > entry.at_most, f"at most {entry.at_most}"),
            )
            for fails, need in needs:
                if fails:
                    cause = f"{what} must be {need}, but can be {show_number(sample)}"
                    raise InputError(cause, hint="Change its value or its range.")

    def sizes(self) -> dict[str, int]:
        """Takes each named size from a parameter that is a list, or else from a wire, or else 1."""
        known: dict[str, int] = {}
        wanted: list[declarations.Size] = []
        for name, entry in self.declared.items():
            if isinstance(entry, Parameter):
                value = self.values[name]
                wanted += entry.shape
                if entry.whole and isinstance(value, Expr):
                    known[name] = int(exact_value(untagged(value)))
                if len(shape := shape_of(value)) == len(entry.shape):
                    pairs = zip(entry.shape, shape, strict=True)
                    known = {s: n for s, n in pairs if isinstance(s, str)} | known
        for name, entry in self.declared.items():
            wired = self.site.wire_shape(name)
            if wired and isinstance(entry, declarations.Input) and isinstance(entry.size, str):
                known.setdefault(entry.size, wired[0])
            if isinstance(entry, Port) and entry.size is not None:
                wanted.append(entry.size)
        known = {size: 1 for size in wanted if isinstance(size, str)} | known
        return known | self.kind.sizes(known)

    def lengths(self, sizes: tuple[declarations.Size, ...]) -> Shape:
        known = self.sizes() if sizes else {}
        return tuple(known[size] if isinstance(size, str) else size for size in sizes)

    def width(self) -> Shape:
        """Returns the shape of every port of a block that works element by element."""
        if not self.is_elementwise:
            return ()
        shapes = [self.site.wire_shape(port) for port in self.site.wires]
        for name, entry in self.declared.items():
            if isinstance(entry, Parameter) and not entry.shape:
                shapes.append(shape_of(self.values[name]))
        return max(shapes, default=())[:1]

    def port_shape(self, port: Port) -> Shape:
        if port.size is None:
            return self.width()
        shape = self.lengths((port.size,))
        return () if shape == (1,) else (min(shape[0], limits.SCALARS + 1),)

    def shaped(self, name: str, entry: Parameter) -> Value:
        """Returns the value in its declared shape. A scalar fills a list, and 0 fills a matrix."""
        value = self.values[name]
        found, wanted = shape_of(value), self.lengths(entry.shape) or self.width()
        if isinstance(value, Expr) and (
            wanted == (1, 1) or len(wanted) < 2 or untagged(value) is ZERO
        ):
            for length in reversed(wanted):
                value = (value,) * length
        elif found != wanted:
            cause = (
                f"'{self.site.spec.name}.{name}' must be {describe(wanted)}, not {describe(found)}"
            )
            raise InputError(cause, self.positions[name], "Match it to the block's other sizes.")
        return value
