"""Makes the slow sections of the page in another process, which the next save can end at once."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from flatloop.model.errors import InputError
from flatloop.model.source import LoadedDiagram, Source
from flatloop.report.diagram_items import drawings_of
from flatloop.report.page import Code, Section, Text
from flatloop.report.verdicts import checks_section
from flatloop.verification import verify
from flatloop.verify.verdict import Verdict, headline

CHECKING = "checking…"
_MORE = Text("More checks are running.")
_LOST = Section("Checks", [Text("The verifier stopped without a verdict.", "bad")], "error", "bad")
_PRELOADED = [__name__, "flatloop.model.elaborate.library_block", "flatloop.verify.run_checks"]


class Background:
    """A process that makes the section "Diagram", and then the section "Checks"."""

    def __init__(self, source: Source) -> None:
        can_fork = "forkserver" in multiprocessing.get_all_start_methods()
        context: Any = multiprocessing.get_context("forkserver" if can_fork else "spawn")
        context.set_forkserver_preload(_PRELOADED)
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_work, args=(source, far_end))
        self._process.start()
        far_end.close()
        self._is_done = False

    def finished(self) -> Iterator[Section]:
        """Yields the sections that have arrived since the last call."""
        while not self._is_done and self._pipe.poll():
            try:
                section, self._is_done = self._pipe.recv()
            except (EOFError, OSError):
                section, self._is_done = _LOST, True
            yield section

    def stop(self) -> None:
        self._pipe.close()
        self._process.join(0.2)
        self._process.kill()
        self._process.join()


def _work(source: Source, pipe: Any) -> None:
    if os.name == "posix":
        os.setsid()  # so that the verifier's own processes can be ended with this one
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_when_closed, args=(pipe,), daemon=True).start()
    with suppress(OSError):
        diagram = LoadedDiagram(source, source.model())
        pipe.send((Section("Diagram", drawings_of(diagram)), False))
        pipe.send((_checks(diagram, lambda section: pipe.send((section, False))), True))


def _checks(diagram: LoadedDiagram, show: Callable[[Section], None]) -> Section:
    """Shows the verdicts so far whenever one comes, so that a hard check delays no other."""
    lines: list[str] = []

    def add(verdict: Verdict) -> None:
        if verdict.kind != "domain" or verdict.status != "passed":
            lines.append(headline(verdict) if verdict.status == "passed" else str(verdict))
            show(Section("Checks", [Code("\n".join(lines)), _MORE], CHECKING))

    try:
        return checks_section(diagram, verify(diagram, reuse="verdicts", on_verdict=add))
    except InputError as error:
        return Section("Checks", [Code(str(error), "bad")], "error", "bad")


def _end_when_closed(pipe: Any) -> None:
    """Ends this process when the pipe closes, which also happens if the watcher is killed."""
    with suppress(EOFError, OSError):
        pipe.recv()
    if os.name == "posix":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)
