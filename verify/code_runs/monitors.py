"""A monitor follows a run, and finds the first tick at which a claim is clearly false."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flatloop.model.ir.expr import TRUE, Expr, symbols_in
from flatloop.model.ir.formulas import conjuncts
from flatloop.model.ir.model import EVERY_TICK, Clock, Model
from flatloop.model.ir.program import FaultCode
from flatloop.runtime.logs.feed import Array
from flatloop.verify import phrases
from flatloop.verify.code_runs.conditions import Columns, Conjunct
from flatloop.verify.code_runs.rounding_errors import RoundingErrors
from flatloop.verify.code_runs.watched_code import Piece, WatchedCode
from flatloop.verify.replay import Stimulus
from flatloop.verify.safety.scenarios import Scenarios
from flatloop.verify.verdict import Counterexample

Clocked = tuple[Expr, Clock]


@dataclass(frozen=True)
class Violation:
    tick: int
    summary: str
    fault: FaultCode | None = None


class Monitor:
    """Watches a claim for as long as the assumptions hold. A fault of `faulting` breaks it too."""

    copies: Mapping[str, str] = {}  # further columns, each with the name whose error it has
    sources: Sequence[str] = ()  # the inputs that differ between two runs
    started: Sequence[str] = ()  # the states whose initial values the runs set

    def __init__(
        self,
        model: Model,
        claim: Clocked = (TRUE, EVERY_TICK),
        assumed: Sequence[Clocked] = (),
        faulting: str | None = None,
    ) -> None:
        self.model, self.faulting = model, faulting
        self.claims, self.assumed = (
            [Conjunct(part, clock, model.step) for x, clock in given for part in conjuncts(x)]
            for given in ([claim], assumed)
        )
        self.reads = symbols_in(claim[0], *(condition for condition, _ in assumed))
        others = {"t", *(item.symbol for item in model.parameters)}
        self.shown = [name for name in symbols_in(claim[0]) if name not in others]
        self.longest = 0  # the most ticks that have counted in one run
        self.ended_by = ""  # what ended the last run early
        self.violation: Violation | None = None  # in the last run

    def varied(self, run: Stimulus, index: int, scenarios: Scenarios) -> list[Stimulus]:
        """Returns the run, or the two runs, that test the claim in a scenario."""
        return [run]

    def columns(self, each_run: Sequence[Columns], run: Stimulus) -> Columns:
        return each_run[0]

    def summary(self, broken: Expr, values: Mapping[str, float], tick: int) -> str:
        text = phrases.values_text(self.model, {name: values[name] for name in self.shown}, broken)
        return f"false at {phrases.moment(self.model, tick)}" + (f", where {text}" if text else "")

    def ending(self, piece: Piece, errors: RoundingErrors, run: Stimulus) -> str:
        """Follows a piece of a run. Returns what ends the run for this claim, or else ""."""
        end = piece.stop
        if piece.stop > piece.start:
            columns = self.columns(piece.columns, run)
            if not piece.start and any(part.patterns for part in self.claims):
                errors.update(piece.tables)  # a pattern cannot go back to judge a tick again
            for part in self.assumed:
                key = part if part.back or part.patterns else (part.expr, part.clock)
                if key not in piece.unmet:
                    is_unmet = part.evaluate(columns, piece.start, errors) != 1
                    piece.unmet[key] = int(part.ticks[is_unmet].min(initial=piece.stop))
                end = min(end, piece.unmet[key])
            for part in self.claims:
                if (tick := self._first_broken(part, columns, piece, end, errors)) is not None:
                    values = {name: column[tick - piece.start] for name, column in columns.items()}
                    summary = self.summary(part.at(tick, self.shown), values, tick)
                    end, self.violation = tick, Violation(tick, summary)
        self.longest = max(self.longest, end)
        if end < piece.stop:
            # If a violation refutes nothing, the rest of the diagram faulted before it.
            return "a fault" if self.violation else "the assumptions"
        if piece.fault and piece.fault.signal == self.faulting:
            summary = phrases.fault_text(self.model, run, end, piece.fault)
            self.violation = Violation(end, summary, piece.fault)
        return "a fault" if piece.fault else ""

    def _first_broken(
        self, part: Conjunct, columns: Columns, piece: Piece, end: int, errors: RoundingErrors
    ) -> int | None:
        """Returns the first tick before `end` at which rounding cannot explain a violation."""

        def error_of(name: str, values: Array) -> Any:
            return errors.of(self.copies.get(name, name), values)

        is_false = part.evaluate(columns, piece.start, errors) == 0
        is_suspect, examined = is_false & (part.ticks < end), None
        while is_suspect.any():
            is_suspect &= part.clearly(False, error_of, errors.margin)[part.back :]
            if not is_suspect.any():
                break
            if (tick := int(part.ticks[is_suspect.argmax()])) == examined:
                return tick
            errors.update([table[:, : tick + 1 - piece.start] for table in piece.tables])
            examined = tick
        return None

    def counterexample(self, code: WatchedCode, runs: Sequence[Stimulus]) -> Counterexample | None:
        """Returns the counterexample, if the last run broke the claim."""
        if not (found := self.violation):
            return None
        runs = [run.until(found.tick) for run in runs]
        return code.counterexample(runs, self.shown, found.summary, found.fault)


def follow(
    code: WatchedCode, errors: RoundingErrors, monitors: Sequence[Monitor], runs: Sequence[Stimulus]
) -> Iterator[Piece]:
    """Runs the code past the monitors, and yields each piece after which some of them go on."""
    errors.peaks.clear()
    for monitor in monitors:
        monitor.violation, monitor.ended_by = None, ""
    for piece in code.pieces(runs):
        with np.errstate(all="ignore"):
            for monitor in monitors:
                monitor.ended_by = monitor.ending(piece, errors, runs[0])
        if not (monitors := [monitor for monitor in monitors if not monitor.ended_by]):
            return
        errors.remember(piece.tables)
        yield piece
