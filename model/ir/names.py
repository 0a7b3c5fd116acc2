"""Names that are derived from the names that the user wrote."""

from __future__ import annotations

PRIOR = "prior"  # the suffix of a state whose own name shows it after a jump


def with_suffix(name: str, suffix: str) -> str:
    """The suffix goes before an index, so that the elements of a vector still belong together."""
    whole, bracket, index = name.partition("[")
    return f"{whole}@{suffix}{bracket}{index}"
