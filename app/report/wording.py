"""Units, times and long text as pictures and pages show them."""

from __future__ import annotations


def shortened(text: str, most: int) -> str:
    """On one line, and with no character that XML forbids."""
    plain = "".join(letter for letter in " ".join(text.split()) if letter.isprintable())
    return plain if len(plain) <= most else f"{plain[: most - 1]}…"
