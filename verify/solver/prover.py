"""Decides whether facts can all hold. It tries cheap, coarse methods first, each within a limit."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from typing import Literal

from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, range_of, ranges_under
from flatloop.model.ir.expr import FALSE, Expr
from flatloop.model.ir.formulas import all_of, any_of, eq, ge, implies, le, negated, variables
from flatloop.model.ir.interval import NO, YES, Interval, point
from flatloop.verify.solver import enclosures
from flatloop.verify.solver.encoding import Encoding
from flatloop.verify.solver.monotonicity import holds_by_monotonicity
from flatloop.verify.solver.process import processor_time, run_z3
from flatloop.verify.solver.strategy import (
    degree,
    encodings,
    interval_only_nodes,
    products_in,
    with_identities,
)

# The levels of effort. LINEAR keeps no product exact. THOROUGH allows ten times as many solver
# steps as the other two.
LINEAR, QUICK, THOROUGH = range(3)
_STEPS = (300_000, 300_000, 3_000_000)
_SECONDS = (2.0, 1.0, 5.0)
_REFINEMENTS = (4, 20, 100)
_LOW_DEGREE = 8  # up to this z3 does well, and another solver can confirm its script


class OutOfTimeError(Exception):
    pass


@dataclass(frozen=True)
class Obligation:
    """One step of a proof: `goal` must follow from `given`."""

    title: str
    given: Sequence[Expr]
    goal: Expr
    is_identity: bool = False  # exact algebra has already shown the goal, so no solver is needed
    solved: str = ""  # the script that z3 was given, if it was needed

    def smtlib(self) -> str:
        script = self.solved
        if not script:
            facts, ranges = _with_ranges((negated(self.goal), *self.given))
            if _is_contradictory(facts, ranges):
                script = Encoding(facts, ranges, abstracted=interval_only_nodes(facts)).script()
            else:
                script = Encoding(facts, ranges, products_in(facts)).script()
        title = " ".join(self.title.split()) + ", by exact algebra" * self.is_identity
        return f"; {title}\n(set-info :status unsat)\n{script}(check-sat)\n"


@dataclass(frozen=True)
class Answer:
    """The solver's answer. `values` is a solution, or the nearest miss if the status is unknown."""

    status: Literal["sat", "unsat", "unknown"]
    values: Mapping[Expr, Fraction] = field(default_factory=dict)
    script: str = ""
    attempts: int = 1  # the number of encodings that were tried


