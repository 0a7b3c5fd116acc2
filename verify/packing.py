"""Turns values into bytes and back, for another process or for the cache.

An unrolled expression is far deeper than `pickle` can recurse, so its nodes go into a table.
"""

from __future__ import annotations

import io
import pickle
from typing import Any

from flatloop.model.ir.expr import Expr, node, nodes_under


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.indexes: dict[Expr, int] = {}
        self.rows: list[tuple[Any, ...]] = []

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, Expr):
            return None
        for expr in nodes_under([value], self.indexes):
            formula = self.persistent_id(expr.formula)
            if expr not in self.indexes:  # a formula may have brought it along
                self.indexes[expr] = len(self.rows)
                self.rows.append(
                    (expr.op, [self.indexes[x] for x in expr.args], expr.value, formula)
                )
        return self.indexes[value]


class _Unpacker(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, rows: list[tuple[Any, ...]]) -> None:
        super().__init__(file)
        self.nodes = nodes = list[Expr]()
        for op, args, value, formula in rows:
            tag = None if formula is None else nodes[formula]
            nodes.append(node(op, tuple([nodes[index] for index in args]), value, tag))

    def persistent_load(self, index: int) -> Expr:
        return self.nodes[index]


def packed(value: object) -> bytes:
    packer = _Packer(file := io.BytesIO())
    packer.dump(value)
    return pickle.dumps((packer.rows, file.getvalue()), pickle.HIGHEST_PROTOCOL)


def unpacked(data: bytes) -> Any:
    rows, body = pickle.loads(data)
    return _Unpacker(io.BytesIO(body), rows).load()
