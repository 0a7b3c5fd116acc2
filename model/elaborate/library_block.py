"""Elaborates a library block: its ports, its parameters, and an instance of its equations."""

from __future__ import annotations

from functools import partial
from typing import Any

from flatloop.model import block as declared
from flatloop.model.block import Block, Port
from flatloop.model.elaborate.library_equations import Element, unit_of
from flatloop.model.elaborate.library_settings import Settings
from flatloop.model.elaborate.ports import BlockSite
from flatloop.model.elaborate.values import each
from flatloop.model.ir.expr import Expr, untagged
from flatloop.model.symbolic import from_sympy

_ROLES: dict[type, Any] = {
    declared.Input: "port",
    declared.Output: "output",
    declared.State: "state",
    declared.Trip: "output",
}


class LibraryBlock:
    def __init__(self, site: BlockSite, kind: type[Block]) -> None:
        self.site, self.draft, self.kind = site, site.draft, kind
        wirable = (
            name
            for name, item in kind.declared.items()
            if isinstance(item, declared.Input) or getattr(item, "can_be_signal", False)
        )
        site.require_ports(wirable)
        self.settings = Settings(site, kind)
        self.ports = {n: x for n, x in self.settings.declared.items() if isinstance(x, Port)}
        self.inputs = {n: p for n, p in self.ports.items() if isinstance(p, declared.Input)}
        self.trips = {n: p for n, p in self.ports.items() if isinstance(p, declared.Trip)}
        if self.trips:  # a trip must watch what a block really gets, however that is wired
            site.reader = "output"

    def declare(self) -> None:
        for name, port in self.ports.items():
            shape = partial(self.settings.port_shape, port)
            self.draft.declare(f"{self.site.name}.{name}", _ROLES.get(type(port), "local"), shape)
        self.draft.trips |= {f"{self.site.name}.{name}": x for name, x in self.trips.items()}
        (self.draft.trip_builders if self.trips else self.draft.builders).append(self.build)

    def build(self) -> None:
        site = self.site
        with self.draft.problems.gather(site.spec.position):
            # A diagram may gain a trip in a later release, and its variants must still load.
            if self.trips:
                site.drop_stale_wires()
            values = {
                name: self.settings.shaped(name, entry)
                for name, entry in self.settings.declared.items()
                if isinstance(entry, declared.Parameter)
            }
            width = self.settings.width()
            for index in range(width[0]) if width else (None,):
                port_solver = Element(site, self.settings, values, index).place()
            for name, port in self.inputs.items():
                signal = f"{site.name}.{name}"
                count = len(self.draft.elements(signal))
                default = None if port.default is None else partial(_filled, port.default, count)
                site.connect(name, signal, unit_of(port), default, port_solver)
            shown = [
                n for n, p in self.ports.items() if isinstance(p, declared.Output | declared.State)
            ]
            site.record(
                self.kind.type_name,
                {name: f"{site.name}.{name}" for name in self.inputs},
                shown,
                block_class=self.kind,
                settings={n: each(untagged, v) for n, v in values.items()} | self.settings.texts,
            )


def _filled(value: float, count: int) -> list[Expr]:
    return [from_sympy(value)] * count
