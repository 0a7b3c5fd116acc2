"""The C value that each operator, and each reading of the tick count, has to come to."""

from __future__ import annotations

from collections.abc import Callable

from flatloop.codegen.precision import Precision
from flatloop.codegen.tick_readings import Phase, Quotient, Reading, Remainder, Since, TunedPhase
from flatloop.model.ir.expr import Expr
from flatloop.verify.translation_validation.c_values import Value, Values

_SIGNS = {
    "add": "+", "sub": "-", "mul": "*", "div": "/", "neg": "negate",
    "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!=",
    "and": "&&", "or": "||", "not": "!", "where": "?",
}  # fmt: skip


def operation(v: Values, precision: Precision, op: str, args: list[Value]) -> Value:
    if op in _SIGNS:
        return v(_SIGNS[op], *args)
    zero, one = v.real(0.0, precision.c_type), v.real(1.0, precision.c_type)
    match op, args:
        case "square", [x]:
            return v("*", x, x)
        case "min", [a, b]:
            return v("?", v("<", a, b), a, b)
        case "max", [a, b]:
            return v("?", v(">", a, b), a, b)
        case "clamp", [x, low, high]:
            raised = operation(v, precision, "max", [x, low])
            return operation(v, precision, "min", [raised, high])
        case "real", [condition]:
            return v("?", condition, one, zero)
        case "step", [x]:
            return v("?", v(">=", x, zero), one, zero)
        case "sign", [x]:
            return v("?", v(">", x, zero), one, v("?", v("<", x, zero), v("negate", one), zero))
        case "mod", [a, b]:
            rest = v(f"fmod{precision.suffix}", a, b)
            below = v("&&", v("<", rest, zero), v(">", b, zero))
            above = v("&&", v(">", rest, zero), v("<", b, zero))
            return v("?", v("||", below, above), v("+", rest, b), rest)
        case "atan2", [y, x]:
            return v(f"atan2{precision.suffix}", v("+", y, zero), v("+", x, zero))
    return v(("fabs" if op == "abs" else op) + precision.suffix, *args)


def reading(v: Values, wanted: Reading, tick: Value, value_of: Callable[[Expr], Value]) -> Value:
    def plus(value: Value, offset: int) -> Value:
        return v("+", value, v.whole(offset)) if offset else value

    match wanted:
        case Since(start):
            count = v("-", v.converted(tick, "int64_t"), _signed(v, start))
        case Quotient(offset, divisor):
            count = v("/", plus(tick, offset), v.whole(divisor))
        case Remainder(factor, offset, modulus):
            count = v("%", tick, v.whole(modulus))
            if (factor, offset) != (1, 0):
                scaled = count if factor == 1 else v("*", count, v.whole(factor))
                count = v("%", plus(scaled, offset), v.whole(modulus))
        case Phase(increment, offset):
            return _turns(v, plus(v("*", tick, v.whole(increment)), offset))
        case TunedPhase(rate, factor, shift):
            return _turns(v, v("*", tick, _increment(v, value_of(rate), factor, shift)))
    return v.converted(count, "float")


def _signed(v: Values, number: int) -> Value:
    size = v.whole(abs(number), "int")
    return v("negate", size) if number < 0 else size


def _turns(v: Values, phase: Value) -> Value:
    top = v.converted(v(">>", phase, _signed(v, 32)), "uint32_t")
    negative = v("negate", v.converted(v("-", v.whole(0), top), "float"))
    signed = v("?", v("<", top, v.whole(2**31)), v.converted(top, "float"), negative)
    return v("*", signed, v.real(2.0**-32, "float"))


def _increment(v: Values, rate: Value, factor: int, shift: int) -> Value:
    size = v("fabsf", rate)
    mantissa = v.converted(v("*", v("frexpf", size), v.real(2.0**24, "float")), "uint32_t")
    digits = v("*", mantissa, v.converted(v.whole(factor), "uint64_t"))
    exponent = v.converted(v("exponent", size), "int")
    left = v("+", v("-", exponent, _signed(v, 24)), _signed(v, shift))
    gone = v("||", v("<=", left, _signed(v, -64)), v(">=", left, _signed(v, 64)))
    to_the_right = v("<", left, _signed(v, 0))
    by_right, by_left = (v.converted(n, "uint32_t") for n in (v("negate", left), left))
    shifted = v("?", to_the_right, v(">>", digits, by_right), v("<<", digits, by_left))
    gain = v("?", gone, v.whole(0), shifted)
    return v("?", v("<", rate, v.real(0.0, "float")), v("-", v.whole(0), gain), gain)
