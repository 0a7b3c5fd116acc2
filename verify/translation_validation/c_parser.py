"""Parses generated C, and refuses whatever is outside the small subset that flatloop writes."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, NoReturn

from pycparser import c_ast, c_generator, c_parser

from flatloop.model.errors import Position
from flatloop.verify.translation_validation.c_values import TranslationError

Node = Any
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
# Joined lines, trigraphs and stray control characters could make a compiler see other code.
_TRICKS = re.compile(r"\\|\?\?|[\0-\x08\x0b-\x1f\x7f]")
_COLD = "\n#if defined(__GNUC__)\n__attribute__((cold))\n#endif\n"  # a hint, with no meaning
_STANDARD_TYPES = (
    "typedef int uint32_t; typedef int uint64_t; typedef int int64_t; typedef int bool;"
)
_HEADER = re.compile(
    r"(\s*#ifndef (\w+_FLATLOOP_H)\n#define \2\n\s*#include <stdint\.h>\n"
    r'\s*#ifdef __cplusplus\nextern "C" \{\n#endif\n'
    r"\s*#define \w+_PERIOD_SECONDS (?P<period>\S+)\n)"
    r"(?P<code>[^#]*)#ifdef __cplusplus\n\}\n#endif\n\s*#endif\s*"
)
_SOURCE = re.compile(
    r'(\s*#include "(?P<header>\w+\.h)"\n\s*#include <math\.h>\n(?:#include <stdbool\.h>\n)?'
    r"\s*#if defined\(__FAST_MATH__\) \|\| "
    r"\(defined\(__FINITE_MATH_ONLY__\) && __FINITE_MATH_ONLY__\)\n"
    r'#error "[^"\n]*"\n#endif\n)(?P<code>[^#]*)'
)


@dataclass(frozen=True)
class Variable:
    name: str
    type: str  # ends in * for a pointer
    length: int | None = None  # of an array
    columns: int | None = None  # of a matrix, whose `length` counts its rows


@dataclass
class TranslationUnit:
    """A header and its source."""

    period: str
    structs: dict[str, list[Variable]] = field(default_factory=dict)
    fault_codes: dict[str, int] = field(default_factory=dict)
    limits: dict[str, Node] = field(default_factory=dict)  # their declarations
    functions: dict[str, Node] = field(default_factory=dict)


def refuse(node: Node, cause: str) -> NoReturn:
    at = node.coord
    raise TranslationError(cause, Position(at.file, at.line, at.column or 1) if at else None)


def parse_unit(name: str, header: str, source: str) -> TranslationUnit:
    header_parts, source_parts = (
        _parts(_HEADER, header, f"{name}.h"),
        _parts(_SOURCE, source, f"{name}.c"),
    )
    if source_parts["header"] != f"{name}.h":
        raise TranslationError("it includes another header than its own", Position(f"{name}.c"))
    text = ""
    for file, parts in ((f"{name}.h", header_parts), (f"{name}.c", source_parts)):
        first_line = parts[1].count("\n") + 1
        text += f'\n#line {first_line} "{file}"\n{parts["code"]}'
    unit = TranslationUnit(header_parts["period"])
    for item in _parsed(text):
        _declare(unit, item)
    return unit


def constants_in(name: str, header: str) -> set[str]:
    """Returns the text of each declaration of a variable or a constant in a header."""
    items = _parsed(_parts(_HEADER, header, f"{name}.h")["code"])
    return {text_of(item) for item in items if isinstance(item.type, c_ast.TypeDecl)}


def _parsed(text: str) -> list[Node]:
    parser = c_parser.CParser()
    try:
        items: list[Node] = parser.parse(_STANDARD_TYPES + text).ext
    except c_parser.ParseError as error:
        raise TranslationError(f"this is not valid C: {error}") from None
    vars(parser).clear()  # It holds every token in a cycle, which the collector is slow to free.
    return items[_STANDARD_TYPES.count(";") :]


def _parts(form: re.Pattern[str], text: str, file: str) -> re.Match[str]:
    text = text.replace("\r\n", "\n")
    if trick := _TRICKS.search(text):
        line = text.count("\n", 0, trick.start()) + 1
        raise TranslationError(f"flatloop never writes {trick[0]!a}", Position(file, line))
    plain = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    if not plain.isascii():
        raise TranslationError("outside comments, flatloop writes only ASCII", Position(file))
    plain = "\n".join(line.rstrip() for line in plain.split("\n"))
    if not (parts := form.fullmatch(plain.replace(_COLD, "\n" * 4))):
        raise TranslationError("its # lines are not those that flatloop writes", Position(file))
    return parts


def _declare(unit: TranslationUnit, item: Node) -> None:
    if isinstance(item, c_ast.FuncDef) and item.decl.name not in unit.functions:
        unit.functions[item.decl.name] = item
    elif isinstance(item, c_ast.Typedef) and isinstance(item.type.type, c_ast.Struct):
        if not isinstance(item.type, c_ast.TypeDecl) or item.name in unit.structs:
            refuse(item, "this is not a plain struct")
        unit.structs[item.name] = [variable(member) for member in item.type.type.decls or ()]
    elif isinstance(item, c_ast.Decl) and isinstance(item.type, c_ast.Enum) and item.type.values:
        for constant in item.type.values.enumerators:
            _require_new(unit, constant)
            unit.fault_codes[constant.name] = decimal(constant.value or constant)
    elif isinstance(item, c_ast.Decl) and isinstance(item.type, c_ast.TypeDecl):
        number = item.init.expr if isinstance(item.init, c_ast.UnaryOp) else item.init
        is_constant = (item.storage, item.quals) == (["static"], ["const"])
        if not is_constant or not isinstance(number, c_ast.Constant):
            refuse(item, "a variable at file level should be a `static const` number")
        _require_new(unit, item)
        unit.limits[item.name] = item
    elif not (isinstance(item, c_ast.Decl) and isinstance(item.type, c_ast.FuncDecl)):
        refuse(item, "generated code has only structs, constants and functions at file level")


def _require_new(unit: TranslationUnit, constant: Node) -> None:
    if constant.name in unit.fault_codes or constant.name in unit.limits:
        refuse(constant, f"'{constant.name}' is declared twice")


def variable(declaration: Node) -> Variable:
    if not isinstance(declaration, c_ast.Decl) or declaration.storage or declaration.bitsize:
        refuse(declaration, "this is not a plain variable")
    shape = declaration.type
    if isinstance(shape, c_ast.ArrayDecl) and isinstance(row := shape.type, c_ast.ArrayDecl):
        lengths = decimal(shape.dim or shape), decimal(row.dim or row)
        return Variable(declaration.name, type_name(row.type), *lengths)
    if isinstance(shape, c_ast.ArrayDecl):
        return Variable(declaration.name, type_name(shape.type), decimal(shape.dim or shape))
    if isinstance(shape, c_ast.PtrDecl):
        return Variable(declaration.name, f"{type_name(shape.type)}*")
    return Variable(declaration.name, type_name(shape))


def type_name(shape: Node) -> str:
    if not isinstance(shape, c_ast.TypeDecl) or not isinstance(shape.type, c_ast.IdentifierType):
        refuse(shape, "flatloop never writes this type")
    return " ".join(shape.type.names)


def decimal(node: Node) -> int:
    if not isinstance(node, c_ast.Constant) or not re.fullmatch(r"0|[1-9]\d{0,18}", node.value):
        refuse(node, "a whole number should stand here")
    return int(node.value)


def arguments(function: Node) -> list[Variable]:
    listed = function.decl.type.args
    return [variable(argument) for argument in listed.params] if listed else []


def is_written(function: Node, text: str) -> bool:
    """Tells whether the function is the one in `text`, apart from layout."""
    return text_of(function) == text_of(_parsed(text)[-1])


def text_of(node: Node) -> str:
    return str(c_generator.CGenerator().visit(node))
