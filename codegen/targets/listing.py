"""Lays a program out for reading: in groups that share a clock, under a heading for each block."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from pathlib import PurePath

from flatloop.codegen.precision import DOUBLE, Precision
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.analysis.inputs import is_boolean
from flatloop.model.display import show_time
from flatloop.model.errors import Position
from flatloop.model.ir.expr import Expr, symbols_in
from flatloop.model.ir.model import EVERY_TICK, Clock, ModelInput, ModelOutput, Tunable
from flatloop.model.ir.program import Assign, Origin, Program

_SIGNS = {"°": " deg", "µ": "u", "·": "*", "²": "^2", "³": "^3", "±": "+-", "≤": "<=", "≥": ">="}
_SIGNS |= dict.fromkeys("\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}", "-")
_SIGNS |= dict.fromkeys("\u2018\u2019\u201c\u201d", "'")  # curly quotes
_IN_ASCII = str.maketrans(_SIGNS)
_HARMLESS = re.compile(r"[\w.,:()\[\]]+( [\w.,:()\[\]]+)*", re.ASCII)


@dataclass(frozen=True)
class Paragraph:
    heading: str
    statements: tuple[Assign, ...]


@dataclass(frozen=True)
class ClockGroup:
    clock: Clock | None  # None: every tick
    paragraphs: tuple[Paragraph, ...]
    carried: dict[str, Assign]  # those that are read after the run, and so need their idle value


def clock_groups(program: Program) -> list[ClockGroup]:
    later = {output.signal for output in program.outputs}
    later.update(symbols_in(*(stored.update for stored in program.stores)))
    runs = []
    groups = [(clock, tuple(run)) for clock, run in groupby(program.statements, lambda s: s.clock)]
    for clock, statements in reversed(groups):
        sampled = clock != EVERY_TICK
        carried = {s.target: s for s in statements if sampled and s.target in later}
        runs.append(ClockGroup(clock if sampled else None, tuple(_paragraphs(statements)), carried))
        later.update(symbols_in(*(statement.expr for statement in statements)))
    return runs[::-1]


def _paragraphs(statements: tuple[Assign, ...]) -> Iterator[Paragraph]:
    def key(statement: Assign) -> tuple[object, str]:
        return statement.origin.shared_by or statement.origin.block, statement.origin.section

    for (_, section), group in groupby(statements, key):
        members = tuple(group)
        heading = _title(members[0].origin)
        yield Paragraph(heading if section == "signals" else f"{heading}, {section}", members)


def _title(origin: Origin) -> str:
    if origin.shared_by:
        return shared_by(origin)
    title = origin.block or ("time" if origin.signal == "t" else "outputs")
    return f"{title} ({where(origin.position)})" if origin.position.line else title


def shared_by(origin: Origin) -> str:
    *others, last = sorted(origin.shared_by)
    return f"shared by {', '.join(others)} and {last}"


def names_read(program: Program) -> set[str]:
    updates = (stored.update for stored in program.stores)
    read = symbols_in(*(statement.expr for statement in program.statements), *updates)
    return {*read, *(output.signal for output in program.outputs)}


def names_read_at_start(program: Program) -> set[str]:
    return set(symbols_in(*(stored.initial for stored in program.stores)))


def where(position: Position) -> str:
    """Returns `file:line` with no folder, so that a diagram gives the same bytes wherever it is."""
    return f"{_file_name(position.file)}:{position.line}"


@lru_cache(maxsize=256)
def _file_name(path: str) -> str:
    return PurePath(path).name


def clock_label(program: Program, clock: Clock) -> str:
    label = show_time(program.step * clock.period)
    return f"{label} from {show_time(program.step * clock.offset)}" if clock.offset else label


def comment(text: str) -> str:
    """Returns one line of ASCII that cannot end a comment or a docstring, or join the next line."""
    if _HARMLESS.fullmatch(text) and "coding" not in text:
        return text
    plain = " ".join(text.translate(_IN_ASCII).split()).encode("ascii", "namereplace").decode()
    plain = re.sub(r"\\N\{([^}]*)\}", lambda found: _in_words(found[1]), plain)
    plain = re.sub(r"[^ -~]", " ", plain).replace("\\", "/").replace('"', "'")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=[*/])|(?<=\?)(?=\?)|(?<=coding)(?=[:=])", " ", plain)


def _in_words(name: str) -> str:
    """Spells a letter as identifiers do, from its Unicode name. Other signs keep that name."""
    letter = re.fullmatch(r"(?:GREEK|LATIN) (SMALL|CAPITAL) LETTER (\w+)(?: WITH .*)?", name)
    if not letter:
        return f"<{name.lower()}>"
    return letter[2].lower() if letter[1] == "SMALL" else letter[2].capitalize()


def c_string(text: str) -> str:
    """Returns a C string literal, written in ASCII, that holds the UTF-8 of `text`."""
    safe = (
        chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}"
        for b in text.encode(errors="replace")
    )
    # MISRA wants an octal escape to end its literal, unless another escape follows.
    return re.sub(r'(\\\d{3})(?=[^\\"])', r'\1" "', f'"{"".join(safe)}"')


def comment_lines(text: str) -> list[str]:
    return textwrap.wrap(comment(text), 92)


def describe(
    items: list[ModelInput] | list[ModelOutput] | list[Tunable], precision: Precision = DOUBLE
) -> str:
    """Returns a field's unit, its range, its default or safe value, and its description."""
    first = items[0]
    facts = [first.unit.si] if first.unit and first.unit.si != "1" else []

    def listed(key: str, missing: str) -> str:
        values: list[Expr | None] = [getattr(item, key) for item in items]
        texts = [precision.digits(exact_value(value)) if value else missing for value in values]
        texts = [text.removesuffix(".0") for text in texts]
        return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"

    if isinstance(first, ModelOutput):
        facts.append(f"safe value {listed('safe', '')}")
    elif all(isinstance(item, ModelInput) and is_boolean(item) for item in items):
        facts.append("0 or 1")
    else:
        facts += ["a whole number"] * (isinstance(first, ModelInput) and first.is_whole)
        bounded = first.low or first.high
        facts.append(
            f"from {listed('low', '-inf')} to {listed('high', 'inf')}" if bounded else "finite"
        )
    if isinstance(first, ModelInput) and first.default:
        facts.append(f"default {listed('default', 'none')}")
    if isinstance(first, Tunable):
        facts.append(f"at first {listed('value', '')}")
    return comment("; ".join([*facts, first.description] if first.description else facts))
