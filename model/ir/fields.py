"""Puts the scalars of a flat model back together as the vectors that the user wrote."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Protocol, TypeVar


class _Named(Protocol):
    @property
    def name(self) -> str: ...


N = TypeVar("N", bound=_Named)


def fields_of(items: Iterable[N]) -> dict[str, list[N]]:
    """Puts `u[0]` and `u[1]` together under `u`. A scalar's field has the scalar's own name."""
    items = list(items)
    groups: dict[str, list[N]] = {}
    for item in items:
        groups.setdefault(re.sub(r"\[\d+\]$", "", item.name), []).append(item)
    fields: dict[str, list[N]] = {}
    for name, members in groups.items():
        if [member.name for member in members] == [f"{name}[{i}]" for i in range(len(members))]:
            fields[name] = members
        else:
            fields.update({member.name: [member] for member in members})
    return fields
