"""Replays a candidate counterexample on the whole diagram, to see whether it breaks a claim."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from flatloop.model.analysis.domain import domain_of
from flatloop.model.ir.expr import TRUE, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import negated
from flatloop.model.ir.model import EVERY_TICK
from flatloop.verify import phrases
from flatloop.verify.checker.cuts import Cut
from flatloop.verify.checker.program_transforms import CHECK
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.margins import ROUNDING, broken_by, unmet
from flatloop.verify.replay import Stimulus, exactly, record, with_few_digits
from flatloop.verify.verdict import Counterexample
from flatloop.verify.watches import with_watches

# Where in their ranges the unrelated inputs are held. Several places are tried, because those
# inputs may cause a fault of their own.
RESTING_PARTS = (None, 0.618, 1.0)


@dataclass(frozen=True)
class CandidateCounterexample:
    """A run that may break a claim, and that has not yet been replayed."""

    run: Stimulus
    is_exact: bool = False  # it certainly breaks the claim over the reals
    is_undefined: bool = False  # the solver's witness leaves the domain of an operation


def confirm_candidate(
    problem: SafetyProblem,
    cut: Cut,
    shown: Sequence[str],
    candidate: CandidateCounterexample,
    faulting: str | None = None,
) -> Counterexample | None:
    """Returns a counterexample if the generated code confirms the candidate.

    With `faulting`, only a fault of that signal counts. The code stops at its first fault, so for
    an exact candidate, so does a fault of a signal with the very same domain.
    """
    blamed = {faulting} if faulting else set()
    blamed |= _with_same_domain(problem) if faulting and candidate.is_exact else set()
    for is_exact in (False, True)[: 1 + (candidate.is_exact and not faulting)]:
        tried = replace(candidate, is_exact=is_exact)
        if found := _replayed(problem, cut, shown, tried, blamed):
            # A tick with a fault shows nothing, so it cannot tell whether the assumptions held.
            may_round = problem.assumed is TRUE or not candidate.is_undefined
            if may_round and (run := with_few_digits(problem.program, found.runs[0])):
                return _replayed(problem, cut, shown, replace(tried, run=run), blamed) or found
            return found
    return None


def _with_same_domain(problem: SafetyProblem) -> set[str]:
    """The elements of `inv(M)` share one domain, for example."""
    statements = (s for s in problem.program.statements if s.clock == problem.clock)
    return {s.origin.signal for s in statements if domain_of(s.expr) is problem.claim}


def _replayed(
    problem: SafetyProblem,
    cut: Cut,
    shown: Sequence[str],
    candidate: CandidateCounterexample,
    faulting: Collection[str],
) -> Counterexample | None:
    if candidate.is_exact:
        stops = [negated(problem.claim), unmet(problem.assumed)]
    else:
        stops = [broken_by(problem.claim, ROUNDING), negated(problem.assumed)]
    watches = [] if faulting else [(stop, problem.clock) for stop in stops]
    columns = range(len(watches))
    hidden = [] if faulting else [name for name in symbols_in(problem.claim) if name not in shown]
    watches += [(symbol(name), problem.clock) for name in hidden]
    watches += [(symbol(name), EVERY_TICK) for name in shown]
    program = with_watches(problem.program, watches, problem.position)
    cone = problem.cone()
    own = {CHECK, *(statement.origin.signal for statement in cone.statements)}
    for part in RESTING_PARTS:
        run = candidate.run.completed(program.inputs, part)
        seen = record(program, run, columns)
        if seen.fault is None:
            if faulting or not seen.rows[-1, 0] or seen.rows[-1, 1]:
                return None
            tick, values = (
                seen.done - 1,
                dict(zip([*hidden, *shown], seen.rows[-1, 2:], strict=True)),
            )
            broken = substitute(problem.claim, {name: exactly(values.pop(name)) for name in hidden})
            summary = f"false at {phrases.moment(cut.model, tick)}"
            summary += f", where {phrases.values_text(cut.model, values, broken)}" if values else ""
        elif seen.fault.signal in faulting or (candidate.is_undefined and seen.fault.signal in own):
            if faulting and seen.fault.signal not in faulting:
                return None
            tick, effect = seen.done, "" if faulting else ", so the claim has no value there"
            read = replace(run, inputs={item.name: run.inputs[item.name] for item in cone.inputs})
            summary = phrases.fault_text(cut.model, read, tick, seen.fault, effect)
        else:
            continue
        run = replace(run.until(tick), forced=cut.forced, shown=tuple(shown))
        return phrases.counterexample(cut.model, summary, [run], {"": seen})
    return None
