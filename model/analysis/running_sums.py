"""Finds the running sums of a model: the states to which a constant is added again and again.

This serves warnings and proves nothing, so it works in floats, and takes tunable params at their
default values. Each expression is visited at most twice.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from flatloop.model.analysis.evaluation import as_float, float_operation
from flatloop.model.ir.expr import Expr, symbol, walk
from flatloop.model.ir.model import Model, ModelState

_MOST_CASES = 16


class Case(NamedTuple):
    """One value that an expression can take: scale·state + offset, limited to [low, high].

    A constant has no state.
    """

    state: str
    scale: float
    offset: float
    low: float = -math.inf
    high: float = math.inf

    def mapped(self, factor: float, shift: float) -> Case:
        """Returns factor·self + shift."""
        if not factor:
            return _constant(shift)
        ends = sorted((self.low * factor + shift, self.high * factor + shift))
        return Case(self.state, self.scale * factor, self.offset * factor + shift, *ends)


Cases = tuple[Case | None, ...]  # None stands for any other value
_UNKNOWN: Cases = (None,)


@dataclass(frozen=True)
class RunningSum:
    state: ModelState
    period: float  # the seconds between two additions
    increments: tuple[float, ...]  # what is added, under one condition or another; none is 0
    starts: tuple[float, ...]  # the initial value, and then the constants to which it is reset
    takes_signal: bool  # it may also be set to a value that is not constant
    is_conditional: bool  # something other than a limit can keep it from adding
    low: float  # the limits within which it is kept
    high: float


class RunningSums:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._named: dict[str, Cases] = {
            **{name: (Case(name, 1.0, 0.0),) for name in model.states},
            **{item.symbol: (_constant(as_float(item.value)),) for item in model.parameters},
        }
        self._cases: dict[Expr, Cases] = {}
        self._read_signals()
        # A flag or a direction may switch a sum on and off, as a condition does.
        if modes := {name: x for name, state in model.states.items() if (x := self._mode(state))}:
            self._named |= modes
            self._cases.clear()
            self._read_signals()
        self.found = {name: y for name, state in model.states.items() if (y := self._sum(state))}

    def cases(self, root: Expr) -> Cases:
        """Returns the values of an expression, with one for each way through its conditions."""
        if root not in self._cases:
            for expr in walk(root):
                if expr not in self._cases:
                    self._cases[expr] = self._of(expr)
        return self._cases[root]

    def constants(self, expr: Expr) -> list[float]:
        """Returns the values of an expression if all of them are constant, and else nothing."""
        return _constants(self.cases(expr))

    def _read_signals(self) -> None:
        for name, signal in self._model.signals.items():
            self._cases[symbol(name)] = self.cases(signal.expr)

    def _of(self, expr: Expr) -> Cases:
        if expr.op == "symbol":
            return self._named.get(expr.value, _UNKNOWN)
        if expr.op in ("number", "pi"):
            return (_constant(math.pi if expr.op == "pi" else float(expr.value)),)
        if expr.is_truth:
            return _UNKNOWN
        if expr.op in ("real", "step"):
            return _constant(0.0), _constant(1.0)
        args = [self._cases[arg] for arg in expr.args]
        if expr.op == "where":
            found = [*args[1], *args[2]]
        else:
            found = [x for row in itertools.product(*args) for x in _operate(expr.op, row)]
        distinct = tuple(dict.fromkeys(found))
        return distinct if len(distinct) <= _MOST_CASES else _UNKNOWN

    def _mode(self, state: ModelState) -> Cases:
        """Returns the values of a state that only switches between constants, and else nothing."""
        if state.solver is not None:
            return ()
        values, signs = self.constants(state.initial), [1.0]
        for case in self.cases(state.update):
            if case and not case.state:
                values.append(case.offset)
            elif case and (case.state, abs(case.scale), case.offset) == (state.name, 1, 0):
                signs.append(case.scale)
            else:
                return ()
        return tuple(dict.fromkeys(_constant(sign * x) for sign in signs for x in values))

    def _sum(self, state: ModelState) -> RunningSum | None:
        model, cases = self._model, self.cases(state.update)
        clock = state.clock if state.solver is None else model.solvers[state.solver].clock
        period = float(model.step * clock.period)
        if state.solver is not None:
            rates = _constants(cases)
            if len({rate for rate in rates if rate}) != 1:  # it integrates a signal
                return None
            cases = tuple(Case(state.name, 1.0, rate * period) for rate in rates)
        own = [case for case in cases if case and (case.state, case.scale) == (state.name, 1)]
        adding = [case for case in own if case.offset and math.isfinite(case.offset)]
        if not adding:
            return None
        resets = [case.offset for case in cases if case and not case.state]
        return RunningSum(
            state,
            period,
            tuple(case.offset for case in adding),
            (*(self.constants(state.initial) or [0.0]), *resets),
            len(own) + len(resets) < len(cases),
            len(cases) > 1,
            min(case.low for case in adding),
            max(case.high for case in adding),
        )


def _constant(value: float) -> Case:
    return Case("", 0.0, value)


def _constants(cases: Cases) -> list[float]:
    values = [case.offset for case in cases if case and not case.state]
    return values if len(values) == len(cases) else []


def _operate(op: str, args: Cases) -> Iterator[Case | None]:
    """Applies an operator to one case of each argument."""
    if op == "clamp" and args[0] and args[0].state:  # a limit that moves is left out
        low, high = _constants(args[1:2]) or [-math.inf], _constants(args[2:]) or [math.inf]
        yield _limited(args[0], low[0], high[0])
        return
    known = [arg for arg in args if arg]
    moving = [arg for arg in known if arg.state]
    if len(known) < len(args) or len(moving) > 1:
        yield None
        return
    if not moving:
        value = float(float_operation(op, *(arg.offset for arg in known)))
        yield _constant(value) if math.isfinite(value) else None
        return
    x, is_first = moving[0], bool(known[0].state)
    other = known[-1 if is_first else 0].offset
    if op == "add":
        yield x.mapped(1, other)
    elif op == "sub":
        yield x.mapped(1, -other) if is_first else x.mapped(-1, other)
    elif op == "mul":
        yield x.mapped(other, 0)
    elif op == "div" and is_first and other:
        yield x.mapped(1 / other, 0)
    elif op in ("neg", "abs"):
        yield x.mapped(-1, 0)
        yield from [x] * (op == "abs")
    elif op in ("min", "max"):
        yield _limited(x, -math.inf, other) if op == "min" else _limited(x, other, math.inf)
    elif op == "mod" and is_first:
        yield _limited(x, min(0, other), max(0, other))
        yield _constant(0.0)  # it starts again, as after a reset
    else:
        yield None


def _limited(case: Case, low: float, high: float) -> Case:
    return case._replace(low=max(case.low, low), high=min(case.high, high))
