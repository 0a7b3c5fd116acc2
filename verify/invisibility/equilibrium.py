"""Searches for a proof or a counterexample of invisibility at equilibrium."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import product

from flatloop.model.analysis.dependencies import reachable
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.ir.expr import Expr, number, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import absolute, all_of, any_of, eq, le, ne, total, variables
from flatloop.model.ir.model import Model
from flatloop.model.ir.program import TICK
from flatloop.verify import phrases
from flatloop.verify.checker.certificates import Pairs, RefusedError, RestRelation
from flatloop.verify.checker.equilibrium import Equilibrium, RestProblem
from flatloop.verify.checker.relation import TwoRunProblem
from flatloop.verify.code_runs.rest import rest_counterexample
from flatloop.verify.findings import Finding, all_hold
from flatloop.verify.invisibility.leaks import LeakSearch
from flatloop.verify.invisibility.self_composition import is_small
from flatloop.verify.margins import ROUNDING, broken_by
from flatloop.verify.replay import Stimulus, steady_run
from flatloop.verify.solver.algebra import Algebra
from flatloop.verify.solver.prover import LINEAR, QUICK, THOROUGH, Prover, holds_at, value_at
from flatloop.verify.verdict import Counterexample

_SEVERAL = (
    "there may be several equilibria; `of` moves none of them, but before the rest has settled it "
    "can still push the state from one to another"
)


def search_at_equilibrium(
    model: Model,
    posed: TwoRunProblem,
    leaks: LeakSearch,
    prover: Prover,
    at_all_times: Callable[[], Finding],
) -> Finding:
    search, found = _RestSearch(RestProblem(posed), leaks, prover), None
    if (status := search.existence()) == "unsat":
        return Finding(reason=search.restless())
    doubt = "" if status == "sat" else "the solver could not tell whether there is an equilibrium"
    with prover.share(0.6):
        found = search.proof()
    if found is None and not posed.check.assumptions:
        with prover.share(0.4):
            found = stronger if (stronger := at_all_times()).certificate else None
    if found is None:
        if found := search.refutation():
            return found
        if run := rest_counterexample(model, posed.check):
            return Finding(counterexample=run)
        reason = "the resting values were not proved the same, and none were found to differ"
        if not search.problem.outlasts_time(search.problem.with_equalities()):
            reason += "; they depend on t, which never rests, so put what reads it under `given`"
        elif search.problem.may_slide:
            reason += "; a derivative jumps, and a state may come to rest on that jump"
        return Finding(reason=reason)
    if search.is_pinned():
        moved = phrases.named(model, posed.claim.of)
        doubt = f"only one value of {moved} allows an equilibrium, so none can be compared"
    return Finding(reason=doubt) if doubt else found


class _RestSearch:
    def __init__(self, problem: RestProblem, leaks: LeakSearch, prover: Prover) -> None:
        self.problem, self.leaks, self.prover = problem, leaks, prover
        self.rest, self.steps = self.solved(problem.whole)
        self.conserved = tuple(self.conserved_sums()) if self.problem.loose(self.rest) else ()

    def solved(
        self, rest: Equilibrium, left_out: Collection[str] = ()
    ) -> tuple[Equilibrium, Pairs]:
        """Solves for each state, from its own equation if possible, or else from another."""
        names, steps = [name for name in rest.states if name not in left_out], []
        own = [(name, name) for name in names]
        for pair in (*own, *own, *((a, b) for a in names for b in names)):
            with suppress(RefusedError):
                simpler, needs = self.problem.solve(rest, *pair)
                if all(map(self.prover.discharges, needs)):
                    rest = simpler
                    steps.append(pair)
        return rest, tuple(steps)

    def conserved_sums(self) -> Iterator[Expr]:
        """Yields weighted sums of states whose changes cancel."""
        import sympy as sp

        algebra = Algebra(lambda _: False)
        forms = {
            n: algebra.polynomial(x) for n, x in self.problem.whole.residuals.items() if is_small(x)
        }
        terms = list(dict.fromkeys(term for form in forms.values() for term in form))
        weights = [form.get(term, 0) for term in terms for form in forms.values()]
        for vector in sp.Matrix(len(terms), len(forms), weights).nullspace():
            quantity = total(
                symbol(n) * Fraction(w.p, w.q) for n, w in zip(forms, vector, strict=True)
            )
            with suppress(RefusedError):
                if self.prover.discharges(self.problem.is_conserved(quantity)):
                    yield quantity

    def isolated(self, rest: Equilibrium) -> Pairs:
        """Pairs each loose state with an equation that reads only it and earlier ones."""
        loose, pairs = self.problem.loose(rest), []
        for _ in range(len(loose)):
            for equation, residual in rest.residuals.items():
                if len(read := [x.value for x in variables(residual) if x.value in loose]) == 1:
                    pairs.append((equation, read[0]))
                    loose.remove(read[0])
        return tuple(pairs)

    def candidates(self, uses_equalities: bool) -> Iterator[Finding]:
        problem = self.problem
        written = problem.with_equalities() if uses_equalities else problem.whole
        rest, steps = self.solved(written) if uses_equalities else (self.rest, self.steps)
        method = "the equilibrium was solved for, and shows the same values"
        if loose := self.problem.loose(rest):
            method = "any two equilibria have the same values"
            method += ", if they keep what the states conserve" * bool(self.conserved)
        yield Finding(RestRelation(steps, self.conserved, uses_equalities=uses_equalities), method)
        if loose:
            reads = {name: set(symbols_in(x)) for name, x in written.residuals.items()}
            behind = reachable(loose, lambda state: (n for n in reads if state in reads[n]))
            upstream, first = self.solved(written, behind)
            rest, then = self.solved(upstream)
            relation = RestRelation(first, (), then, self.isolated(rest), uses_equalities)
            method = "the equilibria lie apart, and `of` cancels in their equations"
            yield from [Finding(relation, method, warnings=(_SEVERAL,))] * bool(relation.isolated)

    def proof(self) -> Finding | None:
        options = (True, False) if self.problem.with_equalities().taken else (False,)
        findings = [found for option in options for found in self.candidates(option)]
        for effort, found in product((QUICK, THOROUGH), findings):
            assert isinstance(found.certificate, RestRelation)
            if all_hold(partial(self.problem.obligations, found.certificate), self.prover, effort):
                return found
        return None

    def existence(self) -> str:
        """Returns the solver's answer to whether there is an equilibrium."""
        facts = self.problem.with_ranges(self.rest.conditions())
        ranges = ranges_under(elementary(*facts))
        nearest_zero = {
            x: max(ranges[x].low, min(Fraction(0), ranges[x].high))
            for x in variables(*facts)
            if x in ranges
        }
        if holds_at(all_of(facts), nearest_zero):
            return "sat"
        return self.prover.solve(facts, THOROUGH).status

    def restless(self) -> str:
        """Names a state that cannot rest: alone if there is one, and else along with the others."""
        conditions = {
            name: eq(residual, 0) for name, residual in self.problem.whole.residuals.items()
        }
        names = list(conditions)
        for group in (
            *([name] for name in names),
            *(names[:end] for end in range(2, len(names) + 1)),
        ):
            if (
                self.prover.solve(self.problem.with_ranges([conditions[n] for n in group])).status
                == "unsat"
            ):
                *others, state = (self.problem.stores[name].owner for name in group)
                company = (
                    f" while {phrases.listed(others)} rest{'s' * (len(others) == 1)}"
                    if others
                    else ""
                )
                cause = f"{state} never comes to rest{company}"
                return f"there is no equilibrium, because {cause}; put it under `given`"
        return "there is no equilibrium that meets the assumptions"

    def is_pinned(self) -> bool:
        """Tells whether all equilibria have the same `of`, which would make the claim vacuous."""
        second, sources = self.problem.second, list(map(symbol, self.problem.sources))
        both = [*self.rest.conditions(), *self.rest.substituted(second).conditions()]
        facts = self.problem.with_ranges([any_of(ne(x, second[x]) for x in sources), *both])
        return bool(sources) and self.prover.solve(facts, LINEAR, attempts=2).status == "unsat"

    def refutation(self) -> Finding | None:
        """Looks for two equilibria. A replay starts at t = 0, so they may not depend on time."""
        problem = self.problem
        if not problem.outlasts_time(problem.whole, Fraction(0)):
            return None
        starts = {name: store.initial for name, store in problem.stores.items()}
        # Of the many values at which an unmoved state could rest, only its first is surely reached.
        still = [
            x for n, x in self.rest.states.items() if x is symbol(n) and n not in problem.moved
        ]
        kept = (
            eq(substitute(x, self.rest.states), substitute(x, starts))
            for x in (*self.conserved, *still)
        )
        rest = replace(self.rest, assumed=[*self.rest.assumed, *kept])
        other = rest.substituted(problem.second)
        agree = all_of(map(eq, rest.shown, other.shown))
        for margin in (Fraction(1, 2), Fraction(1, 1000), 100 * ROUNDING):
            facts = problem.with_ranges(
                [broken_by(agree, margin), *rest.conditions(), *other.conditions()]
            )
            values = self.prover.solve(facts, THOROUGH).values
            if values and self.is_counterexample(rest, other, values):
                runs = [self.run(rest, values, {}), self.run(other, values, problem.second)]
                if found := self.leaks.compared(runs, ROUNDING, runs[0].ticks - 1):
                    return Finding(
                        counterexample=self.with_witness(found, values), path=self.leaks.path
                    )
        return None

    def with_witness(
        self, found: Counterexample, values: Mapping[Expr, Fraction]
    ) -> Counterexample:
        cut, second = self.leaks.cut, self.problem.second
        names = {name: store.owner for name, store in self.problem.stores.items()}
        first = {x: value for x, value in values.items() if x not in (TICK, *second.values())}
        other = {x: values[copy] for x, copy in second.items() if copy in values}
        for suffix, part in (("", first), (" (run 2)", other)):
            named = {names.get(x.value, x.value): value for x, value in part.items()}
            found = phrases.with_witness(cut.model, found, cut.by_signal(named), suffix)
        return replace(found, summary=f"from rest, {found.summary}")

    def is_counterexample(
        self, rest: Equilibrium, other: Equilibrium, values: Mapping[Expr, Fraction]
    ) -> bool:
        """Tells whether `values` refutes the claim.

        Both copies must be at equilibrium. Also, with the second value of `of`, no equilibrium may
        have `to` near its value in the first copy.
        """
        residuals = [*rest.residuals.values(), *other.residuals.values()]
        if any(abs(value_at(residual, values)) > ROUNDING for residual in residuals):
            return False
        unknown = {self.problem.second[symbol(name)] for name in self.problem.moved}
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

    def run(
        self, rest: Equilibrium, values: Mapping[Expr, Fraction], names: Mapping[Expr, Expr]
    ) -> Stimulus:
        model = self.leaks.cut.model
        ticks = 1 + sum(
            c.period + c.offset for c in {item.clock for item in model.signals.values()}
        )
        named = {x.value: value for x, value in values.items()}
        named |= {x.value: values[second] for x, second in names.items() if second in values}
        stores = self.problem.stores
        start = {stores[n].owner: float(value_at(x, values)) for n, x in rest.states.items()}
        return replace(steady_run(model, named, ticks), initial=start).completed(model.inputs)
