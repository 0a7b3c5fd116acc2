"""Long lines of C, broken where a person would break them."""

from __future__ import annotations

import re
import textwrap

WIDTH = 100
# Brackets, and the spaces at which a line may break: before an operator, or after a comma.
_PLACES = re.compile(r"[(\[]|[)\]]| (?=(return|\?|:|\|\||&&|[<>=!]=|[<>+\-*/%]) )|(?<=(,)) ")
_RANKS = {"return": 0, ",": 1, "?": 2, ":": 2, "||": 3, "&&": 4, "+": 6, "-": 6}
_RANKS |= {"*": 7, "/": 7, "%": 7}
_COMPARISON = 5
_GUARDED_RETURN = re.compile(r"( *)(if \(.*\)) (return .*;)")
_WHOLE_COMMENT = re.compile(r"( *)(/\*(?:(?!\*/).)* \*/)")
_TRAILING_COMMENT = re.compile(r"( *)(\S.*?) (/\* .* \*/)")


def wrapped(text: str) -> str:
    lines = re.sub(r"\n{3,}", "\n\n", text).split("\n")
    return "\n".join(line if len(line) <= WIDTH else _wrap(line) for line in lines)


def _wrap(line: str) -> str:
    if found := _WHOLE_COMMENT.fullmatch(line):
        return _folded(*found.groups())
    if line.lstrip().startswith(("/*", "* ", "#")) or '"' in line:
        return line
    if found := _TRAILING_COMMENT.fullmatch(line):
        pad, code, comment = found.groups()
        return f"{_folded(pad, comment)}\n{wrapped(pad + code)}"
    if found := _GUARDED_RETURN.fullmatch(line):
        pad, test, result = found.groups()
        return "\n".join([_broken(f"{pad}{test} {{"), f"{pad}    {result}", f"{pad}}}"])
    target, equals, value = line.partition(" = ")
    pad = " " * (len(line) - len(line.lstrip()) + 4)
    broken = _broken(line)
    if equals and "(" not in target and (len(pad + value) <= WIDTH or broken.find("\n") > WIDTH):
        return f"{target} =\n{_broken(pad + value)}"
    return broken


def _folded(pad: str, comment: str) -> str:
    lines = textwrap.wrap(
        comment[3:-3], WIDTH - len(pad) - 6, break_long_words=False, break_on_hyphens=False
    )
    return f"{pad}/* " + f"\n{pad} * ".join(lines) + " */"


def _broken(line: str) -> str:
    indent = len(line) - len(line.lstrip())
    lines, start, pad = [], 0, 0
    within_reach: list[tuple[int, int, int]] = []
    for place in [*_breaks(line), (len(line), 0, 0)]:
        while within_reach and place[0] - start + pad > WIDTH:
            # The loosest operator, unless that would leave a stub of a line.
            late = [p for p in within_reach if p[0] - start + pad > WIDTH // 3] or within_reach
            at, depth, _ = min(late, key=lambda p: (p[1], p[2], -p[0]))
            lines.append(" " * pad + line[start:at])
            start, pad = at + 1, indent + 4 * min(depth + 1, 6)
            within_reach = [p for p in within_reach if p[0] > at]
        within_reach.append(place)
    return "\n".join([*lines, " " * pad + line[start:]])


def _breaks(line: str) -> list[tuple[int, int, int]]:
    """Each place to break: its index, its depth in brackets, and how tightly it binds."""
    found, depth = [], 0
    for match in _PLACES.finditer(line):
        if match[0] == " ":
            found.append((match.start(), depth, _RANKS.get(match[1] or match[2], _COMPARISON)))
        else:
            depth += 1 if match[0] in "([" else -1
    return found
