"""Grids, draws and files of cases; metrics; and what is refused."""

import csv
import inspect

import numpy as np
import pytest
from scipy import stats

import flatloop
from flatloop.runtime.sweep.values import read_values

UNITS = """
    duration: 6 ms
    params:
      lag: 2 ms
      most: {value: 20 mA, unit: mA, range: [0 mA, 60 mA]}
      pair: [1, 2]
      low: 0
      high: 9
      gap: {value: high - low, range: [0, 9]}
    blocks:
      late: {type: transport_delay, delay: lag, in: {u: 1}}
    outputs: {y: late.y, i: most}
"""


def sweep(path, vary=None, metrics="final(x)", **options):
    return flatloop.load(path).sweep(vary, metrics, backend="python", **options)


def test_a_grid_changes_its_last_param_fastest(lag):
    result = sweep(lag, {"rate": "0.1:0.5:5", "start": [1, -2]})
    assert list(result["rate"][::2]) == [0.1, 0.2, 0.3, 0.4, 0.5]
    expected = np.outer(np.exp(-result["rate"][::2]), [1, -2])
    np.testing.assert_allclose(result["final(x)"].reshape(result.shape), expected, 1e-12)
    assert list(result.to_pandas()) == ["rate", "start", "final(x)", "fault", "fault_time"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1:100:3:log", [1, 10, 100]),
        ("3:1:3", [3, 2, 1]),
        ("0:30 ms:4", [0, 0.01, 0.02, 0.03]),
        ("-pi/2 : pi/2 : 2", [-np.pi / 2, np.pi / 2]),
        ("[1/4, 2e3]", [0.25, 2000]),
        ("5:5:1", [5]),
    ],
)
def test_forms_of_values(text, values):
    assert list(read_values("x", text).values) == pytest.approx(values, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("uniform(2, 5)", stats.uniform(2, 3)),
        ("loguniform(1 ms, 1 s)", stats.loguniform(0.001, 1)),
        ("normal(1, 2)", stats.norm(1, 2)),
        ("normal(0, 1, 0, 100)", stats.halfnorm()),
    ],
)
def test_draws_follow_their_distribution(text, law):
    assert stats.kstest(read_values("x", text).draw(4000, 0).values, law.cdf).pvalue > 0.01


def test_a_choice_is_even():
    values, counts = np.unique(
        read_values("x", "choice(1, 5, 7)").draw(3000, 0).values, return_counts=True
    )
    assert list(values) == [1, 5, 7]
    assert stats.chisquare(counts).pvalue > 0.01


def test_draws_depend_only_on_the_seed_and_the_name(lag):
    def drawn(vary, **options):
        return sweep(lag, dict.fromkeys(vary, "uniform(0, 1)"), duration=0, **options)

    few, more = drawn(["rate"], draws=3), drawn(["start", "rate"], draws=200)
    assert list(few["rate"]) == list(more["rate"][:3])
    assert abs(np.corrcoef(more["rate"], more["start"])[0, 1]) < 0.2
    assert not set(few["rate"]) & set(drawn(["rate"], draws=3, seed=1)["rate"])


def test_metrics_read_time_params_and_inner_signals(lag):
    metrics = ["mean(t)", "top = max(lag.x*rate/start)", "mean(t >= 0.5)", "min(x == x)", "rms(3)"]
    result = sweep(lag, {"rate": [3]}, metrics)
    assert [result[name][0] for name in result.metrics] == pytest.approx([0.5, 3, 501 / 1001, 1, 3])
    assert result.metrics[1] == "top"


def test_a_delay_from_linspace_is_taken_as_it_was_meant(write):
    result = sweep(write(UNITS), {"lag": [0, 0.001 * 3 + 5e-19, 0.005]}, "mean(y)")
    assert list(result["mean(y)"]) == [1, 4 / 7, 2 / 7]


def test_cases_may_hold_only_the_pairs_that_are_valid(write):
    cases = {"low": [0, 20], "high": [5, 22], "who": ["a", "b"]}
    result = sweep(write(UNITS), None, "final(gap)", cases=cases)
    assert (list(result["final(gap)"]), list(result["who"])) == ([5, 2], ["a", "b"])


