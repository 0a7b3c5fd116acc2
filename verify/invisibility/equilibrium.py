"""Decides invisibility at equilibrium: a change in `of` does not move where `to` comes to rest."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from flatloop.model.analysis.affine import exact_forms
from flatloop.model.analysis.dependencies import cone, downstream, equation_of
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check, Invisible
from flatloop.model.ir.expr import ONE, ZERO, Expr, number, symbol, symbols_in
from flatloop.model.ir.formulas import (
    absolute,
    all_of,
    any_of,
    conjuncts,
    eq,
    le,
    ne,
    replaced,
    variables,
)
from flatloop.model.ir.model import Delay, Model, ModelState
from flatloop.verify import phrases
from flatloop.verify.checker.cuts import Cut
from flatloop.verify.expansion import AT_REST, Expansion
from flatloop.verify.invisibility.leaks import LeakSearch
from flatloop.verify.invisibility.self_composition import SelfComposition, in_second_run, is_small
from flatloop.verify.margins import ROUNDING, broken_by
from flatloop.verify.replay import Stimulus, float_within, steady
from flatloop.verify.solver.algebra import vanishes
from flatloop.verify.solver.prover import LINEAR, QUICK, THOROUGH, Prover, holds_at, value_at
from flatloop.verify.verdict import Verdict


@dataclass(frozen=True)
class Equilibrium:
    """A symbolic equilibrium, in which the states with a single resting value are solved for."""

    states: dict[str, Expr]
    residuals: list[Expr]  # expressions that must still be zero
    shown: list[Expr]  # the signals under `to`
    assumed: list[Expr]
    taken: list[Expr]  # the assumed equalities that have replaced a signal's equation

    def conditions(self) -> list[Expr]:
        return [*(eq(residual, 0) for residual in self.residuals), *self.assumed]

    def substituted(self, values: Mapping[Expr, Expr]) -> Equilibrium:
        states = dict(zip(self.states, replaced([*self.states.values()], values), strict=True))
        parts = self.residuals, self.shown, self.assumed, self.taken
        return Equilibrium(states, *(replaced(part, values) for part in parts))


class Equilibria:
    def __init__(self, model: Model, cut: Cut, check: Check, prover: Prover) -> None:
        assert isinstance(check.claim, Invisible)
        self.model, self.cut, self.check, self.claim = model, cut, check, check.claim
        self.prover, self.pair = prover, SelfComposition(model, check, prover)
        self.leaves = self.pair.leaves
        self.moved = downstream(cut.model, map(cut.input_of, self.claim.of))

    def rest(self, takes_equalities: bool) -> Equilibrium:
        """Returns a symbolic equilibrium of the model.

        With `takes_equalities`, an assumption `signal == value` replaces that signal's equation.
        """
        run = Expansion(self.model, self.pair.free, self.leaves)
        assumed_values: dict[str, Expr] = {}
        for part in conjuncts(all_of(self.check.assumptions)) if takes_equalities else ():
            name = part.args[0].value if part.op == "eq" and part.args[0].op == "symbol" else ""
            if name in self.model.signals and name not in {*self.pair.free, *assumed_values}:
                value = run.of(part.args[1], AT_REST)
                if (name, AT_REST) not in run.values:
                    run.values[name, AT_REST] = assumed_values[name] = value
        read = cone(
            self.model, [*self.claim.to, *symbols_in(*self.check.assumptions)], self.pair.free
        )
        stored: dict[str, ModelState | Delay] = {**self.model.states, **self.model.delays}
        items = [
            stored[name] for name in read[::-1] if name in stored and name not in self.pair.free
        ]
        states = {item.name: run.value(item.name, AT_REST) for item in items}
        rest = Equilibrium(
            states,
            [run.of(_residual(item), AT_REST) for item in items],
            [run.value(name, AT_REST) for name in self.claim.to],
            [run.of(condition, AT_REST) for condition in self.check.assumptions],
            [eq(run.of(self.model.signals[n].expr, AT_REST), x) for n, x in assumed_values.items()],
        )
        return self.solved(rest)

    def solved(self, rest: Equilibrium) -> Equilibrium:
        """Solves for each state, from its own equation if possible, or else from another."""
        unknown = list(rest.states.values())
        own = list(enumerate(unknown))
        for pairs in (own, own, [(i, x) for i in range(len(own)) for x in unknown]):
            for index, state in pairs:
                if (value := self.root(rest.residuals[index], state)) is not None:
                    rest = rest.substituted({state: value})
                    rest.residuals[index] = ZERO
        return replace(rest, residuals=[b for b in rest.residuals if b is not ZERO])

    def root(self, residual: Expr, state: Expr) -> Expr | None:
        if state not in variables(residual):
            return None
        (form,) = exact_forms([residual])
        at_zero, at_one = (replaced([residual], {state: x})[0] for x in (ZERO, ONE))
        if state in form and state not in variables(*(term for term in form if term is not state)):
            return at_zero * (-1 / form[state])
        coefficient = at_one - at_zero
        if is_small(residual) and vanishes(
            at_zero + coefficient * state - residual, lambda _: False
        ):
            facts = self.leaves.facts_about(coefficient)
            if self.prover.proves(
                f"{state.value} has one resting value", facts, ne(coefficient, 0)
            ):
                return -at_zero / coefficient
        return None

    def second_copy(self, rest: Equilibrium, names: Collection[str]) -> Equilibrium:
        renamed = {}
        for leaf, (name, _) in list(self.leaves.origins.items()):
            if name in names:
                renamed[leaf] = second = self.pair.second_symbol(name, AT_REST)
                self.leaves.ranges[second] = replaced([self.leaves.ranges[leaf]], renamed)[0]
        return rest.substituted(renamed)

    def with_ranges(self, *conditions: Expr) -> list[Expr]:
        return [*conditions, *self.leaves.facts_about(*conditions)]

    def all_equal(self, first: list[Expr], second: list[Expr], given: list[Expr]) -> bool:
        for one, other in zip(first, second, strict=True):
            facts = [*given, *self.leaves.facts_about(one, other, *given)]
            title = "a value at rest is the same"
            if self.pair.is_identity(one, other):
                self.prover.by_algebra(title, facts, eq(one, other))
            elif not any(
                self.prover.proves(title, facts, eq(one, other), e) for e in (QUICK, THOROUGH)
            ):
                return False
        return True

    def reads_unsolved_state(self, rest: Equilibrium, condition: Expr) -> bool:
        """Tells whether the condition reads an unsolved state whose resting value `of` may move."""
        names = (self.leaves.origins[leaf][0] for leaf in variables(condition))
        return any(name in rest.states and name in self.moved for name in names)

    def remains(self, rest: Equilibrium) -> bool:
        """Tells whether each equilibrium remains one, with the same `to`, after `of` changes.

        An assumption that reads an unsolved state is not used after the change. It may be false at
        the old equilibrium, and true where that state comes to rest instead.
        """
        other = self.second_copy(rest, self.claim.of)
        kept = (
            x for x in conjuncts(all_of(other.assumed)) if not self.reads_unsolved_state(rest, x)
        )
        given = [*rest.conditions(), *kept]
        return self.all_equal(rest.shown + rest.residuals, other.shown + other.residuals, given)

    def is_pinned(self, rest: Equilibrium) -> bool:
        """Tells whether all equilibria have the same `of`, which would make the claim vacuous."""
        other, leaf = self.second_copy(rest, self.moved | {*self.claim.of}), self.leaves.symbol
        differ = any_of(
            ne(leaf(n, AT_REST), self.pair.second_symbol(n, AT_REST)) for n in self.claim.of
        )
        facts = self.with_ranges(differ, *rest.conditions(), *other.conditions())
        return self.prover.solve(facts, LINEAR).status == "unsat"

    def proof(self, rest: Equilibrium, whole: Equilibrium) -> str:
        """Returns the method of a proof, or "".

        In `rest`, the assumed equalities have replaced equations. In `whole`, they have not.
        """
        if self.remains(
            whole if any(self.reads_unsolved_state(rest, x) for x in rest.taken) else rest
        ):
            return "the equilibria were solved for: each one remains, with the same values"
        other = self.second_copy(rest, self.moved | {*self.claim.of})
        if rest.residuals and self.all_equal(
            rest.shown, other.shown, rest.conditions() + other.conditions()
        ):
            return "any two equilibria have the same values"
        return ""

    def exists(self, rest: Equilibrium) -> bool:
        """Tells whether an equilibrium was found. Raises InputError if there is certainly none."""
        facts = self.with_ranges(*rest.conditions())
        ranges = ranges_under(elementary(*facts))
        nearest_zero = {
            x: max(ranges[x].low, min(Fraction(0), ranges[x].high))
            for x in variables(*facts)
            if x in ranges
        }
        if holds_at(all_of(facts), nearest_zero):
            return True
        answer = self.prover.solve(facts, THOROUGH)
        if answer.status == "unsat":
            cause = "the diagram has no equilibrium that meets the assumptions of this check"
            raise InputError(cause, hint="Put what never comes to rest under `given`.")
        return answer.status == "sat"

    def refutation(self, rest: Equilibrium, blank: Verdict) -> Verdict | None:
        other = self.second_copy(rest, self.moved | {*self.claim.of})
        agree = all_of(map(eq, rest.shown, other.shown))
        for margin in (Fraction(1, 2), Fraction(1, 1000), 100 * ROUNDING):
            facts = self.with_ranges(
                broken_by(agree, margin), *rest.conditions(), *other.conditions()
            )
            values = self.prover.solve(facts, THOROUGH).values
            if values and self.is_counterexample(rest, other, values):
                leaks = LeakSearch(self.cut, self.check)
                runs = [self.run(rest, values, False), self.run(other, values, True)]
                if found := leaks.compared(runs, ROUNDING, runs[0].ticks - 1):
                    witness = {self.label(x): phrases.exact(value) for x, value in values.items()}
                    found = replace(found, witness=witness, summary=f"from rest, {found.summary}")
                    return replace(blank, verdict="refuted", counterexample=found, path=leaks.path)
        return None

    def label(self, leaf: Expr) -> str:
        if name := self.pair.second_only.get(leaf):
            return f"{self.model.label(name)} (run 2)"
        return self.model.label(self.leaves.origins[leaf][0])

    def is_counterexample(
        self, rest: Equilibrium, other: Equilibrium, values: Mapping[Expr, Fraction]
    ) -> bool:
        """Tells whether `values` refutes the claim.

        Both copies must be at equilibrium. Also, with the second value of `of`, no equilibrium may
        have `to` near its value in the first copy.
        """
        errors = [abs(value_at(residual, values)) for residual in rest.residuals + other.residuals]
        if any(error > ROUNDING for error in errors):
            return False
        unknown = set(variables(*other.states.values())) - set(variables(*rest.states.values()))
        unknown -= {self.pair.second_symbol(name, AT_REST) for name in self.claim.of}
        fixed = other.substituted({x: number(v) for x, v in values.items() if x not in unknown})
        gaps = [
            (value_at(a, values), value_at(b, values))
            for a, b in zip(rest.shown, other.shown, strict=True)
        ]
        reach = max(abs(a - b) for a, b in gaps) / 2
        near = [le(absolute(x - a), reach) for x, (a, _) in zip(fixed.shown, gaps, strict=True)]
        return (
            bool(reach)
            and self.prover.solve([*near, *fixed.conditions()], THOROUGH).status == "unsat"
        )

    def run(self, rest: Equilibrium, values: Mapping[Expr, Fraction], is_second: bool) -> Stimulus:
        model = self.cut.model
        clocks = [item.clock for item in model.signals.values()]
        ticks = 1 + sum(clock.period + clock.offset for clock in set(clocks))
        named = {self.leaves.origins[leaf][0]: value for leaf, value in values.items()}
        if is_second:
            named |= {
                n: named[in_second_run(n)] for n in self.claim.of if in_second_run(n) in named
            }
        named = {self.cut.input_of(name): value for name, value in named.items()}
        return Stimulus(
            ticks,
            {
                i.name: steady(float_within(named[i.name], i), ticks)
                for i in model.inputs
                if i.name in named
            },
            {
                p.symbol: float_within(named[p.symbol], p)
                for p in model.parameters
                if p.symbol in named
            },
            {name: float(value_at(state, values)) for name, state in rest.states.items()},
        ).completed(model.inputs)


def _residual(item: ModelState | Delay) -> Expr:
    is_rate = isinstance(item, ModelState) and item.solver is not None
    return equation_of(item) if is_rate else equation_of(item) - symbol(item.name)


def check_at_equilibrium(
    model: Model, cut: Cut, check: Check, blank: Verdict, prover: Prover
) -> Verdict:
    found = Equilibria(model, cut, check, prover)
    whole = found.rest(takes_equalities=False)
    is_possible = found.exists(whole)
    rest = found.rest(takes_equalities=True) if check.assumptions else whole
    with prover.share(0.6):
        if method := found.proof(rest, whole):
            if found.is_pinned(whole):
                moved = phrases.named(model, found.claim.of)
                reason = f"only one value of {moved} allows an equilibrium, so none can be compared"
                return replace(blank, reason=reason)
            if not is_possible:
                return replace(
                    blank, reason="the solver could not tell whether there is an equilibrium"
                )
            return replace(blank, verdict="proved", method=method)
    reason = (
        "the resting values were not proved the same, and no two equilibria were found to differ"
    )
    return found.refutation(whole, blank) or replace(blank, reason=reason)
