"""float32 code keeps its limits exactly, and keeps time."""

import math
import random
import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from generated import SAMPLER, Flat, run, sampler_inputs
from random_diagrams import random_files, save

import flatloop
from flatloop.codegen.precision import DOWN, FLOAT32, UP, to_float32

DAY = 86_400_000


def test_rounding_agrees_with_numpy():
    rng = random.Random(1)
    for _ in range(2000):
        x = rng.uniform(-1, 1) * 10 ** rng.uniform(-46, 38)
        nearest = np.float32(x)
        below, above = (float(to_float32(Fraction(x), way)) for way in (DOWN, UP))
        assert float(to_float32(Fraction(x))) == float(nearest)
        assert below <= x <= above == float(np.nextafter(np.float32(below), np.float32("inf")))
        assert np.float32(FLOAT32.digits(Fraction(x))) == nearest


# How a limit can be written. `L` is a constant, or a tunable parameter.
LIMITED = {
    "clamp": "clamp(u, -L, L)",
    "nested": "min(max(u, -L), L)",
    "by_hand": "L if u > L else (-L if u < -L else u)",
    "by_hand_inverted": "u if u <= L else L",
    "whole_steps": "floor(clamp(u, 0, L)/0.0001)*0.0001",
    "steps_first": "0.0001*min(floor(u/0.0001), floor(L/0.0001))",
    "share": "L*clamp(u, -1, 1)",
    "rescaled": "clamp(u, -1000*L, 1000*L)/1000",
    "computed": "clamp(u, 0, 0.8*L)/0.8",
    "soft": "L*tanh(u)",
    "two_parts": "clamp(u, 0, 0.3*L) + clamp(u, 0, 0.7*L)",
    "negated": "-max(-u, -L)",
}
LIMITS = ["0.025", "0.1", "0.0333", "0.055", "0.0607"]


def limits_diagram(write):
    outputs = [
        f"  {name}_{i}: '{form.replace('L', f'most_{i}')}'"
        for name, form in LIMITED.items()
        for i in range(len(LIMITS) + 1)
    ]
    params = [f"  most_{i}: {limit}" for i, limit in enumerate(LIMITS)]
    params += [f"  most_{len(LIMITS)}: {{value: 0.025, range: [0, 0.1]}}"]
    return write("\n".join(["inputs: {u: {}}", "params:", *params, "outputs:", *outputs]))


def test_no_limit_is_passed_however_it_is_written(write):
    loop, rng = Flat.of(limits_diagram(write), float32=True), random.Random(2)
    tuned = Fraction("0.025")  # at first: the nearest float is above it
    for _ in range(200):
        limits = [*map(Fraction, LIMITS), tuned]
        for name, value in loop.named(1000).items():
            limit = limits[int(name[-1])]
            step = Fraction(1, 5000) if "steps" in name else 0
            assert limit * (1 - Fraction(1, 10**6)) - step <= Fraction(value) <= limit, name
        for name, value in loop.named(-1000).items():
            if name[:-2] in ("clamp", "nested", "by_hand", "share", "rescaled", "soft"):
                assert Fraction(value) >= -limits[int(name[-1])], name
        tuned = Fraction(
            float(np.float32(rng.choice([rng.random(), rng.randrange(1000) / 1000]) / 10))
        )
        assert loop.set("most_5", float(tuned)) == 0


def test_a_limit_that_starts_at_an_end_of_its_range_does_not_round_outward(write):
    path = write("""
        params: {most: {value: 0.025, range: [0.025, 0.06]}, least: {value: 0.7, range: [0, 0.7]}}
        inputs: {u: {}}
        outputs: {capped: "min(u, most)", raised: "max(-u, least)"}
    """)
    loop = Flat.of(path, float32=True)
    capped, raised = map(Fraction, loop.named(1000).values())
    assert 0 < Fraction("0.025") - capped < 1e-8 and 0 < raised - Fraction("0.7") < 1e-7
    assert loop.set("most", float(np.nextafter(np.float32(capped), np.float32(0)))) == 1


def test_limits_hold_through_holds_delays_and_signals(write):
    path = write("""
        inputs: {u: {}, fitness: {range: [0, 1]}}
        blocks:
          steps: {type: equations, in: {u: u}, out: {n: "floor(clamp(u, 0, 0.1)/0.001)"}}
          pulse: {type: equations, period: 2 ms, in: {n: steps.n}, out: {i: n*0.001}}
          late: {type: unit_delay, in: {u: pulse.i}}
        outputs: {late: late.y, tired: "clamp(u, 0, 0.1*fitness)", floor: "max(-u, 0.7)"}
    """)
    loop = Flat.of(path, float32=True)
    last = [loop.named(5, 1) for _ in range(3)][-1]
    assert 0.0989 < last["late"] <= 0.1
    assert 0.0999 < last["tired"] <= 0.1
    assert 0.7 <= last["floor"] < 0.7001


