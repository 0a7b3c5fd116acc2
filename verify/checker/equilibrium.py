"""Gives the obligations of invisibility at equilibrium.

An equilibrium is a state that neither meaning moves: with the inputs and time held still, each
derivative is zero and each update changes nothing. Two runs from one start share whatever `of` does
not affect, and whatever the step conserves.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from flatloop.model.analysis.affine import exact_forms
from flatloop.model.analysis.derivatives import is_smooth
from flatloop.model.analysis.domain import domain_of
from flatloop.model.ir.expr import ONE, ZERO, Expr, number, substitute, symbol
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
from flatloop.model.ir.model import EVERY_TICK
from flatloop.model.ir.program import TICK, Role
from flatloop.verify.checker.certificates import RestRelation, require, require_reads_only
from flatloop.verify.checker.flow import flow_program
from flatloop.verify.checker.program_transforms import inlined, sliced
from flatloop.verify.checker.relation import TwoRunProblem, equality, may_cancel
from flatloop.verify.checker.step import Unroller
from flatloop.verify.checker.system import in_second_run, system_of
from flatloop.verify.solver.prover import Obligation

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
        self.program = program = flow_program(self.system, [*shown, *assumed])
        self.stores = {s.name: s for s in program.stores if s.role is Role.STORED}
        rates = {n for n, state in problem.cut.model.states.items() if state.solver is not None}
        changes = [
            s.update if s.owner in rates else s.update - symbol(n) for n, s in self.stores.items()
        ]
        # At rest, a held value equals a fresh one.
        changes, shown, assumed = (inlined(program, part) for part in (changes, shown, assumed))
        states = {name: symbol(name) for name in self.stores}
        self.whole = Equilibrium(
            states, dict(zip(states, changes, strict=True)), shown, assumed, []
        )
        self.moved = [name for name, store in self.stores.items() if store.owner in problem.reached]
        self.sources = [item.name for item in program.inputs if item.name in problem.reached]
        self.second = {symbol(n): symbol(in_second_run(n)) for n in (*self.moved, *self.sources)}
        limits = [(symbol(i.name), i) for i in program.inputs]
        limits += [(self.second[x], item) for x, item in limits if x in self.second]
        self.ranges = {x: between(item.low, x, item.high) for x, item in limits}
        self.ranges |= {
            symbol(p.symbol): between(p.low, symbol(p.symbol), p.high) for p in program.parameters
        }
        self.ranges[TICK] = ge(TICK, 0)

    def with_ranges(self, given: list[Expr], *exprs: Expr) -> list[Expr]:
        return [*given, *(self.ranges[x] for x in variables(*given, *exprs) if x in self.ranges)]

    def with_equalities(self) -> Equilibrium:
        """Replaces the left side of each assumed equality with its right side."""
        taken = [x for x in self.whole.assumed if x.op == "eq" and x.args[0].args]
        return replace(self.whole.substituted({x.args[0]: x.args[1] for x in taken}), taken=taken)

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
        for equation, state in proof.solved:
            require(equation in rest.residuals, "there is no such equation")
            rest, more = self.solve(rest, equation, state)
            yield from more
        yield from self.remains(rest, proof) if proof.isolated else self.all_agree(rest, proof)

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
        """Shows that the equilibria lie apart, and that each remains one when `of` changes.

        A smooth function of one state that is not zero everywhere has only isolated roots. So the
        state cannot drift from one equilibrium to the next, as that of an integrator does.
        """
        loose = {symbol(name) for name in self.moved if rest.states[name] is symbol(name)}
        unsolved = set(loose)
        for equation, state in proof.isolated:
            residual, x = rest.residuals.get(equation, ZERO), symbol(state)
            loose.discard(x)
            require(
                loose.isdisjoint(variables(residual)) and is_smooth([residual], [x]),
                "an equation is not smooth in one state",
            )
            somewhere = any_of(ne(replaced([residual], {x: value})[0], 0) for value in _SAMPLES)
            goal = all_of([somewhere, domain_of(residual)])
            yield Obligation(
                f"the resting values of {state} lie apart", self.with_ranges([], goal), goal
            )
        require(not loose, "a state may come to rest anywhere")
        other = rest.substituted({x: self.second[x] for x in map(symbol, self.sources)})
        # An assumption that reads such a state may be false here, and true at another equilibrium.
        kept = [x for x in other.assumed if unsolved.isdisjoint(variables(x))]
        require(unsolved.isdisjoint(variables(*rest.taken)), "an equality reads such a state")
        still = [name for name in self.stores if name not in self.moved]
        first, second = (
            [*x.shown, *x.residuals.values(), *(x.states[n] for n in still)] for x in (rest, other)
        )
        yield from self.equal(first, second, [*rest.conditions(), *kept])
