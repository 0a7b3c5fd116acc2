"""Matrices, indexes and typed inputs in the code that `generate` writes."""

import runpy

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from generated import WARNINGS, Flat, run

import flatloop
from flatloop.codegen.passes.pipeline import prepare
from flatloop.codegen.targets.c.source import c_sources
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.translation_validation.c_validation import validate_c
from flatloop.verify.translation_validation.c_values import TranslationError
from support import model_of

DIAGRAM = """
name: loop
duration: 5 ms
inputs:
  A: {default: [[2, 1], [0, 4]], range: [-9, 9]}
  row: {type: integer, range: [0, 2], default: 0}
  on: {type: boolean, default: true}
outputs:
  X: {value: "solve(A, [[1, 2, 3], [4, 5, 6]]) if on else 0", safe: -1}
  picked: {value: "clamp(A[row], 0, 5)", safe: -2}
"""
A = np.array([[0.0, 2], [4, 1]])
X = np.linalg.solve(A, [[1, 2, 3], [4, 5, 6]])
SAFE = [-1] * 6 + [-2] * 2
CALLER = r"""
#include <stdio.h>
#include "loop.h"
int main(void)
{
    const loop_inputs_t in = {.A = {{0, 2}, {4, 1}}, .row = 1, .on = 1};
    loop_outputs_t out;
    loop_t loop;
    loop_init(&loop);
    const int fault = loop_step(&loop, &in, &out);
    printf("%d %g %g", fault, (double)out.X[0][2], (double)out.X[1][0]);
    return 0;
}
"""
each_precision = pytest.mark.parametrize("float32", [False, True])


@each_precision
def test_c_has_arrays_of_rows(write, tmp_path, float32):
    out = tmp_path / "c"
    flatloop.load(write(DIAGRAM)).generate("c", out, float32=float32, unverified=True)
    files = write(CALLER, "caller.c"), out / "loop.c"
    run("gcc", "-std=c99", *WARNINGS, "-Werror", "-I", out, *files, "-lm", "-o", out / "caller")
    assert run(out / "caller") == f"0 {X[0, 2]:g} {X[1, 0]:g}"


@each_precision
def test_each_fault_gives_the_safe_outputs(write, float32):
    loop = Flat.of(write(DIAGRAM), float32, self_test=True)
    outputs, code = loop.step([*A.flat, 1, 1])
    assert (outputs.tolist(), code) == ([*X.flat, 4, 1], 0)
    singular = [1, 2, 2, 4, 1, 1]
    faults = [
        loop.step(x) for x in (singular, *([*A.flat, *x] for x in [(2, 1), (0.5, 1), (1, 0.5)]))
    ]
    assert [outputs.tolist() for outputs, _ in faults] == [SAFE] * 4
    assert len({code for _, code in faults} - {0}) == 4


def test_python_has_lists_of_rows(write, tmp_path):
    (file, *_) = flatloop.load(write(DIAGRAM)).generate("python", tmp_path, unverified=True).files
    loop = runpy.run_path(str(file))["Loop"]()
    assert loop.step(A=A, row=1, on=True) == {"X": X.tolist(), "picked": [4, 1]}
    assert loop.step(on=False) == {"X": [[0] * 3] * 2, "picked": [2, 1]}
    for wrong in ({"A": [0, 2, 4, 1]}, {"A": [[1, 2]]}, {"on": 0.5}, {"row": 2}):
        assert loop.step(**wrong) == {"X": [[-1] * 3] * 2, "picked": [-2, -2]}
        assert loop.fault


@each_precision
def test_an_fmu_holds_typed_inputs_and_refuses_a_near_miss(write, tmp_path, float32):
    made = flatloop.load(write(DIAGRAM)).generate("fmu", tmp_path, float32=float32, unverified=True)
    fmu = str(made.files[0])
    assert validate_fmu(fmu) == []
    variables = fmpy.read_model_description(fmu).modelVariables
    assert [x.name for x in variables if x.variability == "discrete"] == ["row", "on"]
    given = {f"A[{i}][{j}]": A[i, j] for i, j in np.ndindex(2, 2)}
    last = fmpy.simulate_fmu(fmu, start_values=given | {"row": 1})[-1]
    assert list(last)[1:] == [*X.flat, 4, 1]
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(fmu, start_values={"row": 1 + 1e-12})


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("loop.c", " && floor(on) == on", ""),
        ("loop.c", "floor(on) == on", "floor(row) == on"),
        ("loop.c", "in->A[0][1]", "in->A[1][0]"),
        ("loop.c", "in->A[1][0]", "in->A[0][2]"),
        ("loop.c", "in->A[1][0]", "in->A[1]"),
        ("loop.c", "0.0 / 0.0", "0.0"),
        ("loop.h", "X[2][3]", "X[3][2]"),
        ("loop.h", "X[2][3]", "X[6]"),
    ],
)
def test_translation_validation_sees_a_changed_file(write, file, old, new):
    program = prepare(schedule(model_of(write(DIAGRAM))))
    files = c_sources(program)
    assert validate_c(files, program) and old in files[file]
    with pytest.raises(TranslationError):
        validate_c(files | {file: files[file].replace(old, new)}, program)
