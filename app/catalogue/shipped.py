"""The diagrams that come with flatloop, and new files that start from them."""

from __future__ import annotations

import re

from flatloop.loading import SHIPPED
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.files import read_text
from flatloop.model.parse.document import as_mapping
from flatloop.model.parse.load import description_of, shipped_diagrams
from flatloop.model.parse.yaml_reader import read_document

STARTER = "servo"


def summaries() -> dict[str, str]:
    """Returns the first sentence of each shipped diagram's description."""
    texts = {
        name: " ".join(description_of(as_mapping(read_document(path), name)).split())
        for name, path in shipped_diagrams(SHIPPED).items()
    }
    return {name: re.split(r"(?<=\.) ", text)[0] for name, text in texts.items()}


def copy_of(shipped: str) -> str:
    """Returns a shipped diagram's text, changed so that it works under any name in any folder."""
    paths = shipped_diagrams(SHIPPED)
    if shipped not in paths:
        cause = f"there is no shipped diagram '{shipped}'"
        raise InputError(cause, Position("--from"), suggest(shipped, paths))
    text = re.sub(r"^name:.*\n", "", read_text(paths[shipped]), flags=re.MULTILINE)
    return re.sub(r"\b((?:use|extends): *\w+)\.yaml\b", r"\1", text)
