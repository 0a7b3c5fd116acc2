"""Property-directed reachability (IC3/PDR): Spacer finds an invariant, or a counterexample.

It finds invariants that relate states or depend on a flag. One transition is a whole period of the
clocks. A term that is not piecewise linear has only its enclosure, so a run may be spurious.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import range_of, ranges_under
from flatloop.model.ir.expr import (
    TRUE,
    Expr,
    apply,
    as_real,
    as_truth,
    combine,
    number,
    symbol,
    walk,
)
from flatloop.model.ir.formulas import (
    all_of,
    any_of,
    between,
    eq,
    gt,
    implies,
    is_whole,
    negated,
    replaced,
    variables,
)
from flatloop.model.ir.interval import MAYBE
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import PeriodicInvariant
from flatloop.verify.checker.periodic import Transition
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.findings import all_hold
from flatloop.verify.safety.bmc import stimulus_of
from flatloop.verify.safety.confirmation import CandidateCounterexample
from flatloop.verify.safety.sorts import BOOL, INT, REAL, state_sorts, with_flags_as_conditions
from flatloop.verify.solver.encoding import Encoding
from flatloop.verify.solver.process import Worker
from flatloop.verify.solver.prover import THOROUGH, Prover

METHOD = "an inductive invariant of the generated step, found by IC3/PDR"
_spacer = Worker(Path(__file__).with_name("spacer.py"))
_OPERATIONS: dict[str, Callable[[list[Expr]], Expr]] = {
    **{name: partial(combine, op) for name, op in (("+", "add"), ("*", "mul"), ("/", "div"))},
    **{name: partial(combine, op) for name, op in (("<", "lt"), ("<=", "le"), ("=", "eq"))},
    **{name: partial(combine, op) for name, op in ((">", "gt"), (">=", "ge"), ("mod", "mod"))},
    "and": all_of,
    "or": any_of,
    "not": lambda args: negated(*args),
    "=>": lambda args: implies(*args),
    "if": lambda args: apply("where", *args),
    "-": lambda args: combine("sub", args) if args[1:] else -args[0],
    "div": lambda args: apply("floor", args[0] / args[1]),
    "to_int": lambda args: apply("floor", *args),
    "to_real": lambda args: args[0],
}


class Pdr:
    def __init__(self, problem: SafetyProblem, prover: Prover, retuned: bool = False) -> None:
        self.prover, self.retuned = prover, retuned
        self.transition = step = Transition(problem, retuned)
        # The tick is a state only if something reads it, and a constant param is one too.
        (tick,) = variables(step.before[TICK.value])
        names = [name for name in step.before if name != TICK.value]
        self.now = {step.before[name]: symbol(name) for name in names}
        values = {step.before[name]: [step.first[name], step.after[name]] for name in names}
        values |= {x: [x, x] for x in map(symbol, step.params)}
        self.now |= {x: x for x in map(symbol, step.params)}
        self.given, self.broken = elementary(all_of(step.given), negated(step.claim()))
        if tick in variables(self.given, self.broken, *(x for _, x in values.values())):
            self.now[tick] = TICK / step.unroller.stride
            values[tick] = [number(0), apply("floor", tick) + len(step.frames)]
        self.first, self.next = (
            {x: elementary(own[i])[0] for x, own in values.items()} for i in (0, 1)
        )
        self.whole_inputs, self.switches = self._input_sorts()
        values = {x: [self.first[x], self.next[x]] for x in values if x.value not in step.params}
        self.sorts = dict.fromkeys(self.now, REAL) | state_sorts(values, self.whole_inputs)

    def _input_sorts(self) -> tuple[list[Expr], list[Expr]]:
        """Returns the inputs that might as well be whole, and the tests that might be any flag.

        Such an input is only ever rounded down, and such a test is the only reader of its input.
        """
        unroller, roots = self.transition.unroller, [self.given, self.broken, *self.next.values()]
        readers: dict[Expr, list[Expr]] = {x: [x] * (x in roots) for x in unroller.input_names}
        for expr in walk(*roots):
            for arg in (arg for arg in expr.args if arg in readers):
                readers[arg].append(expr)
        inputs, whole, switches = {item.name: item for item in unroller.program.inputs}, [], []
        for x, found in readers.items():
            item, only = inputs[unroller.input_names[x]], found[0] if len(found) == 1 else TRUE
            if variables(only) == [x] and only.is_truth:
                known = ranges_under(elementary(*unroller.facts_about(x)))
                if range_of(only, known) == MAYBE:
                    switches.append(only)
                    continue
            if item.is_whole or (only.op == "floor" and _is_integer(item.low)):
                whole.append(x)
        return whole, switches

    @property
    def has_discrete_state(self) -> bool:
        return any(self.sorts[x] != REAL for x, name in self.now.items() if TICK not in walk(name))

    def search(
        self, steps: int, is_global: bool = False
    ) -> PeriodicInvariant | CandidateCounterexample | None:
        """`steps` limits the solver's work, or is 0. `is_global` turns on global guidance."""
        if not self.sorts:
            return None
        found = self._asked(self.sorts, steps, is_global)
        if "to_real" in found.get("error", ""):  # Spacer cannot mix the sorts in one sum
            relaxed = {x: BOOL if sort == BOOL else REAL for x, sort in self.sorts.items()}
            found = self._asked(relaxed, steps, is_global)
        if found["status"] == "safe":
            return self._certificate(found["invariant"])
        return self._candidate(found["states"]) if found["status"] == "unsafe" else None

    def _asked(self, sorts: Mapping[Expr, int], steps: int, is_global: bool) -> dict[str, Any]:
        rules = [
            self._rule(sorts, [], self.first, reads_state=False),
            self._rule(sorts, [self.given], self.next),
            self._rule(sorts, [self.broken], None),
        ]
        names = [("Bool", "Int", "Real")[sort] for sort in sorts.values()]
        request = {"sorts": names, "rules": rules, "steps": steps, "is_global": is_global}
        return _spacer.answer(request, self.prover.time_left())

    def _rule(
        self,
        sorts: Mapping[Expr, int],
        facts: Sequence[Expr],
        head: Mapping[Expr, Expr] | None,
        reads_state: bool = True,
    ) -> dict[str, Any]:
        """Writes a Horn clause. A flag becomes a condition, which the solver sees as a Boolean."""
        later = {x: symbol(f"next {x.value}") for x in sorts}
        every = {**sorts, **{later[x]: sort for x, sort in sorts.items()}}
        flags = {x: gt(x, 0) for x, sort in every.items() if sort == BOOL}
        facts = [*facts, *(eq(later[x], value) for x, value in (head or {}).items())]
        facts += (eq(x, x) for x in sorts if reads_state)
        ranges = self.transition.unroller.facts_about(*facts)
        facts += (x for x in ranges if set(variables(x)).isdisjoint(variables(*self.switches)))
        read = variables(*facts)
        whole = [x for x in read if every.get(x) == INT]
        whole += (x for x in read if x in self.whole_inputs and INT in sorts.values())
        plain = replaced(elementary(*facts), {x: as_real(flag) for x, flag in flags.items()})
        plain = [*with_flags_as_conditions(plain), *map(is_whole, whole)]
        opaque = {*flags.values(), *self.switches}
        encoding = Encoding(plain, ranges_under(plain), integers=bool(whole), abstracted=opaque)
        names = {expr: name for name, expr in encoding.variables.items()}
        return {
            "script": encoding.script(),
            "sorts": {name: encoding.sort_of(x) for name, x in encoding.variables.items()},
            "body": [names[flags.get(x, x)] for x in sorts] if reads_state else None,
            "head": head and [names[flags.get(x, x)] for x in later.values()],
        }

    def _certificate(self, tree: Any) -> PeriodicInvariant | None:
        states = [*self.now.values()]
        sorts = dict(zip(states, self.sorts.values(), strict=True))
        typed = [is_whole(x) for x, sort in sorts.items() if sort != REAL]
        typed += [between(0, x, 1) for x, sort in sorts.items() if sort == BOOL]
        try:
            found = _expression(tree, states)
        except KeyError:  # an operation that diagrams do not have
            return None
        proof = PeriodicInvariant(all_of([*typed, as_truth(found)]), self.retuned)
        holds = all_hold(lambda: self.transition.obligations(proof), self.prover, THOROUGH)
        return proof if holds else None

    def _candidate(self, trace: list[list[Any]]) -> CandidateCounterexample | None:
        """Finds the inputs that lead from each state to the next, and then break the claim."""
        states = [
            dict(zip(self.now, (_expression(x, []) for x in row), strict=True)) for row in trace
        ]
        goals = [
            all_of([self.given, *(eq(self.next[x], value) for x, value in after.items())])
            for _, after in pairwise(states)
        ]
        step, ticks = self.transition, []
        for state, goal in zip(states, [*goals, self.broken], strict=False):
            facts = [goal, *step.unroller.facts_about(goal)]
            answer = self.prover.solve(replaced(facts, state), THOROUGH)
            if answer.status != "sat":
                return None
            values = {**answer.values, **{x: value.value for x, value in state.items()}}
            ticks += [(frame, values) for frame in step.frames]
        is_exact = not step.unroller.program.delay_lines
        return (
            CandidateCounterexample(stimulus_of(step.unroller, ticks), is_exact) if ticks else None
        )


def _is_integer(end: Expr | None) -> bool:
    return end is None or (end.op == "number" and end.value.denominator == 1)


def _expression(tree: Any, states: Sequence[Expr]) -> Expr:
    if isinstance(tree, list):
        name, *args = tree
        operands = [_expression(arg, states) for arg in args]
        if name in ("and", "or"):
            operands = list(map(as_truth, operands))
        return _OPERATIONS[name](operands)
    return states[tree] if isinstance(tree, int) else number(Fraction(tree))
