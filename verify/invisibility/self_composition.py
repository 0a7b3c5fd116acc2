"""Searches for a relation between two runs that differ in `of`.

The state of the second run differs from that of the first only within a subspace. The subspace
starts as zero, and grows until no derivative or update can lead out of it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

from flatloop.model.ir.expr import FALSE, TRUE, Expr, walk
from flatloop.model.ir.formulas import any_of, eq, ne, replaced, variables
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import Relation
from flatloop.verify.checker.relation import Group, RelatedRuns, Store, TwoRunProblem
from flatloop.verify.checker.system import in_second_run
from flatloop.verify.sampling import Sampler
from flatloop.verify.solver.algebra import Algebra
from flatloop.verify.solver.prover import LINEAR, Prover

# A basis vector of the subspace, with a weight for each stored value. Its first weight is 1, and no
# other direction has that first value.
Direction = dict[str, Fraction]
Comparison = Callable[[RelatedRuns, Expr, Expr, Sequence[Expr]], bool]
_SMALL = 400  # the most nodes for which polynomials are multiplied out
_MOST_CASES = 4


class RelationSearch:
    def __init__(self, problem: TwoRunProblem, prover: Prover) -> None:
        self.problem, self.prover = problem, prover
        # The inputs and params at which the runs were not proved to agree, by name.
        self.seed_points: list[dict[str, Fraction]] = []
        self.found: dict[Relation, RelatedRuns] = {}
        self.sampler = Sampler()

    def is_pinned(self) -> bool:
        """Tells whether the assumptions certainly force `of` to be the same in both runs."""
        runs, names = RelatedRuns(self.problem, Relation()), self.problem.claim.of
        values = runs.instant(runs.clock, None)[0].values
        if not all(name in values for name in names):
            return False
        differ = any_of(ne(values[name], values[in_second_run(name)]) for name in names)
        facts = [differ, *runs.given_at(runs.clock, None)]
        return self.prover.solve([*facts, *runs.facts_about(*facts)], LINEAR).status == "unsat"

    def closed(self, start: Relation) -> RelatedRuns:
        """Returns the runs in the least relation that was found to be kept."""
        relation = start
        while start not in self.found:
            runs = RelatedRuns(self.problem, relation)
            # Proofs are costly, so they wait until no difference shows at random points.
            wider = self.widened(runs, self.may_be_equal)
            if wider is None:
                if same := tuple(self.same_signals(runs)):
                    runs = RelatedRuns(self.problem, replace(runs.relation, same=same))
                if (wider := self.widened(runs, self.are_equal)) is None:
                    self.found[start] = runs
            relation = replace(start, directions=wider or ())
        return self.found[start]

    def widened(self, runs: RelatedRuns, agree: Comparison) -> tuple[Direction, ...] | None:
        """Adds the directions in which updates differ. Returns None if there is no new one."""
        directions = [dict(direction) for direction in runs.relation.directions]
        groups: dict[Group, list[Store]] = {}
        for store in runs.copies:
            if {store.name: 1} not in directions:
                groups.setdefault(runs.group_of(store), []).append(store)
        for (clock, solver, _), group in groups.items():
            given, updates = runs.given_at(clock, solver), {s.name: runs.updates(s) for s in group}
            changes = {
                name: b - a for name, (a, b) in updates.items() if not agree(runs, a, b, given)
            }
            for direction in _spanning(runs, changes):
                directions = _including(directions, direction)
        return tuple(directions) if len(directions) > len(runs.relation.directions) else None

    def same_signals(self, runs: RelatedRuns) -> Iterator[str]:
        """Yields the signals in which the difference cancels. Later proofs then stay small."""
        merged: dict[Expr, Expr] = {}
        for name in self.problem.cut.model.signals:
            if name in self.problem.reached and name in runs.written:
                one, other = runs.both_values(name)
                (shorter,) = replaced([other], merged)
                if one is not shorter and self.are_equal(runs, one, shorter, []):
                    merged[other] = one
                    yield name

    def are_equal(self, runs: RelatedRuns, one: Expr, other: Expr, given: Sequence[Expr]) -> bool:
        if one is other:
            return True
        if not self.may_be_equal(runs, one, other, given):
            return False
        if self.prover.discharges(runs.equal("", one, other, given)):
            return True
        self.note_failure(runs)
        return False

    def may_be_equal(
        self, runs: RelatedRuns, one: Expr, other: Expr, given: Sequence[Expr]
    ) -> bool:
        self.prover.time_left()
        if one is other:
            return True
        facts = [*given, *runs.facts_about(one, other, *given)]
        return self.sampler.failure(eq(one, other), facts) is None

    def note_failure(self, runs: RelatedRuns) -> None:
        names = runs.owners | runs.input_names | runs.param_names
        found = {names[x]: value for x, value in self.prover.last.values.items() if x in names}
        self.seed_points.append({TICK.value if n == "tick" else n: x for n, x in found.items()})

    def shows_the_same(self, runs: RelatedRuns) -> bool:
        frame, given = runs.instant(runs.clock, None)[0], runs.given_at(runs.clock, None)
        return all(
            self.are_equal(runs, frame.of(a), frame.of(b), given) for a, b in self.problem.pairs
        )


def _spanning(runs: RelatedRuns, changes: dict[str, Expr]) -> Iterator[Direction]:
    """Yields directions that span all values of these changes."""
    small = {name: x for name, x in changes.items() if is_small(x) and len(changes) > 1}
    yield from ({name: Fraction(1)} for name in changes if name not in small)
    # Values that change together do so whether or not a slower clock is due.
    timing = [x.args[0] for x in walk(*small.values()) if x.op == "where"]
    timing = [
        x for x in dict.fromkeys(timing) if {runs.owners.get(v) for v in variables(x)} == {"tick"}
    ]
    for truths in product((TRUE, FALSE), repeat=min(len(timing), _MOST_CASES)):
        cases = replaced([*small.values()], dict(zip(timing, truths, strict=False)))
        forms = dict(zip(small, map(Algebra(lambda _: False).polynomial, cases), strict=True))
        for term in dict.fromkeys(term for form in forms.values() for term in form):
            yield {name: form[term] for name, form in forms.items() if term in form}


def _including(directions: list[Direction], direction: Direction) -> list[Direction]:
    for known in directions:
        direction = _without(direction, known)
    if not direction:
        return directions
    scale = next(iter(direction.values()))
    direction = {name: weight / scale for name, weight in direction.items()}
    return [*(_without(known, direction) for known in directions), direction]


def _without(direction: Direction, other: Direction) -> Direction:
    """Subtracts a multiple of `other` from `direction`, to eliminate the first value of `other`."""
    if not (factor := direction.get(next(iter(other)))):
        return direction
    result = dict(direction)
    for name, weight in other.items():
        result[name] = result.get(name, 0) - factor * weight
    return {name: weight for name, weight in result.items() if weight}


def is_small(expr: Expr) -> bool:
    return sum(1 for _ in walk(expr)) <= _SMALL
