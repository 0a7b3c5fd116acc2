"""Compiles a diagram so that a run shows its inner values, with its arithmetic unchanged."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from flatloop.codegen.passes.float32.conversion import Narrowed
from flatloop.codegen.passes.pipeline import prepare
from flatloop.codegen.precision import FLOAT32
from flatloop.codegen.targets.c.harness import harness_sources
from flatloop.model.errors import Position
from flatloop.model.ir.expr import TIME, number, symbol
from flatloop.model.ir.formulas import lt, where
from flatloop.model.ir.model import EVERY_TICK, Tunable
from flatloop.model.ir.program import TICK, FaultCode, Program
from flatloop.model.scheduling.schedule import schedule
from flatloop.runtime.logs.feed import Array
from flatloop.runtime.loops import CompiledLoop, Loop, open_loop
from flatloop.runtime.simulate import tick_times
from flatloop.verify import phrases
from flatloop.verify.checker.cuts import Cut
from flatloop.verify.checker.program_transforms import size_of, sliced
from flatloop.verify.replay import SLOWER_IN_PYTHON, Stimulus, pieces, record_loop
from flatloop.verify.safety.confirmation import RESTING_PARTS
from flatloop.verify.verdict import Counterexample
from flatloop.verify.watches import with_watches

_LEVEL = "-O0"  # these runs are too short to repay any optimisation
_UNSET = number(2**100)  # as the start of a state, this selects the diagram's own initial value


@dataclass(frozen=True)
class Piece:
    """The same ticks of one run or two. A table has a row for each name, and a column a tick."""

    start: int
    stop: int
    tables: list[Array]
    fault: FaultCode | None  # at the tick `stop`
    columns: list[dict[str, Array]]  # the rows of each table, by name
    # For the conditions that several claims assume: the first tick at which each is not met.
    unmet: dict[object, int] = field(default_factory=dict)


class WatchedCode:
    """The generated code of a model, which shows `names` at every tick.

    `narrowed` is the model's float32 program, if that is the one to run. A run may set the initial
    values of the states in `started`. Unless `is_whole`, what cannot affect `names` is left out.
    """

    def __init__(
        self,
        cut: Cut,
        narrowed: Narrowed | None,
        names: Iterable[str],
        started: Iterable[str] = (),
        is_whole: bool = True,
    ) -> None:
        self.cut, self.model, self.narrowed = cut, cut.model, narrowed
        watched = [name for name in dict.fromkeys(names) if name != TIME.value]
        self.names = [*watched, TIME.value, TICK.value]
        program = narrowed.program if narrowed else schedule(self.model)
        if not is_whole:
            program = sliced(program, map(symbol, watched))
        at, params = Position(str(self.model.path)), program.parameters
        watches = [(symbol(name), EVERY_TICK) for name in watched]
        prepared = prepare(
            with_watches(_with_starts(program, started, at), watches, at), not narrowed
        )
        if narrowed:
            readings = {i.name: r for i in program.inputs if (r := narrowed.readings.get(i.name))}
            prepared = replace(narrowed, readings=readings).without_readings(prepared)
            sources = harness_sources(prepared, FLOAT32, readings)
            self.loops: list[Loop] = [CompiledLoop(prepared, sources, _LEVEL) for _ in range(2)]
        else:
            sources = harness_sources(prepared)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the verdict says so if this runs as Python
                self.loops = [open_loop(prepared, None, sources, _LEVEL) for _ in range(2)]
        self.program = replace(prepared, parameters=params)
        self.is_compiled = self.loops[0].backend == "c"
        self.cost = size_of(program) + 4 * len(watched)  # of a tick, in operations
        self.cost *= 1 if self.is_compiled else SLOWER_IN_PYTHON

    def started(self, run: Stimulus, index: int = 0) -> Loop:
        starts = {_start_of(name): value for name, value in run.initial.items()}
        self.loops[index].restart({**run.params, **starts})
        return self.loops[index]

    def pieces(self, runs: Sequence[Stimulus]) -> Iterator[Piece]:
        """Steps one run, or two side by side, up to the end or to the first fault."""
        each = (pieces(self.started(run, index), run) for index, run in enumerate(runs))
        for parts in zip(*each, strict=False):
            start, shortest, fault = min(parts, key=lambda part: len(part[1]))
            stop = start + len(shortest)
            times = tick_times(self.model.step, start, stop), np.arange(start, stop)
            tables = [np.column_stack([rows[: stop - start], *times]).T for _, rows, _ in parts]
            columns = [dict(zip(self.names, table, strict=True)) for table in tables]
            yield Piece(start, stop, tables, fault, columns)

    def counterexample(
        self, runs: Sequence[Stimulus], shown: Sequence[str], summary: str, fault: FaultCode | None
    ) -> Counterexample | None:
        """Repeats runs on the whole diagram. Returns None if the rest of it faults too early."""
        whole = WatchedCode(self.cut, self.narrowed, shown, runs[0].initial)
        suffixes = [""] if len(runs) == 1 else [" (run 1)", " (run 2)"]
        for part in RESTING_PARTS:
            runs_in_full = [
                replace(
                    run.completed(whole.program.inputs, part),
                    forced=self.cut.forced,
                    shown=tuple(shown),
                    is_float32=bool(self.narrowed),
                )
                for run in runs
            ]
            seen = [record_loop(whole.started(run), run) for run in runs_in_full]
            if all(result.done == runs[0].ticks - bool(fault) for result in seen):
                results = dict(zip(suffixes, seen, strict=True))
                return phrases.counterexample(self.model, summary, runs_in_full, results)
        return None


def _start_of(state: str) -> str:
    return f"{state}@start"


def _with_starts(program: Program, states: Iterable[str], at: Position) -> Program:
    """Adds a param for the start of each state, so that a new start needs no compiling."""
    starts = {name: symbol(_start_of(name)) for name in states}
    params = (Tunable(x.value, x.value, _UNSET, -_UNSET, _UNSET, at) for x in starts.values())
    return replace(program, parameters=(*program.parameters, *params)).with_initials(
        lambda store: (
            where(lt(x, _UNSET), x, store.initial)
            if (x := starts.get(store.owner))
            else store.initial
        )
    )
