"""Identifiers for generated code: readable, and never the same for two different names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable


class Identifiers:
    def __init__(self, is_reserved: Callable[[str], bool]) -> None:
        self._is_reserved = is_reserved
        self._given: dict[str, str] = {}
        self._taken: set[str] = set()

    def prefer(self, names: list[str]) -> None:
        """Lets those that are valid as they stand keep their spelling, whatever comes later."""
        for name in sorted(names, key=lambda n: spelled(n) != n or self._is_reserved(n)):
            self(name)

    def __call__(self, name: str) -> str:
        if name not in self._given:
            self._given[name] = self.fresh(spelled(name))
        return self._given[name]

    def fresh(self, wanted: str) -> str:
        """`wanted` if that is free, else `wanted_`, `wanted_2` and so on."""
        candidate, count = wanted, 0
        while candidate in self._taken or self._is_reserved(candidate):
            count += 1
            candidate = f"{wanted.rstrip('_')}_{count if count > 1 else ''}"
            if count > 1 and self._is_reserved(candidate):  # a whole family, such as FP_*
                candidate = f"v_{candidate}"
        self._taken.add(candidate)
        return candidate


def spelled(name: str) -> str:
    if not name.isascii():
        name = "".join(c if c.isascii() else _letter_name(c) for c in name)
    text = re.sub(r"\W+", "_", name.replace("]", "").lstrip("@"))
    # C and C++ keep such names for themselves, and Python rewrites them inside a class.
    return f"v{text}" if re.match(r"_[A-Z_]|_$|\d", text) else text


def _letter_name(character: str) -> str:
    """θ becomes theta, and é becomes e."""
    words = unicodedata.name(character, "").partition(" WITH ")[0].split()
    if "LETTER" not in words:
        return f"u{ord(character):x}"
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
