"""The passes save the work that they claim to, and what they keep is never stale."""

import math
from collections import Counter

import numpy as np
import pytest

from flatloop.codegen.passes.pipeline import prepare
from flatloop.model.ir.expr import walk
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.scheduling.schedule import schedule
from flatloop.runtime.loops import open_loop
from flatloop.verify.translation_validation.pass_validation import check_passes
from support import DATA, model_of

DRIVEN = """
    params: {w: {value: 3, range: [1, 9]}, k: {value: 2, range: [1, 5]}}
    inputs: {u: {}}
    blocks:
      wave: {type: equations, out: {y: sin(w*t + 1), decay: exp(-t/0.003)}}
      plant:
        type: equations
        in: {y: wave.y + wave.decay, u: u}
        state: {x: 0}
        der: {x: y + x*cos(5*t) + 1/u - exp(-k)*x}
    outputs: {y: wave.y, x: plant.x}
"""


def prepared(path, **options):
    scheduled = schedule(model_of(path))
    program = prepare(scheduled, **options)
    check_passes(scheduled, program)
    return program


def operations(statements):
    return Counter(expr.op for statement in statements for expr in walk(statement.expr))


def test_equal_branches_become_one_unless_their_condition_can_fault(write, backend):
    program = prepared(
        write("""
            params: {share: 0}
            inputs: {u: {}, v: {}}
            outputs: {plain: share*u if u > 0 else 0, risky: 1 if sqrt(v) > 2 else 1}
        """)
    )
    assert operations(program.statements)["where"] == 1
    rows, fault = open_loop(program, backend).run(np.array([[3.0, 1.0], [3.0, -1.0]]))
    assert rows.tolist() == [[0, 1]] and program.faults[fault - 1].signal == "risky"


def test_the_yardstick_needs_two_references_a_step_and_gets_the_known_answer(backend):
    program = prepared(DATA / "elbow_lite.yaml")
    always = [s for s in program.statements if s.expr.op != "where"]  # that one is for tick 0
    assert (operations(always)["sin"], operations(always)["exp"]) == (6, 8)
    rows, fault = open_loop(program, backend).run(np.empty((30_001, 0)))
    assert (fault, rows[-1, 0]) == (0, pytest.approx(0.967297860037, abs=1e-12))
    assert np.sqrt(np.mean(rows[1:, 1] ** 2)) == pytest.approx(0.063840338086, abs=1e-12)


def test_blocks_share_a_call_and_a_dead_signal_goes_unless_it_can_fault(write):
    program = prepared(
        write("""
            inputs: {u: {range: [-1, 1]}}
            blocks:
              a: {type: equations, in: {u: u}, out: {y: 1 + exp(u), idle: cos(u), odd: log(u)}}
              b: {type: equations, in: {v: u}, out: {y: 2*exp(v)}}
            outputs: {y: a.y + b.y}
        """)
    )
    counts = operations(program.statements)
    assert (counts["exp"], counts["cos"], counts["log"]) == (1, 0, 1)
    assert [s.origin.signal for s in program.statements if s.fault] == ["a.odd"]


def test_what_only_a_slow_block_reads_is_computed_at_its_rate(write, backend):
    program = prepared(
        write("""
            blocks:
              wave: {type: equations, out: {y: sin(100*t)}}
              slow: {type: equations, period: 4 ms, offset: 1 ms, in: {u: wave.y}, out: {y: 2*u}}
            outputs: {y: slow.y}
        """)
    )
    assert {statement.clock for statement in program.statements} == {Clock(4, 1)}
    rows, _ = open_loop(program, backend).run(np.empty((7, 0)))
    assert rows[:, 0] == pytest.approx([0] + [2 * math.sin(0.1)] * 4 + [2 * math.sin(0.5)] * 2)


def test_only_what_cannot_fault_moves_to_the_setters(write, backend):
    program = prepared(
        write("""
            params: {k: {value: 1, range: [0, 4]}}
            outputs: {safe: t + exp(-k), risky: 1/k if t > 0 else 7}
        """)
    )
    assert (operations(program.setup)["exp"], operations(program.statements)["exp"]) == (1, 0)
    loop = open_loop(program, backend)
    assert loop.set("k", 0)
    assert loop.step() == ([1, 7], 0)
    assert loop.step() == ([0, 0], 1)
    assert loop.set("k", 4)
    assert not loop.set("k", 5)
    assert loop.step() == ([0.001 + math.exp(-4), 0.25], 0)
    loop.reset()
    assert loop.step() == ([math.exp(-1), 7], 0)


def test_values_kept_between_steps_stay_right_after_setters_faults_and_a_reset(write, backend):
    path = write(DRIVEN)
    carrying, plain = prepared(path), prepared(path, reuse_time=False)
    assert {memory.name for memory in carrying.state_variables} > {"plant.x", "w@before"}
    assert len(carrying.state_variables) == 5  # the three functions of time, as well
    assert all(memory.clock == EVERY_TICK for memory in carrying.state_variables)

    def history(loop):
        for tick in range(40):
            if tick in (0, 5, 6, 12, 21):
                assert loop.set("w", 1 + tick / 4)
            if tick in (12, 17):
                assert loop.step([0])[1]
                assert loop.set("k", tick / 4)
            if tick == 30:
                loop.reset()
            yield loop.step([1])

    steps = list(history(open_loop(carrying, backend)))
    assert steps == list(history(open_loop(plain, backend)))
    assert steps[5][0][0] == math.sin(2.25 * 0.005 + 1)
    assert steps[30] == ([math.sin(1), 0], 0)


@pytest.mark.parametrize("exponent", [3, 4, 7, 8, -1, -2, -3, 0.5, -0.5, 1.5, -2.5])
def test_small_powers_need_no_pow_and_keep_their_domain(write, exponent):
    program = prepared(write(f"inputs: {{u: {{}}}}\noutputs: {{y: u^({exponent})}}"))
    assert operations(program.statements)["pow"] == 0
    loop = open_loop(program, "python")
    for u in (1.7, -1.7, 0.0, 1e-30, 1e30, 1e-200, 1e200):
        try:
            assert loop.step([u]) == ([pytest.approx(math.pow(u, exponent), rel=1e-14, abs=0)], 0)
        except (ValueError, OverflowError):
            assert loop.step([u])[1]
