"""The shipped Kalman filter, against scipy and the textbook's equations."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import flatloop

TICKS = 300


def textbook(a, c, q, r, measured, drive, valid):
    x, p, estimates = np.zeros(len(a)), q, []
    for y, push, is_valid in zip(measured, drive, valid, strict=True):
        if is_valid:
            gain = p @ c.T @ np.linalg.inv(c @ p @ c.T + r)
            x, p = x + gain @ (y - c @ x), p - gain @ c @ p
        estimates.append(x)
        x, p = a @ x + push, a @ p @ a.T + q
    return np.array(estimates)


@pytest.mark.parametrize(("states", "sensors"), [(1, 1), (2, 1), (4, 2), (5, 3)])
def test_a_parent_can_give_it_any_size(write, backend, states, sensors):
    random = np.random.default_rng(states)
    a, c = random.normal(size=(states, states)) / 2, random.normal(size=(sensors, states))
    roots = random.normal(size=(states, states)), random.normal(size=(sensors, sensors))
    q, r = (root @ root.T + np.eye(len(root)) for root in roots)
    path = write(f"""
        step: 10 ms
        inputs: {{y: {{size: {sensors}}}, u: {{size: {states}}}, ok: {{type: boolean}}}}
        blocks:
          kf:
            use: kalman
            A: {a.tolist()}
            C: {c.tolist()}
            Q: {q.tolist()}
            R: {r.tolist()}
            in: {{measured: y, drive: u, valid: ok}}
        outputs: {{x: kf.estimate, P: kf.filter.P}}
    """)
    y, u = random.normal(size=(TICKS, sensors)), random.normal(size=(TICKS, states))
    ok = (np.arange(TICKS) % 3 != 1) | (np.arange(TICKS) > 50)
    found = flatloop.load(path).simulate(inputs={"y": y, "u": u, "ok": ok}, backend=backend)
    np.testing.assert_allclose(found["x"], textbook(a, c, q, r, y, u, ok), atol=1e-8)
    np.testing.assert_allclose(found["P"][-1], solve_discrete_are(a.T, c.T, q, r), rtol=1e-9)


def test_as_shipped_it_finds_the_speed_of_a_ramp():
    t = np.arange(501) / 100
    found = flatloop.load("kalman").simulate(inputs={"measured": 3 * t})
    np.testing.assert_allclose(found["estimate"][-1], [15, 3], rtol=1e-6)


def test_with_one_measurement_it_never_divides_by_zero():
    verdicts = flatloop.load("kalman").verify(strict=True)
    assert [check.verdict for check in verdicts] == ["proved"] * 2


@pytest.mark.parametrize("setting", ["Q: 0.1", "Q: [0.1, 0.1]", "R: 0.1"])
def test_a_covariance_must_be_a_matrix(refusal, setting):
    assert "has no elements" in refusal(f"step: 10 ms\nblocks: {{kf: {{use: kalman, {setting}}}}}")
