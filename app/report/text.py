"""Shortens text for pictures and pages."""

from __future__ import annotations


def shortened(text: str, most: int) -> str:
    """Returns the text on one line of at most `most` characters, with none that XML forbids."""
    plain = "".join(letter for letter in " ".join(text.split()) if letter.isprintable())
    return plain if len(plain) <= most else f"{plain[: most - 1]}…"
