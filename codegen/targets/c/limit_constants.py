"""The constants in NAME.h that stand for the limits, and for the ends of the ranges."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from flatloop.codegen.precision import Precision
from flatloop.codegen.targets.c.reserved_names import SIGNIFICANT, Symbols, is_reserved_in_c
from flatloop.codegen.targets.identifiers import Identifiers, spelled
from flatloop.codegen.targets.listing import where
from flatloop.model.analysis.constant_sources import sources_of
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.ir.expr import Expr, formula_of, walk
from flatloop.model.ir.fields import fields_of
from flatloop.model.ir.model import ModelInput, Tunable
from flatloop.model.ir.notation import show, show_number
from flatloop.model.ir.program import Program
from flatloop.model.ir.provenance import NamedConstant, Provenance


@dataclass(frozen=True)
class LimitConstant:
    name: str
    literal: str
    comment: str


class LimitConstants:
    """A limit gets its constant when it is first printed, so the header has no unused one."""

    def __init__(self, program: Program, precision: Precision, provenance: Provenance) -> None:
        self._precision, self._provenance = precision, provenance
        self._prefix = Symbols(program.name).limit_prefix
        self._names = Identifiers(is_reserved_in_c, SIGNIFICANT)
        self.ranges: list[LimitConstant] = []
        self._ends: dict[tuple[ModelInput | Tunable, str], str] = {}
        for name, inputs in fields_of(program.inputs).items():
            self._add_range(name, inputs)
        for name, parameters in fields_of(program.parameters).items():
            self._add_range(name, parameters)
        # By the name that they came from and whether they are derived; then by literal and formula.
        self._limits: dict[tuple[str, bool], dict[tuple[str, Expr | None], LimitConstant]] = {}
        # In float32, the plain name goes to the value that is rounded inward, which is a bound.
        exprs = (s.expr for s in (*program.setup, *program.statements) if s.expr.is_tagged)
        for expr in walk(*exprs) if precision.suffix else ():
            for bound in _bounds(expr):
                self.name_of(bound)

    @property
    def limits(self) -> list[LimitConstant]:
        return [limit for key in sorted(self._limits) for limit in self._limits[key].values()]

    def range_of(self, item: ModelInput | Tunable) -> tuple[str | None, str | None]:
        return self._ends.get((item, "low")), self._ends.get((item, "high"))

    def name_of(self, constant: Expr) -> str | None:
        """Returns the C for a traced constant: a name, with a minus sign if it needs one."""
        sources, sign = sources_of(constant, self._provenance)
        if not sources:
            return None
        name, value = sources[0].name, exact_value(constant) * (sign or 1)
        known = self._limits.setdefault((name, not sign), {})
        literal = self._precision.literal(value)
        if (key := (literal, None if sign else formula_of(constant))) not in known:
            if sign:
                way = self._rounding(value, exact_value(sources[0].value))
                name, comment = f"{name}.{way}" if known else name, _facts(name, sources[0], way)
            else:
                name, comment = f"{name}.derived.{len(known) + 1}", _derivation(constant, sources)
            known[key] = self._constant(name, value, comment)
        # A minus sign would turn a limit that was rounded to 0.0 into -0.0.
        is_negated = sign < 0 and literal != self._precision.literal(-value)
        return f"-{known[key].name}" if is_negated else known[key].name

    def _rounding(self, value: Fraction, exact: Fraction) -> str:
        error = self._precision.rounded(value) - float(exact)
        return "rounded up" if error > 0 else "rounded down" if error < 0 else ""

    def _add_range(self, name: str, items: list[ModelInput] | list[Tunable]) -> None:
        for end, word in (("low", "least"), ("high", "greatest")):
            is_common = len({getattr(item, end) for item in items}) == 1
            for item in items:
                if (value := getattr(item, end)) is None:
                    continue
                if item is items[0] or not is_common:
                    shown = name if is_common else item.name
                    comment = _facts(f"the {word} {shown}", item)
                    self.ranges.append(
                        self._constant(f"{shown}.{end}", exact_value(value), comment)
                    )
                self._ends[item, end] = self.ranges[-1].name

    def _constant(self, name: str, value: Fraction, comment: str) -> LimitConstant:
        identifier = self._names.fresh(self._prefix + spelled(name).upper())
        return LimitConstant(identifier, self._precision.literal(value), comment)


def _bounds(expr: Expr) -> list[Expr]:
    """Lists the constants with which `expr` limits a signal, also as `L if x > L else x`."""
    constants = [] if expr.is_constant else [arg for arg in expr.args if arg.is_constant]
    if expr.op == "where":
        return [constant for constant in constants if constant in expr.args[0].args]
    return constants if expr.op in ("min", "max", "clamp") else []


def _derivation(constant: Expr, sources: list[NamedConstant]) -> str:
    given = (_facts(f"{x.name} is {show_number(exact_value(x.value))}", x) for x in sources)
    return f"{show(formula_of(constant))}, where {'; '.join(given)}"


def _facts(title: str, item: NamedConstant | ModelInput | Tunable, remark: str = "") -> str:
    unit = item.unit.si if item.unit and item.unit.si != "1" else ""
    place = where(item.position) if item.position.line else "set from outside the diagram"
    return f"{', '.join(filter(None, (title, unit and f'in {unit}', remark)))} ({place})"
