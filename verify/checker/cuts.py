"""A cut replaces signals of a model with free inputs."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from flatloop.model.analysis.dependencies import Item, equation_of, item_of, items_of
from flatloop.model.analysis.inputs import is_restricted
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import ONE, TIME, symbol, symbols_in
from flatloop.model.ir.fields import whole_name
from flatloop.model.ir.model import (
    CONTINUOUS,
    EVERY_TICK,
    Clock,
    Model,
    ModelInput,
    Signal,
)
from flatloop.model.memo import kept_with_first_argument

T = TypeVar("T")


@dataclass(frozen=True)
class Cut:
    """A model in which some signals follow new inputs, as under a diagram's `force`."""

    model: Model
    forced: Mapping[str, str]  # the name of the new input, for each such signal
    drifting: tuple[str, ...] = ()

    def with_drift(self, names: Iterable[str]) -> Cut:
        """Makes these cut signals move between ticks too: each becomes its input times 1 + t."""
        signals, names = dict(self.model.signals), tuple(names)
        if not names:
            return self
        for name in names:
            signals[name] = replace(signals[name], expr=signals[name].expr * (ONE + TIME))
        return Cut(replace(self.model, signals=signals), self.forced, names)

    def input_of(self, name: str) -> str:
        return self.forced.get(name, name)

    def signal_of(self, name: str) -> str:
        """Returns the signal that a new input replaces. Any other name stays as it is."""
        return next((signal for signal, source in self.forced.items() if source == name), name)

    def by_signal(self, values: Mapping[str, T]) -> dict[str, T]:
        return {self.signal_of(name): value for name, value in values.items()}


def ports_of(model: Model, scope: str) -> dict[str, ModelInput]:
    """Returns a sub-diagram's inputs. Its own checks cover every value that these accept."""
    ranges = model.instances[scope].ranges if scope else ()
    return {port.name: port for port in ranges}


def ranges_around(model: Model, scope: str) -> list[ModelInput]:
    """Returns the ranged or typed inputs of a sub-diagram, and of those that it lies in."""
    instance = model.instances[scope] if scope else None
    own = [port for port in instance.ranges if is_restricted(port)] if instance else []
    return own + (ranges_around(model, instance.parent) if instance else [])


def clock_of(model: Model, scope: str) -> Clock:
    return model.instances[scope].clock if scope else EVERY_TICK


def cut(model: Model, scope: str, names: Iterable[str] = ()) -> Cut:
    """Replaces `names`, and the inputs of the sub-diagram `scope`, with free inputs.

    The inputs of the sub-diagram keep their ranges and types.
    """
    return _cut(model, scope, tuple(names))


@kept_with_first_argument
def _top_names(model: Model) -> frozenset[str]:
    return frozenset(re.split(r"[.\[]", n)[0] for n in (*model.instances, *leaves_of(model)))


@kept_with_first_argument
def _cut(model: Model, scope: str, names: tuple[str, ...]) -> Cut:
    ports, taken = ports_of(model, scope), set(_top_names(model))
    inputs, forced, signals = list(model.inputs), dict[str, str](), dict[str, Signal]()
    for name in dict.fromkeys([*names, *ports]):
        if item := item_of(model, name):
            forced[name] = source = unused(f"forced_{identifier(model.label(name))}", taken)
            taken.add(source)
            free = ModelInput(source, None, None, None, item.position, item.unit)
            if port := ports.get(name):
                free = replace(free, low=port.low, high=port.high, is_whole=port.is_whole)
            inputs.append(free)
            signals[name] = Signal(
                name,
                symbol(source),
                item.block,
                "output",
                item.clock,
                item.solver,
                item.position,
                item.unit,
            )
            if isinstance(item, Signal) and item.state:  # other jumps may read it by that name
                signals[item.state] = replace(signals[name], name=item.state, expr=symbol(name))
    if not forced:
        return Cut(model, {})
    changed = replace(
        model,
        inputs=tuple(inputs),
        signals=signals | {n: s for n, s in model.signals.items() if n not in forced},
        states={n: s for n, s in model.states.items() if n not in signals},
        delays={n: d for n, d in model.delays.items() if n not in forced},
    )
    return Cut(changed, forced)


def is_within(block: str, scope: str) -> bool:
    return not scope or f"{block}.".startswith(f"{scope}.")


@kept_with_first_argument
def items_within(model: Model, scope: str) -> tuple[Item, ...]:
    return tuple(item for item in items_of(model).values() if is_within(item.block, scope))


def require_wires(
    model: Model, scope: str, names: Sequence[str], watched: Sequence[str] = ()
) -> None:
    """Raises InputError if cutting one of `names` would sever no wire within `scope`.

    An input needs no cut, since it is free already.
    """
    ports = ports_of(model, scope)
    readers = [item for item in items_within(model, scope) if item.name not in ports]
    read = {whole_name(n) for n in (*watched, *symbols_in(*map(equation_of, readers)))}
    shown = {signal.state: name for name, signal in model.signals.items() if signal.state}
    for reader in readers:  # a jump reads another state as it was before its own jump
        before = (shown.get(name) for name in symbols_in(equation_of(reader)))
        read |= {whole_name(name) for name in before if name and name != reader.name}
    for name in (name for name in names if item_of(model, name) and name not in ports):
        if whole_name(name) not in read:
            source = model.signals[name].expr if name in model.signals else ONE
            hint = "Name a signal that a block reads"
            hint += f", such as {model.show(source)}." if source.op == "symbol" else "."
            raise InputError(
                f"nothing reads '{model.label(name)}', so cutting it severs no wire", hint=hint
            )


def leaves_of(model: Model) -> list[str]:
    return [item.name for item in model.inputs] + [item.symbol for item in model.parameters]


def identifier(name: str) -> str:
    return re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")[:100] or "signal"


def unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def is_continuous(item: Item | None) -> bool:
    return item is not None and item.solver == CONTINUOUS
