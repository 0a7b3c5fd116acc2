"""Searches for a proof that runs the first ticks exactly.

That decides a claim about a bounded horizon, and one about a loop that repeats itself. It also
takes a loop past its start or its transient, from where another method may prove the rest.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose
from flatloop.model.display import show_time
from flatloop.model.ir.expr import TRUE, symbols_in, walk
from flatloop.model.ir.interval import INF, MAYBE, NO, Interval
from flatloop.model.ir.operators import COMPARISONS
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import Induction, Prefix, RefusedError
from flatloop.verify.checker.exact_run import ExactRun, exact_run
from flatloop.verify.checker.program_transforms import inlined, size_of
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.findings import Finding
from flatloop.verify.replay import Stimulus
from flatloop.verify.safety.confirmation import CandidateCounterexample
from flatloop.verify.solver.prover import Prover

Rest = Callable[[SafetyProblem], Finding | None]
_LATEST = 2**22  # ticks


def horizon(problem: SafetyProblem) -> int:
    """Returns the tick from which no comparison of the time with a constant changes any more."""
    cone = problem.cone()
    roots = [problem.claim, problem.assumed, *(store.update for store in cone.stores)]
    tests = [
        x
        for x in walk(*elementary(*inlined(cone, roots)))
        if x.op in (*COMPARISONS, "step") and symbols_in(x) == [TICK.value]
    ]

    def undecided(first: int) -> int:
        ranges = enclose(tests, {TICK: Interval(Fraction(first), INF)})
        return sum(ranges[x] == MAYBE for x in tests)

    if not tests:
        return 0
    least = undecided(_LATEST)
    return bisect_left(range(_LATEST), True, key=lambda tick: undecided(tick) == least)


def prefix_search(
    problem: SafetyProblem, prover: Prover, prove_rest: Rest, work: int
) -> Finding | CandidateCounterexample | None:
    """Runs to the horizon, or else past it for at most `work` operations."""
    with suppress(RefusedError):
        run = exact_run(problem)
        first = -(-horizon(problem) // run.unroller.cycle)
        most = work // (size_of(run.unroller.program) * len(run.evaluators))
        lengths = [first + 2**n for n in range(5, most.bit_length())]  # for a transient to pass
        lengths = lengths[:1] if run.unroller.program.inputs else lengths  # they widen the box
        # One period takes every block past its start.
        for periods in lengths if work else [first or 1] * bool(first or _has_start(problem)):
            if run.box_after(periods, prover.time_left) is None:
                return _candidate(run)
            if found := _repeating(run, periods) or _with_rest(run, periods, prove_rest):
                return found
    return None


def _has_start(problem: SafetyProblem) -> bool:
    """Tells whether a state variable has one value at first, and another for ever after."""
    stores = problem.cone().state_variables
    updates = inlined(problem.cone(), (store.update for store in stores))
    return any(x.is_constant and x is not s.initial for s, x in zip(stores, updates, strict=True))


def _candidate(run: ExactRun) -> CandidateCounterexample | None:
    assert run.failure
    tick, truth = run.failure
    is_certain = truth == NO and run.problem.assumed is TRUE
    return CandidateCounterexample(Stimulus(tick + 1), is_certain)


def _repeating(run: ExactRun, periods: int) -> Finding | None:
    earlier = next((x for x in range(periods)[::-1] if run.returns_into(x, periods)), None)
    if earlier is None:
        return None
    return Finding(Prefix(periods, earlier), "the generated step, run exactly until it repeats")


def _with_rest(run: ExactRun, periods: int, prove_rest: Rest) -> Finding | None:
    found = prove_rest(run.rest_of(periods))
    if not (found and isinstance(found.certificate, Induction)):
        return None
    time = show_time(periods * run.unroller.cycle * run.problem.program.step)
    method = f"the generated step, run exactly for {time}; after that, {found.method}"
    return replace(found, certificate=Prefix(periods, found.certificate), method=method)
