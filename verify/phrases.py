"""Pieces of a verdict's text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from flatloop.model.analysis.dependencies import cone, item_of
from flatloop.model.analysis.evaluation import as_float, float_values
from flatloop.model.analysis.inputs import is_boolean, is_restricted
from flatloop.model.display import DisplayUnits, show_instant, unit_label
from flatloop.model.ir.expr import FALSE, ONE, ZERO, Expr, substitute, symbol
from flatloop.model.ir.model import Model, ModelInput, Tunable
from flatloop.model.ir.program import TICK, FaultCode
from flatloop.model.state_chart import name_of_state, state_names
from flatloop.model.units import Unit
from flatloop.verify.checker.cuts import Cut
from flatloop.verify.margins import broken_by
from flatloop.verify.replay import ReplayResult, Stimulus
from flatloop.verify.verdict import Counterexample

_MOST_LISTED = 8
_DIGITS = range(4, 18)  # the last tells any two doubles apart
BETWEEN_TICKS = ", with the assumptions holding between ticks too"


def written(model: Model, expr: Expr) -> str:
    return model.show(substitute(expr, {TICK.value: symbol("tick")}))


def named(model: Model, names: Iterable[str]) -> str:
    return listed(dict.fromkeys(map(model.label, names)))


def listed(items: Iterable[str], most: int = _MOST_LISTED) -> str:
    shown = list(items)
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")


def exact(value: Fraction) -> str:
    """Writes a value as a decimal if that is exact, else as a fraction or its leading digits."""
    short = f"{float(value):.12g}" if abs(value) < 10**300 else "1e300"
    if Fraction(short) == value:
        return short
    return str(value) if value.denominator < 10**9 and abs(value) < 10**9 else f"{short}..."


def span(item: ModelInput | Tunable) -> str:
    """In the unit that it was written in."""
    unit = item.unit
    zero, one = (as_float(unit.to_si(x) if unit else x) for x in (ZERO, ONE))
    low, high = (
        f"{(as_float(end) - zero) / (one - zero):.9g}" if end else unbounded
        for end, unbounded in ((item.low, "-inf"), (item.high, "inf"))
    )
    if isinstance(item, ModelInput) and item.is_whole:
        within = f" of [{low}, {high}]" * bool(item.low or item.high)
        return "{0, 1}" if is_boolean(item) else f"the whole numbers{within}"
    return f"[{low}, {high}]" + (f" {unit.text}" if unit and unit.text not in ("", "1") else "")


def ranges_read(cut: Cut, names: Iterable[str]) -> tuple[str, ...]:
    """Describes the ranges of the inputs and params that can affect these names."""
    read = set(cone(cut.model, names))
    items = [item for item in cut.model.inputs if item.name in read and is_restricted(item)]
    params = [item for item in cut.model.parameters if item.symbol in read]
    ranged: list[ModelInput | Tunable] = [*items, *params]
    return tuple(f"{cut.model.label(cut.signal_of(i.name))} in {span(i)}" for i in ranged)


def moment(model: Model, tick: int) -> str:
    return show_instant(tick * model.step)


def _display_unit(model: Model, name: str) -> Unit:
    units = {item.name: item.unit for item in model.inputs}
    units |= {key: item.unit for item in model.parameters for key in (item.name, item.symbol)}
    unit = item.unit if (item := item_of(model, name)) else units.get(name)
    return DisplayUnits(model.declared_units).of(model.label(name), unit)


def quantity(model: Model, name: str, value: float | Fraction, digits: int = _DIGITS[0]) -> str:
    """Writes the SI value of a signal, state, input or param in its own unit, as in `12.5 mA`.

    A state machine's state is written as its name.
    """
    if names := state_names(model, name):
        return name_of_state(names, float(value))
    unit = _display_unit(model, name)
    amount = float(f"{float(value) / unit.factor:.{digits}g}")
    return f"{repr(amount + 0.0).removesuffix('.0')} {unit_label(unit)}".rstrip()


def values_text(model: Model, values: Mapping[str, float], broken: Expr = FALSE) -> str:
    """Lists values with few digits, but with enough to show that the condition `broken` is false.

    That condition may read only these values.
    """
    factors = {name: _display_unit(model, name).factor for name in values}
    # The margin is for the rounding in the conversion of units.
    is_shown = broken_by(broken, Fraction(1, 10**15), floor=0)
    for digits in _DIGITS:
        read = {n: float(f"{x / factors[n]:.{digits}g}") * factors[n] for n, x in values.items()}
        if float_values(is_shown, read) != 0:
            break
    return listed(f"{model.label(n)} = {quantity(model, n, x, digits)}" for n, x in values.items())


def told_apart(model: Model, name: str, one: float, other: float) -> tuple[str, str]:
    """Writes two values of a signal with few digits, but with enough to show that they differ."""
    for digits in _DIGITS:
        first, second = (quantity(model, name, value, digits) for value in (one, other))
        if first != second:
            break
    return first, second


def difference(model: Model, name: str, one: float, other: float) -> str:
    first, second = told_apart(model, name, one, other)
    return f"{model.label(name)} is {first} in one run and {second} in the other"


def fault_text(model: Model, run: Stimulus, tick: int, fault: FaultCode, effect: str = "") -> str:
    text = f"at {moment(model, tick)}, {fault.signal} {fault.cause}{effect}"
    fed = {name: values[tick] for name, values in run.inputs.items()}
    return f"{text}; the inputs are {values_text(model, fed)}" if fed else text


def counterexample(
    model: Model, summary: str, runs: Sequence[Stimulus], results: Mapping[str, ReplayResult]
) -> Counterexample:
    """Builds a counterexample from runs and their results.

    `results` has one entry for each run, and its key is the suffix for that run's signal names. The
    last columns of a result are the signals in the run's `shown`.
    """
    count = min(len(result.ticks) for result in results.values())
    signals = {}
    for run, (suffix, result) in zip(runs, results.items(), strict=True):
        columns = result.rows.T[result.rows.shape[1] - len(run.shown) :]
        for name, column in zip(run.shown, columns, strict=True):
            signals[model.label(name) + suffix] = tuple(column[:count].tolist())
    ticks = next(iter(results.values())).ticks[:count]
    t = ticks * model.step.numerator / model.step.denominator
    params = {
        p.name: runs[0].params[p.symbol] for p in model.parameters if p.symbol in runs[0].params
    }
    readable = {name: quantity(model, name, value) for name, value in params.items()}
    return Counterexample(
        summary, tuple(t.tolist()), signals, params, runs=tuple(runs), readable=readable
    )


def with_witness(
    model: Model, found: Counterexample, values: Mapping[str, Fraction], suffix: str = ""
) -> Counterexample:
    """Adds exact values, by their names in the model, to a counterexample's witness."""
    labels = {name: model.label(name) + suffix for name in values}
    witness = {labels[name]: exact(value) for name, value in values.items()}
    readable = {labels[name]: quantity(model, name, value) for name, value in values.items()}
    return replace(
        found, witness={**found.witness, **witness}, readable={**found.readable, **readable}
    )
