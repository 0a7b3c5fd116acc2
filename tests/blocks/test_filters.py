"""Discrete filters and moving averages, against scipy and numpy."""

import warnings

import numpy as np
import pytest
from generated import float32_run
from scipy import signal

U = np.random.default_rng(1).normal(size=300)


def ba(b, a):
    b, a = (list(map(float, items)) for items in (b, a))
    return f"type: transfer_function, domain: discrete, numerator: {b}, denominator: {a}"


@pytest.mark.parametrize("order", [1, 2, 5, 8])
@pytest.mark.parametrize(
    ("kind", "band"),
    [
        ("lowpass", 6),
        ("lowpass", 480),
        ("highpass", 20),
        ("bandpass", [20, 450]),
        ("bandstop", [48, 52]),
    ],
)
def test_butterworth(sampled, kind, band, order):
    ends = f"cutoff: {band[0]}, upper: {band[1]}" if isinstance(band, list) else f"cutoff: {band}"
    block = f"type: butterworth, kind: {kind}, order: {order}, {ends}, initial: u"
    sections = signal.butter(order, band, kind, fs=1000, output="sos")
    expected = signal.sosfilt(sections, U, zi=signal.sosfilt_zi(sections) * U[0])[0]
    assert sampled(block, 0.001, U) == pytest.approx(expected, abs=1e-9)
    given = f"type: sos, sections: {sections.tolist()}, initial: u"
    assert sampled(given, 0.001, U) == pytest.approx(expected, abs=1e-9)


def test_a_narrow_band_passes_no_constant(simulate):
    block = "{type: butterworth, kind: bandpass, order: 5, cutoff: 20, upper: 22, in: {u: 0.5}}"
    y = simulate(
        f"step: 1/44000\nblocks: {{b: {block}}}\noutputs: {{y: b.y}}", 132_000, backend="c"
    )
    sections = signal.butter(5, [20, 22], "bandpass", fs=44000, output="sos")
    assert y["y"] == pytest.approx(signal.sosfilt(sections, np.full(132_001, 0.5)), abs=1e-8)


@pytest.mark.parametrize("value", ["50", "{value: 50, range: [10, 100]}"])
def test_notch_and_a_tunable_corner(sampled, value, backend):
    options = {"head": f"params: {{f: {value}}}", "backend": backend}
    found = sampled("type: notch, frequency: f, quality: 4", 0.001, U, **options)
    assert found == pytest.approx(signal.lfilter(*signal.iirnotch(50, 4, fs=1000), U), abs=1e-12)
    found = sampled("type: butterworth, order: 3, cutoff: f", 0.001, U, **options)
    assert found == pytest.approx(signal.lfilter(*signal.butter(3, 50, fs=1000), U), abs=1e-11)


@pytest.mark.parametrize(
    ("b", "a"),
    [
        (signal.firwin(31, 0.2), [1]),
        ([0, 0, 1], [1, -0.5]),
        ([0.2, 0], [2, -1]),
        ([1, 0], [1, -1]),
        ([0, 0, 1], [1, -2, 1]),
        signal.butter(4, 0.012),
        signal.butter(4, 0.02, "highpass"),
        signal.butter(4, 0.98),
    ],
)
def test_coefficients_as_lfilter_takes_them(sampled, b, a):
    with warnings.catch_warnings(action="error"):
        assert sampled(ba(b, a), 1, U) == pytest.approx(signal.lfilter(b, a, U), abs=1e-8)
        if sum(a):
            expected = signal.lfilter(b, a, U, zi=signal.lfilter_zi(b, a) * U[0])[0]
            assert sampled(f"{ba(b, a)}, initial: u", 1, U) == pytest.approx(expected, abs=1e-7)


def test_states_that_a_diagram_names_keep_their_canonical_meaning(simulate):
    text = f"blocks: {{f: {{{ba([1e-4], [1, -1.98, 0.9801])}, in: {{u: 1}}}}}}\noutputs: {{y: f.y}}"
    with pytest.warns(UserWarning, match="inaccurate in float32"):
        assert simulate(text + "\ninitial: {f.x: 10000}", 3)["y"] == pytest.approx([1] * 4)


def test_a_shorter_numerator_is_a_polynomial_in_z(sampled):
    expected = signal.dlsim(([1], [1, -0.5], 1), U)[1].ravel()
    assert sampled(ba([1], [1, -0.5]), 1, U) == pytest.approx(expected)
    assert sampled(ba([0, 0, 1], [0, 1, -0.5]), 1, U) == pytest.approx(expected)


@pytest.mark.parametrize(
    "block",
    [
        ba([1], [1, -1.001]),
        ba([1], [1, 0, 1.1]),
        "type: sos, sections: [[1, 0, 0, 1, 2.1, 1]]",
        "type: state_space, domain: discrete, A: [[0, 1], [-1.1, 0]], B: [[0], [1]], C: [[1, 0]]",
    ],
)
def test_an_unstable_pole_gets_a_warning(sampled, block):
    with pytest.warns(UserWarning, match="outside the unit circle"):
        sampled(block, 1, U[:2])


@pytest.mark.parametrize(
    "block",
    [
        "type: butterworth, order: 6, cutoff: 2 Hz",
        f"type: sos, sections: {signal.butter(6, 2, fs=1000, output='sos').tolist()}",
        ba(*signal.butter(3, 2, fs=1000)),
    ],
)
def test_slow_filters_settle_in_float32(write, tmp_path, block):
    path = write(f"duration: 6 s\nblocks: {{b: {{{block}, in: {{u: 1}}}}}}\noutputs: {{y: b.y}}")
    assert float32_run(path, tmp_path)[-1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_moving_mean_and_rms(sampled, count, backend):
    def mean(values):
        return np.convolve(
            np.r_[[values[0]] * (count - 1), values], np.ones(count) / count, "valid"
        )

    keys = f"window: {count} ms, initial: u"
    assert sampled(f"type: moving_mean, {keys}", 0.001, U, backend=backend) == pytest.approx(
        mean(U)
    )
    assert sampled(f"type: moving_rms, {keys}", 0.001, U) == pytest.approx(np.sqrt(mean(U**2)))


def test_a_spike_leaves_nothing_in_a_moving_mean(sampled):
    assert sampled("type: moving_mean, window: 5", 1, [1e30] + [1] * 9)[-1] == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("type: butterworth, cutoff: 500 Hz", "half the sampling rate"),
        ("type: butterworth, cutoff: 5 rad/s", "Hz and rad/s"),
        ("type: butterworth, kind: bandpass, cutoff: 5", "needs `upper`"),
        ("type: butterworth, kind: bandpass, cutoff: 5, upper: 4", "not above"),
        ("type: moving_mean, window: 2.5 ms", "whole number of periods"),
        ("type: transfer_function, numerator: [1, 0], denominator: [0, 1]", "degree"),
        ("type: transfer_function, numerator: 1, denominator: [0, 0]", "begins with 0"),
        (ba([1], [0]), "begins with 0"),
        ("type: sos, sections: [[1, 0, 0, 0, 0, 0]]", "a0 is 0"),
        ("type: transfer_function, numerator: 1, denominator: [1, 0], initial: 1", "integrates"),
    ],
)
def test_refusals(refusal, keys, message):
    assert message in refusal(f"blocks: {{b: {{{keys}, in: {{u: 1}}}}}}")
