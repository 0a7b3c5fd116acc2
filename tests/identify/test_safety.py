"""What must never reach a controller: a bad fit, a raised limit, a guessed muscle."""

import numpy as np
import pytest
from people import Person, as_csv, brief, reversed_torque

import flatloop
from flatloop.identify import fit_recording
from flatloop.identify.design import design_of
from flatloop.identify.series import Series
from flatloop.identify.sides import assign_sides
from flatloop.loading import SHIPPED
from support import invoke

GOOD = brief()
NOISE = np.random.default_rng(3).normal(0, 1, len(GOOD["t"]))
BAD = {
    "noise": ({"torque": NOISE}, "does not predict"),
    "noise on gravity": ({"torque": 0.01 * NOISE - GOOD["angle"] / 10}, "does not predict"),
    "drift": ({"torque": np.cumsum(NOISE) / 100}, "does not predict"),
    "a dead sensor": ({"torque": 0 * NOISE + 3}, "does not predict"),
    "less torque for more current": (
        {"current": (52 - GOOD["current"]) * (GOOD["current"] > 0)},
        "does not predict",
    ),
    "crosstalk": ({"torque": GOOD["current"] / 20}, "artefacts"),
    "early torque": ({"torque": np.roll(GOOD["torque"], -10)}, "before the current"),
    "late torque": ({"torque": np.roll(GOOD["torque"], 20)}, "one clock"),
    "two stimulations": ({"current": GOOD["current"] * (GOOD["t"] < 8)}, "there are 2"),
}


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_fit_writes_no_model(identify, kind):
    changes, reason = BAD[kind]
    done = identify(GOOD | changes)
    assert (done.exit_code, done.params) == (1, None)
    assert reason in done.stderr
    assert done.muscles["biceps"]["comfort_limit"] == 0


def test_ramps_alone_are_refused(identify):
    t = np.arange(0, 40, 0.02)
    current, late = (40 * np.maximum(0, 1 - abs((t - lag) % 10 - 5) / 4) for lag in (0, 0.2))
    done = identify(
        {"t": t, "current": current, "angle": 0 * t, "torque": Person().steady(late, 0)}
    )
    assert done.exit_code == 1
    assert "never steps" in done.stderr


def test_one_bad_muscle_stops_the_file_and_spares_an_older_one(tmp_path):
    data, person = tmp_path / "data.csv", tmp_path / "person.yaml"
    data.write_text(as_csv(biceps=GOOD, triceps=GOOD | {"torque": NOISE}))
    person.write_text("older")
    done = invoke("identify", data, "--out", person, "--report", tmp_path / "report.html")
    assert "still the file from before" in done.stderr
    assert "bad fit" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(flatloop.InputError, match="--skip 'triceps'"):
        fit_recording(data).save(person)
    assert person.read_text() == "older"
    assert invoke("identify", data, "--out", person, "--skip", "triceps").exit_code == 0


def test_a_muscle_that_was_not_recorded_is_never_stimulated(identify):
    done = identify(GOOD, "--comfort", "biceps=25mA")
    assert done.params["extensor"] == {"comfort_limit": "0 mA"}
    run = flatloop.load("elbow", done.file).simulate(20)
    assert not run["current_extensor"].any()
    assert run["current_flexor"].max() == pytest.approx(0.025)
    assert run["tau_n"].min() < -1


def test_the_file_fits_every_diagram_that_has_a_person(identify):
    nearly_first_order = brief(Person(bandwidth=5, damping=4, delay=0.013), angles=[45], rate=100)
    done = identify(as_csv(biceps=GOOD, triceps=nearly_first_order))
    for name in ("elbow_compensated", "elbow_muscles", "calibration"):
        assert invoke("check", SHIPPED / f"{name}.yaml", "--participant", done.file).exit_code == 0


def test_one_intensity_gives_dynamics_and_no_stimulation(identify):
    done = identify(brief(levels=[30], repeats=3))
    found = done.muscles["biceps"]
    assert found["not_identified"].keys() == {"recruitment", "threshold"}
    assert found["threshold"] is None
    assert found["bandwidth"] == pytest.approx(1.2, rel=0.1)
    assert "only one intensity" in done.stderr
    assert done.params["flexor"].keys() == {"comfort_limit", "bandwidth", "damping", "delay"}
    assert done.params["flexor"]["comfort_limit"] == "0 mA"


def test_one_angle_and_slow_sampling_are_said(identify):
    done = identify(brief(angles=[60], rate=10))
    assert done.muscles["biceps"]["not_identified"].keys() == {"angle_dependence", "delay"}
    assert "only one angle, 60 deg" in done.file.read_text(encoding="utf-8")


