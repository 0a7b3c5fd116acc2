"""C and Python agree, the order of blocks does not matter, and the passes change nothing."""

import math
import subprocess

import numpy as np
import pytest
from generated import translation_of
from random_diagrams import random_files, save, with_events
from reference import run_model

import flatloop
from flatloop.codegen.passes.pipeline import prepare
from flatloop.codegen.targets.c.source import c_sources
from flatloop.model.ir.expr import walk
from flatloop.model.ir.operators import OPERATORS
from flatloop.model.scheduling.schedule import schedule
from support import model_of, need

pytestmark = pytest.mark.filterwarnings("ignore:.*(has discrete states|running sum|stalls at)")
SEEDS = range(30)
PUSH = [math.sin(k * k) for k in range(41)]


def outcome(diagram, backend):
    try:
        result, fault = diagram.simulate(inputs={"u": PUSH}, backend=backend), None
    except flatloop.Fault as error:
        result, fault = error.result, (error.signal, error.time)
    return np.column_stack([result[name] for name in result.columns]), fault


@pytest.mark.parametrize("seed", SEEDS)
def test_targets_agree_whatever_the_order_of_blocks(seed, tmp_path):
    files = random_files(seed, wild=0.04 * (seed % 2))
    diagram = flatloop.load(save(files, tmp_path / "written"))
    shuffled = flatloop.load(save(files, tmp_path / "shuffled", shuffle_seed=seed + 1))
    rows, fault = outcome(diagram, "c")
    for other_rows, other_fault in (outcome(diagram, "python"), outcome(shuffled, "python")):
        assert other_fault == fault
        np.testing.assert_allclose(other_rows, rows, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("seed", range(100, 160))
def test_generated_code_follows_the_timing_rules_and_misses_no_fault(seed, tmp_path):
    diagram = flatloop.load(path := save(random_files(seed, wild=0.04 * (seed % 2)), tmp_path))
    expected = run_model(model_of(path), [{"u": u} for u in PUSH])
    rows, _ = outcome(diagram, "python")
    assert len(rows) == len(expected)
    np.testing.assert_allclose(rows, np.reshape(expected, rows.shape), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", range(200, 220))
def test_so_it_does_with_jumps_and_parts_that_are_switched_off(seed, tmp_path):
    path = save(with_events(random_files(seed, wild=0.04 * (seed % 2)), seed), tmp_path)
    expected, diagram = run_model(model_of(path), [{"u": u} for u in PUSH]), flatloop.load(path)
    rows, _ = outcome(diagram, "python" if seed % 4 else "c")
    assert len(rows) == len(expected)
    np.testing.assert_allclose(rows, np.reshape(expected, rows.shape), rtol=1e-9, atol=1e-12)
    translation_of(path, float32=seed % 3 == 0)  # it raises unless the C is the program


@pytest.mark.parametrize("seed", range(8))
def test_the_c_is_clean(seed, tmp_path):
    model = model_of(save(random_files(seed, wild=0.05), tmp_path))
    for name, text in c_sources(prepare(schedule(model))).items():
        (tmp_path / name).write_text(text)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-c", "main.c"]
    done = subprocess.run([need("gcc"), *flags], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_diagrams_use_every_operator(tmp_path):
    used = set()
    for seed in SEEDS:
        model = model_of(save(random_files(seed), tmp_path / str(seed)))
        used |= {expr.op for expr in walk(*(signal.expr for signal in model.signals.values()))}
    assert used >= set(OPERATORS)
