"""Parses generated C, runs it on symbols, and compares all that it does with the program.

That covers `init`, each setter and `step`, with the helpers that they call: each assignment, each
test for a fault and its code, the safe outputs, the clocks, the delay lines and what is stored.
It trusts the compiler, libm, and pycparser.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import zip_longest

from flatloop.codegen.precision import DOUBLE, Precision
from flatloop.codegen.targets.c.reserved_names import Symbols
from flatloop.codegen.targets.c.source import Field, c_fields, fault_names
from flatloop.codegen.tick_readings import Reading
from flatloop.model.errors import Position
from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.program import Program
from flatloop.verify.translation_validation.c_parser import (
    Node,
    TranslationUnit,
    Variable,
    arguments,
    constants_in,
    parse_unit,
    refuse,
    text_of,
    type_name,
)
from flatloop.verify.translation_validation.c_specification import Meaning, Places
from flatloop.verify.translation_validation.c_statements import Machine
from flatloop.verify.translation_validation.c_values import Effect, TranslationError, Values

Signature = tuple[str, list[Variable]]


def validate_c(
    files: Mapping[str, str],
    program: Program,
    precision: Precision = DOUBLE,
    readings: Mapping[str, Reading] | None = None,
    original_header: str | None = None,
) -> int:
    """Returns the number of assignments that it compared, or raises TranslationError.

    For files that may have been edited, `original_header` is the header as flatloop writes it.
    """
    with _room_to_parse(), paused_collector():
        unit = parse_unit(program.name, files[f"{program.name}.h"], files[f"{program.name}.c"])
        _compare_names(unit, program, original_header)
        symbols, values = Symbols(program.name), Values()
        structs = _structs(unit, program, precision)
        meaning = Meaning(program, precision, readings or {}, _places(program, structs), values)
        wanted = _functions(program, symbols, meaning)
        for name, function in unit.functions.items():
            if name not in wanted and "static" not in function.decl.storage:
                refuse(function, f"the diagram has no use for a public function '{name}'")
        machine = Machine(unit, values, structs, known=len(values))
        for name, (signature, effect) in wanted.items():
            if name not in unit.functions:
                raise TranslationError(f"'{name}' is missing", Position(f"{program.name}.c"))
            _compare(machine, unit.functions[name], signature, effect)
        for name, declaration in machine.unread_limits.items():
            refuse(declaration, f"the limit '{name}' is never applied")
        return machine.assignments


@contextmanager
def _room_to_parse() -> Iterator[None]:
    """Raises the recursion limit, since the parser takes some ten frames for a pair of brackets."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 10_000))
    try:
        yield
    except RecursionError:
        raise TranslationError("the C is nested more deeply than flatloop writes it") from None
    finally:
        sys.setrecursionlimit(limit)


def _compare_names(unit: TranslationUnit, program: Program, original_header: str | None) -> None:
    """Checks the names of the fault codes and the limits.

    Firmware reads them by name. Also, a system header could redefine a name such as `false`.
    """
    if unit.fault_codes != {name: code for code, name in fault_names(program).items()}:
        raise TranslationError(
            "the fault codes are not the diagram's", Position(f"{program.name}.h")
        )
    if original_header is not None:
        original = constants_in(program.name, original_header)
        for name, declaration in unit.limits.items():
            if text_of(declaration) not in original:
                refuse(declaration, f"the diagram has no limit '{name}' with this value")


