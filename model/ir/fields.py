"""Puts the scalars of a flat model back together as the vectors and matrices that were written."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, Protocol, TypeVar


class _Named(Protocol):
    @property
    def name(self) -> str: ...


N = TypeVar("N", bound=_Named)
_INDEXES = re.compile(r"(\[\d+\])+$")


def whole_name(element: str) -> str:
    """Returns `P` for `P[0][1]`."""
    return _INDEXES.sub("", element)


def subscripts(shape: Sequence[int]) -> list[str]:
    """Lists what follows the name in each element of this shape, row by row: `[0][0]`, `[0][1]`."""
    return ["".join(f"[{i}]" for i in place) for place in product(*map(range, shape))]


def fields_of(items: Iterable[N]) -> dict[str, list[N]]:
    """Puts `u[0]` and `u[1]` together under `u`, and the elements of a matrix row by row.

    A scalar's field has the scalar's own name. So has each element of an incomplete group.
    """
    groups: dict[str, list[N]] = {}
    for item in items:
        groups.setdefault(whole_name(item.name), []).append(item)
    fields: dict[str, list[N]] = {}
    for name, members in groups.items():
        complete = [name + index for index in subscripts(field_shape(name, members))]
        if [member.name for member in members] == complete:
            fields[name] = members
        else:
            fields.update({member.name: [member] for member in members})
    return fields


def field_shape(name: str, members: Sequence[_Named]) -> tuple[int, ...]:
    """Returns the shape of one entry of `fields_of`, which is () for a scalar."""
    return tuple(int(i) + 1 for i in re.findall(r"\d+", members[-1].name.removeprefix(name)))


def nested(elements: Sequence[Any], shape: Sequence[int]) -> Any:
    """Arranges elements that are listed row by row as tuples of this shape."""
    if not shape:
        return elements[0]
    size = len(elements) // shape[0]
    return tuple(nested(elements[i * size : (i + 1) * size], shape[1:]) for i in range(shape[0]))
