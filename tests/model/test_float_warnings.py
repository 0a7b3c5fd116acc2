"""The warnings about running sums that are fragile in floating point."""

import re
import warnings

import numpy as np
import pytest
import yaml
from claims import document

from flatloop.loading import read_diagram


@pytest.fixture
def warned(write):
    """The warnings for a diagram in the short form of `claims.document`."""

    def load(text):
        diagram = document(text, None) | {"checks": {}}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            read_diagram(write(yaml.safe_dump(diagram)))
        return [str(warning.message) for warning in caught]

    return load


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("b: c+ = 0 if c == 1 else c + dt", "sum of 0.001, which floats round, so `==`"),
        ("b: c+ = c + 0.1, y = c != 3", "`!=`"),
        ("b: c+ = 0.1 + c, y = floor(10*c)", "`floor`"),
        ("b: c+ = c - 0.1, y = ceil(c/3)", "`ceil`"),
        ("b: c+ = mod(c + 0.1, 1)", "`mod`"),
        ("b: c+ = c + pi, y = step(c - 10)", "`step`"),
        ("u; b: c+ = c + dt, y = sign(u - c)", "`sign`"),
        ("u; b: c+ = c + dt, y = u > c", "comparison"),
        ("k ~ [0.3, 1]; b: c+ = c + k, y = c > 3", "sum of 0.3"),
        ("b@10ms: c+ = min(c + dt, 5), y = c >= 5", "sum of 0.01"),
        ("u; b: c+ = clamp(c + dt*(u > 0), 0, 9), y = c > 1", "comparison"),
        ("u; b: c+ = (c + dt)*step(u), y = c > 1", "comparison"),
        ("u; b: c+ = c + (dt if u > 0 else -dt), y = c > 0", "comparison"),
        ("u; b: c+ = 2 if u > 0 else max(c - dt, 0), y = c > 0", "comparison"),
        ("u; b: c+ = u if u > 0 else max(c - dt, 0), y = c > 0", "comparison"),
        ("b: c+ = c + dt*d, d(0) = 1, d+ = -d if abs(c) >= 1 else d", "comparison"),
        ("b: c' = 1, y = c > 2", "sum of 0.001"),
        ("u; b: c' = 3 if u > 0 else 0, y = c > 2", "sum of 0.003"),
        ("i = {type: integrator, in: {u: 2}}; b: y = i.y > 1", "'i.y'"),
        ("d = {type: unit_delay, in: {u: b.y}}; b: y = d.y + 0.1, z = y > 1", "'d.y'"),
        ("a: c+ = c + dt; d = {type: unit_delay, in: {u: 2*a.c}}; b: y = d.y > 1", "'a.c'"),
        ("a: c+ = c + dt; d = {type: transport_delay, delay: 5 ms, in: {u: a.c}}; b: y = d.y > 1",
         "'a.c'"),
        ("u; b: c+ = c + dt, h+ = c if u > 0 else h, y = c - h > 1", "'b.c'"),
        ("b = {type: equations, state: {c: [0, 0]}, next: {c: c + dt}, out: {y: c > 1}}", "c[0]"),
    ],
)  # fmt: skip
def test_a_jump_on_a_sum_of_decimals_gets_one_warning(warned, text, said):
    (message,) = warned(text)
    assert re.match(r".*diagram.yaml:\d+:\d+: warning", message) and said in message
    assert "whole ticks" in message and "2^24" in message and "`t`" in message


@pytest.mark.parametrize(
    "text",
    [
        "b: n+ = 0 if n == 9 else n + 1, y = n*dt >= 0.005",
        "b: c+ = c + 0.125, y = floor(c)",
        "step = 0.25; b: c+ = c + dt, d' = 1, y = c == d",
        "b: c+ = c + dt, y = sin(c)",
        "b: y = t > 0.3, z = mod(t, 0.1)",
        "b: c+ = c + dt, y = c if c < 1 else 1",
        "u; b: x' = u, y = x > 1",
        "u; b: x+ = x + dt*u, y = x > 1",
        "u; b: x+ = x + dt*clamp(u, -1, 1), y = x > 1",
        "u; b: x+ = x + dt*sign(u - x), y = x > 1",
        "b: x+ = x + 0.1*(1 - x), y = x > 0.5",
        "b: x+ = 0.9*x + 0.1, y = x > 0.5",
        "b: x' = 0.3 if x < 1 else -0.1",
        "b: c' = 1, x' = c - x, y = x > 1",
        "u; b: x+ = min(x + dt, u), y = x > 1",
        "u; r = {type: rate_limit, rise: 1, fall: 1, in: {u: u}}; b: y = r.y > 1",
        "r = {type: rate_limit, rise: 1, fall: 1, in: {u: 1}}; b: y = r.y == 1",
        "u; b: c+ = 0 if u > 0 else c + dt, y = c > 0, z = c == 0",
        "duration = 16000; b: n+ = n + 1, y = n > 16e6",
        "duration = 1e6; b: n+ = mod(n + 1, 1000), m+ = min(m + 1, 5), k+ = k + (n == 0)",
        "duration = 1e6; b: n+ = n + 1 if n < 9 else n, m+ = 0 if m == 9 else m + 1",
        "duration = 1e6; b@1s: n+ = n + 1",
        "duration = 30000; b: n(0) = 16e6, n+ = n - 1",
    ],
)
def test_what_floats_do_well_gets_no_warning(warned, text):
    assert warned(text) == []


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "duration = 17000; b: n+ = n + 1",
            "16777216 after about 16800 s of adding 1, but the run",
        ),
        ("b: n+ = 0 if 2*n >= 4e7 else n + 1", "it is compared with 20000000"),
        ("duration = 40000; b: c' = -1", "stalls at -32768"),
        ("duration = 40000; b: c+ = max(c + dt, 0)", "the run lasts 40000 s"),
        ("u; duration = 40000; b: c+ = c + dt if u > 0 else c", "stalls at 32768"),
        ("b: c(0) = 36000, c+ = c - dt", "never moves from 36000"),
    ],
)
def test_a_sum_that_stalls_in_float32_gets_a_warning(warned, text, said):
    (message,) = warned(text)
    assert "in float32" in message and said in message


@pytest.mark.parametrize(("start", "step"), [(0, 0.001), (5000, 0.0007), (-100, 0.3)])
def test_a_stall_comes_where_and_when_the_warning_says(warned, start, step):
    (message,) = warned(f"duration = 1e6; b: c(0) = {start}, c+ = c + {step}")
    value, seconds = map(float, re.search(r"at (\S+) after about (\S+) s", message).groups())
    total, ticks, chunk = np.float32(start), 0, np.full(100_000, step, np.float32)
    while total + np.float32(step) != total:
        chunk[0] = total + np.float32(step)
        total, ticks = np.add.accumulate(chunk)[-1], ticks + len(chunk)
    assert (value, seconds) == (total, pytest.approx(ticks / 1000, rel=0.01))
