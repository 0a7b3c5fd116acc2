"""Finds the ranged params that may change during a run while every proof still holds."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Protocol

from flatloop.model.analysis.dependencies import cone
from flatloop.model.ir.expr import Expr, symbols_in
from flatloop.model.ir.fields import fields_of
from flatloop.model.ir.model import Model
from flatloop.runtime.devices.of_model import devices_of

LiveRanges = Mapping[str, tuple[float, float]]  # in which the operator may tune each scalar param


class CheckResult(Protocol):
    """The part of a verifier's verdict that deployment reads."""

    @property
    def name(self) -> str: ...
    @property
    def verdict(self) -> str: ...
    @property
    def holds_when_retuned(self) -> bool | None: ...
    @property
    def constant_params(self) -> Collection[str]: ...


def live_params(model: Model, verdicts: Iterable[CheckResult]) -> list[str]:
    """Returns the params that may be tuned during a run.

    A param is locked if it configures a device, affects the assumption of a proved check, or was
    taken to be constant by a proof.
    """
    locked = set[str]()
    for device in devices_of(model):
        locked |= _symbols(tuple(model.instances[device.name].settings.values()))
    proved = {verdict.name: verdict for verdict in verdicts if verdict.verdict == "proved"}
    for check in model.checks:
        if check.name in proved:
            locked.update(cone(model, symbols_in(*check.assumptions)))
    for verdict in proved.values():
        if verdict.holds_when_retuned is False:
            named = [x for x in model.parameters if x.name in verdict.constant_params]
            is_clear = named and len(named) == len(verdict.constant_params)
            locked |= {item.symbol for item in (named if is_clear else model.parameters)}
    fields = fields_of(model.parameters).items()
    return [name for name, items in fields if not any(item.symbol in locked for item in items)]


def _symbols(value: Any) -> set[str]:
    if isinstance(value, tuple):
        return set().union(*map(_symbols, value))
    return set(symbols_in(value)) if isinstance(value, Expr) else set()
