"""Searches for a proof or a counterexample of an `iss` check."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

from flatloop.model.analysis.dependencies import downstream
from flatloop.model.display import show_time
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check
from flatloop.model.ir.expr import TIME, TRUE, number, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, any_of, eq, ge, ne
from flatloop.runtime.stiffness import step_warnings
from flatloop.verify import phrases
from flatloop.verify.checker.certificates import (
    LyapunovFunction,
    Stability,
)
from flatloop.verify.checker.cuts import is_continuous
from flatloop.verify.checker.decide import Checker
from flatloop.verify.checker.dynamics import Dynamics, IssProblem
from flatloop.verify.claim_text import no_wire
from flatloop.verify.findings import Finding
from flatloop.verify.replay import float_within
from flatloop.verify.safety.invariant_synthesis import houdini_invariants
from flatloop.verify.safety.portfolio import UNSURE_OF_ASSUMPTIONS
from flatloop.verify.solver.prover import QUICK, THOROUGH, OutOfTimeError, Prover
from flatloop.verify.stability.composition import Composition
from flatloop.verify.stability.falsification import Falsifier
from flatloop.verify.stability.feedback import closed_loop, opened
from flatloop.verify.stability.formulas import described
from flatloop.verify.stability.gain_search import MOST_GAIN, GainSearch, from_user
from flatloop.verify.stability.instability import (
    driven_modes,
    equilibrium_witnesses,
    escape_witnesses,
    held_constant,
    stays_at_zero,
    unstable_modes,
)
from flatloop.verify.stability.portfolio import (
    linear_function,
    nonlinear_gain_function,
    piecewise_function,
    plain_function,
    polytopic_function,
    quadratic_function,
    slow_function,
    thorough_function,
)
from flatloop.verify.stability.state_choices import IssSubject
from flatloop.verify.verdict import Counterexample

Method = Callable[[Dynamics, Prover], LyapunovFunction | None]


def search_iss(checker: Checker, check: Check, prover: Prover) -> Finding:
    problem = checker.iss_problem(check)
    search = _IssSearch(IssSubject(checker.model, problem), prover)
    composition = Composition(checker, problem, prover)
    try:
        found = search.finding(lambda: search.composed(composition))
    except OutOfTimeError:
        if not composition.obstacle:
            raise
        found = Finding(reason="it ran out of time")
    if found.reason and composition.obstacle:
        why = f"the small-gain theorem does not apply: {composition.obstacle}"
        return replace(found, reason=f"{found.reason}; {why}")
    return found


class _IssSearch:
    def __init__(self, subject: IssSubject, prover: Prover) -> None:
        self.subject, self.prover = subject, prover
        self.falsifier = Falsifier(subject, prover)
        self.alone = list(subject.alone())
        self.warnings: list[str] = []

    @cached_property
    def views(self) -> list[Dynamics]:
        return [*self.alone, *self.subject.together()]

    def finding(self, from_parts: Callable[[], Finding | None]) -> Finding:
        if not (self.alone or self.views):
            return from_parts() or Finding(reason=self.reason())
        is_possible = self.require_meaning((self.alone or self.views)[0])
        searches = [self.from_rest, self.divergence]
        stages: list[Callable[[], Finding | None]] = [
            lambda: self.proof(
                self.users_function, self.views if self.subject.claim.lyapunov else ()
            ),
            lambda: self.proof(plain_function, self.alone),
            lambda: self.proof(plain_function, self.views[len(self.alone) :]),
            lambda: self.proof(linear_function, self.subject.after_start()),
            from_parts,
            self.illustration,
            self.in_closed_loop,
            # For two states the solver is quick, and finds the lower gain.
            lambda: self.proof(polytopic_function, (v for v in self.views if len(v.states) > 2)),
            lambda: self.proof(quadratic_function, self.views),
            lambda: self.proof(polytopic_function, (v for v in self.views if len(v.states) == 2)),
            lambda: self.proof(plain_function, self.with_invariants()),
            *(searches if len(self.subject.listed) == 1 else searches[::-1]),
            self.without_linear_gain,
            lambda: self.proof(slow_function, self.views),
            lambda: self.proof(piecewise_function, self.views),
            lambda: self.proof(thorough_function, self.views),
            lambda: self.proof(nonlinear_gain_function, self.views),
        ]
        for stage in stages:
            with self.prover.share(0.5):
                if found := stage():
                    is_doubtful = found.certificate and not is_possible
                    return Finding(reason=UNSURE_OF_ASSUMPTIONS) if is_doubtful else found
        return Finding(reason=self.reason(), warnings=tuple(self.warnings))

    def require_meaning(self, dynamics: Dynamics) -> bool:
        """Raises InputError for a vacuous claim. Returns False if the solver cannot tell."""
        if dynamics.gain and not self.prover.proves(dynamics.ranges, ge(dynamics.gain, 0)):
            raise InputError("the claimed gain can be negative", hint="Give one of 0 or more.")
        asked = all_of([dynamics.assumed, dynamics.decays])
        if asked is TRUE:
            return True
        is_away = any_of(ne(x, 0) for x in dynamics.states[: dynamics.listed])
        status = self.prover.solve([asked, is_away, *dynamics.ranges], THOROUGH).status
        if status != "unsat":
            return status == "sat"
        cause = "this check asks for decay only where the state is 0 already"
        if self.prover.solve(dynamics.facts, THOROUGH).status == "unsat":
            cause = "nothing satisfies the assumptions of this check"
        elif self.prover.solve([asked, *dynamics.ranges], THOROUGH).status == "unsat":
            cause = "the condition under `while` never holds"
        raise InputError(cause, hint="Compare it with the ranges of the inputs and params.")

    def from_rest(self) -> Finding | None:
        """Looks for a run from rest that breaks the bound.

        If no gain is claimed, such a run must leave 0 with no input.
        """
        if self.subject.claim.gain is None and stays_at_zero(self.views[-1], self.prover):
            return None
        return _refuted(self.falsifier.past_the_gain())

    def divergence(self) -> Finding | None:
        return _refuted(self.falsifier.divergence(held_constant(self.views[-1])))

    def illustration(self) -> Finding | None:
        views, prover = list(map(held_constant, self.views)), self.prover
        # An input that nothing reads still counts in sup|u|, and its range may leave out 0.
        unread = set(self.subject.fed).difference(views[-1].sources.values())
        can_vanish = not any(
            float_within(0, item) for item in self.subject.cut.model.inputs if item.name in unread
        )
        solved = [equilibrium_witnesses] * can_vanish + [escape_witnesses]
        finders = [
            *(find(view) for find in (unstable_modes, driven_modes) for view in views),
            *(find(view, prover) for find in solved for view in views),
        ]
        runs = map(self.falsifier.illustration, islice(chain(*finders), 3))
        return _refuted(next(filter(None, runs), None))

    def in_closed_loop(self) -> Finding | None:
        """Looks for a counterexample in which an input follows a signal, as it is assumed to."""
        subject = self.subject
        if subject.check.scope or not (
            closed := closed_loop(subject.model, subject.check, subject.fed)
        ):
            return None
        inner = _IssSearch(IssSubject(closed[0], IssProblem(*closed)), self.prover)
        found = inner.views and (inner.illustration() or inner.from_rest() or inner.divergence())
        if not (found and found.counterexample):
            return None
        names = [item.name for item in subject.model.inputs if item.name in closed[0].signals]
        return _refuted(opened(found.counterexample, inner.subject.cut.model, names))

    def without_linear_gain(self) -> Finding | None:
        """Tries only nonlinear gains, if the state can rest beyond the largest linear one."""
        if self.subject.claim.gain is None:
            dynamics = replace(held_constant(self.views[-1]), gain=number(MOST_GAIN))
            for witness in equilibrium_witnesses(dynamics, self.prover):
                if found := self.proof(nonlinear_gain_function, self.views):
                    return found
                values = self.subject.cut.by_signal(witness.start | witness.sources)
                at = phrases.values_text(
                    self.subject.model, {n: float(x) for n, x in values.items()}
                )
                return Finding(
                    reason=f"it can rest at {at}, so no gain up to 1e9 holds; no bound by a "
                    "power of the input was found either"
                )
        return None

    def users_function(self, dynamics: Dynamics, prover: Prover) -> LyapunovFunction | None:
        function = from_user(dynamics, prover)
        if not isinstance(function, str):
            for effort in (QUICK, THOROUGH):
                if found := GainSearch(dynamics, function, prover, effort).sharpest():
                    self.warnings.clear()
                    return found
            function = "it was not proved to fall" + ", at that gain" * bool(dynamics.gain)
        self.warnings[:] = [f"the Lyapunov function that was given is of no use: {function}"]
        return None

    def with_invariants(self) -> Iterator[Dynamics]:
        """Yields the dynamics of the listed states alone, with invariants on the sampled states."""
        subject, states = self.subject, self.subject.cut.model.states
        left_out = {*subject.listed, *(name for name in states if is_continuous(states[name]))}
        if others := [name for name in subject.stored if name not in left_out]:
            problem = subject.problem.about([eq(symbol(name), 0) for name in others])
            if found := houdini_invariants(problem, self.prover, True, False, set(), left_out):
                yield from subject.alone(found)

    def proof(self, method: Method, views: Iterable[Dynamics]) -> Finding | None:
        for dynamics in views:
            if function := method(dynamics, self.prover):
                return self.proposal(dynamics, function)
        return None

    def proposal(self, dynamics: Dynamics, function: LyapunovFunction) -> Finding:
        cone = self.falsifier.cone
        method, formula = described(cone, dynamics, function)
        warnings = [*self.warnings, *self.limits()]
        if dynamics.period is None:
            method += "; this is about the differential equation"
            warnings += [f"the generated code may differ: {w.cause}" for w in step_warnings(cone)]
        else:
            method += f"; this is about the generated update, every {show_time(dynamics.period)}"
        if hidden := dict.fromkeys(dynamics.names[dynamics.listed :]):
            method += f", with {phrases.named(cone, hidden)} as part of the state"
        if dynamics.is_flow and self.subject.check.assumptions:
            method += phrases.BETWEEN_TICKS
        return Finding(
            Stability(dynamics.choice, function), method, (formula,), warnings=tuple(warnings)
        )

    def composed(self, composition: Composition) -> Finding | None:
        if (found := composition.finding()) is None:
            return None
        warnings, states = [*self.warnings, *self.limits()], self.subject.cut.model.states
        if any(is_continuous(states.get(name)) for name in self.subject.stored):
            steps = step_warnings(self.falsifier.cone)
            warnings += [f"the generated code may differ: {w.cause}" for w in steps]
        return replace(found, warnings=tuple(warnings))

    def limits(self) -> Iterator[str]:
        """Yields warnings of ways in which the bound says less than it seems to."""
        subject, model = self.subject, self.subject.model
        own = downstream(subject.cut.model, subject.listed) | {TIME.value}
        if read := [name for name in symbols_in(*subject.check.assumptions) if name in own]:
            yield (
                f"the assumptions read {phrases.named(model, read)}; the bound holds only for as "
                "long as a run keeps to them, and a run may not"
            )
        if subject.fed and downstream(subject.cut.model, subject.fed).isdisjoint(subject.listed):
            yield no_wire(model, subject.claim.input, subject.listed)

    def reason(self) -> str:
        model = self.subject.cut.model
        if started := [x for x, (flag, *_) in model.starts.items() if flag in self.subject.stored]:
            names = phrases.named(model, started)
            return f"it depends on {names}, which starts from a signal; list that under `state` too"
        if unlisted := self.subject.unlisted:
            names = phrases.listed(unlisted)
            has_delay = not self.subject.model.delays.keys().isdisjoint(unlisted)
            mend = "a delay must start at 0" if has_delay else "list that under `state` too"
            return f"it depends on {names}, which does not start at 0; {mend}"
        return (
            "no Lyapunov function was found, and no counterexample; one can be given under "
            "`lyapunov`"
        )


def _refuted(found: Counterexample | None) -> Finding | None:
    return Finding(counterexample=found) if found else None
