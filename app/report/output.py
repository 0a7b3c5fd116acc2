"""Saves a page as HTML or as an image. Each renderer is imported only when it is needed."""

from __future__ import annotations

from pathlib import Path

from flatloop.model.errors import InputError, Position
from flatloop.model.files import descriptor_of, write_whole
from flatloop.report.page import Page

PLOT_FORMATS = ("png", "svg", "pdf")


def write_report(page: Page, path: Path) -> None:
    """Writes the page as one HTML file that needs no other file and no network."""
    from flatloop.report.html import document

    write_whole(path, document(page))


def write_plot(page: Page, path: Path) -> None:
    """Writes the page's plots as one image."""
    from flatloop.report.figures import picture

    check_plot_path(path)
    if not (figures := page.figures()):
        raise InputError("there is nothing to plot", Position(str(path)), "Add an output.")
    write_whole(path, picture(figures, path.suffix[1:].lower(), page.title))


def check_plot_path(path: Path | None) -> None:
    """Refuses a path whose ending names no image format. Call this before any long work."""
    if path and not path.suffix and descriptor_of(path) is not None:
        cause = "a plot cannot go to standard output or another stream, which tells no format"
        raise InputError(cause, Position(str(path)), "Name a .png, .svg or .pdf file.")
    if path and path.suffix[1:].lower() not in PLOT_FORMATS:
        hint = "End its name in .png, .svg or .pdf."
        raise InputError("a plot cannot be saved in this format", Position(str(path)), hint)
