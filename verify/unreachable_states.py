"""Finds the states of each state machine that no run can enter.

States that lead only to each other are unreachable together, though none is so by induction alone.
So the search starts from all states, and drops each that one tick can enter from outside the set.
The checker then proves the set that is left. A state that it cannot decide gets no verdict.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Always, Check
from flatloop.model.ir.expr import Expr, symbol
from flatloop.model.ir.formulas import all_of, conjuncts, eq, ne
from flatloop.model.ir.model import Instance, Model
from flatloop.model.state_chart import StateChart, chart_of, state_signal
from flatloop.verify.checker.certificates import Induction, RefusedError
from flatloop.verify.checker.decide import Checker
from flatloop.verify.checker.safety import base_case, inductive_step
from flatloop.verify.claim_text import blank_verdict
from flatloop.verify.code_runs.proof_runs import run_on_code
from flatloop.verify.safety.k_induction import ALL, NONE, InductionPlan, KInduction
from flatloop.verify.solver.prover import QUICK, OutOfTimeError, Prover
from flatloop.verify.verdict import Verdict

_TIME_LIMIT = 2.0  # seconds, for each plan of each machine
_PLANS = (InductionPlan(1, 1, NONE), InductionPlan(1, 1, ALL))


def unreachable_states(model: Model, *, strict: bool, time_limit: float) -> Iterator[Verdict]:
    """Yields a verdict for each such state. It is a warning, or with `strict` a failure."""
    for block in model.instances.values():
        chart = chart_of(block)
        if chart is None:
            continue
        indexes, proof = _Search(model, block, chart, min(time_limit, _TIME_LIMIT)).proved()
        for index in indexes:
            state = chart.states[index]
            if proof and not _is_meant(model, flag := f"{block.name}.{state.name}"):
                yield replace(
                    proof,
                    name=f"unreachable({flag})",
                    kind="unreachable",
                    expect="refuted",
                    claim=f"no run enters the state '{state.name}' of '{block.name}'",
                    position=state.position,
                    reason=_reason(chart, index, indexes),
                    is_advisory=not strict,
                )


class _Search:
    def __init__(self, model: Model, block: Instance, chart: StateChart, seconds: float) -> None:
        self.checker, self.block, self.chart, self.seconds = Checker(model), block, chart, seconds
        self.candidates = [n for n in range(len(chart.states)) if n != chart.initial]

    def proved(self) -> tuple[list[int], Verdict | None]:
        """Returns the largest set of states that a plan proves unreachable, with its proof."""
        best: tuple[list[int], Verdict | None] = [], None
        for plan in _PLANS:
            with suppress(OutOfTimeError, RefusedError, InputError):
                if len(best[0]) < len(self.candidates):
                    best = self.attempt(plan, len(best[0])) or best
        indexes, proof = best
        if proof:  # as for every proof, the generated code gets a say
            (proof,) = run_on_code(self.checker.model, [(self.check(indexes), proof)])
        return (indexes, proof) if proof and proof.verdict == "proved" else ([], None)

    def attempt(self, plan: InductionPlan, to_beat: int) -> tuple[list[int], Verdict] | None:
        prover, indexes = Prover(self.seconds), list(self.candidates)
        induction = KInduction(self.checker.safety_problem(self.check(indexes)), prover)
        certificate = replace(induction.certificate(induction.fitted(plan)), linear=None)
        while (entered := self.first_entered(indexes, certificate, prover)) is not None:
            indexes.remove(entered)
            if len(indexes) <= to_beat:
                return None
        check = self.check(indexes)
        blank = replace(blank_verdict(self.checker.model, check), method=plan.method())
        return indexes, self.checker.accept(check, certificate, blank, prover.renewed())

    def first_entered(self, indexes: list[int], proof: Induction, prover: Prover) -> int | None:
        """Returns one of these states that the first tick or a later one may enter from outside."""
        problem = self.checker.safety_problem(self.check(indexes))
        step, frames = next(inductive_step(problem, proof, proof.invariants))
        start = next(base_case(problem, proof))
        first = next(problem.unroller().from_start())
        for index in indexes:
            if _sources(self.chart, index) <= set(indexes):
                continue
            for asked, frame in ((step, frames[-1]), (start, first)):
                goal = frame.holds(self.is_outside(index), problem.clock)
                if not prover.proves(asked.given, goal, QUICK):
                    return index
        return None

    def is_outside(self, index: int) -> Expr:
        return ne(symbol(state_signal(self.block.name)), index)

    def check(self, indexes: Sequence[int]) -> Check:
        claim = Always(all_of(map(self.is_outside, indexes)))
        return Check(self.block.name, "", claim, (), "proved", self.block.position)


def _sources(chart: StateChart, index: int) -> set[int]:
    entering = (x for x in chart.transitions if x.target == index)
    return {source for transition in entering for source in transition.sources} - {index}


def _reason(chart: StateChart, index: int, unreachable: Sequence[int]) -> str:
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
