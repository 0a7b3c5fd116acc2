import sys

import numpy as np
import pytest

from flatloop.runtime.logs.csv_writer import csv_log

EDGES = [0.0, -0.0, 5e-324, 2.2250738585072014e-308, sys.float_info.max, 0.1, 1e-7, 1e22, 1e23]


def written(path, rows, names):
    with csv_log(path, names) as write:
        write(rows[:0])
        write(rows)
    header, *lines = path.read_text().split("\n")
    assert lines.pop() == ""
    return header, np.array([[float(cell) for cell in line.split(",")] for line in lines])


@pytest.mark.parametrize("has_orjson", [True, False])
@pytest.mark.parametrize("width", [1, 3, 5000])
def test_every_double_reads_back_bit_for_bit(tmp_path, monkeypatch, width, has_orjson):
    if not has_orjson:
        monkeypatch.setitem(sys.modules, "orjson", None)
    values = np.random.default_rng(width).integers(0, 2**64, 16_000, np.uint64).view(float)
    values = np.concatenate([EDGES, values[np.isfinite(values)]])[:15_000]
    rows = values.reshape(width, -1).T  # not contiguous
    _, back = written(tmp_path / "log.csv", rows, ["x"] * width)
    assert back.tobytes() == rows.tobytes()


def test_values_that_are_not_finite_and_names_that_look_like_formulas(tmp_path):
    rows = np.array([[np.nan, 1.5], [np.inf, -np.inf]])
    header, back = written(tmp_path / "log.csv", rows, ["=a", "b,c"])
    assert header == '\'=a,"b,c"'
    np.testing.assert_array_equal(back, rows)
