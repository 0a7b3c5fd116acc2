"""Prints a program as C99 that needs only libm, and has no heap and no global variables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from flatloop.codegen.precision import DOUBLE, Precision
from flatloop.codegen.targets.c.limit_constants import LimitConstants
from flatloop.codegen.targets.c.line_wrapping import is_long, wrapped
from flatloop.codegen.targets.c.reserved_names import (
    SIGNIFICANT,
    Symbols,
    is_in_math_h,
    is_reserved_in_c,
)
from flatloop.codegen.targets.identifiers import Identifiers, spelled
from flatloop.codegen.targets.listing import (
    clock_groups,
    clock_label,
    names_read,
    names_read_at_start,
)
from flatloop.codegen.targets.printer import CodePrinter, render
from flatloop.codegen.tick_readings import Phase, Quotient, Reading, Remainder, Since, TunedPhase
from flatloop.model.display import show_time
from flatloop.model.ir.expr import Expr, node, symbol, walk
from flatloop.model.ir.fields import field_shape, fields_of, subscripts
from flatloop.model.ir.model import EVERY_TICK, Clock, ModelInput, Tunable
from flatloop.model.ir.notation import Printed
from flatloop.model.ir.operator_columns import ATOM, UNARY, Cost, Spelling
from flatloop.model.ir.operators import COMPARISONS, OPERATORS
from flatloop.model.ir.program import TICK, Assign, DelayLine, Program, StateVariable
from flatloop.model.ir.provenance import Provenance

HELPERS = {op: entry.c.helper for op, entry in OPERATORS.items() if entry.c.helper}
_OWN = "inputs_t outputs_t init start derive step fault finite turns increment"


def in_c(text: str, prefix: str, precision: Precision) -> str:
    """Fills in the placeholders of C text from the operator table."""
    text = text.replace("{p}", prefix).replace("{real}", precision.c_type)
    return text.replace("{f}", precision.suffix)


def helper_functions(ops: Iterable[str], prefix: str, precision: Precision) -> str:
    """Returns the C definitions of those of the operators that libm does not have."""
    used = set(ops)
    helpers = {op: helper for op, helper in HELPERS.items() if op in used}
    return in_c(render("c/operators.c.j2", helpers=helpers), prefix, precision)


@dataclass(frozen=True)
class Field:
    """A member of the inputs or outputs struct, or a setter: a scalar, a vector or a matrix."""

    name: str
    items: list[Any]
    shape: tuple[int, ...]

    @property
    def is_vector(self) -> bool:
        return bool(self.shape)

    @property
    def declarator(self) -> str:
        return self.name + "".join(f"[{length}]" for length in self.shape)

    def elements(self, name: str | None = None) -> list[tuple[str, Any]]:
        names = ((name or self.name) + index for index in subscripts(self.shape))
        return list(zip(names, self.items, strict=True))


def c_fields(items: Iterable[Any], in_struct: bool = True) -> list[Field]:
    groups = fields_of(items)
    names = Identifiers(is_reserved_in_c if in_struct else lambda _: False)
    names.prefer(list(groups))
    fields = [Field(names(key), group, field_shape(key, group)) for key, group in groups.items()]
    # A sweep can make a matrix tunable. Its setter takes the elements row by row.
    return [x if in_struct or not x.shape else replace(x, shape=(len(x.items),)) for x in fields]


def c_members(items: Iterable[Any]) -> list[tuple[str, Any]]:
    """Lists each scalar of an inputs or outputs struct, as `u` or `u[1]`, with its item."""
    return [element for field in c_fields(items) for element in field.elements()]


def fault_names(program: Program) -> dict[int, str]:
    names, macro = Identifiers(is_reserved_in_c), Symbols(program.name).macro
    return {
        fault.code: names.fresh(spelled(f"{macro}FAULT_{fault.signal}").upper())
        for fault in program.faults
    }


class CPrinter(CodePrinter):
    def __init__(self, program: Program, precision: Precision, provenance: Provenance) -> None:
        self.symbols, self.precision = Symbols(program.name), precision
        self.prefix, self.real = self.symbols.prefix, precision.c_type
        self.faults = fault_names(program)
        self.limits = LimitConstants(program, precision, provenance)
        self.members: set[str] = set()  # symbols that are read straight from the instance
        taken = {"self", "in", "out", "value", "i", self.symbols.instance, *self.faults.values()}
        taken |= {self.prefix + name for name in (*_OWN.split(), *HELPERS)}
        taken |= {f"{self.prefix}set_{f.name}" for f in c_fields(program.parameters, False)}
        limit_prefix = self.symbols.limit_prefix

        def is_taken(name: str) -> bool:
            is_ours = name in taken or name.startswith(limit_prefix)
            return is_ours or is_reserved_in_c(name) or is_in_math_h(name)

        names = Identifiers(is_taken, SIGNIFICANT)
        names(TICK.value)
        super().__init__(names)
        self._spellings = {
            op: replace(entry.c, form=in_c(entry.c.form, self.prefix, precision))
            for op, entry in OPERATORS.items()
        }

    def variable(self, symbol: str) -> str:
        return f"self->{self.names(symbol)}" if symbol in self.members else self.names(symbol)

    def literal(self, value: Fraction) -> str:
        return self.precision.literal(value)

    def constant(self, expr: Expr, value: Fraction) -> Printed:
        if expr.is_tagged and (name := self.limits.name_of(expr)):
            return name, UNARY if name.startswith("-") else ATOM
        return super().constant(expr, value)

    def assignments(self, statement: Assign) -> list[tuple[str, str]]:
        """Returns each name that a statement assigns, with its C. Its own target is the last.

        A long choice within a larger expression gets a name first, and so does a long side of a
        comparison. Only a cheap choice that is compared leaves its branch, so that a division or a
        call stays guarded.
        """
        parts: list[tuple[str, str]] = []

        def named(expr: Expr, kind: str) -> Expr:
            parts.append((f"{statement.target}@{kind}{len(parts) + 1}", self(expr)))
            return symbol(parts[-1][0])

        def shortened(expr: Expr, guarded: bool = False) -> Expr:
            if expr.is_constant or not expr.args:
                return expr
            args = list(expr.args)
            for index in range(len(args)):
                is_branch = guarded or (index > 0 and OPERATORS[expr.op].is_lazy)
                arg = args[index] = shortened(args[index], is_branch)
                if not is_branch and arg.op == "where" and is_long(self(arg)):
                    args[index] = named(arg, "choice")
            if expr.op in COMPARISONS:
                for index in sorted((0, 1), key=lambda side: -len(self(args[side]))):
                    is_compound = args[index].args and not args[index].is_constant
                    can_move = not guarded or _is_cheap_choice(args[index])
                    if is_compound and can_move and is_long(self(node(expr.op, tuple(args)))):
                        args[index] = named(args[index], "compared")
            return node(expr.op, tuple(args))

        if is_long(text := self(statement.expr)):
            text = self(shortened(statement.expr))
        return [*parts, (statement.target, text)]

    def spelling(self, op: str) -> Spelling:
        return self._spellings[op]

    def helper_functions(self) -> str:
        """Returns the definitions of the helpers that the code printed so far calls."""
        return helper_functions(self.used, self.prefix, self.precision)

    def outside(self, value: str, item: ModelInput | Tunable) -> str:
        """Returns a condition that holds for each value that the item refuses, and for NaN."""
        low, high = self.limits.range_of(item)
        tests = [] if low and high else [f"isfinite({value})"]
        tests += [f"{value} {sign} {end}" for sign, end in ((">=", low), ("<=", high)) if end]
        if isinstance(item, ModelInput) and item.is_whole:
            tests.append(f"floor{self.precision.suffix}({value}) == {value}")
        return f"!({' && '.join(tests)})" if len(tests) > 1 else f"!{tests[0]}"

    def reading(self, reading: Reading) -> tuple[str, str]:
        """Returns the type in which a reading is computed, and its C."""
        tick = "self->tick"
        match reading:
            case Since(start):
                return "int64_t", f"(int64_t){tick} - {start}"
            case Quotient(offset, divisor):
                return "uint64_t", f"{_grouped(_plus(tick, offset))} / {divisor}u"
            case Remainder(1, 0, modulus):
                return "uint64_t", f"{tick} % {modulus}u"
            case Remainder(factor, offset, modulus):
                scaled = f"{tick} % {modulus}u" + (f" * {factor}u" if factor != 1 else "")
                return "uint64_t", f"({_plus(scaled, offset)}) % {modulus}u"
            case Phase(increment, offset):
                self.used.add("turns")
                later = f" + 0x{offset:x}u" if offset else ""
                return self.real, f"{self.prefix}turns({tick} * 0x{increment:x}u{later})"
            case TunedPhase(rate, factor, shift):
                self.used.update(("turns", "increment"))
                each = f"{self.prefix}increment({self(rate)}, 0x{factor:x}u, {shift})"
                return self.real, f"{self.prefix}turns({tick} * {each})"


def _is_cheap_choice(expr: Expr) -> bool:
    ops = {part.op for part in walk(expr) if part.args and not part.is_constant}
    return "where" in ops and all(OPERATORS[op].cost is Cost.CHEAP for op in ops)


def _plus(text: str, offset: int) -> str:
    return f"{text} + {offset}u" if offset else text


def _grouped(text: str) -> str:
    return f"({text})" if " " in text else text


def interface(program: Program, precision: Precision = DOUBLE) -> dict[str, Any]:
    """Returns what a template needs in order to call the generated functions."""
    symbols = Symbols(program.name)
    return {
        "program": program,
        "name": program.name,
        "p": symbols.prefix,
        "macro": symbols.macro,
        "instance": symbols.instance,
        "precision": precision,
        "real": precision.c_type,
        "f": precision.suffix,
        "period": show_time(program.step),
        "inputs": c_fields(program.inputs),
        "outputs": c_fields(program.outputs),
        "setters": c_fields(program.parameters, in_struct=False),
        "input_members": c_members(program.inputs),
        "output_members": c_members(program.outputs),
    }


def c_sources(
    program: Program,
    precision: Precision = DOUBLE,
    readings: Mapping[str, Reading] | None = None,
    remarks: Sequence[str] = (),
    provenance: Provenance | None = None,
    generator: str = "flatloop",
    made_from: Sequence[str] = (),
) -> dict[str, str]:
    """Returns `NAME.h` and `NAME.c` for a program that has been through `pipeline.prepare`.

    `readings` define further symbols that it reads. `remarks` are paragraphs for the header.
    `provenance` explains the program's traced constants. `made_from` are lines that identify the
    diagram. A simulation gives none, and no version in `generator`, so that it compiles less often.
    """
    printer, read = CPrinter(program, precision, provenance or Provenance()), names_read(program)
    readings = {name: reading for name, reading in (readings or {}).items() if name in read}
    printer.members.update(parameter.symbol for parameter in program.parameters)
    printer.members.update(statement.target for statement in program.setup)

    def reading_comment(reading: Reading) -> str:
        if not isinstance(reading, Phase):
            return ""
        turns = Fraction((reading.increment + 2**63) % 2**64 - 2**63, 2**64)
        return f" /* {float(turns / program.step):.6g} Hz */"

    def counter(kind: str, clock: Clock) -> str:
        return printer.names(f"@{kind} {clock_label(program, clock).replace(' ', '')}")

    context = interface(program, precision) | {
        "generator": generator,
        "made_from": made_from,
        "remarks": remarks,
        "readings": readings,
        "runs": clock_groups(program),
        "stores": _stores_by_clock(program),
        "read": read,
        "read_at_start": names_read_at_start(program),
        "reading_comment": reading_comment,
        "c": printer,
        "id": printer.names,
        "counter": counter,
        "clock_label": lambda clock: clock_label(program, clock),
    }
    functions = render("c/functions.c.j2", **context)  # first, to learn which helpers it needs
    return {
        f"{program.name}.h": wrapped(render("c/header.h.j2", **context)),
        f"{program.name}.c": wrapped(render("c/source.c.j2", functions=functions, **context)),
    }


def _stores_by_clock(
    program: Program,
) -> list[tuple[Clock | None, list[StateVariable], list[DelayLine]]]:
    groups: defaultdict[Clock, tuple[list[StateVariable], list[DelayLine]]] = defaultdict(
        lambda: ([], [])
    )
    for state in program.state_variables:
        groups[state.clock][0].append(state)
    for delay_line in program.delay_lines:
        groups[delay_line.clock][1].append(delay_line)
    return [(None if clock == EVERY_TICK else clock, *groups[clock]) for clock in sorted(groups)]
