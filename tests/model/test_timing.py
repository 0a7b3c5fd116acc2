"""The timing rules of docs/format.md, each with values worked out by hand."""

import math

import pytest

import flatloop


def test_ticks_are_counted_exactly(simulate):
    text = "outputs: {y: t}\nstep: 1 ms\n"
    assert len(simulate(text, 43)["t"]) == 44  # int(0.043/0.001) is 42


def test_time_jumps_on_its_tick(simulate, backend):
    rows = simulate(
        "outputs: {n: floor(t/0.015), late: t >= 0.165}\nstep: 15 ms", 300, backend=backend
    )
    assert rows["n"] == list(range(301))  # in doubles, floor(0.015*11/0.015) is 10
    assert rows["late"].index(1) == 11


@pytest.mark.parametrize("order", [1, -1])
def test_two_delays_in_a_row(simulate, backend, order):
    blocks = [
        "a: {type: step, time: 2 ms}",
        "b: {type: unit_delay, in: {u: a.y}}",
        "c: {type: unit_delay, in: {u: b.y}}",
    ]
    text = f"blocks: {{{', '.join(blocks[::order])}}}\noutputs: {{y: c.y}}"
    assert simulate(text, 5, backend=backend)["y"] == [0, 0, 0, 0, 1, 1]


def test_a_sampled_block_holds_all_that_it_shows(simulate, backend):
    text = """
        step: 1 s
        blocks:
          a: {type: equations, period: 3, offset: 1, in: {u: t}, state: {n: 7}, next: {n: n + 1},
              out: {y: u + n}}
        outputs: {y: a.y, n: a.n}
    """
    rows = simulate(text, 7, backend=backend)
    assert rows["y"] == [0, 8, 8, 8, 12, 12, 12, 16]
    assert rows["n"] == [7, 7, 7, 7, 8, 8, 8, 9]


@pytest.mark.parametrize(
    ("solver", "factor"), [("euler", 0.5), ("rk4", 1 - 0.5 + 0.5**2 / 2 - 0.5**3 / 6 + 0.5**4 / 24)]
)
@pytest.mark.filterwarnings("ignore:.*too long")
def test_der_with_a_period_takes_one_step_of_that_period(simulate, solver, factor):
    text = f"""
        step: 0.25
        solver: {solver}
        blocks:
          a: {{type: equations, period: 0.5, state: {{x: 1}}, der: {{x: -x}}}}
        outputs: {{x: a.x}}
    """
    assert simulate(text, 4)["x"] == pytest.approx([1, 1, factor, factor, factor**2], rel=1e-15)


def test_stages_see_continuous_signals_move_and_sampled_ones_hold(simulate, backend):
    text = """
        step: 1
        inputs: {u: {}}
        blocks:
          moving: {type: equations, out: {y: t^3}}
          held: {type: equations, period: 1, out: {y: t^3}}
          area: {type: integrator, in: {u: [moving.y, held.y, u]}}
        outputs: {area: area.y}
    """
    rows = simulate(text, 2, backend=backend, inputs={"u": [1, 10, 100]})
    assert [rows[f"area[{i}]"][2] for i in range(3)] == [4, 1, 11]


def test_states_of_different_blocks_step_together(simulate):
    text = """
        step: 10 ms
        blocks:
          x: {type: integrator, initial: 1, in: {u: v.y}}
          v: {type: integrator, in: {u: -x.y}}
        outputs: {x: x.y}
    """
    assert simulate(text, 100)["x"][-1] == pytest.approx(math.cos(1), abs=1e-9)


def test_noise_is_drawn_once_a_tick(simulate):
    text = """
        step: 1
        blocks:
          noise: {type: noise, seed: 3}
          area: {type: integrator, in: {u: noise.y}}
        outputs: {noise: noise.y, area: area.y}
    """
    rows = simulate(text, 20)
    assert rows["area"][-1] == pytest.approx(sum(rows["noise"][:-1]), rel=1e-12)
    assert simulate(text, 20, backend="c") == rows


SPLIT = """
    inputs: {u: {}}
    blocks:
      sum: {type: integrator, in: {u: u}}
    outputs: {direct: 2*u, integrated: sum.y}
"""


def test_feeding_back_a_sub_diagrams_integrated_output_is_no_loop(write, simulate, refusal):
    write(SPLIT, "split.yaml")
    text = "blocks:\n  s: {use: split.yaml, in: {u: 1 - s.integrated}}\noutputs: {y: s.direct}"
    assert simulate(text, 1000)["y"][-1] == pytest.approx(2 / math.e)
    message = refusal(text.replace("s.integrated", "s.direct"))
    assert "algebraic loop" in message
    assert "s.direct (" in message and "split.yaml:4:" in message and "diagram.yaml:2:" in message


def test_feedthrough_is_read_for_each_element(simulate):
    text = """
        blocks:
          a: {type: gain, gain: 2, in: {u: [1, "a.y[0]"]}}
        outputs: {y: a.y}
    """
    assert simulate(text)["y[1]"] == [4]


def test_a_period_on_a_sub_diagram_samples_all_of_it(write, simulate):
    write(SPLIT, "split.yaml")
    text = """
        step: 1
        blocks:
          s: {use: split.yaml, period: 2, in: {u: t}}
        outputs: {direct: s.direct, integrated: s.integrated}
    """
    rows = simulate(text, 5)
    assert (rows["direct"], rows["integrated"]) == ([0, 0, 4, 4, 8, 8], [0, 0, 0, 0, 4, 4])


@pytest.mark.parametrize(
    "keys", ["type: step, period: 2.5 ms", "type: step, period: 4 ms, offset: 2.5 ms"]
)
def test_a_time_that_does_not_fit_suggests_a_step(refusal, keys):
    assert "step of 500 us" in refusal(f"blocks: {{a: {{{keys}}}}}")


def test_a_huge_multiple_of_time_is_a_fault_and_no_crash(simulate):
    with pytest.raises(flatloop.Fault):
        simulate("outputs: {y: step(1e200*t*1e200)}", 1)
