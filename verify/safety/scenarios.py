"""Generates repeatable random inputs and params that are likely to break a claim."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from flatloop.model.analysis.evaluation import as_float, exact_value
from flatloop.model.ir.expr import Expr, symbol
from flatloop.model.ir.interval import ANYTHING, Interval
from flatloop.model.ir.model import ModelInput, Tunable
from flatloop.model.ir.program import TICK, Program
from flatloop.runtime.logs.feed import Array
from flatloop.verify.checker.program_transforms import size_of
from flatloop.verify.replay import Stimulus, as_accepted, float_within, steady

SeedPoint = Mapping[str, Fraction]
_SHORT, _LONG, _LONGEST = 1500, 40_000, 4_000_000  # ticks
_SCALES = (1.0, 30.0, 1e3, 1e6)


class Scenarios:
    """A sequence of runs to simulate.

    `narrowed` has the ranges that the assumptions allow. `work` is the budget of operations for a
    run, which sets its length. `scales` are the sizes of the inputs that have no range.
    """

    def __init__(
        self,
        program: Program,
        narrowed: Mapping[Expr, Interval],
        seed_points: Sequence[SeedPoint],
        work: int,
        scales: tuple[float, ...] = _SCALES,
    ) -> None:
        self.program, self.narrowed, self.seed_points = program, narrowed, seed_points
        self.scales = scales
        self.most = max(100, work // size_of(program))
        self.random = np.random.default_rng(0)

    def __iter__(self) -> Iterator[Stimulus]:
        latest = max([{}, *self.seed_points], key=lambda seed_point: seed_point.get(TICK.value, 0))
        late = int(latest.get(TICK.value, 0))
        is_free = bool(self.program.inputs or self.program.parameters)
        usual = {item.symbol: exact_value(item.value) for item in self.program.parameters}
        for _ in range(4 * is_free):  # an ordinary run is the most convincing counterexample
            yield self.run(min(_SHORT, self.most), usual, "round")
        if late > _SHORT:
            yield self.run(min(late + _SHORT, 4 * self.most), latest, "mixed")
        for ticks, count in ((_SHORT, 40), (_LONG, 16), (_LONGEST, 2)):
            ticks = min(ticks, self.most // (1 + count // 4))
            for seed_point in self.seed_points[-4:] if is_free else ():
                yield self.run(ticks, seed_point, "high")
            for style in ("high", "low", "corner")[: 3 if is_free else 1]:
                yield self.run(ticks, {}, style)
            for index in range(count * is_free):
                yield self.run(ticks, {}, ("corner", "steps", "square", "mixed")[index % 4])

    def run(self, ticks: int, seed_point: SeedPoint, style: str) -> Stimulus:
        scale = 1.0 if style == "round" else self.scales[self.random.integers(len(self.scales))]
        inputs, params = {}, {}
        for item in self.program.inputs:
            if item.name in seed_point:
                inputs[item.name] = steady(float_within(seed_point[item.name], item), ticks)
            else:
                values = self.signal(self.ends(item, item.name, scale), ticks, style)
                inputs[item.name] = as_accepted(values, item)
        for param in self.program.parameters:
            low, high = self.ends(param, param.symbol, scale)
            options = [low, high, as_float(param.value), self.random.uniform(low, high)]
            usual = options[self.random.integers(2 if style == "corner" else 4)]
            value = seed_point.get(param.symbol, {"high": high, "low": low}.get(style, usual))
            params[param.symbol] = float_within(value, param)
        return Stimulus(ticks, inputs, params)

    def ends(self, item: ModelInput | Tunable, name: str, scale: float) -> tuple[float, float]:
        known = self.narrowed.get(symbol(name), ANYTHING)
        low, high = (float_within(end, item) for end in known)
        centre = min(max(0.0, low), high)
        return (low if low > -1e100 else centre - scale), (high if high < 1e100 else centre + scale)

    def signal(self, ends: tuple[float, float], ticks: int, style: str) -> Array:
        random, (low, high) = self.random, ends
        if style == "mixed":
            style = ("corner", "steps", "square", "ramps", "level")[random.integers(5)]
        rounded = min(max(float(f"{random.uniform(low, high):.1g}"), low), high)
        constants = {"round": rounded, "high": high, "low": low, "level": random.uniform(low, high)}
        if style in (*constants, "corner"):
            return steady(constants.get(style, ends[random.integers(2)]), ticks)
        hold = int((ticks / 3) ** random.random())
        count = ticks // hold + 2
        if style == "square":
            return np.repeat(np.resize(random.permutation(ends), count), hold)[:ticks]
        special = random.choice([low, high, min(max(0.0, low), high)], count, p=[0.4, 0.4, 0.2])
        levels = np.where(random.random(count) < 0.6, special, random.uniform(low, high, count))
        if style == "ramps":
            return np.clip(np.interp(np.arange(ticks) / hold, np.arange(count), levels), low, high)
        return np.repeat(levels, hold)[:ticks]
