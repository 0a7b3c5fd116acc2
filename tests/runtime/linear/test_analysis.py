"""Poles and margins, against closed forms, python-control and runs of the generated code."""

import json
import math

import control
import numpy as np
import pytest
from claims import THOROUGH, save

import flatloop
from support import invoke


def loop(folder, text, at="c.u", point=None):
    return flatloop.load(save(folder, text, None)).analyze(at, point)


def block(numerator, denominator):
    lists = (list(map(float, part)) for part in (numerator, denominator))
    return "{{type: transfer_function, numerator: {}, denominator: {}, in: {{u: c.u}}}}".format(
        *lists
    )


def test_three_equal_lags_have_their_textbook_margins(tmp_path):
    found = loop(tmp_path, f"c: u = 4*(1 - p.y); p = {block([1], [1, 3, 3, 1])}")
    crossover = math.sqrt(4 ** (2 / 3) - 1)
    phase = math.pi - 3 * math.atan(crossover)
    assert found.stable and found.gain_margin == pytest.approx(2)
    assert found.phase_margin == pytest.approx(math.degrees(phase))
    assert found.delay_margin == pytest.approx(phase / crossover)
    assert np.sort_complex(found.poles) == pytest.approx(np.sort_complex(np.roots([1, 3, 3, 5])))
    frequencies, gain = found.frequency_response()
    assert gain == pytest.approx(4 / (1j * frequencies + 1) ** 3, abs=1e-9)
    t, y = found.step_response()
    assert y == pytest.approx(control.step_response(control.tf(4, [1, 3, 3, 5]), t).outputs)


@pytest.mark.parametrize("at", ["c.u", "p.x", "p.c_u", "c.p_x"])
def test_a_sampled_integrator_has_the_same_margins_wherever_it_is_broken(tmp_path, at):
    found = loop(tmp_path, "c@50ms: u = 10*(1 - p.x); p: x' = c.u", at)
    angle = 2 * math.asin(0.25)  # L = 0.5/(z - 1)
    assert found.gain_margin == pytest.approx(4)
    assert found.phase_margin == pytest.approx(90 - math.degrees(angle) / 2)
    assert found.delay_margin == pytest.approx((math.pi - angle) / 2 / (angle / 0.05))
    assert found.poles == pytest.approx([math.log(0.5) / 0.05])


def test_a_delay_counts(tmp_path):
    late = "{type: transport_delay, delay: 200 ms, in: {u: p.x}}"
    found = loop(tmp_path, f"c: u = -5*d.y; p: x' = c.u; d = {late}")
    lag = 0.2
    assert found.gain_margin == pytest.approx(math.pi / 2 / lag / 5, rel=1e-4)
    assert found.delay_margin == pytest.approx(math.pi / 10 - lag, rel=1e-4)


@pytest.mark.parametrize("seed", range(80 if THOROUGH else 12))
def test_random_loops_agree_with_python_control(tmp_path, seed):
    random = np.random.default_rng(seed)
    wn, zeta = 10 ** random.uniform(0, 1), 10 ** random.uniform(-2.5, 0)
    poles = [-(10 ** random.uniform(-1, 1.3)), *random.choice([0, 0.3, -4], seed % 2 + 1)]
    numerator, denominator = (
        [1, random.uniform(0.2, 5)],
        np.polymul(np.poly(poles), [1, 2 * zeta * wn, wn**2]),
    )
    gain, period = wn**2 * 10 ** random.uniform(-1.5, 0.7), 0.02 * (seed % 3 == 0)
    text = f"c{'@20ms' * bool(period)}: u = -{gain}*p.y; p = {block(numerator, denominator)}"
    found, theirs = loop(tmp_path, text), control.ss(gain * control.tf(numerator, denominator))
    theirs = control.c2d(theirs, period) if period else theirs
    poles = control.feedback(theirs).poles()
    assert found.stable == (np.abs(poles).max() < 1 if period else poles.real.max() < 0)
    if not found.stable:
        assert found.phase_margin <= 0 == found.delay_margin == found.disk_margin
        return
    grid = np.geomspace(1e-4, math.pi / period if period else 1e3, 40_000)
    response = control.frequency_response(theirs, grid)
    values = response.complex
    on_grid = np.abs(2 * (1 + values) / (1 - values)).min()  # a sharp dip can fall between points
    assert 0.95 * on_grid <= found.disk_margin <= 1.00001 * on_grid
    for end, outward in zip(found.gain_range, (0.999, 1.001), strict=True):
        for factor in (end * outward, end / outward) if 0 < end < math.inf else ():
            poles = control.feedback(factor * theirs).poles()
            is_stable = np.abs(poles).max() < 1 if period else poles.real.max() < 0
            assert is_stable == (factor == end / outward)
    if not period:
        gains, phases, _, _, crossovers, _ = control.stability_margins(theirs, returnall=True)
        nearest = min(
            (k for k in gains if 1e-7 < k < 1e7), key=lambda k: abs(math.log(k)), default=math.inf
        )
        assert found.gain_margin == pytest.approx(nearest, 1e-5)
        assert found.phase_margin == pytest.approx(np.abs(phases).min(initial=math.inf), 1e-5)
        delays = np.radians(phases % 360) / crossovers
        assert found.delay_margin == pytest.approx(delays.min(initial=math.inf), 1e-5)


