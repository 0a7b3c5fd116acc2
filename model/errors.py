"""Errors in what a user wrote: where each is, why, and how to fix it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

_WIDEST_QUOTE = 160
_MOST_SHOWN = 50


@dataclass(frozen=True)
class Position:
    """A place in a file, counted from 1. Line 0 stands for a whole file or an option."""

    file: str
    line: int = 0
    column: int = 1
    source_line: str = field(default="", compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}" if self.line else self.file

    def shifted(self, columns: int) -> Position:
        return replace(self, column=self.column + columns) if columns else self


@dataclass(frozen=True)
class Problem:
    cause: str
    position: Position | None = None
    hint: str = ""

    @property
    def mend(self) -> str:
        """The hint also keeps this name, under which it was released."""
        return self.hint

    def render(self, severity: str = "error") -> str:
        place = f"{self.position}: " if self.position else ""
        lines = [f"{place}{severity}: {self.cause}"]
        if self.position and self.position.source_line.strip():
            start = max(0, self.position.column - _WIDEST_QUOTE // 2)
            quote = self.position.source_line[start : start + _WIDEST_QUOTE]
            lines += [f"    {quote}", " " * (3 + self.position.column - start) + "^"]
        if self.hint:
            lines.append(f"  {self.hint}")
        # A file's control characters must not reach a terminal.
        return "".join(c if c.isprintable() or c == "\n" else " " for c in "\n".join(lines))


class InputError(Exception):
    """A file, option or argument cannot be used. `problems` holds every cause that was found."""

    def __init__(
        self, cause: str, position: Position | None = None, mend: str = "", *, hint: str = ""
    ) -> None:
        """The third argument is the hint. It was released as `mend`, and takes both names."""
        super().__init__(cause)
        self.problems: tuple[Problem, ...] = (Problem(cause, position, hint or mend),)

    @staticmethod
    def of(problems: Iterable[Problem]) -> InputError:
        """Makes an error from several problems.

        An error with no problems stops work whose cause has been reported already.
        """
        error = InputError("")
        error.problems = tuple(problems)
        return error

    def at(self, position: Position) -> InputError:
        """Returns a copy in which each problem that had no position has this one."""
        return InputError.of(replace(p, position=p.position or position) for p in self.problems)

    def __str__(self) -> str:
        lines = [problem.render() for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_SHOWN} more errors")
        return "\n".join(lines)


class InputWarning(UserWarning):
    """A file can be used, but perhaps does not do what its author meant."""


class Problems:
    """Gathers errors, so that one attempt reports all of them."""

    def __init__(self) -> None:
        self._found: dict[Problem, None] = {}
        self.warnings: dict[Problem, None] = {}

    def __len__(self) -> int:
        return len(self._found)

    def __iter__(self) -> Iterator[Problem]:
        return iter(self._found)

    def adopt(self, problems: Iterable[Problem], warnings: Iterable[Problem] = ()) -> None:
        self._found.update(dict.fromkeys(problems))
        self.warnings.update(dict.fromkeys(warnings))

    def add(self, cause: str, position: Position | None = None, hint: str = "") -> None:
        self._found[Problem(cause, position, hint)] = None

    def warn(self, cause: str, position: Position, hint: str) -> None:
        self.warnings[Problem(cause, position, hint)] = None

    @contextmanager
    def gather(self, position: Position | None = None) -> Iterator[None]:
        """Notes an InputError and goes on. A problem that has no position gets `position`."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(problem.cause, problem.position or position, problem.hint)

    def raise_any(self) -> None:
        if self._found:
            raise InputError.of(sorted(self._found, key=_reading_order))


def _reading_order(problem: Problem) -> tuple[str, int, int]:
    at = problem.position or Position("")
    return at.file, at.line, at.column


def suggest(name: str, valid: Iterable[str]) -> str:
    """Returns a hint for an unknown name: the nearest valid name, or else a list of them."""
    names = sorted(set(valid))
    folded = {candidate.lower(): candidate for candidate in names[:2000]}
    if close := difflib.get_close_matches(name.lower()[:100], folded, n=1):
        return f"Did you mean '{folded[close[0]]}'?"
    if not names:
        return "There are none to choose from here."
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
