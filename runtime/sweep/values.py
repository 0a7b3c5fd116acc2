"""The values that one parameter takes: a range, a list, or a random distribution."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.elaborate.dimensions import dimension_of
from flatloop.model.elaborate.values import Value, evaluate
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.ir.expr import PI, Expr, untagged
from flatloop.model.parse.document import Scalar
from flatloop.model.parse.syntax import parse, split_quantity
from flatloop.model.units import Unit, parse_unit, require_fit, si_unit
from flatloop.runtime.logs.feed import Array

MOST_RUNS = 2_000_000
_FORMS = "Write LO:HI:N, a list such as 1,2,5, or a distribution such as uniform(1, 2)."
_ARGUMENTS = {
    "uniform": "LO, HI",
    "loguniform": "LO, HI",
    "normal": "MEAN, SD[, LO, HI]",
    "choice": "A, B, ...",
}


@dataclass(frozen=True)
class ParamColumn:
    """A value in SI for each run, or for each step of a grid. `unit` is how they were written."""

    name: str
    values: Array
    unit: Unit | None = None
    is_log: bool = False


@dataclass(frozen=True)
class Distribution:
    name: str
    quantile: Callable[[Array], Array]
    unit: Unit | None
    is_log: bool = False

    def draw(self, count: int, seed: int) -> ParamColumn:
        """Draws values. Each name has its own stream, so more draws or names change no others."""
        entropy = int.from_bytes(hashlib.sha256(f"{seed} {self.name}".encode()).digest())
        # numpy keeps a bit generator's raw output the same across versions, unlike its samplers.
        whole = np.random.PCG64(entropy).random_raw(count) >> np.uint64(12)
        with np.errstate(all="ignore"):
            values = self.quantile((whole + 0.5) / 2**52)
        if not np.isfinite(values).all():
            raise InputError(f"the draws of '{self.name}' overflow", hint="Narrow them.")
        return ParamColumn(self.name, values, self.unit, self.is_log)


def read_values(name: str, given: Any) -> ParamColumn | Distribution:
    """Reads the text after `--vary NAME=`, or a sequence of numbers or quantities."""
    try:
        return _from_text(name, given) if isinstance(given, str) else listed(name, given)
    except InputError as error:
        raise error.at(Position(f"--vary {name}")) from None


def listed(name: str, given: Any) -> ParamColumn:
    items = np.atleast_1d(np.asarray(given, dtype=None if hasattr(given, "dtype") else object))
    if items.ndim != 1 or not 0 < len(items) <= MOST_RUNS:
        cause = f"'{name}' takes a flat list of 1 to {MOST_RUNS} values"
        raise InputError(cause, hint="To vary a vector, name its elements, as in x[0].")
    if items.dtype.kind in "fiu" or all(type(item) in (int, float) for item in items):
        if not np.isfinite(values := items.astype(float)).all():
            raise InputError(f"a value of '{name}' is NaN or infinite", hint="Leave it out.")
        return ParamColumn(name, values)
    exact, unit = _amounts([str(item) for item in items])
    return ParamColumn(name, np.array(exact, dtype=float), unit)


def _from_text(name: str, text: str) -> ParamColumn | Distribution:
    text = text.strip()
    call = re.fullmatch(r"([A-Za-z_]+)\s*\((.*)\)", text)
    if call and call[1] in _ARGUMENTS:
        return _distribution(name, call[1], call[2].split(","))
    if call and "Did you mean" in (hint := suggest(call[1], _ARGUMENTS)):
        raise InputError(f"there is no distribution '{call[1]}'", hint=hint)
    if ":" in text:
        return _range(name, [part.strip() for part in text.split(":")])
    return listed(name, text.removeprefix("[").removesuffix("]").split(","))


def _range(name: str, parts: list[str]) -> ParamColumn:
    is_log = parts[3:] == ["log"]
    if len(parts) != 3 + is_log or not re.fullmatch(r"[0-9]{1,18}", parts[2]):
        raise InputError("a range is LO:HI:N or LO:HI:N:log, with a whole N", hint=_FORMS)
    ((low, high), unit), count = _amounts(parts[:2]), int(parts[2])
    if not 1 + (low != high) <= count <= MOST_RUNS:
        cause = f"N counts the values, both ends included, from 2 to the limit of {MOST_RUNS}"
        raise InputError(cause, hint="Change N.")
    if is_log:
        _require_positive(low)
        _require_positive(high)
        return ParamColumn(name, np.geomspace(float(low), float(high), count), unit, True)
    # Only the last division rounds, so that 0.1:0.5:5 gives exactly the double 0.3.
    gaps, scale = max(count - 1, 1), math.lcm(low.denominator, high.denominator)
    first, rise = int(low * scale) * gaps, int((high - low) * scale)
    return ParamColumn(
        name, np.array([(first + rise * i) / (scale * gaps) for i in range(count)]), unit
    )


def _distribution(name: str, kind: str, texts: list[str]) -> Distribution:
    if kind != "choice" and len(texts) not in ((2, 4) if kind == "normal" else (2,)):
        raise InputError(f"{kind} takes ({_ARGUMENTS[kind]})", hint="Give those values.")
    exact, unit = _amounts(texts)
    numbers = np.array(exact, dtype=float)
    if kind == "choice":
        return Distribution(name, lambda u: numbers[(u * len(numbers)).astype(int)], unit)
    low, high = (-math.inf, math.inf) if kind == "normal" and len(texts) == 2 else numbers[-2:]
    if low >= high:
        raise InputError(f"the range of {kind} is empty", hint="Put the lower end first.")
    if kind == "uniform":
        return Distribution(name, lambda u: np.clip(low + (high - low) * u, low, high), unit)
    if kind == "loguniform":
        _require_positive(exact[0])
        return Distribution(name, lambda u: np.clip(low * (high / low) ** u, low, high), unit, True)
    from scipy.stats import truncnorm

    mean, spread = numbers[:2]
    if spread <= 0:
        raise InputError("a standard deviation must be above 0", hint="Change it.")
    normal = truncnorm((low - mean) / spread, (high - mean) / spread, mean, spread)
    return Distribution(name, lambda u: np.clip(normal.ppf(u), low, high), unit)


def _require_positive(end: Fraction) -> None:
    if end <= 0:
        raise InputError("a logarithmic range lies above 0", hint="Change its ends.")


def _amounts(texts: Sequence[str]) -> tuple[list[Fraction], Unit | None]:
    """Returns the values in SI, and the first unit that was written.

    If any value has a unit, only a zero may be written without one.
    """
    read = {text: _amount(text.strip()) for text in dict.fromkeys(texts)}
    unit = next((unit for _, unit in read.values() if unit), None)
    for text, (value, own) in read.items():
        if unit and own:
            require_fit(own.dimension, unit.dimension, f"'{text.strip()}'")
        elif unit and value:
            cause = f"'{text.strip()}' has no unit, while another value is in {unit.text}"
            raise InputError(cause, hint="Write the unit beside each number.")
    return [read[text][0] for text in texts], unit


def _amount(text: str) -> tuple[Fraction, Unit | None]:
    if not text:
        raise InputError("a value is missing", hint=_FORMS)
    try:
        node = Scalar(text, Position(""))
        whole = split_quantity(node)
        expr = evaluate(whole or parse(node), _OnlyPi())
        if not isinstance(expr, Expr) or (value := value_of(untagged(expr))) is None:
            raise InputError("it is not a finite number")
        dimension = dimension_of(expr, {})
    except InputError as error:
        cause = f"'{text[:60]}' cannot be a value: {error.problems[0].cause}"
        raise InputError(cause, hint=_FORMS) from None
    if whole:
        return value, parse_unit(whole.value)
    return value, si_unit(dimension) if dimension else None


class _OnlyPi:
    allows_prev = False

    def has(self, name: str) -> bool:
        return name == "pi"

    def value(self, name: str, position: Position) -> Value:
        if name != "pi":
            raise InputError(f"'{name}' is not a number")
        return PI
