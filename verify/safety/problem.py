"""A condition that is to hold at every tick of a program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from flatloop.model.errors import Position
from flatloop.model.ir.expr import TRUE, Expr, symbols_in
from flatloop.model.ir.formulas import conjuncts
from flatloop.model.ir.model import Clock
from flatloop.model.ir.program import Program
from flatloop.verify.checker.program_transforms import sliced, with_delay_lines_as_state_variables
from flatloop.verify.checker.step import TickFrame, Unroller

_LONGEST_DELAY_LINE_UNROLLED = 8


@dataclass(frozen=True)
class Fact:
    """A condition that is already proved for the same program, at each tick of its clock."""

    condition: Expr
    clock: Clock
    holds_when_retuned: bool
    scope: str = ""  # it was proved for all inputs of this sub-diagram


@dataclass(frozen=True)
class SafetyProblem:
    """A condition to prove or refute.

    At each tick of `clock`, `claim` must hold if `assumed` has held at all such ticks so far.
    """

    program: Program
    claim: Expr
    clock: Clock
    position: Position
    assumed: Expr = TRUE
    looks_back: int = 0  # how far `prev` looks back, in ticks of `clock`
    facts: Sequence[Fact] = field(default=(), compare=False)

    def cone(self) -> Program:
        return sliced(self.program, [self.claim, self.assumed])

    def unroller(self, retuned: bool = False, invariants: Sequence[Expr] = ()) -> Unroller:
        program = with_delay_lines_as_state_variables(self.cone(), _LONGEST_DELAY_LINE_UNROLLED)
        return Unroller(program, [self.clock], retuned=retuned, invariants=invariants)

    def given(self, frame: TickFrame, retuned: bool) -> list[Expr]:
        """Returns what a proof may assume in a frame: the assumptions and the proved facts."""
        facts = [fact for fact in self.facts if fact.holds_when_retuned or not retuned]
        return [frame.holds(self.assumed, self.clock), *facts_in(frame, facts)]


def facts_in(frame: TickFrame, facts: Sequence[Fact]) -> list[Expr]:
    """Returns the conjuncts of the facts that read only values which the frame has."""
    return [
        frame.holds(part, fact.clock)
        for fact in facts
        if fact.clock in frame.due
        for part in conjuncts(fact.condition)
        if all(name in frame.values for name in symbols_in(part))
    ]
