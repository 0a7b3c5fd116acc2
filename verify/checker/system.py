"""The program that a claim is about: the diagram with its cuts, once or as two runs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from flatloop.model.analysis.dependencies import downstream, equation_of, restricted
from flatloop.model.analysis.moving import moving_in
from flatloop.model.ir.claims import Check, Invisible, names_cut, names_read
from flatloop.model.ir.expr import Expr, substitute, symbol, symbols_in
from flatloop.model.ir.model import Clock, Model
from flatloop.model.ir.program import Program, Role
from flatloop.model.memo import kept_with_first_argument
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.checker.cuts import Cut, cut, items_within, require_wires


@dataclass(frozen=True)
class System:
    """A scheduled program in which each moving cut signal is a new input at every solver stage."""

    cut: Cut
    program: Program
    samples: Mapping[str, str]  # for each input at a later stage, the input at the tick

    @property
    def model(self) -> Model:
        return self.cut.model

    @cached_property
    def moving(self) -> dict[str | None, frozenset[str]]:
        return {solver: moving_in(self.model, solver) for solver in self.model.solvers}


def free_cut(
    model: Model, scope: str, names: Sequence[str] = (), reads: Iterable[str] | None = None
) -> Cut:
    """Cuts `names` and the inputs of the sub-diagram `scope`, and keeps what can affect `reads`.

    The names move within a step, and so does each input of the sub-diagram whose wire can. A state
    has a value before its first tick, so a cut state is free on a finer clock that starts at once.
    """
    part = cut(model, scope, names)
    stored = (part.model.signals[name] for name in part.forced if name not in model.signals)
    early = {
        signal.name: replace(signal, clock=Clock(math.gcd(clock.period, clock.offset)))
        for signal in stored
        if (clock := signal.clock).offset
    }
    part = replace(part, model=replace(part.model, signals={**part.model.signals, **early}))
    if reads is not None:
        part = replace(part, model=restricted(part.model, reads))
    signals = [part.model.signals[name] for name in part.forced if name in part.model.signals]
    wired = {solver: moving_in(model, solver) for solver in {signal.solver for signal in signals}}
    return part.with_drift(
        signal.name
        for signal in signals
        if signal.solver is not None
        and (signal.name in names or signal.name in wired[signal.solver])
    )


def cut_for(model: Model, check: Check) -> Cut:
    """Returns all of a diagram that an `invisible` or `iss` check is about."""
    claim = check.claim
    require_wires(
        model, check.scope, names_cut(check), claim.to if isinstance(claim, Invisible) else ()
    )
    return free_cut(model, check.scope, names_cut(check), names_read(check))


@kept_with_first_argument
def scope_system(model: Model, scope: str) -> System:
    """Returns a sub-diagram with free inputs, or for "" the whole diagram."""
    names = [item.name for item in items_within(model, scope)]
    names += (n for check in model.checks if check.scope == scope for n in names_read(check))
    return system_of(free_cut(model, scope, reads=names if scope else None))


def system_of(part: Cut) -> System:
    """A drifting signal reads time, so the scheduler computes it at every stage that needs it."""
    program = schedule(part.model)
    inputs, samples, statements = {item.name: item for item in program.inputs}, {}, []
    for statement in program.statements:
        origin = statement.origin
        if origin.owner in part.drifting and origin.role is Role.VALUE:
            name = source = part.forced[origin.owner]
            if origin.stage != 1:
                name = f"{source}@stage{origin.stage}"
                inputs[name], samples[name] = replace(inputs[source], name=name), source
            statement = replace(statement, expr=symbol(name))
        statements.append(statement)
    freed = replace(program, inputs=tuple(inputs.values()), statements=tuple(statements))
    return System(part, freed, samples)


def in_second_run(name: str) -> str:
    return f"{name}@second"


def second_copy(expr: Expr, reached: Iterable[str]) -> Expr:
    read = set(symbols_in(expr)).intersection(reached)
    return substitute(expr, {name: symbol(in_second_run(name)) for name in read})


def two_runs(part: Cut, of: Iterable[str]) -> tuple[Cut, set[str]]:
    """Self-composition: adds a second copy of all that `of` can affect, and returns those names."""
    model = part.model
    reached = downstream(model, map(part.input_of, of))

    def both(items: Mapping[str, Any], equation: str) -> dict[str, Any]:
        copies = (
            replace(
                item, name=in_second_run(n), **{equation: second_copy(equation_of(item), reached)}
            )
            for n, item in items.items()
            if n in reached
        )
        return {**items, **{copy.name: copy for copy in copies}}

    signals = both(model.signals, "expr")
    for name, signal in model.signals.items():
        if signal.state in reached and name in reached:
            copy = signals[in_second_run(name)]
            signals[copy.name] = replace(copy, state=in_second_run(signal.state))
    inputs = (replace(i, name=in_second_run(i.name)) for i in model.inputs if i.name in reached)
    doubled = replace(
        model,
        inputs=(*model.inputs, *inputs),
        signals=signals,
        states=both(model.states, "update"),
        delays=both(model.delays, "source"),
    )
    forced = {in_second_run(n): in_second_run(s) for n, s in part.forced.items() if n in reached}
    drifting = (in_second_run(name) for name in part.drifting if name in reached)
    return Cut(doubled, {**part.forced, **forced}, (*part.drifting, *drifting)), reached
