"""Chooses which states to analyse along with those that an `iss` claim lists."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from flatloop.model.analysis.dependencies import cone, downstream, item_of, restricted
from flatloop.model.ir.expr import ZERO, Expr
from flatloop.model.ir.model import Delay, Model, ModelState
from flatloop.verify.checker.certificates import RefusedError, StateChoice
from flatloop.verify.checker.cuts import cut, is_continuous
from flatloop.verify.checker.dynamics import Dynamics, IssProblem


class IssSubject:
    """An `iss` claim, with the diagram cut as a counterexample would cut it."""

    def __init__(self, model: Model, problem: IssProblem) -> None:
        self.model, self.problem, self.check, self.claim = (
            model,
            problem,
            problem.check,
            problem.claim,
        )
        self.listed, self.fed, self.clock = problem.listed, problem.fed, problem.clock
        self.cut = cut(model, self.check.scope, self.claim.input)
        whole = self.cut.model
        stored: dict[str, ModelState | Delay] = {**whole.states, **whole.delays}
        driven = downstream(whole, self.listed + self.fed)
        self.stored = [name for name in cone(whole, self.listed) if name in stored]
        self.coupled = [name for name in self.stored if name in driven]
        self.elsewhere = {
            n for n in self.stored if n not in self.listed and stored[n].initial is not ZERO
        }
        self.unlisted = [name for name in self.coupled if name in self.elsewhere]

    def dynamics(self, choice: StateChoice) -> Iterator[Dynamics]:
        """Yields the dynamics, unless the checker would refuse them."""
        with suppress(RefusedError):
            yield self.problem.dynamics(choice)

    def alone(self, invariants: Sequence[Expr] = ()) -> Iterator[Dynamics]:
        """Yields the dynamics of the listed states, with all other states free."""
        flows = {is_continuous(self.cut.model.states[name]) for name in self.listed}
        if len(flows) == 1:
            yield from self.dynamics(
                StateChoice("flow" if True in flows else "update", (), tuple(invariants))
            )

    def after_start(self) -> Iterator[Dynamics]:
        """Yields the dynamics of a loop in which an unlisted state starts from a signal."""
        if any(flag in self.stored for flag, *_ in self.cut.model.starts.values()):
            whole = restricted(self.cut.model, self.listed)
            moved = tuple(sorted(downstream(whole, [*self.listed, *self.fed])))
            yield from self.dynamics(StateChoice("lifted", moved, after_start=True))

    def together(self) -> Iterator[Dynamics]:
        """Yields the dynamics of the listed states together with states that they depend on.

        First come only the states that the input or the listed states drive, and then all of them.
        """
        whole = restricted(self.cut.model, self.listed)
        for names in dict.fromkeys((tuple(self.coupled), tuple(self.stored))):
            if self.elsewhere.isdisjoint(names):
                flows = all(
                    is_continuous(item_of(whole, name)) and name not in whole.delays
                    for name in downstream(whole, names)
                )
                if flows and len(names) > len(self.listed):
                    yield from self.dynamics(StateChoice("flow", names))
                # Only the step can use an assumption that holds at ticks alone.
                if not flows or self.check.assumptions:
                    moved = tuple(sorted(downstream(whole, [*names, *self.fed])))
                    for found in self.dynamics(StateChoice("lifted", moved)):
                        if (
                            flows
                            or found.between
                            or len(found.states) > found.listed
                            or all(view.is_flow for view in self.alone())
                        ):
                            yield found
