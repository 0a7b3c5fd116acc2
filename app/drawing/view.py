"""The part of a model that is drawn, with the facts that the drawing needs about it."""

from __future__ import annotations

from collections.abc import Iterable, Set
from dataclasses import dataclass

from flatloop.drawing.colours import rate_colours
from flatloop.drawing.sheet import Rate
from flatloop.model.analysis.dependencies import reachable
from flatloop.model.display import show_time
from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.fields import whole_name
from flatloop.model.ir.model import (
    CONTINUOUS,
    EVERY_TICK,
    Clock,
    Delay,
    Instance,
    Model,
    ModelState,
    Signal,
)
from flatloop.model.parse.diagram import BlockSpec, ParsedDiagram


@dataclass
class View:
    model: Model
    written: ParsedDiagram
    root: str = ""  # the sub-diagram that is drawn
    opened: Set[str] = frozenset()
    marked: Set[str] = frozenset()  # the signals along a path that is to stand out
    all_outputs: bool = False

    def __post_init__(self) -> None:
        model, root = self.model, self.root
        self.title = f"{model.name}: {root}" if root else model.name
        self.units = {item.name: item.unit for item in model.inputs}
        self.members: dict[str, list[Signal | ModelState | Delay]] = {}  # by block
        for group in (model.signals, model.states, model.delays):
            for item in group.values():
                self.members.setdefault(item.block, []).append(item)
                self.units[item.name] = item.unit
        self.elements: dict[str, list[str]] = {}  # the scalars of each whole signal
        for name in self.units:
            self.elements.setdefault(whole_name(name), []).append(name)
        for names in self.elements.values():
            names.sort(key=lambda name: (len(name), name))
        self.devices = {item.device for item in model.inputs} | {x.device for x in model.outputs}
        flows = any(state.solver == CONTINUOUS for state in model.states.values())
        self.base_rate: Rate = "continuous" if flows else EVERY_TICK  # for blocks with no period
        self.children: dict[str, list[Instance]] = {}
        for block in model.instances.values():
            self.children.setdefault(block.parent, []).append(block)
        rates = {rate for block in self.children.get("", ()) for rate in self.rates(block)}
        clocks = {rate for rate in rates if isinstance(rate, Clock)}
        self.colours = rate_colours(clocks)  # All drawings of one model share these colours.

    def diagram(self, path: str) -> ParsedDiagram:
        found = self.spec(path).diagram if path else self.written
        assert found is not None
        return found

    def spec(self, block: str) -> BlockSpec:
        parent, _, name = block.rpartition(".")
        return self.diagram(parent).blocks[name]

    def sources(self, name: str) -> list[str]:
        """Returns the scalars that a scalar or vector signal reads."""
        signals = (self.model.signals.get(element) for element in self.elements[name])
        return [s for s in symbols_in(*(x.expr for x in signals if x)) if s in self.units]

    def rates(self, block: Instance) -> set[Rate]:
        if block.is_diagram and (inner := self.children.get(block.name)):
            return {rate for child in inner for rate in self.rates(child)}
        stores = [x for x in self.members.get(block.name, ()) if not isinstance(x, Signal)]
        only_steps = stores and not any(
            isinstance(x, ModelState) and x.solver is not None for x in stores
        )
        is_sampled = block.is_sampled or only_steps or block.name in self.devices
        return {block.clock if is_sampled else self.base_rate}

    def rate(self, block: Instance) -> Rate:
        rates = self.rates(block)
        return rates.pop() if len(rates) == 1 else "mixed"

    def signal_rate(self, name: str) -> Rate:
        """Returns the rate of the block that computes a signal, looking through any ports."""
        model, first = self.model, self.elements[name][0]
        item = model.signals.get(first) or model.states.get(first) or model.delays.get(first)
        if item is None:
            return "continuous"
        block = model.instances.get(item.block)
        is_wire = isinstance(item, Signal) and item.role == "port"
        if block and not block.is_diagram and not is_wire:
            return self.rate(block)
        rates = {self.signal_rate(whole_name(source)) for source in self.sources(name)}
        if len(rates) == 1:
            return rates.pop()
        return item.clock if item.clock in self.colours and item.clock.period > 1 else "continuous"

    def ports_behind(self, elements: Iterable[str], block: Instance) -> set[str]:
        """Returns the block's input ports on which these scalars depend within the tick."""
        ports = {element: port for port, members in block.ports.items() for element in members}

        def sources(element: str) -> list[str]:
            signal = None if element in ports else self.model.signals.get(element)
            return symbols_in(signal.expr) if signal else []

        return {ports[element] for element in reachable(elements, sources) if element in ports}

    def is_wired(self, name: str) -> bool:
        """Returns whether the input of any block reads this signal."""
        ports = (item.expr for item in self.model.signals.values() if item.role == "port")
        return not set(self.elements[name]).isdisjoint(symbols_in(*ports))

    def is_marked(self, name: str) -> bool:
        return not self.marked.isdisjoint(self.elements[name])

    def rate_text(self, rate: Rate) -> str:
        if isinstance(rate, str):
            return "several rates" if rate == "mixed" else rate
        text = f"every {show_time(rate.period * self.model.step)}"
        return f"{text}, from {show_time(rate.offset * self.model.step)}" if rate.offset else text