def _structs(
    unit: TranslationUnit, program: Program, precision: Precision
) -> dict[str, list[Variable]]:
    """Returns the members behind `in`, `out` and `self`. Those of `self` are known by order."""
    symbols, real, header = Symbols(program.name), precision.c_type, Position(f"{program.name}.h")
    if unit.period != precision.literal(program.step):
        raise TranslationError("the period is not the diagram's step", header)
    found = {}
    for pointer, kind, items in (
        ("in", "inputs", program.inputs),
        ("out", "outputs", program.outputs),
    ):
        found[pointer] = [_declared(field, field.name, real) for field in c_fields(items)]
        name = f"{symbols.prefix}{kind}_t"
        if unit.structs.get(name) != (found[pointer] or [Variable("unused", "char")]):
            raise TranslationError(f"{name} does not hold the diagram's {kind}", header)
    numbers = len(program.parameters) + len(program.setup) + len(program.state_variables)
    shapes: list[tuple[str, int | None]] = [("uint64_t", None), *[(real, None)] * numbers]
    shapes += [(real, delay_line.length) for delay_line in program.delay_lines]
    shapes += [("uint32_t", None)] * (len(program.delay_lines) + len(program.clocks))
    members = found["self"] = unit.structs.get(symbols.instance, [])
    are_distinct = len({member.name for member in members}) == len(members) == len(shapes)
    if [(m.type, m.length) for m in members if m.columns is None] != shapes or not are_distinct:
        raise TranslationError(f"{symbols.instance} does not hold the program's state", header)
    return found


def _declared(field: Field, name: str, real: str) -> Variable:
    return Variable(name, real, *field.shape)


def _places(program: Program, structs: Mapping[str, list[Variable]]) -> Places:
    own = iter(f"self->{member.name}" for member in structs["self"])
    numbers = [parameter.symbol for parameter in program.parameters]
    numbers += [statement.target for statement in program.setup]
    numbers += [stored.name for stored in program.stores]

    def scalars(pointer: str) -> list[str]:
        return [
            f"{pointer}->{member.name}{row}{column}"
            for member in structs[pointer]
            for row in [f"[{i}]" for i in range(member.length or 0)] or [""]
            for column in [f"[{i}]" for i in range(member.columns or 0)] or [""]
        ]

    return Places(
        tick=next(own),
        numbers={name: next(own) for name in numbers},
        oldest={delay_line.name: next(own) for delay_line in program.delay_lines},
        waits={clock: next(own) for clock in program.clocks},
        inputs=scalars("in"),
        outputs=scalars("out"),
    )


def _functions(
    program: Program, symbols: Symbols, meaning: Meaning
) -> dict[str, tuple[Signature, Effect]]:
    prefix, instance = symbols.prefix, Variable("self", f"{symbols.instance}*")
    ports = [Variable("in", f"{prefix}inputs_t*"), Variable("out", f"{prefix}outputs_t*")]
    wanted = {
        f"{prefix}init": (("void", [instance]), meaning.init()),
        f"{prefix}step": (("int", [instance, *ports]), meaning.step()),
    }
    for field in c_fields(program.parameters, in_struct=False):
        signature = "int", [instance, _declared(field, "value", meaning.real)]
        effect = meaning.setter(field.items, [name for name, _ in field.elements("value")])
        wanted[f"{prefix}set_{field.name}"] = signature, effect
    return wanted


def _compare(machine: Machine, function: Node, signature: Signature, wanted: Effect) -> None:
    name = function.decl.name
    if (type_name(function.decl.type.type), arguments(function)) != signature:
        refuse(function, f"'{name}' does not have the documented signature")
    found = machine.run(function)
    same_outputs: set[tuple[int, int]] = set()  # exits share them, so each pair is compared once
    for ours, theirs, node in zip_longest(wanted.exits, found.exits, machine.exit_nodes):
        if theirs is None:
            refuse(function, f"'{name}' lacks a test for a fault or a range")
        if ours is None or (ours.guard, ours.condition) != (theirs.guard, theirs.condition):
            refuse(node, "the proved program has another test here")
        if ours.result != theirs.result:
            refuse(node, "this returns the wrong code")
        pair = id(ours.outputs), id(theirs.outputs)
        if pair not in same_outputs and ours.outputs != theirs.outputs:
            refuse(node, "this does not give each output its safe value")
        same_outputs.add(pair)
    for place in {**wanted.written, **found.written}:
        if place not in found.written:
            refuse(function, f"'{name}' never assigns {place}")
        if found.written[place] != wanted.written.get(place):
            refuse(machine.writers[place], f"{place} is not what the proved program has")
    if found.result != wanted.result:
        refuse(function, f"'{name}' ends with the wrong result")
