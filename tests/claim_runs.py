"""Seeded runs of a diagram as a check sees it: with its cuts, its scope and its assumptions.

The reference interpreter makes the runs, and nothing here comes from the verifier.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache
from graphlib import TopologicalSorter
from itertools import cycle, islice

from reference import evaluate, run_model

from flatloop.model.analysis.dependencies import cone, item_of
from flatloop.model.ir.claims import Always, Invisible
from flatloop.model.ir.expr import PI, TIME, ZERO, apply, node, number, symbol, symbols_in, walk
from flatloop.model.ir.model import CONTINUOUS, EVERY_TICK, Clock, ModelOutput, Signal, Solver

WIDEST = 20.0  # stands for an open end of a range


@dataclass(frozen=True)
class Run:
    feed: list  # for each tick, the values of the inputs and the params
    initial: dict = field(default_factory=dict)


def parts_of(conditions):
    """Splits conditions at each `and` that is not inside another operator."""
    return [p for c in conditions for p in (parts_of(c.args) if c.op == "and" else [c])]


@cache
def _without_prev(expr, back=0):
    """Returns the expression with each symbol renamed to a pair: ticks ago, and its name."""
    if expr.op == "prev":
        return _without_prev(expr.args[0], back + 1)
    if expr.op == "symbol":
        return symbol((back, expr.value))
    return node(expr.op, tuple(_without_prev(arg, back) for arg in expr.args), expr.value)


@cache
def _reads(expr):
    return [part.value for part in walk(_without_prev(expr)) if part.op == "symbol"]


def value_at(expr, rows, tick, measure=evaluate):
    """Returns None if `prev` looks back to before the first row."""
    if any(back > tick for back, _ in _reads(expr)):
        return None
    return measure(_without_prev(expr), {(b, n): rows[tick - b][n] for b, n in _reads(expr)})


def differ(a, b, slack):
    return abs(a - b) > slack * (1 + abs(a) + abs(b))


def holds(condition, rows, tick, slack):
    """Tells whether a condition is true, if `==`, `<=` and `>=` may miss by a relative `slack`."""

    def can_be(expr, values, wanted=True):
        if expr.op == "not":
            return can_be(expr.args[0], values, not wanted)
        if expr.op in ("and", "or"):
            join = all if (expr.op == "and") == wanted else any
            return join(can_be(arg, values, wanted) for arg in expr.args)
        if bool(evaluate(expr, values)) == wanted:
            return True
        closed = ("eq", "le", "ge") if wanted else ("ne", "gt", "lt")
        return expr.op in closed and not differ(*(evaluate(a, values) for a in expr.args), slack)

    return all(value_at(p, rows, tick, can_be) is not False for p in parts_of([condition]))


def within(item):
    """Returns the conditions that keep an input, a port or a param in its range."""
    ends = (("ge", item.low), ("le", item.high))
    return [apply(op, symbol(item.name), end) for op, end in ends if end]


def _ends(item):
    low = evaluate(item.low, {}) if item and item.low else None
    high = evaluate(item.high, {}) if item and item.high else None
    low = min(high or 0, 0) - WIDEST if low is None else low
    return low, max(low, 0) + WIDEST if high is None else high


def is_continuous(item):
    return getattr(item, "solver", None) == CONTINUOUS


class ClaimRuns:
    """Draws and simulates the runs that one check makes a claim about."""

    def __init__(self, model, check, clock=None):
        self.model, self.check, self.claim = model, check, check.claim
        claim, scope = check.claim, model.instances.get(check.scope)
        self.clock = clock or (scope.clock if scope else EVERY_TICK)
        if isinstance(claim, Always):
            cut, read = (), symbols_in(claim.condition)
        elif isinstance(claim, Invisible):
            cut, read = claim.of + claim.given, claim.to
        else:
            cut = claim.input
            read = [*claim.state, *symbols_in(*filter(None, [claim.gain, claim.decays_while]))]
        ports = scope.ranges if scope else ()
        declared = {item.name: item for item in (*model.inputs, *ports)}
        self.cut = list(dict.fromkeys([*cut, *(port.name for port in ports)]))
        assumed = parts_of(check.assumptions)
        self.tied = self._tied(assumed, [*declared, *cut])
        self.kept = cone(model, [*read, *cut, *symbols_in(*assumed)], self.cut)
        free = [n for n in self.kept if n in declared or n in cut]
        self.ranges = [c for name in free if name in declared for c in within(declared[name])]
        self.assumed = assumed + [c for c in self.ranges if c.args[0].value in self.tied]
        self.free = {name: _ends(declared.get(name)) for name in free if name not in self.tied}
        self.params = {p.symbol: _ends(p) for p in model.parameters if p.symbol in self.kept}
        self.states = [n for n in self.kept if n in model.states and n not in self.cut]
        self.shown = [*read, *free, *self.params, *self.states, *symbols_in(*assumed), "t"]
        # An assumption may bind a cut signal between ticks too, so such a signal is kept still.
        bound = cone(model, symbols_in(*filter(self._is_between_ticks, assumed)), self.cut)
        self.moving = [
            name
            for name in self.free
            if getattr(item_of(model, name), "solver", None) is not None and name not in bound
        ]
        constants = (evaluate(e, {}) for c in assumed for e in walk(c) if e.op == "number")
        self.edges = [sign * value for value in constants for sign in (1, -1)]
        self._models = {}

    @staticmethod
    def _tied(assumed, free):
        """Finds each assumption `free == other`. Chance would never meet it, so it is wired in."""
        return {
            one.value: other
            for part in assumed
            if part.op == "eq" and not any(e.op == "prev" for e in walk(part))
            for one, other in (part.args, part.args[::-1])
            if one.op == "symbol" and one.value in free and not {*symbols_in(other)} & {*free}
        }

    def _is_between_ticks(self, condition):
        if any(part.op == "prev" for part in walk(condition)):
            return False
        steady = {"t", *(param.symbol for param in self.model.parameters)}
        read = [name for name in symbols_in(condition) if name not in steady]
        return all(is_continuous(item_of(self.model, name)) for name in read)

    def _source(self, name):
        """Returns the signal that replaces a cut signal or a tied input."""
        item = item_of(self.model, name)
        clock, solver = item.clock if item else EVERY_TICK, getattr(item, "solver", None)
        expr = symbol(f"{name} at ticks")
        if name in self.tied:
            expr, solver = self.tied[name], None
        elif name in self.moving:
            phase = (TIME / self.model.step - clock.offset) * PI / clock.period
            expr += (symbol(f"{name} midway") - expr) * apply("square", apply("sin", phase))
        return Signal(name, expr, "", "output", clock, solver, self.check.position)

    def _model(self, finer):
        """Returns the cut model, with `finer` solver steps in each tick of the diagram."""

        def timed(item):
            clock = Clock(item.clock.period * finer, item.clock.offset * finer)
            if is_continuous(item) and hasattr(item, "length"):
                return replace(item, length=item.length * finer)
            return item if is_continuous(item) else replace(item, clock=clock)

        def kept(items):
            return {n: timed(x) for n, x in items.items() if n in self.kept and n not in self.cut}

        model = self.model
        sources = [n for n in self.kept if n in self.tied or (n in self.cut and item_of(model, n))]
        signals = kept(model.signals) | {name: timed(self._source(name)) for name in sources}
        order = TopologicalSorter({n: symbols_in(s.expr) for n, s in signals.items()})
        solvers = {name: timed(solver) for name, solver in model.solvers.items()}
        if CONTINUOUS in solvers:
            method = "rk4" if finer > 1 else solvers[CONTINUOUS].method
            solvers[CONTINUOUS] = Solver(method, EVERY_TICK)
        states = kept(model.states)
        return replace(
            model,
            step=model.step / finer,
            signals={name: signals[name] for name in order.static_order() if name in signals},
            states=states,
            delays=kept(model.delays),
            solvers={n: s for n, s in solvers.items() if n in {x.solver for x in states.values()}},
            outputs=tuple(ModelOutput(n, n, ZERO, self.check.position) for n in self.shown),
        )

    def simulate(self, run, finer=1):
        """Returns a row for each solver step, up to the first fault."""
        if finer not in self._models:
            self._models[finer] = self._model(finer)
        model, first = self._models[finer], run.feed[0]
        params = [p for p in model.parameters if p.symbol in first]
        started = {
            name: replace(model.states[name], initial=number(Fraction(value)))
            for name, value in run.initial.items()
        }
        model = replace(
            model,
            parameters=tuple(replace(p, value=number(Fraction(first[p.symbol]))) for p in params),
            states=model.states | started,
        )
        feed = [
            fed | {f"{name} at ticks": fed[name] for name in self.free}
            for fed in run.feed
            for _ in range(finer)
        ]
        # A cut signal that is not due holds its value, so the feed must not overwrite it.
        feed = [{n: x for n, x in fed.items() if n not in model.signals} for fed in feed]
        rows = zip(feed, run_model(model, feed), strict=False)
        return [fed | dict(zip(self.shown, row, strict=True)) for fed, row in rows]

    def at_ticks(self, rows):
        """Returns the rows at the ticks of the check's scope."""
        return rows[self.clock.offset :: self.clock.period]

    def count_assumed(self, rows, slack=1e-12):
        """Counts the first rows in which all assumptions hold."""
        ticks = range(len(rows))
        broken = (k for k in ticks if not all(holds(c, rows, k, slack) for c in self.assumed))
        return next(broken, len(rows))

    def rows(self, run, finer=1):
        """Returns the rows at the check's ticks, for as long as the assumptions have held."""
        steps = self.simulate(run, finer)
        for condition in filter(self._is_between_ticks, self.assumed) if finer > 1 else ():
            broken = (k for k in range(len(steps)) if not holds(condition, steps, k, 1e-12))
            steps = steps[: next(broken, None)]
        rows = self.at_ticks(steps[::finer])
        return rows[: self.count_assumed(rows)]

    def _value(self, rng, low, high, scale=1):
        choices = [low, high, rng.uniform(low, high), rng.uniform(low, high)]
        choices += [rng.choice(self.edges)] if self.edges else []
        return min(max(scale * rng.choice(choices), low), high)

    def _values(self, rng, ends, others, scale=1):
        """Draws values that meet each assumption which reads only them and `others`."""
        known = {*ends, *others}
        direct = [c for c in self.assumed if known.issuperset(symbols_in(c))]
        for _ in range(30):
            row = others | {name: self._value(rng, *end, scale) for name, end in ends.items()}
            if all(holds(condition, [row], 0, 0) for condition in direct):
                break
        return row

    def draw(self, rng, ticks, dwell, retune=False, steady=False):
        """Draws a run whose inputs change every `dwell` ticks.

        With `retune` its params change too. With `steady` nothing moves between ticks.
        """
        scale = rng.choice([1, rng.random()]) if steady or self.check.assumptions else 1
        moves, feed = not steady and rng.random() < 0.5, []
        for tick in range(ticks):
            if tick == 0 or (retune and rng.random() < 0.3):
                params = self._values(rng, self.params, {})
            if tick % dwell == 0:
                row = self._values(rng, self.free, params, scale)
                for name in self.moving:
                    middle = self._value(rng, *self.free[name], scale) if moves else row[name]
                    row[f"{name} midway"] = middle
            feed.append(row | params)
        return Run(feed)

    def draws(self, rng, count, ticks, retune=False):
        """Yields runs. One that soon breaks an assumption is tried again with another ending."""
        for dwell in islice(cycle([1, 4, ticks, 13, 2, ticks]), count):
            run = self.draw(rng, ticks, dwell, retune)
            for _ in range(2 if self.check.assumptions else 0):
                last = self.clock.offset + self.clock.period * len(self.rows(run))
                if last >= ticks:
                    break
                yield run
                start = max(0, last - rng.choice([0, 1, 3]))
                ending = self.draw(rng, ticks, dwell, retune).feed[start:]
                params = {name: run.feed[0][name] for name in self.params if start and not retune}
                run = Run(run.feed[:start] + [fed | params for fed in ending])
            yield run

    def with_values(self, run, names, other=None):
        """Returns `run` with these free signals as they are in `other`, or else at 0."""
        keys = [key for n in names for key in (n, f"{n} midway") if key in run.feed[0]]
        new = [{k: other.feed[t][k] if other else 0.0 for k in keys} for t in range(len(run.feed))]
        return replace(run, feed=[a | b for a, b in zip(run.feed, new, strict=True)])

    def clock_cycle(self):
        """Returns the ticks after which all clocks repeat, and the latest offset."""
        clocks = [item.clock for name in self.kept if (item := item_of(self.model, name))]
        return math.lcm(*(c.period for c in clocks)), max([0, *(c.offset for c in clocks)])