def test_a_file_of_cases_keeps_its_units_and_its_text(write, tmp_path):
    cases = write(
        'Who (ward);Most [mA];note\n007;12,5;"=1+1"\nZoë;30;"a; ""b"", c"\n1e3;0;\n', "cases.csv"
    )
    with pytest.warns(UserWarning, match="'Who' is not a param"):
        sweep(write(UNITS), cases=write("Who,low\n1,2", "ids.csv"), metrics="final(i)")
    out = tmp_path / "out.csv"
    sweep(write(UNITS), {"low": [1]}, {"-i": "final(-i)"}, cases=cases, out=out)
    assert list(csv.reader(out.read_text(encoding="utf-8").splitlines())) == [
        ["Who (ward)", "note", "most", "low", "'-i", "fault", "fault_time"],
        ["007", "'=1+1", "0.0125", "1.0", "-0.0125", "", ""],
        ["Zoë", 'a; "b", c', "0.03", "1.0", "-0.03", "", ""],
        ["1e3", "", "0.0", "1.0", "-0.0", "", ""],
    ]


@pytest.mark.parametrize("label", ["#1", "A", "m"])
def test_a_label_is_not_taken_for_a_comment_or_a_unit(lag, write, label):
    result = sweep(lag, cases=write(f"who,rate\n{label},1\nB,3", "cases.csv"))
    assert list(result["who"]) == [label, "B"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,rat\n1,2", "(?s)cases.csv:1:2: .* no param 'rat'.*Did you mean 'rate'"),
        ("rate\n1\nfast", "cases.csv:3:1: .* not a number"),
        ("rate,start\n1,", "cases.csv:2:2: .* empty"),
        ("rate,Rate\n1,2", "two columns"),
        ("who,why\nme,\nyou,so", "no column names a param"),
        ("rate,fault\n1,none", "would be called 'fault'"),
        ("rate,lag.gain\n1,2", "cases.csv:1:2: .* no key 'gain'"),
    ],
)
def test_bad_files_of_cases(lag, write, text, message):
    with pytest.raises(flatloop.InputError, match=message):
        sweep(lag, cases=write(text, "cases.csv"))


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"mots": [1]}, {}, "(?s)--vary mots: .*Did you mean 'most'"),
        ({"most": "0:20:3"}, {}, "a bare number could be in mA or in A"),
        ({"most": "0 mA:70 mA:3"}, {}, "outside its range"),
        ({"most": "-1 mA:50 mA:3"}, {}, "outside its range"),
        ({"most": "1 s, 2 s"}, {}, "needs the unit A"),
        ({"lag": "1:2 ms:2"}, {}, "'1' has no unit"),
        ({"lag": "1 ms, -1 ms"}, {}, "must be at least 0"),
        ({"pair[2]": [1]}, {}, "no param"),
        ({"low": "1:2"}, {}, "a range is LO:HI:N"),
        ({"low": "1:2:1"}, {}, "both ends included"),
        ({"low": "0:2:3:log"}, {}, "above 0"),
        ({"low": [np.nan]}, {}, "NaN"),
        ({"low": []}, {}, "flat list"),
        ({"low": "0:1:2000", "high": "1:2:2000"}, {}, "pass the limit"),
        ({"lag": "uniform(0, 1)"}, {"draws": 10**12}, "pass the limit"),
        ({"low": "uniform(0, 1)"}, {}, "number of draws"),
        ({"low": "uniform(1, 0)"}, {"draws": 2}, "is empty"),
        ({"low": "normal(1, 0)"}, {"draws": 2}, "standard deviation"),
        ({"low": "unifrom(0, 1)"}, {"draws": 2}, "Did you mean 'uniform'"),
        ({"low": [1]}, {"draws": 2}, "nothing to draw"),
        ({"low": [1]}, {"cases": {"low": [1]}}, "varied twice"),
        ({}, {"cases": {"low": [1], "high": [1, 2]}}, "differ in length"),
        ({}, {}, "nothing is varied"),
        ({"low": [1]}, {"threads": 0}, "at least 1"),
        ({"low": [1]}, {"metrics": []}, "no metric"),
        ({"low": [1]}, {"metrics": "avg(y)"}, "no metric 'avg'"),
        ({"low": [1]}, {"metrics": "max(y) - min(y)"}, "not a metric"),
        ({"low": [1]}, {"metrics": "rms(yy)"}, "--metric:1:5: .* unknown name"),
        ({"low": [1]}, {"metrics": "rms(pair)"}, "a vector"),
        ({"low": [1]}, {"metrics": "rms(i + lag)"}, "do not match"),
        ({"low": [1]}, {"metrics": "rms(__import__('os'))"}, "--metric"),
    ],
)
def test_what_is_refused(write, vary, options, message):
    with pytest.raises(flatloop.InputError, match=message):
        sweep(write(UNITS), vary, **{"metrics": "mean(y)"} | options)


def test_every_argument_is_documented():
    method = flatloop.Diagram.sweep
    assert all(
        f"{name}:" in method.__doc__ for name in list(inspect.signature(method).parameters)[1:]
    )
