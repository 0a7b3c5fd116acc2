"""Self-composition: compares two runs that differ in `of`, to prove that `to` is the same in both.

The state of the second run differs from that of the first only within a subspace. The subspace
starts as zero, and grows until no derivative or update can lead out of it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from flatloop.model.analysis.dependencies import cone, equation_of
from flatloop.model.analysis.intervals import range_of
from flatloop.model.ir.claims import Check, Invisible
from flatloop.model.ir.expr import Expr, symbol, walk
from flatloop.model.ir.formulas import any_of, eq, ne, total, variables
from flatloop.model.ir.model import Delay, Model, ModelState
from flatloop.verify.checker.cuts import Bounds, clock_of, ports_of
from flatloop.verify.expansion import ANY_TIME, Expansion, Leaves, Moment, moment_of
from flatloop.verify.solver.algebra import Algebra, vanishes
from flatloop.verify.solver.prover import LINEAR, QUICK, Prover

# A basis vector of the subspace, with a weight for each state. Its first weight is 1, and no other
# direction has that first state.
Direction = dict[str, Fraction]
_SMALL = 400  # the most nodes for which polynomials are multiplied out


def in_second_run(name: str) -> str:
    return f"{name}@second"


class SelfComposition:
    def __init__(self, model: Model, check: Check, prover: Prover, retuned: bool = False) -> None:
        assert isinstance(check.claim, Invisible)
        self.model, self.check, self.claim, self.prover = model, check, check.claim, prover
        free: dict[str, Bounds] = dict.fromkeys(self.claim.of + self.claim.given, (None, None))
        self.free = free | ports_of(model, check.scope)
        self.leaves = Leaves(retuned)
        # The symbols that only the second run has, each with the model's name for it.
        self.second_only: dict[Expr, str] = {}
        self.first = Expansion(model, self.free, self.leaves)
        self.directions: list[Direction] = []
        self.second = self.new_second()
        self.seed_points: list[dict[str, Fraction]] = []
        read = set(cone(model, self.claim.to, self.free))
        stored: list[ModelState | Delay] = [*model.states.values(), *model.delays.values()]
        self.stored = [item for item in stored if item.name in read and item.name not in self.free]
        # Other states that assumptions read are not followed, and so may differ in any way.
        self.followed = {item.name for item in self.stored}

    def new_second(self) -> Expansion:
        return Expansion(self.model, self.free, self.leaves, self.changed)

    def second_symbol(self, name: str, moment: Moment, bounds: Bounds = (None, None)) -> Expr:
        made = self.leaves.symbol(in_second_run(name), moment, bounds)
        self.second_only[made] = name
        return made

    def changed(self, name: str, moment: Moment, bounds: Bounds) -> Expr | None:
        is_stored = name in self.model.states or name in self.model.delays
        if name in self.claim.of or (is_stored and name not in {*self.followed, *self.free}):
            return self.second_symbol(name, moment, bounds)
        shifts = [
            self.second_symbol(next(iter(direction)), moment) * direction[name]
            for direction in self.directions
            if name in direction
        ]
        return total([self.leaves.symbol(name, moment), *shifts]) if shifts else None

    def facts(self, *exprs: Expr) -> list[Expr]:
        origins = (self.leaves.origins.get(name) for name in variables(*exprs))
        moments = dict.fromkeys(origin[1] for origin in origins if origin)
        clock = clock_of(self.model, self.check.scope)
        assumed = [
            fact
            for run in (self.first, self.second)
            for fact in run.assumed(self.check.assumptions, clock, moments)
        ]
        return [*assumed, *self.leaves.facts_about(*exprs, *assumed)]

    def is_pinned(self) -> bool:
        """Tells whether the assumptions certainly force `of` to be the same in both runs."""
        runs = self.first, self.second
        differ = any_of(ne(*(run.value(n, ANY_TIME) for run in runs)) for n in self.claim.of)
        return self.prover.solve([differ, *self.facts(differ)], LINEAR).status == "unsat"

    def may_cancel(self, divisor: Expr) -> bool:
        """Tells whether the divisor is never zero, or is the same in both runs.

        A divisor that is zero in one run must be zero in the other too, so that both runs fault.
        """
        if self.second_only.keys().isdisjoint(variables(divisor)):
            return True
        known = range_of(divisor)
        return bool(known.low > 0 or known.high < 0)

    def is_identity(self, one: Expr, other: Expr) -> bool:
        return one is other or (is_small(one, 4) and vanishes(other - one, self.may_cancel))

    def are_equal(self, title: str, one: Expr, other: Expr, effort: int = QUICK) -> bool:
        if one is other:
            return True
        facts = self.facts(one, other)
        if self.is_identity(one, other):
            self.prover.by_algebra(title, facts, eq(one, other))
            return True
        if self.prover.proves(title, facts, eq(one, other), effort):
            return True
        values, origins = self.prover.last.values, self.leaves.origins
        self.seed_points.append(
            {origins[name][0]: x for name, x in values.items() if name in origins}
        )
        return False

    def agree(self, title: str, reads: Expr, moment: Moment) -> bool:
        """Tells whether an expression in the model's names is proved the same in both runs."""
        if self.are_equal(title, self.first.of(reads, moment), self.second.of(reads, moment)):
            return True
        if self.prover.last.status == "sat" or not self.merge_signals():
            return False
        return self.are_equal(title, self.first.of(reads, moment), self.second.of(reads, moment))

    def merge_signals(self) -> bool:
        """Gives both runs one expression for each small sum that is proved the same in both.

        Returns whether any signal was merged.
        """
        keys, merged, self.second = list(self.second.values), False, self.new_second()
        for key in keys:
            one, other = self.first.value(*key), self.second.value(*key)
            is_a_sum = one.op in ("add", "sub") and is_small(one)
            if (
                one is not other
                and is_a_sum
                and self.are_equal(f"{key[0]} is the same", one, other)
            ):
                self.second.values[key], merged = one, True
        return merged

    def find_subspace(self) -> None:
        groups: dict[tuple[Moment, int], list[ModelState | Delay]] = {}
        for item in self.stored:
            length = item.length if isinstance(item, Delay) else 0
            groups.setdefault((moment_of(item), length), []).append(item)
        while True:
            kept, size = len(self.prover.obligations), len(self.directions)
            for group in groups.values():
                for direction in list(self.difference_directions(group)):
                    self.include(direction)
                self.second = self.new_second()
            if len(self.directions) == size:
                return
            del self.prover.obligations[kept:]

    def difference_directions(self, group: Sequence[ModelState | Delay]) -> Iterator[Direction]:
        """Yields directions that span every difference between the equations of the two runs."""
        changes: dict[str, Expr] = {}
        for item in group:
            if {item.name: 1} in self.directions:
                continue
            if not self.agree(
                f"the equation of {item.name} is the same", equation_of(item), moment_of(item)
            ):
                changes[item.name] = self.second.equation(item) - self.first.equation(item)
        if len(changes) > 1 and all(map(is_small, changes.values())):
            algebra = Algebra(lambda _: False)
            forms: list[dict[Any, Fraction]] = [algebra.polynomial(x) for x in changes.values()]
        else:
            forms = [{name: Fraction(1)} for name in changes]
        for term in dict.fromkeys(term for form in forms for term in form):
            yield {
                name: form[term] for name, form in zip(changes, forms, strict=True) if term in form
            }

    def include(self, direction: Direction) -> None:
        for known in self.directions:
            direction = _without(direction, known)
        if direction:
            scale = next(iter(direction.values()))
            direction = {name: weight / scale for name, weight in direction.items()}
            self.directions = [
                *(_without(known, direction) for known in self.directions),
                direction,
            ]

    def unproved(self) -> list[str]:
        """Returns the signals under `to` that were not proved to be the same in both runs."""
        self.find_subspace()
        return [n for n in self.claim.to if not self.agree(f"{n} is the same", symbol(n), ANY_TIME)]


def _without(direction: Direction, other: Direction) -> Direction:
    """Subtracts a multiple of `other` from `direction`, to eliminate the first state of `other`."""
    factor, result = direction.get(next(iter(other)), 0), dict(direction)
    for name, weight in other.items():
        result[name] = result.get(name, 0) - factor * weight
    return {name: weight for name, weight in result.items() if weight}


def is_small(expr: Expr, times: int = 1) -> bool:
    return sum(1 for _ in walk(expr)) <= _SMALL * times
