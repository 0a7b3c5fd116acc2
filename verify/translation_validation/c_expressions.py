"""Finds the symbolic value of a parsed C expression."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from pycparser import c_ast

from flatloop.codegen.precision import LARGEST_FLOAT32, to_float32
from flatloop.verify.translation_validation.c_parser import (
    Node,
    TranslationUnit,
    Variable,
    arguments,
    decimal,
    is_written,
    refuse,
    type_name,
    variable,
)
from flatloop.verify.translation_validation.c_values import Value, Values

_TYPES = ("float", "double", "int", "uint32_t", "int64_t", "uint64_t", "bool")
_LIBM = re.compile(r"(a?(sin|cos|tan)|atan2|tanh|exp|log|pow|sqrt|fabs|fmod|floor|ceil)(?P<f>f?)")
_WHOLE = re.compile(r"(0|[1-9]\d{0,19}|0x[0-9a-f]{1,16})(u?)")
_REAL = re.compile(r"((\d+\.\d+|\d+(\.\d+)?e[-+]\d{1,3})|0x1p-?\d\d)(?P<f>f?)")

# The one helper that looks at bits is known by its whole text, and means `isfinite`.
_FINITE_TESTS = {
    "double": """static inline RESULT NAME(double x) {
        union { double real; uint64_t bits; } view;
        view.real = x;
        return sizeof x == sizeof view.bits
            ? (~view.bits & 0x7ff0000000000000u) != 0u : isfinite(x); }""",
    "float": """static inline RESULT NAME(float x) {
        union { float real; uint32_t bits; } view;
        view.real = x;
        return (~view.bits & 0x7f800000u) != 0u; }""",
}


@dataclass
class Slot:
    type: str
    value: Value | None
    guard: Value | None = None  # of the block that declares it


class Evaluator:
    """Evaluates expressions, which change nothing. It follows each call into its helper."""

    def __init__(
        self, unit: TranslationUnit, values: Values, pointers: Mapping[str, list[Variable]]
    ) -> None:
        self.unit, self.values = unit, values
        self.members = {
            f"{pointer}->{member.name}": member
            for pointer, struct in pointers.items()
            for member in struct
        }
        self.scope: dict[str, Slot] = {}
        self.written: dict[str, Value] = {}
        self.guard: Value | None = None
        self.calling: list[str] = []
        self._literals: dict[str, Value] = {}
        self.limits: dict[str, Value] = {}
        self.unread_limits = dict(unit.limits)
        for name, declaration in unit.limits.items():
            self.limits[name] = values.converted(
                self.value(declaration.init), known_type(declaration.type)
            )
        self._finite_tests = {
            (name, c_type)
            for name, function in unit.functions.items()
            for c_type, text in _FINITE_TESTS.items()
            for result in ("bool", "int")  # Release 0.1.0 wrote `int`.
            if name.endswith("_finite")
            and is_written(function, text.replace("RESULT", result).replace("NAME", name))
        }

    def value(self, node: Node) -> Value:
        values, kind = self.values, type(node)
        if kind is c_ast.ID:
            slot = self.scope.get(node.name)
            if slot is not None and slot.value is not None:
                return values.under(self.guard, slot.value)
            if slot is None and node.name in self.unit.fault_codes:
                return values.whole(self.unit.fault_codes[node.name], "int")
            if slot is None and node.name in self.limits:
                self.unread_limits.pop(node.name, None)
                return self.limits[node.name]
            refuse(node, f"'{node.name}' is read before it has a value")
        if kind is c_ast.BinaryOp:
            return values(node.op, self.value(node.left), self.value(node.right))
        if kind is c_ast.Constant:
            if node.value not in self._literals:
                self._literals[node.value] = literal(values, node.value, node)
            return self._literals[node.value]
        if kind is c_ast.FuncCall and isinstance(node.name, c_ast.ID) and node.args:
            return self.call(node)
        if kind is c_ast.UnaryOp and node.op in ("-", "!"):
            return values("negate" if node.op == "-" else "!", self.value(node.expr))
        if kind is c_ast.TernaryOp:
            return values("?", *(self.value(x) for x in (node.cond, node.iftrue, node.iffalse)))
        if kind is c_ast.Cast:
            return values.converted(self.value(node.expr), known_type(node.to_type.type))
        if kind is c_ast.ArrayRef and isinstance(node.name, c_ast.ID):
            return self.value(c_ast.ID(f"{node.name.name}[{decimal(node.subscript)}]", node.coord))
        place, c_type, index = self.place(node)
        whole = self.stored(place, c_type)
        return whole if index is None else values("at", whole, index)

    def stored(self, place: str, c_type: str) -> Value:
        if place in self.written:
            return self.values.under(self.guard, self.written[place])
        return self.values.given(place, c_type)

    def place(self, node: Node) -> tuple[str, str, Value | None]:
        """Returns a member's name and type, and the index if it is an element of a delay line."""
        whole, subscripts = node, list[Node]()
        while isinstance(whole, c_ast.ArrayRef):
            whole, subscripts = whole.name, [whole.subscript, *subscripts]
        name, member = self.member(whole)
        lengths = [length for length in (member.length, member.columns) if length is not None]
        if len(subscripts) != len(lengths):
            refuse(node, "an array is used as a number, or a number as an array")
        if len(subscripts) == 1 and name.startswith("self->"):
            return name, member.type, self.value(node.subscript)
        indexes = [decimal(subscript) for subscript in subscripts]
        if any(index >= length for index, length in zip(indexes, lengths, strict=True)):
            refuse(node, "this index is past the end of its array")
        return name + "".join(f"[{index}]" for index in indexes), member.type, None

    def member(self, node: Node) -> tuple[str, Variable]:
        if isinstance(node, c_ast.StructRef) and isinstance(node.name, c_ast.ID):
            name, slot = (
                f"{node.name.name}{node.type}{node.field.name}",
                self.scope.get(node.name.name),
            )
            if name in self.members and slot and slot.type.endswith("*"):
                return name, self.members[name]
        refuse(node, "flatloop never writes an expression of this kind")

    def call(self, node: Node) -> Value:
        name, given = node.name.name, node.args.exprs
        if name in self.scope or name in self.limits:
            refuse(node, f"'{name}' is not a function")
        if name in self.unit.functions:
            numbers = [self.value(argument) for argument in given]
            if (name, *(self.values.types[n] for n in numbers)) in self._finite_tests:
                return self.values("isfinite", *numbers)
            return self.helper(node, numbers)
        if name == "frexpf" and len(given) == 2 and getattr(given[1], "op", "") == "&":
            number, slot = self.value(given[0]), self.scope.get(getattr(given[1].expr, "name", ""))
            if slot and slot.type == "int" and slot.value is None:
                slot.value = self.values.converted(self.values("exponent", number), "int")
                return self.values("frexpf", number)
        if name != "isfinite" and not _LIBM.fullmatch(name):
            refuse(node, f"generated code never calls '{name}'")
        return self.values(name, *(self.value(argument) for argument in given))

    def helper(self, node: Node, given: list[Value]) -> Value:
        """Evaluates a call of a function of numbers, which has declarations and then one return."""
        function = self.unit.functions[node.name.name]
        names, body = arguments(function), function.body.block_items or [function]
        if len(names) != len(given) or function.decl.name in self.calling:
            refuse(node, "this call does not fit its function")
        if not isinstance(body[-1], c_ast.Return) or body[-1].expr is None:
            refuse(body[-1], "a helper should end by returning a value")
        if any(name.type not in _TYPES or name.length for name in names):
            refuse(function, "a helper takes only numbers")
        outer, self.scope = self.scope, {
            name.name: Slot(name.type, self.values.converted(value, name.type))
            for name, value in zip(names, given, strict=True)
        }  # fmt: skip
        self.calling.append(function.decl.name)
        for declaration in body[:-1]:
            self.declare(declaration)
        result = self.value(body[-1].expr)
        self.calling.pop()
        self.scope = outer
        return self.values.converted(result, known_type(function.decl.type.type))

    def declare(self, node: Node) -> Slot:
        local = variable(node)
        if local.type not in _TYPES or local.length is not None:
            refuse(node, "flatloop never declares a variable of this type")
        if any(local.name in names for names in (self.scope, self.unit.fault_codes, self.limits)):
            refuse(node, f"'{local.name}' is declared twice")
        slot = self.scope[local.name] = Slot(local.type, None, self.guard)
        if node.init is not None:
            slot.value = self.values.converted(self.value(node.init), local.type)
        return slot


def known_type(shape: Node) -> str:
    if (name := type_name(shape)) not in _TYPES:
        refuse(shape, f"flatloop never writes the type '{name}'")
    return name


def literal(values: Values, text: str, node: Node) -> Value:
    if whole := _WHOLE.fullmatch(text):
        return values.whole(int(whole[1], 0), "unsigned" if whole[2] else "int")
    if not (real := _REAL.fullmatch(text)):
        refuse(node, f"flatloop never writes a constant such as {text}")
    if not real["f"]:
        return values.real(float(real[1]) if real[2] else float.fromhex(real[1]), "double")
    exact = Fraction(real[1] if real[2] else float.fromhex(real[1]))
    if exact > LARGEST_FLOAT32:
        refuse(node, "this constant is too large for its type")
    return values.real(float(to_float32(exact)), "float")
