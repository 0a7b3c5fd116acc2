"""Prints a program as one Python file that needs only the standard library."""

from __future__ import annotations

import keyword
from collections.abc import Iterable
from typing import Any

from flatloop.codegen.targets.c.source import Field, c_fields
from flatloop.codegen.targets.identifiers import Identifiers
from flatloop.codegen.targets.listing import clock_groups, clock_label, names_read
from flatloop.codegen.targets.printer import CodePrinter, render
from flatloop.codegen.targets.python.variables import shared_variables
from flatloop.model.analysis.evaluation import as_float, value_of
from flatloop.model.display import show_time
from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.expr import Expr, node
from flatloop.model.ir.fields import field_shape, fields_of, nested
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.ir.notation import Printed
from flatloop.model.ir.operator_columns import Spelling
from flatloop.model.ir.operators import FUNCTIONS, OPERATORS
from flatloop.model.ir.program import Program

_OWN = """self named code value float isfinite pow deque sorted locals len total
    first_fault TESTS FAULTS STEP ArithmeticError TypeError ValueError"""
_TAKEN = frozenset((*_OWN.split(), *FUNCTIONS))


class PythonPrinter(CodePrinter):
    def printed(self, expr: Expr) -> Printed:
        """An argument that the spelling reads twice is evaluated once, into a variable."""
        if _is_plain(expr) or "{a}" not in (spelling := self.spelling(expr.op)).form:
            return super().printed(expr)
        if expr.op == "clamp" and not _are_in_order(*expr.args[1:]):
            return self.printed(node("min", (node("max", expr.args[:2]), expr.args[2])))
        first, again = [], {}
        for letter, arg in zip("abc", expr.args, strict=False):
            text = again[letter] = self(arg)
            if not _is_plain(arg):
                # Named by depth, so that no part inside another argument can overwrite it.
                again[letter] = self.names(f"@{letter}{expr.depth}")
                text = f"({again[letter]} := {text})"
            first.append(text)
        return spelling.form.format(*first, **again), spelling.binding

    def spelling(self, op: str) -> Spelling:
        return OPERATORS[op].python

    def within(self, value: str, low: Expr | None, high: Expr | None) -> str:
        """Returns a condition that holds within the range, and not for NaN."""
        chain = " <= ".join([*([self(low)] if low else []), value, *([self(high)] if high else [])])
        if low and high:
            return chain
        return f"(isfinite({value}) and {chain})" if low or high else f"isfinite({value})"


def _is_plain(expr: Expr) -> bool:
    return not expr.args or (expr.is_constant and value_of(expr) is not None)


def _are_in_order(low: Expr, high: Expr) -> bool:
    is_known = all(end.is_constant and _is_plain(end) for end in (low, high))
    return is_known and as_float(low) < as_float(high)


def python_fields(items: Any) -> list[Field]:
    return [Field(key, group, field_shape(key, group)) for key, group in fields_of(items).items()]


def _written(texts: Iterable[str], field: Field, form: str = "[{}]") -> str:
    """Writes the elements of a field as one scalar, a list, or a list of rows."""

    def text_of(part: Any) -> str:
        return part if isinstance(part, str) else form.format(", ".join(map(text_of, part)))

    return text_of(nested(list(texts), field.shape))


@paused_collector()
def python_source(program: Program) -> dict[str, str]:
    """Returns `NAME.py` for a program that has been through `pipeline.prepare`."""
    names = Identifiers(lambda name: name in _TAKEN or keyword.iskeyword(name))
    inputs = python_fields(program.inputs)
    names.prefer([field.name for field in inputs])
    variables = shared_variables(program)

    def identifier(name: str) -> str:
        return names(variables.get(name, name))

    printer = PythonPrinter(identifier)

    def counter(kind: str, clock: Clock) -> str:
        return names(f"@{kind} {clock_label(program, clock).replace(' ', '')}")

    def default(field: Field) -> str | None:
        texts = [printer(item.default) for item in field.items if item.default]
        return _written(texts, field, "({},)") if texts else None

    read = names_read(program)
    fixed = [p.symbol for p in program.parameters] + [s.target for s in program.setup]
    context = {
        "program": program,
        "period": show_time(program.step),
        "step": repr(float(program.step)),
        "inputs": inputs,
        "keywords": [field for field in inputs if names(field.name) == field.name],
        "others": [field for field in inputs if names(field.name) != field.name],
        "outputs": python_fields(program.outputs),
        "setters": c_fields(program.parameters, in_struct=False),
        "runs": clock_groups(program),
        "read": read,
        "fixed": [name for name in fixed if name in read],
        "tests": [statement for statement in program.statements if statement.fault],
        "tests_in": lambda run: [s for part in run.paragraphs for s in part.statements if s.fault],
        "start_reads_parameters": not all(item.initial.is_constant for item in program.stores),
        "every_tick": EVERY_TICK,
        "py": printer,
        "id": identifier,
        "elements": lambda field: _written((names(item.name) for item in field.items), field),
        "safe": lambda field: _written((printer(item.safe) for item in field.items), field),
        "shown": lambda field: _written((identifier(item.signal) for item in field.items), field),
        "counter": counter,
        "default": default,
        "text": ascii,
    }
    loop = render("python/loop.py.j2", **context)  # first, to learn which helpers it needs
    from_math = [printer.spelling(op).imports for op in printer.used]
    imports = sorted(filter(None, [*from_math, "isfinite" * ("isfinite(" in loop)]))
    return {
        f"{program.name}.py": render("python/module.py.j2", body=loop, imports=imports, **context)
    }
