"""Searches for a proof that treats a loop as a linear system with bounded disturbances.

It first supposes that no saturation is reached. The bounds that follow narrow the arguments of the
loop's functions, and so the next bounds. A saturation that the bounds still pass becomes one more
disturbance.

A loop such as a pendulum is stable only near its rest. For that, the ranges start small and grow.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice

from flatloop.model.analysis.intervals import enclose, operate, range_of
from flatloop.model.ir.expr import Expr, symbol
from flatloop.model.ir.formulas import replaced
from flatloop.model.ir.interval import ANYTHING, INF, Interval, outwards, point
from flatloop.verify.checker.certificates import Abstraction, Induction, RefusedError
from flatloop.verify.checker.linear_abstraction import Period, argument_of, off_the_line
from flatloop.verify.checker.linear_reachability import (
    LinearPart,
    conclusions,
    drift_obligations,
    later_facts,
    linear_bounds,
    linear_part,
)
from flatloop.verify.checker.safety import Fact, SafetyProblem, inductive_step
from flatloop.verify.findings import Finding, all_hold
from flatloop.verify.lyapunov_equation import lyapunov_matrix
from flatloop.verify.safety.observability import without_unseen_modes
from flatloop.verify.safety.prefix import horizon
from flatloop.verify.safety.saturations import (
    LINEAR,
    Group,
    LoopLimit,
    LoopStructure,
    functions_of_state,
)
from flatloop.verify.safety.slow_states import (
    constant_states,
    drifts_in,
    resting_weights,
    slow_states,
)
from flatloop.verify.solver.prover import Prover

Bounds = Mapping[Expr, Interval]
_MOST_ATTEMPTS, _MOST_ROUNDS, _MOST_GROWTH = 8, 6, 16
_METHOD = "linear but for bounded terms: the impulse response of the generated step, summed"
_NEARBY = Interval(Fraction(-1, 1000), Fraction(1, 1000))
_X = symbol("x")
_FAR = 10**9  # where a limit that moves is put, until it has bounds
_INSIDE = Fraction(1, 10**9)  # keeps a strict comparison decided


def linear_loop_proof(
    problem: SafetyProblem, prover: Prover, grows: bool = False
) -> Finding | None:
    """With `grows`, it looks for a proof near the start, and else for one that is far from it."""
    if problem.cone().state_variables:
        with suppress(RefusedError):
            search = _LoopSearch(problem.with_long_delays(), prover)
            return search.growing() if grows else search.finding()
    return None


class _LoopSearch:
    def __init__(self, problem: SafetyProblem, prover: Prover) -> None:
        self.problem, self.prover = problem, prover
        steps, self.invariants = slow_states(problem, prover)
        self.invariants += constant_states(problem)
        self.period = Period(problem, self.invariants, retuned=True)
        self.since = horizon(problem) // self.period.length
        self.later: list[Fact] = []  # what the latest certificate shows from then on
        self.drifts: dict[str, Interval] = {}
        for name, span in drifts_in(self.period, steps).items():
            guess = Abstraction(drifts={name: span})
            if all_hold(partial(drift_obligations, self.period, guess), prover):
                self.drifts[name] = span

    def finding(self) -> Finding | None:
        attempts = [frozenset[Group]()]
        for reached in islice(attempts, _MOST_ATTEMPTS):
            loop = LoopStructure(self.period, self.drifts, reached)
            bounds: Bounds = {}
            if not loop.has_states:
                continue
            for proof, bounds in self.rounds(loop):
                if self.proves(proof, bounds):
                    return Finding(proof, _method(loop))
            # With no bounds, the linear system was not stable, and any saturation may be the cause.
            excess = [(_excess(loop, x, bounds), loop.group(x)) for x in loop.saturations]
            passed = [group for size, group in sorted(excess, key=lambda x: -x[0]) if size > 0]
            fresh = dict.fromkeys(reached | {group} for group in passed[: 1 if bounds else None])
            attempts += (groups for groups in fresh if groups not in attempts)
        return None

    def rounds(self, loop: LoopStructure) -> Iterator[tuple[Induction, Bounds]]:
        """Yields certificates with their bounds, until those no longer change."""
        abstraction = Abstraction(_supposed(loop, {}), drifts=self.drifts)
        for _ in range(_MOST_ROUNDS):
            if (found := self.bounded(abstraction)) is None:
                return
            proof, part, bounds = found
            yield proof, bounds
            abstraction = proof.abstraction
            follows = abstraction.follows or resting_weights(self.period, part, self.drifts)
            supposed = _supposed(loop, bounds)
            if (supposed, follows) == (abstraction.supposed, abstraction.follows):
                return
            slopes = _slopes(loop.functions, supposed)
            abstraction = replace(abstraction, supposed=supposed, slopes=slopes, follows=follows)

    def growing(self) -> Finding | None:
        """Supposes ranges around the start for the functions' arguments, and widens them."""
        period, functions = self.period, functions_of_state(self.period)
        first = {
            period.first[name]: range_of(x, period.known) for name, x in period.initial.items()
        }
        middles = {x: point(span.middle) for x, span in period.known.items() if x.op == "symbol"}
        ranges = enclose(period.roots, middles | first)
        supposed = {x: operate("add", ranges[x], _NEARBY) for x in map(argument_of, functions)}
        for _ in range(_MOST_GROWTH if functions else 0):
            if not all(span.is_finite for span in supposed.values()):
                break
            supposed = {x: _widened(span) for x, span in supposed.items()}
            slopes = _slopes(functions, supposed)
            if (found := self.bounded(Abstraction(supposed, slopes, self.drifts))) is None:
                break
            proof, _, bounds = found
            if self.proves(proof, bounds):
                return Finding(proof, f"{_METHOD}; by induction, each function keeps near its line")
            wider = {x: span.hull(bounds.get(x, ANYTHING)) for x, span in supposed.items()}
            if wider == supposed:
                break
            supposed = {x: _halfway(supposed[x], span) for x, span in wider.items()}
        return None

    def bounded(self, abstraction: Abstraction) -> tuple[Induction, LinearPart, Bounds] | None:
        """Returns a certificate and its bounds, if the claim sees only a stable system."""
        with suppress(RefusedError):
            part = linear_part(self.period, abstraction, self.prover.time_left)
            matrix = lyapunov_matrix(part.a, is_flow=False)
            if matrix is None and not abstraction.follows:
                follows, ignored = without_unseen_modes(part)
                unseen = replace(abstraction, follows=follows, ignored=ignored)
                return self.bounded(unseen) if ignored else None
            if matrix:
                proof = Induction(0, 0, (), tuple(self.invariants), matrix, True, abstraction)
                self.later = later_facts(self.period, part, matrix, self.since)
                proof = replace(proof, has_long_delays=True, since=self.since)
                return proof, part, linear_bounds(part, matrix)
        return None

    def proves(self, proof: Induction, bounds: Bounds) -> bool:
        try:
            boxes, facts = conclusions(self.period, proof.abstraction, bounds)
        except RefusedError:
            return False
        problem = replace(self.problem, facts=[*self.problem.facts, *facts, *self.later])
        steps = inductive_step(problem, proof, [*self.invariants, *boxes])
        return all(self.prover.discharges(step, attempts=2) for step, _ in steps)


