"""Makes identifiers for generated code. They are readable, and different names never share one."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable

_NOT_A_WORD, _BAD_START = re.compile(r"\W+"), re.compile(r"_[A-Z_]|_$|\d")


class Identifiers:
    def __init__(self, is_reserved: Callable[[str], bool], significant: int | None = None) -> None:
        """If `significant` is given, any two names differ within so many first characters."""
        self._is_reserved, self._significant = is_reserved, significant
        self._given: dict[str, str] = {}
        self._taken: set[str] = set()

    def prefer(self, names: list[str]) -> None:
        """Names these first, so that each one that is already valid keeps its spelling."""
        for name in sorted(names, key=lambda n: spelled(n) != n or self._is_reserved(n)):
            self(name)

    def __call__(self, name: str) -> str:
        if name not in self._given:
            self._given[name] = self.fresh(spelled(name))
        return self._given[name]

    def fresh(self, wanted: str) -> str:
        """Returns `wanted` if that is free, and else `wanted_`, `wanted_2` and so on."""
        candidate, count = wanted, 0
        while candidate[: self._significant] in self._taken or self._is_reserved(candidate):
            count += 1
            candidate = f"{wanted.rstrip('_')}_{count if count > 1 else ''}"
            if self._significant and len(candidate) > self._significant:
                cut = self._significant - len(str(count)) - 1
                candidate = f"{wanted[:cut].rstrip('_')}_{count}_{wanted[cut:].strip('_')}"
            if count > 1 and self._is_reserved(candidate):  # a whole family, such as FP_*
                candidate = f"v_{candidate}"
        self._taken.add(candidate[: self._significant])
        return candidate


def spelled(name: str) -> str:
    if not name.isascii():
        name = "".join(c if c.isascii() else _letter_name(c) for c in name)
    text = _NOT_A_WORD.sub("_", name.replace("]", "").lstrip("@"))
    # C and C++ keep such names for themselves, and Python rewrites them inside a class.
    return f"v{text}" if _BAD_START.match(text) else text


def _letter_name(character: str) -> str:
    """Spells a letter in ASCII: θ becomes theta, and é becomes e."""
    words = unicodedata.name(character, "").partition(" WITH ")[0].split()
    if "LETTER" not in words:
        return f"u{ord(character):x}"
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
