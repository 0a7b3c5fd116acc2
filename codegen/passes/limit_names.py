"""Traces the limits of a program, so that generated C can show them by name.

A named constant is a limit if it bounds a `clamp`, `min` or `max`, or is a threshold in a
comparison, also after arithmetic. It is then traced wherever it is used. No value changes here: a
constant is only ever swapped for a traced copy of itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from flatloop.model.analysis.constant_sources import sources_of
from flatloop.model.analysis.dependencies import equation_of, items_of
from flatloop.model.ir.expr import Expr, formula_of, node, symbol, symbols_in, untagged, walk
from flatloop.model.ir.model import Model
from flatloop.model.ir.operators import COMPARISONS
from flatloop.model.ir.program import Assign, Origin, Program, Role
from flatloop.model.scheduling.powers import without_small_powers

_LIMITING = ("clamp", "min", "max", "step", "sign", *COMPARISONS)


class LimitTracer:
    def __init__(self, model: Model, proved: Iterable[Expr] = ()) -> None:
        """`proved` are conditions of checks whose bounds the program is going to enforce."""
        self.model, self.provenance = model, model.provenance
        self.conditions = [self._traced_condition(condition) for condition in proved]
        exprs = {name: signal.expr for name, signal in model.signals.items()}
        self.constant, self.static = set[str](), {item.symbol for item in model.parameters}
        for name, expr in exprs.items():
            read = symbols_in(expr)
            for names in (self.constant, self.static):
                if names.issuperset(read):
                    names.add(name)
        self.signals = {name: self.provenance.expressions.get(name, x) for name, x in exprs.items()}
        others = (equation_of(x) for name, x in items_of(model).items() if name not in exprs)
        roots = *self.signals.values(), *others, *self.provenance.expressions.values()
        self.limits = self._limits_in(*roots, *self.conditions)
        self._is_limit: dict[Expr, bool] = {}

    def traced(self, scheduled: Program) -> Program:
        lowered: dict[Expr, Expr] = {}

        def copy_for(statement: Assign) -> Expr:
            copy = self.provenance.expressions.get(statement.origin.owner)
            if copy is None or not self._is_as_written(statement.origin):
                return statement.expr
            return without_small_powers(copy, lowered)

        return self.overlaid(scheduled, map(copy_for, scheduled.statements))

    def overlaid(self, program: Program, copies: Iterable[Expr]) -> Program:
        """Gives each statement the traced limits that its copy has in the same places."""
        statements = tuple(
            statement.computing(_overlaid(statement.expr, copy, self.is_limit))
            for statement, copy in zip(program.statements, copies, strict=True)
        )
        return replace(program, statements=statements)

    def is_limit(self, constant: Expr) -> bool:
        if constant not in self._is_limit:
            formulas = [symbol(source.name) for source in sources_of(constant, self.provenance)[0]]
            is_of_limits = bool(formulas) and self.limits.issuperset(formulas)
            self._is_limit[constant] = is_of_limits or formula_of(constant) in self.limits
        return self._is_limit[constant]

    def _is_as_written(self, origin: Origin) -> bool:
        """Tells whether a statement is an equation of the model, and not the solver's own."""
        if state := self.model.states.get(origin.owner):
            return origin.role is (Role.NEXT if state.solver is None else Role.DERIVATIVE)
        return origin.role is (Role.VALUE if origin.owner in self.signals else Role.NEXT)

    def _traced_condition(self, condition: Expr) -> Expr:
        if condition.op == "and" and condition not in self.provenance.conditions:
            return node("and", tuple(map(self._traced_condition, condition.args)))
        return self.provenance.conditions.get(condition, condition)

    def _is_static(self, expr: Expr) -> bool:
        return self.static.issuperset(symbols_in(expr))

    def _limits_in(self, *roots: Expr) -> set[Expr]:
        """Returns each limit as a named constant's symbol, or as a formula of several of them."""
        # Each item is an expression, and whether it is itself a limit. If it is only compared with
        # a limit, its offsets count, as in `x - most > 0`, but its gains do not.
        waiting: list[tuple[Expr, bool]] = []
        for expr in walk(*roots):
            if expr.op not in _LIMITING or self.constant.issuperset(symbols_in(expr)):
                continue
            if expr.op == "clamp":
                waiting += [(end, True) for end in expr.args[1:]]
            elif expr.op in ("step", "sign"):
                waiting.append((expr.args[0], False))
            else:
                left, right = expr.args
                waiting += [(left, not self._is_static(right)), (right, not self._is_static(left))]
        limits, seen = set(), set()
        while waiting:
            if (item := waiting.pop()) in seen:
                continue
            seen.add(item)
            expr, is_limit = item
            if expr.is_constant:
                if sources := sources_of(expr, self.provenance)[0]:
                    limits.add(formula_of(expr) if sources[1:] else symbol(sources[0].name))
            elif expr.op == "symbol":
                if expr.value in self.signals and (is_limit or expr.value in self.static):
                    waiting.append((self.signals[expr.value], True))
            elif expr.op in ("add", "sub", "neg"):
                waiting += [(arg, is_limit and expr.op == "neg") for arg in expr.args]
            elif is_limit or self._is_static(expr):
                waiting += [(arg, True) for arg in expr.args if not arg.is_truth]
        return limits


def _overlaid(expr: Expr, copy: Expr, is_limit: Callable[[Expr], bool]) -> Expr:
    if not copy.is_tagged:
        return expr
    if expr.is_constant:
        return copy if untagged(copy) is expr and is_limit(copy) else expr
    if expr.op != copy.op:
        return expr
    pairs = zip(expr.args, copy.args, strict=True)
    return node(expr.op, tuple([_overlaid(*pair, is_limit) for pair in pairs]))


def has_split_values(prepared: Program) -> bool:
    """Tells whether a value is computed twice, because equal limits have different names."""
    exprs = [statement.expr for statement in (*prepared.setup, *prepared.statements)]
    tagged = [x for x in walk(*(x for x in exprs if x.is_tagged)) if x.is_tagged]
    varying = [expr for expr in tagged if not expr.is_constant]
    plain = {untagged(expr) for expr in varying}
    others = walk(*exprs) if plain else ()
    return len(plain) < len(varying) or not plain.isdisjoint(others)


def with_fault_codes_of(reference: Program, program: Program) -> Program:
    """Numbers the faults as `reference` does. Any further ones come after those."""
    count = len(program.inputs)
    faults = {fault.signal: fault for fault in reference.faults[count:]}
    for fault in program.faults[count:]:
        faults.setdefault(fault.signal, replace(fault, code=count + len(faults) + 1))
    statements = tuple(
        replace(s, fault=faults[s.origin.signal].code) if s.fault else s for s in program.statements
    )
    all_faults = (*program.faults[:count], *faults.values())
    return replace(program, statements=statements, faults=all_faults)