def _room(loop: LoopStructure, saturation: LoopLimit, bounds: Bounds) -> Interval:
    """Returns the range in which the argument is within its limits, whatever their values."""
    low, high = saturation.low, saturation.high
    return Interval(
        _limit(loop, low, bounds, -_FAR).high + _INSIDE if low else -INF,
        _limit(loop, high, bounds, _FAR).low - _INSIDE if high else INF,
    )


def _limit(loop: LoopStructure, limit: Expr, bounds: Bounds, at_first: int) -> Interval:
    if loop.kinds[limit] != LINEAR:
        return outwards(*loop.ranges[limit], 56)
    return _widened(bounds[limit]) if limit in bounds else point(at_first)


def _excess(loop: LoopStructure, saturation: LoopLimit, bounds: Bounds) -> float:
    """Returns how far the argument's bounds pass the limits, as a part of their width."""
    room, span = _room(loop, saturation, bounds), bounds.get(saturation.argument)
    if span is None:
        return INF
    return float(max(room.low - span.low, span.high - room.high) / (span.high - span.low or 1))


def _supposed(loop: LoopStructure, bounds: Bounds) -> dict[Expr, Interval]:
    read = (x for f in loop.functions for x in f.args if loop.kinds[x] == LINEAR)
    supposed = {x: _widened(bounds[x]) if x in bounds else ANYTHING for x in read}
    for saturation in loop.saturations:
        x, room = saturation.argument, _room(loop, saturation, bounds)
        supposed[x] = room.within(supposed.get(x, ANYTHING))
        for limit, at_first in ((saturation.low, -_FAR), (saturation.high, _FAR)):
            if limit and loop.kinds[limit] == LINEAR:
                supposed[limit] = _limit(loop, limit, bounds, at_first)
    return supposed


def _widened(span: Interval) -> Interval:
    """Rounds outwards to a coarse grid, so that the rounds come to an end."""
    grid = Fraction(2) ** math.floor(math.log2(max(span.high - span.low, 1e-100) / 32))
    return Interval(
        math.floor(span.low / grid - 0.25) * grid, math.ceil(span.high / grid + 0.25) * grid
    )


def _halfway(old: Interval, new: Interval) -> Interval:
    """A linear model from far away overstates the bounds, so a range grows by part of that."""
    return Interval(*((a + b) / 2 for a, b in zip(old, new, strict=True)))


def _slopes(functions: Iterable[Expr], supposed: Bounds) -> dict[Expr, Fraction]:
    """Takes the slope of a function's chord, if that leaves much less than its whole range."""
    slopes = {}
    for function in functions:
        base = argument_of(function)
        span = supposed.get(base, ANYTHING)
        if base is not function and span.is_finite and span.low < span.high:
            (plain,) = replaced([function], {base: _X})
            whole, first, last = (range_of(plain, {_X: x}) for x in (span, *map(point, span)))
            if whole.is_finite:
                slope = Fraction(
                    f"{float((last.middle - first.middle) / (span.high - span.low)):.4g}"
                )
                rest = off_the_line(function, span, slope)
                if rest.high - rest.low < (whole.high - whole.low) * 3 / 4:
                    slopes[function] = slope
    return slopes


def _method(loop: LoopStructure) -> str:
    unreached = "; by induction, each saturation that counts as linear is never reached"
    return _METHOD + unreached * bool(loop.saturations)
