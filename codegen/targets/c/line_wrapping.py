"""Breaks long lines of C where a person would: at the loosest operator, and so inward.

A chain of choices gets one condition and its value on each line, even if it would fit on one.
A comparison is broken only if it does not fit on a line of its own, and never between two names.
"""

from __future__ import annotations

import re
import textwrap
from itertools import pairwise

WIDTH = 100
_LONGEST_PART = 72  # this leaves room for the indentation, and for what stands around it
_STEP = "    "
# Brackets, and the spaces at which a line may break: before an operator, or after a comma.
_PLACES = re.compile(r"[(\[{]|[)\]}]| (?=(\?|:|\|\||&&|[<>=!]=|[<>+\-*/%]) )|(?<=(,)) ")
_COMMA, _CHOICE, _OR, _AND, _COMPARISON, _SUM, _PRODUCT = range(7)
_RANKS = {",": _COMMA, "?": _CHOICE, ":": _CHOICE, "||": _OR, "&&": _AND}
_RANKS |= dict.fromkeys("+-", _SUM) | dict.fromkeys("*/%", _PRODUCT)
_WHOLE_COMMENT = re.compile(r"( *)(/\*(?:(?!\*/).)* \*/)")
_TRAILING_COMMENT = re.compile(r"( *)(\S.*?) (/\* .* \*/)")
_ASSIGNMENT = re.compile(r"([^(]*? =|return) (.*)")


def wrapped(text: str) -> str:
    lines = re.sub(r"\n{3,}", "\n\n", text).split("\n")
    return "\n".join(line if _fits(line) else _wrap(line) for line in lines)


def is_long(code: str) -> bool:
    """Tells whether an expression may have to be broken when it is part of a statement."""
    return not _fits(code, _LONGEST_PART)


def _fits(line: str, width: int = WIDTH) -> bool:
    return len(line) <= width and line.count(" ? ") < 2


def _wrap(line: str) -> str:
    if found := _WHOLE_COMMENT.fullmatch(line):
        return _folded(*found.groups())
    code = line.lstrip()
    pad = line[: len(line) - len(code)]
    if code.startswith(("/*", "* ", "#")) or '"' in line:
        return line
    if found := _TRAILING_COMMENT.fullmatch(line):
        return f"{_folded(pad, found[3])}\n{wrapped(pad + found[2])}"
    if not (found := _ASSIGNMENT.fullmatch(code)):
        return "\n".join(_lines(pad, code, pad + _STEP * 2))
    head, value = found.groups()
    beside, below = _lines(f"{pad}{head} ", value, pad + _STEP), _lines(pad + _STEP, value)
    rank, _ = _loosest(value)
    if len(below) > 1 and rank is None and len(beside[0]) <= WIDTH:
        return "\n".join(beside)  # a call, whose arguments start on the next line
    return "\n".join([pad + head, *below] if head != "return" else beside)


def _folded(pad: str, comment: str) -> str:
    lines = textwrap.wrap(
        comment[3:-3], WIDTH - len(pad) - 6, break_long_words=False, break_on_hyphens=False
    )
    return f"{pad}/* " + f"\n{pad} * ".join(lines) + " */"


def _lines(start: str, code: str, pad: str | None = None) -> list[str]:
    """Lays out `code` after the text `start`. Its further lines begin with `pad`, or below it."""
    pad = start if pad is None else pad
    if _fits(code, WIDTH - len(start)):
        return [start + code]
    rank, pieces = _loosest(code)
    if rank is None:
        return _opened(start, code, pad)
    if rank == _COMPARISON and (len(start + code) <= WIDTH or code.count(" ") == 2):
        return [start + code]
    if rank == _CHOICE:
        return _choices(start, pieces, pad)
    lines: list[str] = []
    can_join = False
    for piece in pieces:
        if can_join and _fits(f"{lines[-1]} {piece}"):
            lines[-1] += f" {piece}"
            continue
        own = _operand(pad, piece, rank) if lines else _lines(start, piece, pad + _STEP)
        lines += own
        can_join = len(own) == 1
    return lines


def _operand(pad: str, piece: str, rank: int) -> list[str]:
    """Lays out an operand on a new line, after the operator with which `piece` begins."""
    if rank == _COMMA:
        return _lines(pad, piece, pad + _STEP)
    operator, _, code = piece.partition(" ")
    return _lines(f"{pad}{operator} ", code, pad + _STEP)


def _choices(start: str, pieces: list[str], pad: str) -> list[str]:
    """`pieces` are a condition, `? value`, `: condition` and so on, and at last `: value`."""
    is_chain, lines = len(pieces) > 3, list[str]()
    for condition, value in zip(pieces[:-1:2], pieces[1::2], strict=True):
        own = _operand(pad, condition, _CHOICE) if lines else _lines(start, condition, pad + _STEP)
        if is_chain and len(own) == 1 and _fits(f"{own[0]} {value}"):
            lines.append(f"{own[0]} {value}")
        else:
            lines += [*own, *_operand(pad + _STEP, value, _CHOICE)]
    return lines + _operand(pad if is_chain else pad + _STEP, pieces[-1], _CHOICE)


def _opened(start: str, code: str, pad: str) -> list[str]:
    """Lays out the inside of the first bracket: beside it if there is room, and else below it."""
    head, bracket, rest = code.partition("(")
    if not bracket:
        return [start + code]
    depth, end = 1, len(rest)
    for found in re.finditer("[()]", rest):
        if not (depth := depth + (1 if found[0] == "(" else -1)):
            end = found.start()
            break
    inside, tail = rest[:end], rest[end:]
    if "(" in tail and len(tail) > len(inside):  # a cast
        return _opened(f"{start}{head}({inside})", tail[1:], pad)
    # The closing text stays on the last line. Stand-ins keep it out of the search for operators.
    code, rank = inside + "_" * len(tail), _loosest(inside)[0]
    opening = f"{start}{head}("
    if len(opening) <= len(pad) + 2 * len(_STEP):
        lines = _lines(opening, code, pad if rank is None else " " * len(opening))
    else:
        lines = [opening, *_lines(pad, code)]
    return [*lines[:-1], lines[-1][: len(lines[-1]) - len(tail)] + tail]


def _loosest(code: str) -> tuple[int | None, list[str]]:
    """Splits `code` at the loosest operator outside all brackets, and returns its rank too."""
    places, depth = [], 0
    for match in _PLACES.finditer(code):
        if match[0] != " ":
            depth += 1 if match[0] in "([{" else -1
        elif depth == 0:
            places.append((_RANKS.get(match[1] or match[2], _COMPARISON), match.start()))
    if not places:
        return None, [code]
    loosest = min(places)[0]
    cuts = [-1, *(at for rank, at in places if rank == loosest), len(code)]
    return loosest, [code[after + 1 : before] for after, before in pairwise(cuts)]