class Prover:
    """Answers one check's queries within its time limit, and remembers what it has proved."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.deadline = seconds, processor_time() + seconds
        self.proved: dict[tuple[Expr, ...], Answer] = {}
        self.last = Answer("unknown")
        self.was_hurried = False

    def renewed(self, part: float = 1) -> Prover:
        """Returns a prover that knows what this one has proved, with a new part of its limit."""
        prover = Prover(self.seconds * part)
        prover.proved = self.proved
        return prover

    def time_left(self) -> float:
        """Returns the seconds that are left, or raises OutOfTimeError if there are none."""
        if (left := self.deadline - processor_time()) <= 0:
            raise OutOfTimeError
        return left

    @contextmanager
    def share(self, part: float) -> Iterator[None]:
        """Ends the `with` block once it has used this part of the time that is left."""
        whole = self.deadline
        self.deadline -= (1 - part) * self.time_left()
        try:
            yield
        except OutOfTimeError:
            self.was_hurried = True
        finally:
            self.deadline = whole

    def proves(
        self, given: Sequence[Expr], goal: Expr, effort: int = QUICK, attempts: int | None = None
    ) -> bool:
        facts = (negated(goal), *given)
        self.last = self.proved.get(facts) or self.solve(facts, effort, attempts)
        if self.last.status == "unsat":
            self.proved[facts] = self.last
        return self.last.status == "unsat"

    def has_shown(self, obligation: Obligation) -> bool:
        """Tells whether earlier work, or intervals alone, show the obligation."""
        facts = (negated(obligation.goal), *obligation.given)
        if facts not in self.proved and _is_contradictory(*_with_ranges(facts)):
            self.proved[facts] = Answer("unsat")
        return facts in self.proved

    def discharges(
        self, obligation: Obligation, effort: int = QUICK, attempts: int | None = None
    ) -> bool:
        return obligation.is_identity or self.proves(
            obligation.given, obligation.goal, effort, attempts
        )

    def solve(
        self, given: Sequence[Expr], effort: int = QUICK, attempts: int | None = None
    ) -> Answer:
        """Decides whether the facts in `given` can all hold.

        The first fact guides which products stay exact. `attempts` limits the number of encodings
        that are tried.
        """
        self.time_left()
        facts, ranges = _with_ranges(tuple(given))
        if _is_contradictory(facts, ranges):
            return Answer("unsat")
        if (simpler := with_identities(facts, ranges)) != facts:
            facts, ranges = simpler, ranges_under(simpler)
        if FALSE in facts:
            return Answer("unsat", script=Encoding([FALSE], {}).script())
        if degree(facts[:1]) > _LOW_DEGREE and holds_by_monotonicity(negated(facts[0]), ranges):
            return Answer("unsat")
        nearest, learnt = Answer("unknown"), list[Expr]()
        for count, (encoding, engine) in enumerate(
            islice(encodings(facts, ranges, effort > LINEAR, effort > QUICK), attempts), 1
        ):
            answer = self._refine(facts, encoding, engine, learnt, effort)
            if answer.status != "unknown":
                return replace(answer, attempts=count)
            nearest = answer if answer.values else nearest
        return nearest

    def _refine(
        self, facts: list[Expr], encoding: Encoding, engine: str, learnt: list[Expr], effort: int
    ) -> Answer:
        """Solves by abstraction refinement: each spurious solution tightens the enclosures."""
        values: dict[Expr, Fraction] = {}
        fresh = [fact for fact in learnt if encoding.reads(fact)]
        rounds = _REFINEMENTS[effort] // (1 if encoding.is_linear else 4)
        for _ in range(rounds):
            for fact in fresh:
                encoding.add(fact)
            script = encoding.script()
            # The coarsest encoding gets the most effort. If it is too hard for z3, every finer
            # encoding will be too.
            effort = THOROUGH if encoding.abstracted and encoding.is_linear and effort else effort
            status, named = run_z3(
                script, engine, _STEPS[effort], min(_SECONDS[effort], self.time_left() + 0.01)
            )
            if status == "unsat":
                return Answer("unsat", script=script)
            if status != "sat":
                self.time_left()
                break
            guessed = {e: named.get(name, Fraction(0)) for name, e in encoding.variables.items()}
            values = {
                expr: guessed.get(expr, known.middle)
                for expr, known in encoding.ranges.items()
                if expr.op == "symbol"
            }
            if (encoding.is_faithful and not encoding.is_loose) or _truth(facts, values) == YES:
                return Answer("sat", values)
            fresh = list(_corrections(guessed, encoding.abstracted))
            learnt += fresh
            if not fresh:
                is_coarse = encoding.is_loose or any(e.op in ("mul", "square") for e in guessed)
                return Answer("unknown" if is_coarse else "sat", values)
        return Answer("unknown", values)


@lru_cache(maxsize=2)
def _with_ranges(given: tuple[Expr, ...]) -> tuple[list[Expr], dict[Expr, Interval]]:
    facts = elementary(*dict.fromkeys(given))
    return facts, ranges_under(facts)


def _is_contradictory(facts: Sequence[Expr], ranges: Mapping[Expr, Interval]) -> bool:
    return any(ranges[fact] == NO for fact in facts)


def holds_at(condition: Expr, values: Mapping[Expr, Fraction]) -> bool:
    """Tells whether the condition certainly holds at this point."""
    return _truth(elementary(condition), values) == YES


def value_at(expr: Expr, values: Mapping[Expr, Fraction]) -> Fraction:
    """Evaluates `expr` at a point. Symbols that have no value count as 0.

    The result is exact if it is a short rational, and otherwise good to about 30 digits.
    """
    points = {name: point(values.get(name, 0)) for name in variables(expr)}
    return range_of(expr, points).middle


def _truth(facts: Sequence[Expr], values: Mapping[Expr, Fraction]) -> Interval:
    ranges = enclose(facts, {expr: point(value) for expr, value in values.items()})
    return min(ranges[fact] for fact in facts)


def _corrections(guessed: Mapping[Expr, Fraction], abstracted: Collection[Expr]) -> Iterator[Expr]:
    """Yields true facts that rule out the solver's wrong guesses for abstracted terms."""
    functions = [expr for expr in guessed if expr.op in enclosures.FUNCTIONS]
    products = [e for e in guessed if e.op == "mul" and e not in abstracted]
    points = {expr: point(value) for expr, value in guessed.items()}
    ranges = enclose([arg for e in functions + products for arg in e.args], points, overrule=True)
    for expr in functions:
        at = ranges[expr.args[0]]
        if at.is_finite and (fact := enclosures.refinement_lemma(expr, at.middle, guessed[expr])):
            yield fact
    first: dict[tuple[Interval, ...], tuple[Expr, list[Expr]]] = {}
    for expr in products:  # equal factors make equal products
        factors = sorted(expr.args, key=ranges.__getitem__)
        other, theirs = first.setdefault(tuple(ranges[x] for x in factors), (expr, factors))
        if guessed[other] != guessed[expr] and all(
            ranges[x].low == ranges[x].high for x in factors
        ):
            yield implies(all_of(map(eq, factors, theirs)), eq(expr, other))
    for expr, value in guessed.items():
        if expr.op == "floor" and value.denominator > 1:
            yield any_of([le(expr, value // 1), ge(expr, value // 1 + 1)])
