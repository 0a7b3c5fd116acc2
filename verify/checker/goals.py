"""What the checker can be asked to prove: a diagram's own checks, and two that nobody writes."""

from __future__ import annotations

from dataclasses import dataclass, field

from flatloop.model.ir.claims import Check
from flatloop.model.ir.model import Clock, Instance, ModelInput


@dataclass(frozen=True)
class RangeGoal:
    """The parent keeps this input of a sub-diagram within its range."""

    instance: Instance = field(compare=False)
    port: ModelInput


@dataclass(frozen=True)
class DomainGoal:
    """No operation in this signal's statements on this clock leaves its domain."""

    signal: str
    clock: Clock


Goal = Check | RangeGoal | DomainGoal