def with_current(data, start, stop, current):
    rows = (data["t"] >= start) & (data["t"] < stop)
    return data | {"current": np.where(rows, current, data["current"])}


def tried_at_one_angle_of_three():
    parts = [brief(angles=(30, 75)), brief(angles=[50], levels=[19, 26, 33, 40, 47])]
    parts[1]["t"] += 40
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


@pytest.mark.parametrize(
    ("data", "limit"),
    [
        (with_current(GOOD, 2, 2.01, 120), "40 mA"),
        (with_current(with_current(GOOD, 0.1, 0.4, 47), 39.5, 39.8, 47), "40 mA"),
        (tried_at_one_angle_of_three(), "40 mA"),
        (brief(levels=[12, 19, 26, 33.38]), "33.3 mA"),
    ],
    ids=["a glitch", "cut short", "at one angle", "rounded down"],
)
def test_the_limit_is_a_current_that_was_borne(identify, data, limit):
    params = identify(data).params["flexor"]
    assert params["comfort_limit"] == params["saturation"] == limit


def limit_from(trials):
    """Each trial is its current in mA and its seconds, all at one angle."""
    rest = np.zeros(200)
    current = np.concatenate([[*rest, *np.full(round(100 * s), mA / 1e3)] for mA, s in trials])
    current = np.append(current, rest)
    t = np.arange(len(current)) / 100
    return 1e3 * design_of(Series(t, current, 0 * t, 0 * t)).most_held


@pytest.mark.parametrize(
    ("trials", "limit"),
    [
        ([(20, 5), (30, 5), (30, 5), (40, 3.5)], 30),
        ([(20, 5), (25, 5), (30, 5), (39, 5), (40, 1), (40, 1)], 39),
        ([*((mA, 5) for mA in (10, 12, 14, 16, 18, 18)), (120, 0.6)], 18),
        ([(mA, 5) for mA in range(10, 50, 2)], 46),
    ],
    ids=["stopped late", "close to one that was borne", "a spike", "many levels, each once"],
)
def test_a_current_that_was_stopped_or_slipped_in_is_not_the_limit(trials, limit):
    assert limit_from(trials) == pytest.approx(limit)


def test_the_limit_can_be_lowered_but_not_raised(identify):
    done = identify(GOOD, "--comfort", "Biceps=30 mA")
    assert done.params["flexor"]["comfort_limit"] == "30 mA"
    attainable = Person().steady(30, np.array([30, 75]))
    assert done.muscles["biceps"]["attainable"] == pytest.approx(attainable, abs=0.1)
    done = identify(GOOD, "--comfort", "biceps=40.1mA")
    assert (done.exit_code, done.params) == (2, None)
    assert "can only be lowered" in done.stderr


def test_an_extensor_of_either_sign_gives_one_model(identify):
    files = [identify(as_csv(triceps=data)).params for data in (GOOD, reversed_torque(GOOD))]
    assert files[0] == files[1]
    assert files[0]["flexor"] == {"comfort_limit": "0 mA"}


def test_a_side_in_doubt_writes_nothing_until_it_is_given(identify):
    done = identify(as_csv(ch3=GOOD))
    assert (done.exit_code, done.params) == (2, None)
    assert "--extensor 'ch3'" in done.stderr
    assert identify(as_csv(ch3=GOOD), "--extensor", "ch3").muscles["ch3"]["side"] == "extensor"


@pytest.mark.parametrize(
    ("signs", "given", "expected"),
    [
        ({"R. Biceps brachii": 1, "TricepsLong": 1}, {}, ["R. Biceps brachii", "TricepsLong"]),
        ({"b": -1, "a": 1}, {}, ["a", "b"]),
        ({"biceps": -1, "triceps": 1}, {"flexor": "biceps"}, ["biceps", "triceps"]),
        ({"biceps": 1, "brachialis": 1}, {"flexor": "brachialis"}, ["brachialis", None]),
        ({"biceps": 1, "brachialis": 1}, {}, None),
        ({"biceps": -1, "triceps": 1}, {}, None),
        ({"a": 1, "b": 1}, {}, None),
        ({"a": -1, "b": -1}, {}, None),
        ({"wrist_extensor": -1}, {}, None),
        ({"biceps femoris": 1}, {}, None),
    ],
)
def test_sides(signs, given, expected):
    sides = assign_sides(signs, given, is_signed=False)
    found = [sides.muscles.get("flexor"), sides.muscles.get("extensor")]
    assert (None if sides.doubts else found) == expected


def test_swapped_leads_show_in_the_protocols_log(identify):
    done = identify(as_csv(**{"-1.0": GOOD}))
    assert (done.exit_code, done.params) == (2, None)
    assert "'extensor' pulls the wrong way" in done.stderr
