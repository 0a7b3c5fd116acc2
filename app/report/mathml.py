"""LaTeX as MathML, which browsers typeset by themselves."""

from __future__ import annotations

import html
from xml.etree import ElementTree

from latex2mathml.converter import convert_to_element
from markupsafe import Markup

_LONGEST = 20_000
_UNWANTED = ("href", "style", "class", "id")


def typeset(latex: str) -> Markup | None:
    """Returns the formula as MathML, or None if it cannot be converted."""
    if len(latex) > _LONGEST:
        return None
    try:
        root = convert_to_element(latex, display="block")
    except Exception:  # the library has a dozen errors with no common base
        return None
    # The library leaves character references in the text, and its own output escapes nothing.
    for element in root.iter():
        element.text = element.text and html.unescape(element.text)
        element.attrib = {k: v for k, v in element.attrib.items() if k not in _UNWANTED}
        if element.text == "|":  # else it is spaced as a relation, and not as half a bracket
            element.attrib |= {"lspace": "0", "rspace": "0"}
    return Markup(ElementTree.tostring(root, encoding="unicode", short_empty_elements=False))
