"""Recordings as labs save them give the same model, or an error that says how to fix them."""

import re

import numpy as np
import pytest
import yaml
from people import HEADER, as_csv, brief, reversed_torque

from flatloop.identify.layout import ColumnLayout
from flatloop.identify.recording import read_recording
from support import invoke

DATA = brief()
TEXT = as_csv(biceps=DATA)
T, CURRENT, ANGLE, TORQUE = (DATA[key] for key in ("t", "current", "angle", "torque"))


def table(header, *columns):
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def read(tmp_path, text, **layout):
    path = tmp_path / "data.csv"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return read_recording([path], ColumnLayout(**layout)).muscles


def assert_is_the_data(series):
    assert series.t == pytest.approx(T, abs=1e-5)
    assert series.current == pytest.approx(CURRENT / 1e3)
    assert series.angle == pytest.approx(np.radians(ANGLE))
    assert series.torque == pytest.approx(TORQUE, abs=1e-5)


FORMS = {
    "SI": table(
        "t,muscle,current,angle,torque", T, "biceps", CURRENT / 1e3, np.radians(ANGLE), TORQUE
    ),
    "other units and order": table(
        "Torque (mNm),Angle [°],Time [ms],Current [µA],Muscle,note",
        *(TORQUE * 1e3, ANGLE, T * 1e3, CURRENT * 1e3, "biceps", "x"),
    ),
    "a European spreadsheet": ("Session 3\n\n" + TEXT.replace(",", ";").replace(".", ","))
    .replace("\n", "\r\n")
    .encode("utf-16"),
    "epoch time, cathodic": table(HEADER, T + 1.7e9, "biceps", -CURRENT, ANGLE, TORQUE),
    "unnamed rests": table(HEADER, T, np.where(CURRENT > 0, "biceps", ""), CURRENT, ANGLE, TORQUE),
    "named rests, mixed case": table(
        HEADER,
        T,
        np.where(CURRENT > 0, np.where(T < 9, "biceps", "BICEPS"), "Rest"),
        CURRENT,
        ANGLE,
        TORQUE,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_recording(tmp_path, form):
    (series,) = read(tmp_path, FORMS[form]).values()
    assert_is_the_data(series)


def test_muscles_in_alternate_rows_with_one_sensor(tmp_path):
    first = T < 20
    rows = np.repeat(np.arange(len(T)), 2)
    is_biceps = np.tile([True, False], len(T))
    current = CURRENT[rows] * (first[rows] == is_biceps)
    names, torque = np.where(is_biceps, "biceps", "triceps"), np.where(first, TORQUE, -TORQUE)
    muscles = read(tmp_path, table(HEADER, T[rows], names, current, 45, torque[rows]))
    assert muscles["biceps"].torque.min() > -0.3
    assert muscles["triceps"].torque.max() < 0.3
    assert sum(series.current.sum() for series in muscles.values()) == pytest.approx(
        CURRENT.sum() / 1e3
    )


def test_a_labs_own_names_with_a_force_and_the_times_of_pulses(identify, tmp_path):
    data = brief(levels=[30], angles=[90], repeats=4, rate=100)
    pulses = tmp_path / "pulses.csv"
    pulses.write_text(table("when", data["t"][data["current"] > 0][::4]))
    text = table("clock,Fz", data["t"] * 1e3, data["torque"] * 4)
    options = ["--column", "t=clock [ms]", "--column", "torque=Fz [N]", "--pulses", pulses]
    for constant in ("muscle=biceps", "current=30mA", "angle=90 deg"):
        options += ["--constant", constant]
    assert "--lever" in identify(text, *options).muscles["biceps"]["not_identified"]["peak_torque"]
    found, plain = identify(text, *options, "--lever", "25cm"), identify(data)
    for key in ("delay", "bandwidth", "peak_torque", "angles"):
        assert found.muscles["biceps"][key] == pytest.approx(plain.muscles["biceps"][key], rel=1e-3)


def test_a_file_for_each_muscle(tmp_path):
    (tmp_path / "a.csv").write_text(TEXT)
    (tmp_path / "b.csv").write_text(as_csv(triceps=reversed_torque(DATA)))
    done = invoke("identify", tmp_path / "a.csv", tmp_path / "b.csv")
    assert re.findall(r"^\w+ \(\w+\)", done.stdout, re.M) == [
        "biceps (flexor)",
        "triceps (extensor)",
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TEXT.replace(" [mA]", ""), [], r"data.csv:52:3: .*\n.*`current \[mA\]`"),
        (TEXT.replace(" [deg]", ""), [], r"data.csv:2:4: .*\n.*`angle \[deg\]`"),
        (TEXT.replace("[mA]", "[us]"), [], r"data.csv:1:3: "),
        (table(HEADER, T * 1e3, "biceps", CURRENT, ANGLE, TORQUE), [], r"`t \[ms\]`"),
        (TEXT.replace("torque", "moment"), [], "--column torque=HEADER"),
        (TEXT.replace("\n0.10000,", "\n0.01000,"), [], "data.csv:7:1: .*backwards"),
        (TEXT.replace("1.00000,biceps", "1.00000,", 1), [], "data.csv:52:2: .*no muscle"),
        (TEXT + "41,biceps,0,75,nan\n", [], "data.csv:2002:5: "),
        (as_csv(biceps=DATA | {"current": 0 * T}), [], "no muscle is stimulated"),
        (table(HEADER, T, T, CURRENT, ANGLE, TORQUE), [], "up to 16 muscles"),
        (TEXT, ["--column", "current=current [A]"], "in mA, but --column says A"),
        (TEXT, ["--constant", "current=90mA"], "has a column 'current'"),
        (TEXT, ["--column", "curent=x"], "Did you mean 'current'"),
        (TEXT, ["--comfort", "biceps=30"], "not a number with a unit"),
        (TEXT, ["--comfort", "bicep=30mA"], "Did you mean 'biceps'"),
        (TEXT, ["--lever", "25cm"], "is for a force"),
        (TEXT, ["--flexor", "biceps", "--extensor", "biceps"], "both sides"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) and len(value) < 99 else "",
)
def test_bad_input(identify, text, options, message):
    done = identify(text, *options)
    assert (done.exit_code, done.params) == (2, None)
    assert re.search(message, done.stderr), done.stderr


def test_a_recording_is_never_overwritten(tmp_path):
    (data := tmp_path / "data.csv").write_text(TEXT)
    for option in ("--out", "--report"):
        assert invoke("identify", data, option, data).exit_code == 2
    assert data.read_text() == TEXT


def test_a_name_stays_text_in_the_file_and_the_report(identify, tmp_path):
    name = "biceps: {x} <script>$a$ #"
    done = identify(as_csv(**{name: DATA}), "--report", tmp_path / "report.html")
    assert yaml.safe_load(done.file.read_bytes())["about"]["flexor"]["muscle"] == name
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>$a$" not in page
    assert "The attainable set" in page


def test_rows_of_a_muscle_with_no_current_are_not_dropped_silently(identify):
    done = identify(TEXT + "41,bicepz,0,75,0\n")
    assert "'bicepz' is never stimulated, so its rows are left out" in done.notes