@pytest.mark.filterwarnings("ignore:.*is a running sum")
def test_a_value_at_its_limit_still_equals_it(write):
    path = write("""
        inputs: {u: {}}
        blocks:
          ramp: {type: equations, state: {x: 0}, next: {x: "min(x + 0.06, 0.1)"}}
          band: {type: equations, in: {u: u}, out: {y: "clamp(u, 0.7, 1.1)", other: "min(u, 0.7)"}}
        outputs: {done: ramp.x >= 0.1, top: band.y == 1.1, above: band.y - 0.7, other: band.other}
    """)
    loop = Flat.of(path, float32=True)
    assert [loop.named(2)["done"] for _ in range(4)] == [0, 0, 1, 1]
    assert loop.named(2)["top"] == 1
    assert loop.named(0)["above"] == 0


def test_a_proved_bound_holds_exactly(write):
    path = write("""
        inputs: {wanted: {range: [0, 0.1]}, blend: {range: [0, 1]}}
        blocks:
          mix: {type: equations, in: {w: wanted, b: blend}, out: {current: b*w + (1 - b)*0.1}}
        outputs: {current: mix.current}
        checks: {comfortable: {always: mix.current <= 0.1}}
    """)
    loop = Flat.of(path, float32=True, unverified=False)
    currents = [loop.named(0.099999994, blend)["current"] for blend in np.linspace(0, 1, 500)]
    assert 0.09999 < min(currents) <= max(currents) <= 0.1


def test_ranges_and_safe_values_round_inward(write):
    path = write("""
        params: {k: {value: 1.1, range: [0.7, 1.1]}}
        inputs: {u: {range: [0.7, 1.1]}}
        outputs: {k_now: {value: k + 0*u, safe: 0.1}}
    """)
    loop = Flat.of(path, float32=True)
    low, high = np.float32(0.7), np.float32(1.1)
    assert float(low) < 0.7 < 1.1 < float(high)
    assert 1.0999 < loop.named(1)["k_now"] <= 1.1
    for end in (low, high):
        inside = np.nextafter(end, np.float32(1))
        assert (loop.set("k", end), loop.set("k", inside)) == (1, 0)
        assert (loop.step([end])[1], loop.step([inside])[1]) == (1, 0)
    assert 0.0999 < loop.step([0])[0][0] <= 0.1


def wave(turns):
    with mpmath.workprec(200):
        return float(mpmath.sinpi(2 * mpmath.mpf(turns.numerator) / turns.denominator))


def sine(radians):
    with mpmath.workprec(200):
        return float(mpmath.sin(mpmath.mpf(radians.numerator) / radians.denominator))


F = Fraction
OF_TIME = {
    "sin(2*pi*1.3*t)": lambda t: wave(F("1.3") * t),
    "cos(7*t + 0.3)": lambda t: 1 - 2 * sine((7 * t + F("0.3")) / 2) ** 2,
    "sin(0.05*clock.phase)": lambda t: wave((t - F("2.5")) / 20),
    "sin(2*pi*f*t)": lambda t: wave(F("2.5") * t),
    "sin(f - f*t)": lambda t: sine(F("2.5") * (1 - t)),
    "sin(3*max(t - 5, 0))": lambda t: sine(3 * max(t - 5, F(0))),
    "source.y": lambda t: wave(F("2.5") * t),
    "mod(t, 0.015)*100": lambda t: t % F("0.015") * 100,
    "mod(t, f)": lambda t: t % F("2.5"),
    "sin(mod(7*t, 2*pi))": lambda t: sine(7 * t),
    "mod(floor(t/0.003), 2)": lambda t: t // F("0.003") % 2,
    "t - 0.7*floor(t/0.7)": lambda t: t % F("0.7"),
    "t >= 86400.002": lambda t: t >= F("86400.002"),
    "step(0.0025 - t)": lambda t: t <= F("0.0025"),
    "clamp(100*(t - 86400.0005), 0, 1)": lambda t: min(max(100 * (t - F("86400.0005")), 0), 1),
}  # fmt: skip


