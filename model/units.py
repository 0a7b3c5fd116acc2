"""Units: their dimension, and their exact size in SI. pint knows the names."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from flatloop.model.errors import InputError
from flatloop.model.ir.expr import PI, Expr, fits_a_double, number

_BASES = {
    "kilogram": "kg", "meter": "m", "second": "s", "ampere": "A",
    "kelvin": "K", "mole": "mol", "candela": "cd", "radian": "rad",
}  # fmt: skip
# pint reads `Nm` as a yarn count, and `Nms` as its plural.
_SPELLINGS = {"Nm": "N*m", "mNm": "mN*m", "kNm": "kN*m", "Ncm": "N*cm", "Nms": "N*m*s", "Ns": "N*s"}
_RENAMED = {"°": "degree", "%": "percent", "rev": "turn", "Ω": "ohm"}
_TOKEN = re.compile(r"\s*(?:([^\W\d]+|[°%])|(?:\^|\*\*)\s*(-?\d{1,2})(?!\d)|(1(?=\s*/)|[*/()]))")
_MOST_CHARACTERS = 60
# Loading pint takes longer than most runs, so the everyday units are known without it.
_SPELLINGS |= {"N": "kg*m/s^2", "Hz": "1/s", "J": "N*m", "W": "J/s", "V": "W/A", "ohm": "V/A"}
_SPELLINGS |= {"Pa": "N/m^2", "C": "A*s", "F": "C/V", "H": "V*s/A"}
_MULTIPLES = {  # a factor, a power of π, and the unit that they multiply
    "deg": ("1/180", 1, "rad"), "min": ("60", 0, "s"), "h": ("3600", 0, "s"),
    "%": ("1/100", 0, "1"), "g": ("1e-3", 0, "kg"), "cm": ("1e-2", 0, "m"),
    **{f"k{name}": ("1e3", 0, name) for name in ("m", "N", "Hz", "W", "ohm", "Pa")},
    **{f"m{name}": ("1e-3", 0, name) for name in ("m", "s", "A", "N", "V", "H")},
    **{f"u{name}": ("1e-6", 0, name) for name in ("s", "C", "F")},
}  # fmt: skip
EVERYDAY = (*_BASES.values(), *_SPELLINGS, *_MULTIPLES, "rpm", "sec", "degree", "degrees")


@dataclass(frozen=True)
class Dimension:
    """Powers of the SI base units, and of the radian, which tells Hz from rad/s."""

    powers: tuple[Fraction, ...] = (Fraction(0),) * len(_BASES)

    def __mul__(self, other: Dimension) -> Dimension:
        return Dimension(tuple(a + b for a, b in zip(self.powers, other.powers, strict=True)))

    def __pow__(self, exponent: Fraction | int) -> Dimension:
        return Dimension(tuple(power * exponent for power in self.powers))

    def fits(self, other: Dimension) -> bool:
        """An angle is a ratio, so that r·ω is a speed: the radian's power is left out."""
        return self.powers[:-1] == other.powers[:-1]

    def __str__(self) -> str:
        kg, m, s, *others = self.powers
        factors = dict(zip(_BASES.values(), self.powers, strict=True))
        if kg == 1 and m == 2 and s == -3 and others[0] == -1:
            factors = {"V": kg, **factors, "kg": kg - 1, "m": m - 2, "s": s + 3, "A": Fraction(0)}
        elif kg == 1 and s < 0:
            factors = {"N": kg, **factors, "kg": kg - 1, "m": m - 1, "s": s + 2}
        above = [_raised(name, power) for name, power in factors.items() if power > 0]
        below = [_raised(name, -power) for name, power in factors.items() if power < 0]
        return "/".join(["*".join(above) or "1", *below])


def _raised(name: str, power: Fraction) -> str:
    return name if power == 1 else f"{name}^{power if power.denominator == 1 else float(power)}"


DIMENSIONLESS = Dimension()
SECOND = Dimension(tuple(Fraction(base == "s") for base in _BASES.values()))
RADIAN = Dimension(tuple(Fraction(base == "rad") for base in _BASES.values()))


@dataclass(frozen=True)
class Unit:
    """A unit has the size `scale · π^pi_power` in SI. `text` is how it was written."""

    text: str
    dimension: Dimension
    scale: Fraction = Fraction(1)
    pi_power: int = 0

    @property
    def si(self) -> str:
        return self.text if self.is_si else str(self.dimension)

    @property
    def is_si(self) -> bool:
        return self.scale == 1 and not self.pi_power

    @property
    def factor(self) -> float:
        return float(self.scale) * math.pi**self.pi_power

    def to_si(self, amount: Expr) -> Expr:
        result = amount * number(self.scale)
        for _ in range(abs(self.pi_power)):
            result = result * PI if self.pi_power > 0 else result / PI
        return result

    def times(self, other: Unit, power: int) -> Unit:
        dimension = self.dimension * other.dimension**power
        scale, pi_power = self.scale * other.scale**power, self.pi_power + other.pi_power * power
        if not fits_a_double(scale) or abs(pi_power) > 8:
            raise InputError("this unit is too large or too small", hint="Use smaller exponents.")
        return Unit(self.text, dimension, scale, pi_power)


