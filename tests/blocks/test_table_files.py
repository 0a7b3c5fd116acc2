"""Tables that extrapolate, and tables from CSV files."""

import numpy as np
import pytest
from scipy import interpolate

from support import invoke

CURVE = """step: 1
blocks: {{b: {{type: table_1d, file: data/c.csv, {} in: {{u: t/2}}}}}}
outputs: {{y: b.y}}"""


def test_extrapolation(sampled):
    u, keys = np.linspace(-3, 6, 19), "points: [0, 1, 3], values: [1, 4, 0], outside: extrapolate"
    line = interpolate.make_interp_spline([0, 1, 3], [1, 4, 0], k=1)
    assert sampled(f"type: table_1d, {keys}", 1, u) == pytest.approx(line(u))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("x,y\n0,1\n1,2.5\n", ""),
        ("0,1\n1,2.5", ""),
        ("\ufeffx;y\r\n0;1\r\n1;2,5\r\n\r\n", ""),
        ("x [ms]\ty (mA)\n0\t1000\n1000\t2500\n", ""),
        ("note,y,x\na,1,0\nb,2.5,1\n", "points: x, values: y,"),
    ],
)
def test_a_curve_from_a_file(simulate, write, text, keys):
    write("", "data/c.csv").write_bytes(text.encode())
    assert simulate(CURVE.format(keys), 3)["y"] == [1, 1.75, 2.5, 2.5]


@pytest.mark.parametrize("corner", ["", "angle"])
def test_a_grid_from_a_file(simulate, write, corner):
    write(f"{corner},0,10,20\n0,1,2,0\n2,3,8,5\n", "m.csv")
    block = "{type: table_2d, file: m.csv, outside: extrapolate, in: {u: t, v: 7*t}}"
    rows = simulate(f"step: 1\nblocks: {{b: {block}}}\noutputs: {{y: b.y}}", 4)
    values = np.array([[1.0, 2, 0], [3, 8, 5]])
    table = interpolate.RegularGridInterpolator(
        ([0, 2], [0, 10, 20]), values, bounds_error=False, fill_value=None
    )
    assert rows["y"] == pytest.approx(table([(t, 7 * t) for t in range(5)]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,1\n1,oops\n", "c.csv:3:2: error: 'oops'"),
        ("x,y\n1,1\n0,2\n", "must rise"),
        ("x,y,z\n0,1,2\n1,2,3\n", "Name two"),
        (None, "c.csv"),
    ],
)
def test_a_bad_file_is_refused(refusal, write, text, message):
    if text:
        write(text, "data/c.csv")
    assert message in refusal(CURVE.format(""))


def test_a_column_of_a_grid_without_a_breakpoint_is_not_dropped(refusal, write):
    write("angle,,10,20\n0,1,2,0\n2,3,8,5\n", "m.csv")
    assert "m.csv:1:2" in refusal("blocks: {b: {type: table_2d, file: m.csv, in: {u: t, v: t}}}")


def test_a_changed_file_is_read_again(write):
    path = write(CURVE.format("") + "\nduration: 2")
    for top in (7, 9):
        write(f"x,y\n0,0\n1,{top}\n", "data/c.csv")
        assert invoke("run", path).stdout.split()[-1] == str(top)
