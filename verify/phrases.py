"""Pieces of a verdict's text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from flatloop.model.analysis.dependencies import cone
from flatloop.model.analysis.evaluation import as_float
from flatloop.model.display import show_instant
from flatloop.model.ir.expr import ONE, ZERO, Expr, substitute, symbol
from flatloop.model.ir.model import Model, ModelInput, Tunable
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.cuts import Cut
from flatloop.verify.replay import ReplayResult, Stimulus
from flatloop.verify.verdict import Counterexample

_MOST_LISTED = 8
BETWEEN_TICKS = ", with the assumptions holding between ticks too"


def written(model: Model, expr: Expr) -> str:
    return model.show(substitute(expr, {TICK.value: symbol("tick")}))


def named(model: Model, names: Iterable[str]) -> str:
    return listed(map(model.label, names))


def listed(items: Iterable[str]) -> str:
    shown = list(items)
    more = f" and {len(shown) - _MOST_LISTED} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(shown[:_MOST_LISTED]) + more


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
    return f"[{low}, {high}]" + (f" {unit.text}" if unit and unit.text not in ("", "1") else "")


def ranges_read(cut: Cut, names: Iterable[str]) -> tuple[str, ...]:
    """Describes the ranges of the inputs and params that can affect these names."""
    read, signals = set(cone(cut.model, names)), {v: k for k, v in cut.forced.items()}
    items = [item for item in cut.model.inputs if item.name in read and (item.low or item.high)]
    params = [item for item in cut.model.parameters if item.symbol in read]
    ranged: list[ModelInput | Tunable] = [*items, *params]
    return tuple(f"{cut.model.label(signals.get(i.name, i.name))} in {span(i)}" for i in ranged)


def moment(model: Model, tick: int) -> str:
    return show_instant(tick * model.step)


def values_text(model: Model, values: Mapping[str, float]) -> str:
    return listed(f"{model.label(name)} = {value + 0.0:.12g}" for name, value in values.items())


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
    return Counterexample(summary, tuple(t.tolist()), signals, params, runs=tuple(runs))