CASCADE = """
    outer@100ms+3ms: r = 3*(1 - p.x); c@2ms: u = GAIN*200*(outer.r - p.v);
    p: x' = v, v' = a, a' = 300*(c.u - a)
"""


def test_with_several_rates_the_margins_are_where_the_code_turns_unstable(tmp_path):
    found = loop(tmp_path, CASCADE.replace("GAIN", "1"))
    assert found.to_json()["phase_margin_frequency"] > math.pi / 0.1  # the slow block's Nyquist

    def grows(gain, delay):
        path = save(tmp_path, CASCADE.replace("GAIN", f"{gain}"), None)
        path.write_text(f"{path.read_text()}perturb: {{c.u: {{delay: {delay} ms}}}}\n")
        speeds = np.abs(flatloop.load(path).simulate(6, record=["p.v"])["p.v"])
        return speeds[-1000:].max() > speeds[1000:2000].max()

    assert [grows(part * found.gain_margin, 0) for part in (0.98, 1.02)] == [False, True]
    ticks = math.floor(1000 * found.delay_margin)
    assert [grows(1, delay) for delay in (ticks, ticks + 1)] == [False, True]


def test_it_finds_the_equilibrium_that_the_start_is_near(tmp_path):
    text = "k in [0, 99]; c: u = -k*p.q - p.w; p: q' = w, w' = 9*sin(q) + c.u, q(0) = 0.05"
    weak, strong = (loop(tmp_path, text, point={"k": k}) for k in (8, 27))
    assert (weak.stable, strong.stable) == (False, True)
    assert strong.point["p.q"] == pytest.approx(0, abs=1e-9)
    assert strong.gain_margin == pytest.approx(1 / 3) == strong.gain_range[0]
    leaning = loop(tmp_path, text, point={"k": 8, "p.q": 1})
    assert leaning.stable and 9 * math.sin(leaning.point["p.q"]) == pytest.approx(
        8 * leaning.point["p.q"]
    )


PI = "c = {{type: pid, kp: 40, ki: {}, low: -2, high: 2, period: 10 ms, in: {{error: {} - p.x}}}}"


@pytest.mark.parametrize(("ki", "rest"), [(6, 1), (0, 40 / 41)])
def test_a_loop_that_starts_in_saturation_is_trimmed_out_of_it(tmp_path, ki, rest):
    found = loop(tmp_path, f"{PI.format(ki, 1)}; p: x' = c.y - x", "c.y")
    assert found.stable and not found.warnings and found.point["p.x"] == pytest.approx(rest)
    assert found.gain_margin == pytest.approx(5, rel=0.01)


def test_a_loop_that_rests_in_saturation_is_open_and_says_so(tmp_path):
    found = loop(tmp_path, "c: u = clamp(4*(9 - p.x), -2, 2); p: x' = c.u - x")
    assert found.is_open and found.to_json()["gain_margin"] is None
    assert "a saturation in 'c.u'" in found.warnings[0] and "open" in str(found)


