"""Makes the slow sections of the page in another process, which the next save can end at once."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from flatloop.model.errors import InputError
from flatloop.model.source import LoadedDiagram, Source
from flatloop.report.diagram_items import drawings_of
from flatloop.report.page import Code, Section, Text
from flatloop.report.verdicts import QUICK_LIMIT, checks_section
from flatloop.verification import verify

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
        for news in _sections(LoadedDiagram(source, source.model())):
            pipe.send(news)


def _sections(diagram: LoadedDiagram) -> Iterator[tuple[Section, bool]]:
    """Yields each section, and whether it is the last.

    The checks first get a short time limit, so that one hard check does not delay the others.
    """
    yield Section("Diagram", drawings_of(diagram)), False
    try:
        verdicts = verify(diagram, time_limit=QUICK_LIMIT)
        if any(check.verdict == "unknown" for check in verdicts):
            early = checks_section(diagram, verdicts)
            yield replace(early, badge=f"{early.badge}; trying longer…"), False
            verdicts = verify(diagram)
        yield checks_section(diagram, verdicts), True
    except InputError as error:
        yield Section("Checks", [Code(str(error), "bad")], "error", "bad"), True


def _end_when_closed(pipe: Any) -> None:
    """Ends this process when the pipe closes, which also happens if the watcher is killed."""
    with suppress(EOFError, OSError):
        pipe.recv()
    if os.name == "posix":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)
