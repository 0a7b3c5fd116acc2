"""The reference of block types, for the terminal and for the docs, from their declarations."""

from __future__ import annotations

import inspect
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping

from flatloop.catalogue.equations import listing_of, shape_of
from flatloop.model import block
from flatloop.model.block import Block, Declared, Parameter, Setting

_ROLES: dict[type, str] = {
    block.Input: "input",
    block.Output: "output",
    block.State: "state",
    block.Trip: "trip",
    block.FromDevice: "from device",
    block.ToDevice: "to device",
    Parameter: "parameter",
    Setting: "setting",
}
_COLUMNS = ("name", "is", "unit", "default", "meaning")

EQUATIONS_PAGE = """\
equations

Your own block. Its expressions see its inputs, states and outputs, the diagram's params, t and dt.

  in     each input's wire
  state  each state's initial value
  der    a state's derivative, or
  next   its value at the next tick; with both, `next` is a jump
  out    each output's expression"""


def docstring(kind: type[Block]) -> str:
    return inspect.cleandoc(kind.__doc__ or "")


def summary(kind: type[Block]) -> str:
    return " ".join(docstring(kind).partition("\n\n")[0].split())


def by_subject(kinds: Mapping[str, type[Block]]) -> dict[str, list[type[Block]]]:
    subjects: defaultdict[str, list[type[Block]]] = defaultdict(list)
    for _, kind in sorted(kinds.items()):
        subjects[kind.__module__.removeprefix("flatloop.blocks.").replace("_", " ")].append(kind)
    return dict(sorted(subjects.items()))


def meaning(entry: Declared) -> str:
    """Returns the description of a port or a parameter, with the conditions on its value."""
    rules = [f"size {' by '.join(map(str, shape))}"] if (shape := shape_of(entry)) else []
    if isinstance(entry, Setting) and entry.choices:
        rules.append(" or ".join(entry.choices))
    if isinstance(entry, Parameter):
        bounds = {"above": entry.above, "at least": entry.at_least, "at most": entry.at_most}
        rules += [f"{word} {bound}" for word, bound in bounds.items() if bound is not None]
        rules += ["whole"] * entry.whole + ["not tunable"] * entry.fixed
        rules += ["may be a signal"] * entry.can_be_signal
    return entry.description + (f" ({', '.join(rules)})" if rules else "")


def _rows(kind: type[Block]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for name, entry in kind.declared.items():
        default = ""
        if isinstance(entry, block.Input | Parameter | Setting):
            default = "required" if entry.default is None else str(entry.default).replace("'", "")
            default = "none" if getattr(entry, "optional", False) else default
        like = getattr(entry, "like", None)
        unit = entry.unit or (f"as {like}" if like else "")
        rows.append((name, _ROLES[type(entry)], unit, default, meaning(entry)))
    return rows


def _equations(kind: type[Block]) -> tuple[str, list[str]]:
    """Returns a heading and the lines of a block type's equations."""
    if (listing := listing_of(kind)) is None:
        return "", []
    example = ", ".join(f"{name} = {value}" for name, value in listing.example.items())
    return f"Equations{f', for {example}' if example else ''}:", listing.lines


def aligned(rows: Iterable[tuple[str, ...]], width: int = 100) -> list[str]:
    """Returns the rows as lines with aligned columns. The last column wraps."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)][:-1]
    lines = []
    for *cells, last in rows:
        start = "  " + "".join(f"{cell:{size}}  " for cell, size in zip(cells, widths, strict=True))
        first, *rest = textwrap.wrap(last, max(width - len(start), 40)) or [""]
        lines += [(start + first).rstrip(), *(" " * len(start) + line for line in rest)]
    return lines


def terminal_page(kind: type[Block]) -> str:
    heading, equations = _equations(kind)
    table = aligned([_COLUMNS, *_rows(kind)])
    parts = [kind.type_name, "", docstring(kind), "", *table, "", heading]
    return "\n".join([*parts, *(f"  {line}" for line in equations)]).rstrip()


def markdown_reference(kinds: Mapping[str, type[Block]]) -> str:
    subjects = by_subject(kinds)
    lines = [
        "# Block reference",
        "",
        "`flatloop blocks --markdown` writes this page from the blocks' own declarations, and",
        "`flatloop blocks TYPE` shows one entry. A block without sized ports also takes vectors,",
        "element by element. For `equations`, see [the diagram format](format.md#equations), and",
        "for `state_machine`, see [Modes](modes.md).",
        "",
        "| subject | types |",
        "|---|---|",
    ]
    for subject, members in subjects.items():
        links = ", ".join(f"[{kind.type_name}](#{kind.type_name})" for kind in members)
        lines.append(f"| {subject} | {links} |")
    for kind in (kind for members in subjects.values() for kind in members):
        lines += ["", f"## {kind.type_name}", "", _escaped(docstring(kind)), ""]
        lines += [f"| {' | '.join(_COLUMNS)} |", "|---" * len(_COLUMNS) + "|"]
        for name, *cells in _rows(kind):
            lines.append(f"| `{name}` | {' | '.join(_escaped(c, '|') for c in cells)} |")
        heading, equations = _equations(kind)
        lines += ["", heading, "", "```text", *equations, "```"] if equations else []
    return "\n".join(lines)


def _escaped(text: str, more: str = "") -> str:
    """Escapes text for Markdown, which would take the stars of `N*m*s` for emphasis.

    Indented lines are code, and stay as they are.
    """
    table = str.maketrans({sign: f"\\{sign}" for sign in f"*{more}"})
    lines = text.split("\n")
    return "\n".join(x if x.startswith("    ") or "`" in x else x.translate(table) for x in lines)
