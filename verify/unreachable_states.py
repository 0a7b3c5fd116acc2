"""Finds the states of each state machine that no run can enter.

States that lead only to each other are unreachable together, though none is so by induction alone.
So the search starts from all states, and drops each that one tick may enter from outside the set.
The checker then proves the set that is left. Any other state gets no verdict.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from flatloop.model.analysis.dependencies import equation_of, items_of, restricted
from flatloop.model.ir.claims import Always, Check
from flatloop.model.ir.expr import Expr, number, symbol
from flatloop.model.ir.formulas import all_of, conjuncts, eq, ne, replaced
from flatloop.model.ir.model import Instance, Model, ModelInput
from flatloop.model.state_chart import STORED_STATE, StateChart, chart_of, state_signal
from flatloop.verify.checker.certificates import Induction, RefusedError
from flatloop.verify.checker.decide import Checker
from flatloop.verify.claim_text import blank_verdict
from flatloop.verify.code_runs.proof_runs import run_on_code
from flatloop.verify.safety.invariant_synthesis import houdini_invariants
from flatloop.verify.safety.k_induction import ALL, NONE, InductionPlan
from flatloop.verify.solver.prover import OutOfTimeError, Prover
from flatloop.verify.verdict import Verdict

_EXPECTED = "proved"  # of the check that is posed; only the checker gives that verdict
_TIME_LIMIT = 2.0  # seconds, for each search
_LARGEST_SURROUNDINGS = 300  # operations; the invariants of a larger plant take too long to find


def unreachable_states(model: Model, *, strict: bool, time_limit: float) -> Iterator[Verdict]:
    """Yields a verdict for each such state. It is a warning, or with `strict` a failure."""
    for block in model.instances.values():
        if (chart := chart_of(block)) is None:
            continue
        proofs = _proofs(model, block, chart, min(time_limit, _TIME_LIMIT))
        for index, state in enumerate(chart.states):
            if index in proofs and not _is_meant(model, flag := f"{block.name}.{state.name}"):
                is_tunable = proofs[index].holds_when_retuned is False
                constant = ", while the params stay constant" * is_tunable
                yield replace(
                    proofs[index],
                    name=f"unreachable({flag})",
                    kind="unreachable",
                    expect="refuted",
                    claim=f"no run enters the state '{state.name}' of '{block.name}'{constant}",
                    position=state.position,
                    reason=_reason(chart, index, proofs),
                    holds_when_retuned=None,  # a warning must not lock a param in a deployed loop
                    is_advisory=not strict,
                )


def _proofs(model: Model, block: Instance, chart: StateChart, seconds: float) -> dict[int, Verdict]:
    proofs: dict[int, Verdict] = {}
    for part, seeks_invariants in _surroundings(model, block):
        with suppress(OutOfTimeError, RefusedError):
            search = _Search(part, block, chart, Prover(seconds), seeks_invariants)
            if not set(indexes := search.never_entered()) <= proofs.keys():
                check = _check(block, indexes)
                (proof,) = run_on_code(model, [(check, search.accepted(check))])
                if proof.verdict == "proved":  # else rounding lets the code into one of them
                    proofs = dict.fromkeys(indexes, proof) | proofs
    return proofs


def _surroundings(model: Model, block: Instance) -> Iterator[tuple[Model, bool]]:
    """Yields the machine alone, then with its wires, and then with all that feeds those wires.

    Each allows every run that the diagram does, so a hard plant cannot hide a plain mistake. The
    second value tells whether to look for invariants.
    """
    kept = [state_signal(block.name)]
    whole = restricted(model, kept)
    yield restricted(_freed(whole, set(chain(*block.ports.values()))), kept), False
    stored = {*whole.states, *whole.delays} - _own(whole, block)
    yield restricted(_freed(whole, stored), kept), False
    around = (item for item in items_of(whole).values() if item.block != block.name)
    if stored and sum(equation_of(item).size for item in around) <= _LARGEST_SURROUNDINGS:
        yield whole, True


def _own(model: Model, block: Instance) -> set[str]:
    return {name for name, item in items_of(model).items() if item.block == block.name}


def _freed(model: Model, names: Collection[str]) -> Model:
    """Makes these signals, states and delays inputs, which can have any value at any tick."""
    freed = [item for name, item in items_of(model).items() if name in names]
    return replace(
        model,
        inputs=(*model.inputs, *(ModelInput(x.name, None, None, None, x.position) for x in freed)),
        signals={name: x for name, x in model.signals.items() if name not in names},
        states={name: x for name, x in model.states.items() if name not in names},
        delays={name: x for name, x in model.delays.items() if name not in names},
    )


class _Search:
    def __init__(
        self,
        model: Model,
        block: Instance,
        chart: StateChart,
        prover: Prover,
        with_invariants: bool,
    ) -> None:
        self.checker, self.block, self.chart, self.prover = Checker(model), block, chart, prover
        self.problem = self.checker.safety_problem(_check(block, range(len(chart.states))))
        self.invariants: list[Expr] = []
        if with_invariants:
            own = _own(model, block)
            self.invariants = houdini_invariants(self.problem, prover, False, False, set(), own)
        self.unroller = self.problem.unroller(invariants=self.invariants)
        self.first = next(self.unroller.from_start())
        self.before, self.after = self.unroller.chain(2, 1)

    def never_entered(self) -> list[int]:
        indexes = [n for n in range(len(self.chart.states)) if n != self.chart.initial]
        while True:
            near = (n for n in indexes if not _sources(self.chart, n) <= set(indexes))
            if (entered := next((n for n in near if self.may_enter(n, indexes)), None)) is None:
                return indexes
            indexes.remove(entered)

    def may_enter(self, index: int, indexes: Sequence[int]) -> bool:
        """Once time is up every guard may hold, which still leaves the states with no path."""
        clock, outside = self.problem.clock, _outside(self.block, indexes)
        given = [x.holds(outside, clock) for x in (self.before, *self.unroller.past_frames)]
        sources = sorted(_sources(self.chart, index) - set(indexes))
        with suppress(OutOfTimeError):
            return self.may_pass(sources[0], index) or not all(
                self.follows(known, frame.holds(_outside(self.block, [index]), clock))
                for known, frame in ((given, self.after), ([], self.first))
            )
        return True

    def may_pass(self, source: int, target: int) -> bool:
        """Tries one tick in the source and the next in the target, which folds to a small query."""
        names = state_signal(self.block.name), f"{self.block.name}.{STORED_STATE}"
        state, stored = (self.before.of(symbol(name)) for name in names)
        goal = self.after.holds(_outside(self.block, [target]), self.problem.clock)
        (stays,) = replaced([eq(state, source)], {stored: number(source)})
        (goal,) = replaced([goal], {state: number(source), stored: number(source)})
        return not self.follows([stays], goal)

    def follows(self, given: list[Expr], goal: Expr) -> bool:
        return self.prover.proves([*given, *self.unroller.facts_about(goal, *given)], goal)

    def accepted(self, check: Check) -> Verdict:
        method = InductionPlan(1, 1, ALL if self.invariants else NONE).method()
        blank = replace(blank_verdict(self.checker.model, check), method=method)
        certificate = Induction(1, 1, (), tuple(self.invariants))
        return self.checker.accept(check, certificate, blank, self.prover.renewed(2))


def _outside(block: Instance, indexes: Sequence[int]) -> Expr:
    return all_of(ne(symbol(state_signal(block.name)), index) for index in indexes)


def _check(block: Instance, indexes: Sequence[int]) -> Check:
    return Check(block.name, "", Always(_outside(block, indexes)), (), _EXPECTED, block.position)


def _sources(chart: StateChart, index: int) -> set[int]:
    entering = (x for x in chart.transitions if x.target == index)
    return {source for transition in entering for source in transition.sources} - {index}


def _reason(chart: StateChart, index: int, unreachable: Collection[int]) -> str:
    if not (sources := _sources(chart, index)):
        return "no transition leads to it"
    if sources <= set(unreachable):
        return "only unreachable states lead to it"
    return "each guard that leads to it is always false, or an earlier transition is taken first"


def _is_meant(model: Model, flag: str) -> bool:
    """Tells whether a check claims `not m.state_name`, as it may of a state for errors."""
    return any(
        eq(symbol(flag), 0) in conjuncts(check.claim.condition)
        for check in model.checks
        if isinstance(check.claim, Always) and check.expect == "proved" and not check.assumptions
    )