@pytest.mark.filterwarnings("error")
def test_time_stays_right_for_days_and_past_32_bits(write):
    outputs = ", ".join(f"y{i}: '{form}'" for i, form in enumerate(OF_TIME))
    path = write(f"""
        params: {{f: {{value: 1, range: [0.5, 5]}}}}
        blocks:
          clock: {{type: equations, out: {{phase: 2*pi*(t - 2.5)}}}}
          source: {{type: sine, frequency: f}}
        outputs: {{{outputs}, seconds: t, count: floor(t/0.007), fine: ceil(t/0.0015)}}
    """)
    loop = Flat.of(path, float32=True)
    assert loop.set("f", 2.5) == 0
    for start in (0, 5000 - 8, 2**24 - 8, DAY - 8, 2**32 - 8):
        loop.jump_to(start)
        for tick in range(start, start + 16):
            t, (*found, seconds, count, fine) = F(tick, 1000), loop.step()[0]
            for value, (form, exact) in zip(found, OF_TIME.items(), strict=True):
                tuned = 2e-4 if "f" in form or "source" in form else 0  # 40 bits, after 50 days
                allowed = 3e-6 + tuned * tick / 2**32
                assert value == pytest.approx(float(exact(t)), abs=allowed), (form, tick)
            assert seconds == pytest.approx(float(t), rel=2e-7)
            assert count == pytest.approx(t // F("0.007"), rel=2e-7 * (tick > 2 * DAY - 1))
            assert fine == pytest.approx(math.ceil(t / F("0.0015")), rel=2e-7 * (tick > 2**24))


def test_a_state_driven_by_time_is_right_after_a_day(write):
    path = write("""
        blocks: {lag: {type: equations, state: {x: 0}, der: {x: 50*(sin(2*pi*3*t) - x)}}}
        outputs: {x: lag.x}
    """)
    loop, w = Flat.of(path, float32=True), 6 * math.pi
    loop.jump_to(DAY - 1000)
    settled = [loop.named()["x"] for _ in range(1001)][-1]
    assert settled == pytest.approx(-50 * w / (50**2 + w**2), abs=2e-6)


def test_time_that_cannot_be_kept_is_pointed_out(write, tmp_path):
    path = write("""
        inputs: {w: {range: [0, 9]}}
        blocks:
          sweep: {type: chirp, start_frequency: 1 Hz, end_frequency: 2 Hz, sweep_time: 3 s}
          watch: {type: equations, in: {w: w}, state: {last: 0}, next: {last: t if w > 1 else last}}
        outputs: {y: sin(w*t), waited: t - watch.last, fine: sweep.y}
    """)
    with pytest.warns(UserWarning, match="8 ms apart") as caught:
        flatloop.load(path).generate("c", tmp_path / "out", float32=True, unverified=True)
    assert sorted(str(w.message).split("'")[1] for w in caught) == ["watch.last", "y"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("inputs: {u: {}}\noutputs: {y: 1e39*u}", r"diagram.yaml:2.*too large for float32"),
        ("inputs: {u: {range: [0.1, 0.1000000001]}}\noutputs: {y: u}", "no float32 lies in"),
    ],
)
def test_what_float32_cannot_hold_is_refused(write, tmp_path, text, cause):
    with pytest.raises(flatloop.InputError, match=cause):
        flatloop.load(write(text)).generate("c", tmp_path / "out", float32=True, unverified=True)
    assert not (tmp_path / "out").exists()


def test_overflow_is_a_fault_and_not_a_full_output(write):
    loop = Flat.of(write("inputs: {u: {}}\noutputs: {y: 'clamp(u*u, 0, 1)'}"), float32=True)
    assert loop.step([1e10]) == ([1], 0)
    assert loop.step([1e20]) == ([0], 2)


def test_there_is_no_double_anywhere(write, tmp_path):
    flatloop.load(write(SAMPLER)).generate("c", tmp_path, float32=True, self_test=True)
    for file in tmp_path.rglob("*.[ch]"):
        assert "double" not in file.read_text(), file
    flags = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-O2"]
    run("arm-none-eabi-gcc", *flags, "-c", "sampler.c", cwd=tmp_path)
    called = run("arm-none-eabi-nm", "--undefined-only", "sampler.o", cwd=tmp_path).split()[1::2]
    assert "sinf" in called
    assert [n for n in called if not re.fullmatch(r"\w+f|__aeabi_u?l\w+|memset", n)] == []


def test_float32_follows_double(write):
    path = write(SAMPLER)
    narrow, wide = Flat.of(path, float32=True), Flat.of(path)
    for row in sampler_inputs():
        np.testing.assert_allclose(narrow.step(row)[0], wide.step(row)[0], atol=5e-6)


@pytest.mark.filterwarnings("ignore")
def test_float32_follows_double_on_random_diagrams(tmp_path):
    """A jump can fall on the other side of a rounding error, but only now and then."""
    close = []
    for seed in range(8):
        path = save(random_files(seed), tmp_path / str(seed))
        inputs = np.sin(np.arange(41.0) ** 2).astype(np.float32).astype(float)
        result = flatloop.load(path).simulate(inputs={"u": inputs}, backend="python")
        loop = Flat.of(path, float32=True)
        rows = np.array([loop.step([u])[0] for u in inputs])
        close += [np.allclose(rows[:, i], result[n], atol=1e-3) for i, n in enumerate(loop.outputs)]
    assert np.mean(close) > 0.95
