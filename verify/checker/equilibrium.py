"""Gives the obligations of invisibility at equilibrium.

An equilibrium is a state that neither meaning moves: the inputs are constant, all that depends on
time has stopped changing, each continuous derivative is zero, and no update changes anything. Two
runs from one start share whatever `of` does not affect, and whatever the step conserves.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from flatloop.model.analysis.affine import exact_forms
from flatloop.model.analysis.derivatives import can_jump, is_smooth
from flatloop.model.analysis.domain import domain_of
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, ranges_under
from flatloop.model.ir.expr import ONE, ZERO, Expr, number, substitute, symbol, walk
from flatloop.model.ir.formulas import (
    all_of,
    any_of,
    between,
    conjuncts,
    eq,
    ge,
    ne,
    replaced,
    variables,
)
from flatloop.model.ir.interval import INF, NO, YES, Interval
from flatloop.model.ir.model import EVERY_TICK
from flatloop.model.ir.program import TICK, Role
from flatloop.verify.checker.certificates import Pairs, RestRelation, require, require_reads_only
from flatloop.verify.checker.cuts import is_continuous
from flatloop.verify.checker.flow import flow_program
from flatloop.verify.checker.program_transforms import inlined, sliced
from flatloop.verify.checker.relation import TwoRunProblem, equality, may_cancel
from flatloop.verify.checker.step import Unroller
from flatloop.verify.checker.system import in_second_run, system_of
from flatloop.verify.solver.prover import Obligation

_NEVER = Fraction(2**64)  # a tick that no run reaches
_SAMPLES = (ZERO, number(Fraction(1, 3)), ONE)


@dataclass(frozen=True)
class Equilibrium:
    """A symbolic equilibrium. Its keys are the names of the program's stored values."""

    states: dict[str, Expr]
    residuals: dict[str, Expr]  # what must be zero
    shown: list[Expr]  # the signals under `to`
    assumed: list[Expr]
    taken: list[Expr]  # the assumed equalities whose left sides have been replaced

    def conditions(self) -> list[Expr]:
        return [*(eq(x, 0) for x in self.residuals.values() if x is not ZERO), *self.assumed]

    def substituted(self, values: Mapping[Expr, Expr]) -> Equilibrium:
        states, residuals = (
            dict(zip(part, replaced([*part.values()], values), strict=True))
            for part in (self.states, self.residuals)
        )
        lists = (replaced(part, values) for part in (self.shown, self.assumed, self.taken))
        return Equilibrium(states, residuals, *lists)


