"""Decides an `iss` check."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

from flatloop.model.analysis.dependencies import downstream
from flatloop.model.display import show_time
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check
from flatloop.model.ir.expr import TIME, TRUE, number, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, any_of, eq, ge, ne, variables
from flatloop.model.ir.model import CONTINUOUS, EVERY_TICK, Model
from flatloop.model.scheduling.schedule import schedule
from flatloop.runtime.stiffness import step_warnings
from flatloop.verify import phrases
from flatloop.verify.checker.cuts import cut, is_continuous, restricted
from flatloop.verify.safety.invariant_synthesis import houdini_invariants
from flatloop.verify.safety.portfolio import UNSURE_OF_ASSUMPTIONS
from flatloop.verify.safety.problem import Fact, SafetyProblem
from flatloop.verify.solver.prover import THOROUGH, Prover
from flatloop.verify.stability.dynamics import Dynamics, IssSubject
from flatloop.verify.stability.falsification import Falsifier
from flatloop.verify.stability.instability import (
    driven_modes,
    equilibrium_witnesses,
    escape_witnesses,
    held_constant,
    stays_at_zero,
    unstable_modes,
)
from flatloop.verify.stability.iss_bound import IssBound
from flatloop.verify.stability.lyapunov import MOST_GAIN, GainSearch, from_user
from flatloop.verify.stability.polytopic import polytopic_bound
from flatloop.verify.stability.portfolio import (
    piecewise_bound,
    plain_bound,
    quadratic_bound,
    slow_bound,
    thorough_bound,
)
from flatloop.verify.verdict import Counterexample, Verdict


def check_iss(
    model: Model, check: Check, blank: Verdict, prover: Prover, facts: Sequence[Fact] = ()
) -> Verdict:
    return _IssCheck(IssSubject(model, check, facts), blank, prover).verdict()


class _IssCheck:
    def __init__(self, subject: IssSubject, blank: Verdict, prover: Prover) -> None:
        self.subject, self.blank, self.prover = subject, blank, prover
        self.falsifier = Falsifier(subject, prover)
        self.alone = [found] if (found := subject.alone()) else []
        self.warnings: list[str] = []
        self.uses_invariants = False

    @cached_property
    def views(self) -> list[Dynamics]:
        return [*self.alone, *self.subject.together()]

    def verdict(self) -> Verdict:
        if not (self.alone or self.views):
            return replace(self.blank, reason=self.reason())
        is_possible = self.require_meaning((self.alone or self.views)[0])
        searches: list[Callable[[], Verdict | None]] = [
            self.from_rest,
            lambda: self.refuted(self.falsifier.divergence(held_constant(self.views[-1]))),
        ]
        stages: list[Callable[[], Verdict | None]] = [
            lambda: self.proof(self.users_bound, self.views if self.subject.claim.lyapunov else ()),
            lambda: self.proof(plain_bound, self.alone),
            lambda: self.proof(plain_bound, self.views[len(self.alone) :]),
            lambda: self.refuted(self.illustrated()),
            # For two states the solver is quick, and finds the lower gain.
            lambda: self.proof(polytopic_bound, (v for v in self.views if len(v.states) > 2)),
            lambda: self.proof(quadratic_bound, self.views),
            lambda: self.proof(polytopic_bound, (v for v in self.views if len(v.states) == 2)),
            lambda: self.proof(plain_bound, self.with_invariants()),
            *(searches if len(self.subject.listed) == 1 else searches[::-1]),
            self.without_linear_gain,
            lambda: self.proof(slow_bound, self.views),
            lambda: self.proof(piecewise_bound, self.views),
            lambda: self.proof(thorough_bound, self.views),
        ]
        for stage in stages:
            with self.prover.share(0.5):
                if found := stage():
                    is_doubtful = found.verdict == "proved" and not is_possible
                    return (
                        replace(self.blank, reason=UNSURE_OF_ASSUMPTIONS) if is_doubtful else found
                    )
        return replace(self.blank, reason=self.reason(), warnings=tuple(self.warnings))

    def require_meaning(self, dynamics: Dynamics) -> bool:
        """Raises InputError for a vacuous claim. Returns False if the solver cannot tell."""
        if dynamics.gain and not self.prover.proves(
            "the gain is not negative", dynamics.ranges, ge(dynamics.gain, 0)
        ):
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

    def from_rest(self) -> Verdict | None:
        """Looks for a run from rest that breaks the bound.

        If no gain is claimed, such a run must leave 0 with no input.
        """
        if self.subject.claim.gain is None and stays_at_zero(self.views[-1], self.prover):
            return None
        return self.refuted(self.falsifier.past_the_gain())

    def without_linear_gain(self) -> Verdict | None:
        """Returns `unknown` if the state can rest beyond the largest gain that would be tried."""
        if self.subject.claim.gain is None:
            dynamics = replace(held_constant(self.views[-1]), gain=number(MOST_GAIN))
            for witness in equilibrium_witnesses(dynamics, self.prover):
                names = {source: name for name, source in self.subject.cut.forced.items()}
                values, label = (witness.start | witness.sources).items(), self.subject.model.label
                at = phrases.listed(f"{label(names.get(n, n))} = {float(x):.6g}" for n, x in values)
                reason = (
                    f"it can rest at {at}, so no gain up to 1e9 holds; a bound that is not linear "
                    "in the input may, but such bounds are not proved"
                )
                return replace(self.blank, reason=reason)
        return None

    def users_bound(self, dynamics: Dynamics, prover: Prover) -> IssBound | None:
        certificate = from_user(dynamics, prover)
        if not isinstance(certificate, str):
            if (
                bound := GainSearch(certificate, prover).bound()
                or GainSearch(certificate, prover, THOROUGH).bound()
            ):
                self.warnings.clear()
                return bound
            certificate = (
                "it was not proved to fall, at that gain"
                if dynamics.gain
                else "it was not proved to fall"
            )
        self.warnings[:] = [f"the Lyapunov function that was given is of no use: {certificate}"]
        return None

    def with_invariants(self) -> Iterator[Dynamics]:
        """Yields the dynamics of the listed states alone, with invariants on the other states.

        The invariants hold whatever the listed states do.
        """
        subject = self.subject
        if others := [name for name in subject.stored if name not in subject.listed]:
            model = cut(
                subject.model, subject.check.scope, [*subject.claim.input, *subject.listed]
            ).model
            # An invariant of a solver's steps need not hold for the differential equations. It may
            # also fail when the listed states, which are cut here, move within those steps.
            solvers = {CONTINUOUS, *(subject.model.states[n].solver for n in subject.listed)}
            if any(s.solver in solvers - {None} for s in restricted(model, others).states.values()):
                return
            reads = all_of(eq(symbol(name), 0) for name in others)
            problem = SafetyProblem(schedule(model), reads, EVERY_TICK, subject.check.position)
            invariants = [
                x
                for x in houdini_invariants(
                    problem, self.prover, retuned=True, only_near=False, settled={}
                )
                if len(variables(x)) == 1
            ]
            if invariants and (found := subject.alone(invariants)):
                yield found

    def proof(
        self, method: Callable[[Dynamics, Prover], IssBound | None], views: Iterable[Dynamics]
    ) -> Verdict | None:
        for dynamics in views:
            if bound := method(dynamics, self.prover):
                return self.proved(dynamics, bound)
        return None

    def proved(self, dynamics: Dynamics, bound: IssBound) -> Verdict:
        claim, cone = self.subject.claim, self.falsifier.cone
        claimed = f"({phrases.written(cone, claim.gain)})" if claim.gain else ""
        formula = bound.formula(claimed, bool(claim.input), dynamics.decays is not TRUE)
        clock = cone.states[self.subject.listed[0]].clock
        if clock.offset and not dynamics.between:
            first = show_time(cone.step * clock.offset)
            formula = replace(formula, text=f"{formula.text}, from t = {first} on")
        method = f"{bound.method}; this is about {dynamics.subject()}"
        if hidden := dict.fromkeys(dynamics.names[dynamics.listed :]):
            method += f", with {phrases.named(cone, hidden)} as part of the state"
        if dynamics.is_flow and self.subject.check.assumptions:
            method += phrases.BETWEEN_TICKS
        # A held, delayed or stored value keeps the effect of earlier params.
        is_instant = all(
            is_continuous(signal) if dynamics.is_flow else signal.clock.covers(clock)
            for signal in cone.signals.values()
        )
        remembers = dynamics.looks_back and len(self.subject.stored) > len(self.subject.listed)
        holds_when_retuned = is_instant and not (
            dynamics.between or remembers or bound.needs_constant_params or bound.gain is None
        )
        stiff = (
            [f"the generated code may differ: {w.cause}" for w in step_warnings(cone)]
            if dynamics.is_flow
            else []
        )
        return replace(
            self.blank,
            verdict="proved",
            method=method,
            formulas=(formula, bound.function),
            gain=None if bound.gain is None else float(bound.gain),
            decay_rate=bound.decay_rate(),
            holds_when_retuned=holds_when_retuned if dynamics.params else None,
            warnings=(*self.warnings, *stiff, *self.limits_of_assumptions()),
        )

    def limits_of_assumptions(self) -> list[str]:
        """Returns a warning if the assumptions depend on the listed states or on time.

        The inputs alone then do not decide whether a run satisfies the assumptions.
        """
        subject = self.subject
        own = downstream(subject.cut.model, subject.listed) | {TIME.value}
        read = [name for name in symbols_in(*subject.check.assumptions) if name in own]
        warning = (
            f"the assumptions read {phrases.named(subject.model, read)}; the bound holds only for "
            "as long as a run keeps to them, and a run may not"
        )
        return [warning] if read else []

    def illustrated(self) -> Counterexample | None:
        views, prover = list(map(held_constant, self.views)), self.prover
        finders = [
            *(find(view) for find in (unstable_modes, driven_modes) for view in views),
            *(
                find(view, prover)
                for find in (equilibrium_witnesses, escape_witnesses)
                for view in views
            ),
        ]
        for witness in islice(chain(*finders), 3):
            if found := self.falsifier.illustration(witness):
                return found
        return None

    def refuted(self, found: Counterexample | None) -> Verdict | None:
        return replace(self.blank, verdict="refuted", counterexample=found) if found else None

    def reason(self) -> str:
        if unlisted := self.subject.unlisted:
            names = phrases.listed(unlisted)
            return f"it depends on {names}, which does not start at 0; list that under `state` too"
        return (
            "no Lyapunov function was found for a bound that is linear in the input, and no "
            "counterexample; one can be given under `lyapunov`"
        )
