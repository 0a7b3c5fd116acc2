"""Symbolic values of C.

Two values are equal only if they are the same operations, in the same order and types, on the same
inputs. No rule of algebra is used, so rounding cannot tell equal values apart.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from flatloop.model.errors import Position, Problem

Value = int
_RANKS = {"bool": -1, "int": 0, "unsigned": 1, "uint32_t": 2, "int64_t": 3, "uint64_t": 4}
_RANKS |= {"float": 5, "double": 6}
_GIVE_TRUTH = frozenset(("<", "<=", ">", ">=", "==", "!=", "&&", "||", "!", "isfinite"))
_COUNTERS = ("uint32_t", "uint64_t")


class TranslationError(Exception):
    """Generated code is not the program that was proved."""

    def __init__(self, cause: str, position: Position | None = None) -> None:
        super().__init__(Problem(cause, position).render())
        self.cause, self.position = cause, position


class Values:
    def __init__(self) -> None:
        self._numbers: dict[tuple[object, ...], Value] = {}
        self.shapes: list[tuple[object, ...]] = []
        self.types: list[str] = []

    def __len__(self) -> int:
        return len(self.shapes)

    def _number(self, shape: tuple[object, ...], c_type: str) -> Value:
        number = self._numbers.setdefault(shape, len(self.shapes))
        if number == len(self.shapes):
            self.shapes.append(shape)
            self.types.append(c_type)
        return number

    def given(self, name: str, c_type: str) -> Value:
        """Returns what an argument or a member held when the function was called."""
        return self._number(("given", name, c_type), c_type)

    def real(self, number: float, c_type: str) -> Value:
        return self._number(("real", number.hex(), c_type), c_type)

    def whole(self, number: int, c_type: str = "unsigned") -> Value:
        return self._number(("whole", number, c_type), c_type)

    def __call__(self, op: str, *args: Value) -> Value:
        if (known := self._numbers.get((op, *args))) is not None:
            return known
        if op in _GIVE_TRUTH:
            return self._number((op, *args), "int")
        if op == "negate" and (shape := self.shapes[args[0]])[0] == "real":
            return self.real(-float.fromhex(str(shape[1])), self.types[args[0]])
        operands = args[1:] if op == "?" else args[:1] if op in ("at", "with", "<<", ">>") else args
        widest = max((self.types[operand] for operand in operands), key=_RANKS.__getitem__)
        return self._number((op, *args), widest)

    def converted(self, value: Value, c_type: str, is_stored: bool = False) -> Value:
        """Converts a value as a cast does. A stored count that fits stays as it is."""
        kind, number, *_ = self.shapes[value]
        is_small_count = kind == "whole" and c_type in _COUNTERS and number in range(2**32)
        if self.types[value] == c_type or (is_small_count and is_stored):
            return value
        if c_type == "bool" and kind in _GIVE_TRUTH and kind != "isfinite":  # it is 0 or 1
            return value
        return self._number(("as", value, c_type), c_type)

    def under(self, guard: Value | None, value: Value) -> Value:
        """Returns what `value` comes to where `guard` is known to hold."""
        shape = self.shapes[value]
        while shape[0] == "?" and shape[1] == guard and isinstance(shape[2], int):
            value, shape = shape[2], self.shapes[shape[2]]
        return value


@dataclass(frozen=True)
class Exit:
    """An early return, taken if `guard` and `condition` hold and no earlier one was taken."""

    guard: Value | None
    condition: Value
    result: Value
    outputs: dict[str, Value]


@dataclass
class Effect:
    """All that a function does. It writes nothing before its last early return."""

    exits: list[Exit] = field(default_factory=list)
    written: dict[str, Value] = field(default_factory=dict)  # by `self->x` or `out->y[1]`
    result: Value | None = None
