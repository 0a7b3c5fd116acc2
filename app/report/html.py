"""A page as one HTML file."""

from __future__ import annotations

import base64
import hashlib
import math
import numbers
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from flatloop.report.mathml import typeset
from flatloop.report.page import Figure, Item, Page, Section, TimePlot
from flatloop.report.plot_encoding import encode_plots
from flatloop.version import __version__

TEMPLATES = Path(__file__).parent / "templates"
_STYLES = ("uplot/uPlot.min.css", "page.css")
_SCRIPTS = ("uplot/uPlot.iife.min.js", "unpack.js", "time_axis.js", "plots.js", "page.js")


def document(page: Page) -> str:
    return framed(page.title, Body().of(page))


def framed(title: str, content: str, version: str = "") -> str:
    """Wraps a body in a whole HTML document.

    With a version, the page asks its server for updates. Without one, it can reach no network.
    """
    is_live = bool(version)
    licence = f"/* uPlot\n{_joined(('uplot/LICENSE',))}*/\n"
    script = licence + _joined(_SCRIPTS + ("watch.js",) * is_live)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; "
    policy += "img-src data:; base-uri 'none'; form-action 'none'"
    return _render(
        "document.html.j2",
        title=title,
        version=version,
        policy=policy + "; connect-src 'self'" * is_live,
        style=Markup(_joined(_STYLES)),
        script=Markup(script),
        body=Markup(content),
    )


class Body:
    """Renders pages, and reuses each section whose items were on the page before."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[Sequence[Item | Section], Markup]] = {}

    def of(self, page: Page) -> str:
        made = {}
        for section in page.sections:
            key = section.title
            while key in made:
                key += "+"
            items, content = self._last.get(key, (None, Markup()))
            made[key] = section.items, content if items is section.items else _content(section, key)
        self._last = made
        contents = [content for _, content in made.values()]
        return _render("body.html.j2", page=page, contents=contents, version=__version__)


def _content(section: Section, key: str) -> Markup:
    plots = [item for item in Page("", [section]).figures() if isinstance(item, TimePlot)]
    text = _render("items.html.j2", items=section.items, path=key, data=encode_plots(plots))
    digest = hashlib.sha256((repr(key) + text).encode()).hexdigest()[:16]
    return Markup(f'<div class="content" data-digest="{digest}">{text}</div>')


def _render(template: str, **values: Any) -> str:
    text = _environment().get_template(template).render(values)
    return text.encode(errors="replace").decode()  # a file's name may hold a lone surrogate


def _joined(names: tuple[str, ...]) -> str:
    return "\n".join((TEMPLATES / name).read_text(encoding="utf-8") for name in names)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"kind": _kind, "cell": show_cell, "still": _still, "typeset": typeset}
    environment.tests["numeric"] = lambda value: isinstance(value, numbers.Real)
    return environment


def _kind(item: object) -> str:
    return type(item).__name__


def show_cell(value: str | float | None) -> str:
    if isinstance(value, str | numbers.Integral):
        return str(value)
    if value is None or math.isnan(value):
        return "–"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value + 0.0:.4g}"


def _still(figure: Figure) -> str:
    from flatloop.report.figures import picture

    svg = base64.b64encode(picture([figure], "svg")).decode()
    return f"data:image/svg+xml;base64,{svg}"