class RestProblem:
    def __init__(self, problem: TwoRunProblem) -> None:
        self.system, assumed = system_of(problem.cut), conjuncts(all_of(problem.check.assumptions))
        shown = [symbol(name) for name in problem.claim.to]
        sampled = {n for n, state in problem.cut.model.states.items() if not is_continuous(state)}
        self.program = program = flow_program(self.system, [*shown, *assumed], sampled)
        self.stores = {s.name: s for s in program.stores if s.role is Role.STORED}
        flowing = problem.cut.model.states.keys() - sampled
        changes = [
            s.update if n in flowing else s.update - symbol(n) for n, s in self.stores.items()
        ]
        restarts, step = problem.cut.model.restarts, program.step
        changes = [  # a state that can jump rests if its jump undoes what one step adds
            change + (symbol(restarts[n]) - symbol(n)) / step
            if n in flowing & {*restarts}
            else change
            for n, change in zip(self.stores, changes, strict=True)
        ]
        # At rest, a held value equals a fresh one, and an input is the same at every stage.
        changes, shown, assumed = (inlined(program, part) for part in (changes, shown, assumed))
        states = {name: symbol(name) for name in self.stores}
        whole = Equilibrium(states, dict(zip(states, changes, strict=True)), shown, assumed, [])
        self.whole = whole.substituted(
            {symbol(a): symbol(b) for a, b in self.system.samples.items()}
        )
        self.moved = [name for name, store in self.stores.items() if store.owner in problem.reached]
        inputs = problem.cut.model.inputs
        self.sources = [item.name for item in inputs if item.name in problem.reached]
        self.second = {symbol(n): symbol(in_second_run(n)) for n in (*self.moved, *self.sources)}
        limits = [(symbol(i.name), i) for i in inputs]
        limits += [(self.second[x], item) for x, item in limits if x in self.second]
        self.ranges = {x: between(item.low, x, item.high) for x, item in limits}
        self.ranges |= {
            symbol(p.symbol): between(p.low, symbol(p.symbol), p.high) for p in program.parameters
        }
        self.ranges[TICK] = ge(TICK, _NEVER)
        rates = [x for name, x in self.whole.residuals.items() if name in flowing]
        self.may_slide = can_jump(rates, [symbol(name) for name in flowing])

    def with_ranges(self, given: list[Expr], *exprs: Expr) -> list[Expr]:
        return [*given, *(self.ranges[x] for x in variables(*given, *exprs) if x in self.ranges)]

    def loose(self, rest: Equilibrium) -> list[str]:
        """Returns the states that `of` can move, and whose resting values were not solved for."""
        return [name for name in self.moved if rest.states[name] is symbol(name)]

    def with_equalities(self) -> Equilibrium:
        """Replaces the left side of each assumed equality with its right side."""
        taken = [x for x in self.whole.assumed if x.op == "eq" and x.args[0].args]
        return replace(self.whole.substituted({x.args[0]: x.args[1] for x in taken}), taken=taken)

    def outlasts_time(self, rest: Equilibrium, since: Fraction = _NEVER) -> bool:
        """Tells whether the equations certainly do not depend on time, from that tick on."""
        roots = elementary(*rest.residuals.values(), *rest.shown)
        known = ranges_under(elementary(*self.ranges.values())) | {TICK: Interval(since, INF)}
        ranges, timed = enclose(roots, known), {TICK}
        for expr in walk(*roots):
            if not timed.isdisjoint(expr.args) and ranges[expr].low != ranges[expr].high:
                chosen = expr.op == "where" and ranges[expr.args[0]]
                branch = expr.args[1] if chosen == YES else expr.args[2] if chosen == NO else TICK
                timed |= {expr} if branch in timed else set()
        return timed.isdisjoint(roots)

    def solve(
        self, rest: Equilibrium, equation: str, state: str
    ) -> tuple[Equilibrium, list[Obligation]]:
        """Eliminates a state with an equation that is affine in it."""
        residual, x = rest.residuals[equation], symbol(state)
        require(
            state in self.stores and x in variables(residual),
            "the equation does not read the state",
        )
        (form,), obligations = exact_forms([residual]), []
        at_zero, at_one = (replaced([residual], {x: value})[0] for value in (ZERO, ONE))
        if x in form and x not in variables(*(term for term in form if term is not x)):
            value = at_zero * (-1 / form[x])
        else:
            weight = at_one - at_zero
            affine = equality("", residual, at_zero + weight * x, [], lambda _: False)
            require(affine.is_identity, "the equation is not affine in the state")
            value, facts = -at_zero / weight, self.with_ranges([], weight)
            obligations.append(Obligation(f"{state} has one resting value", facts, ne(weight, 0)))
        rest = rest.substituted({x: value})
        return replace(rest, residuals=rest.residuals | {equation: ZERO}), obligations

    def is_conserved(self, quantity: Expr) -> Obligation:
        program = sliced(self.system.program, [quantity])
        names = [store.name for store in program.state_variables if store.name in self.stores]
        require_reads_only([quantity], names, "a conserved quantity")
        unroller = Unroller(program, [EVERY_TICK])
        state = unroller.any_state()
        frame = unroller.frame(unroller.any_tick(), state)
        goal = eq(substitute(quantity, state), substitute(quantity, frame.after))
        return Obligation("a quantity is conserved", unroller.facts_about(goal), goal)

    def obligations(self, proof: RestRelation) -> Iterator[Obligation]:
        rest = self.with_equalities() if proof.uses_equalities else self.whole
        require(self.outlasts_time(rest), "it reads time, which never comes to rest")
        require(not self.may_slide, "a state may rest on a jump, where no derivative is zero")
        rest, needs = self.solve_all(rest, proof.solved)
        yield from needs
        yield from self.remains(rest, proof) if proof.isolated else self.all_agree(rest, proof)

    def solve_all(self, rest: Equilibrium, pairs: Pairs) -> tuple[Equilibrium, list[Obligation]]:
        obligations = []
        for equation, state in pairs:
            require(equation in rest.residuals, "there is no such equation")
            rest, needs = self.solve(rest, equation, state)
            obligations += needs
        return rest, obligations

    def equal(
        self, first: list[Expr], second: list[Expr], given: list[Expr]
    ) -> Iterator[Obligation]:
        cancels = partial(may_cancel, second_only=set(self.second.values()))
        for one, other in zip(first, second, strict=True):
            facts = self.with_ranges(given, one, other)
            yield equality("a value at rest is the same", one, other, facts, cancels)

    def all_agree(self, rest: Equilibrium, proof: RestRelation) -> Iterator[Obligation]:
        """Shows that any two equilibria with the same conserved quantities show the same values."""
        yield from map(self.is_conserved, proof.conserved)
        other = rest.substituted(self.second)
        kept = (
            eq(substitute(x, rest.states), substitute(x, other.states)) for x in proof.conserved
        )
        yield from self.equal(
            rest.shown, other.shown, [*rest.conditions(), *other.conditions(), *kept]
        )

    def remains(self, rest: Equilibrium, proof: RestRelation) -> Iterator[Obligation]:
        """Shows that once the solved states rest, `of` is gone from the equations of the others.

        It then acts on the others only for a while, so it could shift them only if their equilibria
        did not lie apart, as those of an integrator do not.
        """
        solved = {state for _, state in proof.solved}
        others = {symbol(name) for name in self.moved if name not in solved}
        written = self.with_equalities() if proof.uses_equalities else self.whole
        read = variables(*(written.residuals[name] for name in solved), *rest.taken)
        is_upstream = solved == {equation for equation, _ in proof.solved} and others.isdisjoint(
            read
        )
        require(is_upstream, "the solved states depend on the others")
        other = rest.substituted({x: self.second[x] for x in map(symbol, self.sources)})
        given = [x for x in (*rest.assumed, *other.assumed) if others.isdisjoint(variables(x))]
        still = [name for name in self.stores if name not in self.moved]
        first, second = (
            [*x.shown, *x.residuals.values(), *(x.states[n] for n in still)] for x in (rest, other)
        )
        yield from self.equal(first, second, given)
        rest, needs = self.solve_all(rest, proof.then_solved)
        yield from needs
        yield from self.lie_apart(rest, proof.isolated)

    def lie_apart(self, rest: Equilibrium, pairs: Pairs) -> Iterator[Obligation]:
        """A smooth function of one state that is not zero everywhere has only isolated roots."""
        loose = set(map(symbol, self.loose(rest)))
        for equation, state in pairs:
            residual, x = rest.residuals.get(equation, ZERO), symbol(state)
            loose.discard(x)
            is_of_one = loose.isdisjoint(variables(residual))
            require(is_of_one and is_smooth([residual], [x]), "it is not smooth in one state")
            somewhere = any_of(ne(replaced([residual], {x: value})[0], 0) for value in _SAMPLES)
            goal = all_of([somewhere, domain_of(residual)])
            yield Obligation(f"the roots in {state} lie apart", self.with_ranges([], goal), goal)
        require(not loose, "a state may come to rest anywhere")