def test_a_cancelled_unstable_pole_still_counts(tmp_path):
    text = "f: z' = p.x - 5*z, y = p.x - 6*z; c: u = -2*f.y; p: x' = x + c.u"
    assert not loop(tmp_path, text).stable


def test_states_outside_the_loop_need_not_rest(tmp_path):
    found = loop(
        tmp_path, "clock: s' = 1; c: u = 3*(clock.s - p.x); p: x' = c.u; log: i' = p.x + 1"
    )
    assert found.stable and found.poles == pytest.approx([-3])
    assert "'clock.s' feeds the loop and finds no rest" in found.warnings[0]


def test_a_quantiser_neither_cuts_the_loop_nor_hides_its_equilibrium(tmp_path):
    found = loop(tmp_path, "c: u = floor(16*(1 - p.x))/8; p: x' = c.u - x - 0.03")
    assert found.poles == pytest.approx([-3]) and "no exact equilibrium" in found.warnings[0]


def test_the_elbows_muscles_are_in_its_loop(write):
    path = write("extends: elbow\nforce: {controller.theta_d: 80 deg, controller.omega_d: 0}")
    found = flatloop.load(path).analyze("controller.current_flexor")
    assert found.stable and not found.is_open and found.gain_margin < 100
    assert math.degrees(found.point["participant.arm.theta"]) == pytest.approx(1756 / 23, abs=0.02)


def test_the_command_gives_json_and_a_page(tmp_path):
    done = invoke("analyze", "servo", "--at", "u", "--json", "--report", tmp_path / "r.html")
    found, pole = json.loads(done.stdout), math.exp(-0.01)
    assert (done.exit_code, found["stable"], found["at"]) == (0, True, "control.u")
    assert found["gain_margin"] == pytest.approx((1 + pole) / (1 - pole) / 4)
    page = (tmp_path / "r.html").read_text()
    assert all(word in page for word in ("Bode", "Nyquist", "Step response", "cannot see"))


def test_the_end_of_a_run_can_be_the_point():
    early = invoke("analyze", "servo", "--at", "u", "--final", "--duration", "0.2")
    assert "open" in early.stdout and "not at rest" in early.stderr and "saturation" in early.stderr
    late = invoke("analyze", "servo", "--at", "u", "--final", "--duration", "9", "--json")
    assert not late.stderr and json.loads(late.stdout)["point"]["plant.x"] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("diagram", "at", "message"),
    [
        ("servo", "control.v", "Did you mean 'control.u'"),
        ("servo", "push", "'push' is not in a feedback loop"),
        ("servo", "target", "'target' is not in a feedback loop"),
        ("thrusters", "hull.place", "as in hull.place[0]"),
        ("incubator", "thermostat.on", "no equilibrium"),
    ],
)
def test_what_cannot_be_analysed_is_refused(diagram, at, message):
    done = invoke("analyze", diagram, "--at", at)
    assert done.exit_code == 2 and message in done.stderr


def test_on_a_corner_it_takes_a_slope_that_a_side_has(tmp_path):
    lags = "p: x' = 12*(max(0, c.u) - max(0, -c.u)) - x, y' = x - y, z' = y - z"
    assert not loop(tmp_path, f"c: u = -p.z; {lags}").stable
    found = loop(tmp_path, "c: u = -p.x; p: x' = max(c.u, 3*c.u) + 2*x")
    assert not found.stable and "the worse side" in found.warnings[0]


def test_a_perturbed_wire_can_be_broken(tmp_path):
    path = save(tmp_path, "c@50ms: u = -10*p.x; p: x' = c.u", None)
    path.write_text(f"{path.read_text()}perturb: {{c.u: {{gain: 2}}}}\n")
    assert flatloop.load(path).analyze("c.u").gain_margin == pytest.approx(2)


def test_crossovers_in_a_narrow_notch_are_found(tmp_path):
    numerator, denominator = [150, 0.3, 159], np.polymul([1, 0.6, 1], [1, 1])
    found = loop(tmp_path, f"c: u = -p.y; p = {block(numerator, denominator)}")
    phases = control.stability_margins(control.tf(numerator, denominator), returnall=True)[1]
    assert len(phases) == 3 and found.phase_margin == pytest.approx(np.abs(phases).min())
