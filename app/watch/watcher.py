"""What the page shows after each save: first the plots, then the drawing, then the verdicts."""

from __future__ import annotations

import contextlib
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from flatloop.loading import read_diagram, read_source
from flatloop.model.errors import InputError
from flatloop.model.source import LoadedDiagram
from flatloop.report.comparison import with_previous_run
from flatloop.report.page import Code, Item, Page, Section, Text
from flatloop.report.run_page import NOTHING_TO_PLOT, metrics_section, setup_section
from flatloop.report.runs import ReportedRun, RunInProgress
from flatloop.runtime.result import Fault
from flatloop.watch.background import CHECKING, Background
from flatloop.watch.changes import Changes

_POLL = 0.04  # seconds
_ORDER = ("", "Plots", "Diagram", "Checks", "Metrics", "Simulation")
_WAITING = Section("Checks", [Text("The checks follow the simulation.")], "waiting…")
_CHECKING = Section("Checks", [Text("The checks are running.")], CHECKING)
_UNCHECKED = Section("Checks", [Text("The checks run once the errors are fixed.")], "not run")


@dataclass(frozen=True)
class Request:
    path: Path
    settings: Mapping[str, str]
    params_files: Sequence[Path] = ()
    duration: str | None = None
    inputs: Path | None = None
    backend: str | None = None


class Watcher:
    def __init__(
        self, request: Request, publish: Callable[[Page], None], tell: Callable[[str], None]
    ) -> None:
        self.request, self.publish, self.tell = request, publish, tell
        self.changes, self.page = Changes(), Page(request.path.stem)
        self.sections: dict[str, Section] = {}
        self.last_run: ReportedRun | None = None
        self.background: Background | None = None

    def watch(self) -> None:
        """Keeps the page up to date until the process is interrupted."""
        try:
            self.refresh()
            while True:
                time.sleep(_POLL)
                self.poll()
        finally:
            self.stop()

    def poll(self) -> None:
        if self.changes.has_any():
            self.refresh()
        elif self.background:
            for section in self.background.finished():
                self._show(section)
                if section.badge not in ("", CHECKING):
                    self.tell(f"checks: {section.badge}")

    def stop(self) -> None:
        if self.background:
            self.background.stop()
            self.background = None

    def refresh(self) -> None:
        """Loads and simulates again. The old verdicts go first, as they are about the old text."""
        self._show(_WAITING, *self._outdated("updating…"))
        self.stop()
        self.changes.before_reading()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                diagram = self._load()
            except InputError as error:
                self._follow_errors(error)
                self._show(_UNCHECKED, *self._failure(error))
                return
            self.page = Page(diagram.name, (), diagram.model.description)
            self.sections["Checks"] = _CHECKING
            self.background = Background(diagram.source)
            try:
                if (run := self._simulate(diagram)) is None:
                    return
            except InputError as error:
                self._show(*self._failure(error))
            else:
                self._show_run(run, [str(warning.message) for warning in caught])

    def _load(self) -> LoadedDiagram:
        request = self.request
        diagram = read_diagram(request.path, request.settings, request.params_files)
        self.changes.follow([*diagram.source.written.files, *filter(None, [request.inputs])])
        return diagram

    def _follow_errors(self, error: InputError) -> None:
        """Watches every file that a fix could be in, and their folders, as a file may be new."""
        request = self.request
        files = [request.path, *request.params_files]
        files += [Path(p.position.file) for p in error.problems if p.position]
        with contextlib.suppress(InputError):
            files += read_source(request.path, {}, request.params_files).written.files
        folders = [file.parent for file in files if file.is_file()]
        self.changes.follow([*files, *folders], also_the_earlier=True)

    def _simulate(self, diagram: LoadedDiagram) -> ReportedRun | None:
        """Returns the run, or None if a file was saved before the run ended."""
        request = self.request
        recording = RunInProgress(
            diagram, diagram.model, request.duration, request.inputs, request.backend
        )
        try:
            for _ in recording.pieces():
                if self.changes.has_any():
                    return None
        except Fault as fault:
            return recording.run(fault)
        return recording.run(None)

    def _show_run(self, run: ReportedRun, notes: list[str]) -> None:
        plots = with_previous_run(run.plots, self.last_run.plots if self.last_run else ())
        boxes: list[Item] = [Code(str(run.fault), "bad")] if run.fault else []
        boxes += [Code(note, "warn") for note in dict.fromkeys(notes)]
        self.last_run = run
        shown = Section("Plots", plots or [NOTHING_TO_PLOT], "fault" * bool(run.fault), "bad")
        self._show(Section("", boxes), shown, metrics_section([run]), setup_section([run]))
        self.tell(str(run.fault) if run.fault else f"{run.label}: simulated")

    def _failure(self, error: InputError) -> list[Section]:
        self.tell(str(error))
        return [Section("", [Code(str(error), "bad")]), *self._outdated("out of date")]

    def _outdated(self, badge: str) -> list[Section]:
        kept = (self.sections.get(title) for title in _ORDER if title not in ("", "Checks"))
        return [replace(section, badge=badge, tone="warn") for section in kept if section]

    def _show(self, *sections: Section) -> None:
        self.sections |= {section.title: section for section in sections}
        shown = [self.sections[title] for title in _ORDER if title in self.sections]
        self.publish(replace(self.page, sections=shown))