def si_unit(dimension: Dimension) -> Unit:
    return Unit(str(dimension), dimension)


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit:
    """Reads `N*m/rad`, `N·m`, `Nm`, `kg m²`, `1/s`, `°`, `µs`. Its errors have no position."""
    plain = re.sub("[⁻¹²³⁴]+", lambda found: f"^{found[0]}", text.strip().replace("º", "°"))
    plain = unicodedata.normalize("NFKC", plain).replace("\u2212", "-")
    plain = re.sub(r"[·⋅]|(?<=[^\W\d])[.-](?=[^\W\d])", "*", plain)
    if plain in ("1", "-"):
        return Unit("1", DIMENSIONLESS)
    unreadable = InputError(
        f"'{text}' is not a unit", hint="Write units as in `N*m/rad` or `m/s^2`."
    )
    if not plain or len(plain) > _MOST_CHARACTERS or _TOKEN.sub("", plain):
        raise unreadable
    tokens = [name or sign or int(power) for name, power, sign in _TOKEN.findall(plain)][::-1]
    unit = _product(tokens, text.strip(), unreadable)
    if tokens:
        raise unreadable
    return unit


def _product(tokens: list[Any], text: str, unreadable: InputError) -> Unit:
    """Takes factors from the end of `tokens`, up to a closing bracket."""
    result, sign = Unit(text, DIMENSIONLESS), 1
    while True:
        token = tokens.pop() if tokens else ")"
        if isinstance(token, int) or token in "*/)":
            raise unreadable
        factor = _product(tokens, text, unreadable) if token == "(" else _named(token)
        if token == "(" and (not tokens or tokens.pop() != ")"):
            raise unreadable
        power = tokens.pop() if tokens and isinstance(tokens[-1], int) else 1
        result = result.times(factor, sign * power)
        if not tokens or tokens[-1] == ")":
            return result
        if tokens[-1] in ("*", "/"):
            sign = 1 if tokens.pop() == "*" else -1
        elif sign < 0:
            raise unreadable  # `J/kg K` has two readings


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(non_int_type=Fraction)


@lru_cache(maxsize=1024)
def _named(name: str) -> Unit:
    if name == "1":
        return Unit(name, DIMENSIONLESS)
    if name in _SPELLINGS:
        return parse_unit(_SPELLINGS[name])
    if name in _BASES.values():
        return Unit(name, Dimension(tuple(Fraction(base == name) for base in _BASES.values())))
    if name in _MULTIPLES:
        factor, pi_power, base = _MULTIPLES[name]
        return Unit(name, _named(base).dimension, Fraction(factor), pi_power)
    return _from_pint(name)


def _from_pint(name: str) -> Unit:
    registry = _registry()
    try:
        known = registry.Unit(registry.get_name(_RENAMED.get(name, name)))
        size = registry.Quantity(Fraction(1), known).to_base_units()
        has_offset = registry.Quantity(Fraction(0), known).to_base_units().magnitude != 0
    except (AttributeError, TypeError, ValueError, ArithmeticError):
        hint = "Use a unit such as s, ms, rad, deg, N*m, mA or Hz; to multiply, write `*`."
        raise InputError(f"'{name}' is not a unit", hint=hint) from None
    powers = dict(size.unit_items())
    if has_offset or not powers.keys() <= _BASES.keys():
        raise InputError(f"'{name}' is not a multiple of an SI unit", hint="Give the value in SI.")
    dimension = Dimension(tuple(Fraction(powers.get(base, 0)) for base in _BASES))
    scale, pi = Fraction(size.magnitude), Fraction(registry.get_root_units("pi")[0])
    if (scale / pi).denominator < scale.denominator:  # pint's π is a long decimal
        return Unit(name, dimension, scale / pi, 1)
    return Unit(name, dimension, scale)


def require_fit(
    found: Dimension | None,
    wanted: Dimension | None,
    what: str,
    hint: str = "Check the wire or the unit.",
) -> None:
    """Raises an error without a position if a port or parameter gets the wrong dimension."""
    if found is None or wanted is None:
        return
    cause = f"{what} needs the unit {wanted}, but gets {found}"
    if not found.fits(wanted):
        raise InputError(cause, hint=hint)
    if {found, wanted} == {SECOND**-1, RADIAN * SECOND**-1}:
        raise InputError(cause, hint="Hz and rad/s differ by 2*pi: convert it yourself.")
