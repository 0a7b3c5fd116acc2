"""`enable` holds or resets a block or a sub-diagram."""

import numpy as np
import pytest

import flatloop
from support import invoke

PART = """
step: 1
inputs: {u: {}}
blocks:
  c: {type: pid, kp: 1, ki: 0.25, kd: 2, period: 1, in: {error: u}}
  d: {type: transport_delay, delay: 2, initial: 7, in: {u: c.y}}
  f: {type: moving_mean, window: 3, initial: u, in: {u: d.y}}
  i: {type: integrator, low: -2, high: 2, in: {u: u}}
outputs: {y: f.y + i.y + 1/u}
"""


def run(write, enable, backend, **inputs):
    write(PART, "part.yaml")
    path = write(f"""
        step: 1
        inputs: {{u: {{}}, on: {{default: 1}}}}
        blocks: {{p: {{use: part.yaml, {enable} in: {{u: u}}}}}}
        outputs: {{y: p.y}}
    """)
    return flatloop.load(path).simulate(len(inputs["u"]) - 1, inputs=inputs, backend=backend)["y"]


@pytest.mark.parametrize("seed", range(3))
def test_a_part_sees_only_the_ticks_at_which_it_is_enabled(write, seed, backend):
    random = np.random.default_rng(seed)
    on = random.random(40) < 0.7
    u = np.where(on, random.normal(size=40), 0)  # while it is off, 1/u must raise no fault
    alone = run(write, "", backend, u=u[on])
    held = run(write, "enable: on,", backend, u=u, on=on)
    assert held == pytest.approx(np.r_[0, alone][np.cumsum(on)])
    reset, expected = (
        run(write, "enable: {while: on, otherwise: reset},", backend, u=u, on=on),
        0 * u,
    )
    for ticks in np.split(np.arange(40), np.flatnonzero(np.diff(on)) + 1):
        if on[ticks[0]]:
            expected[ticks] = run(write, "", "python", u=u[ticks])
    assert reset == pytest.approx(expected)


@pytest.mark.parametrize(
    ("otherwise", "y"), [("hold", [5, 6, 7, 7, 7, 8]), ("reset", [5, 6, 5, 5, 5, 6])]
)
@pytest.mark.parametrize("update", ["der: {x: 1}", "next: {x: x + 1}"])
def test_states(simulate, otherwise, y, update):
    enable = f"{{while: not 2 <= t < 4, otherwise: {otherwise}}}"
    block = f"{{type: equations, enable: {enable}, state: {{x: 0}}, {update}}}"
    assert (
        simulate(f"step: 1\nblocks: {{a: {block}}}\noutputs: {{y: a.x}}\ninitial: {{a.x: 5}}", 5)[
            "y"
        ]
        == y
    )


SLOW = """
inputs: {u: {}}
blocks:
  m:
    type: state_machine
    period: 10
    in: {go: u > 0}
    states: {rest: {out: {i: 0}}, stim: {out: {i: 30}}}
    transitions: [{to: stim, when: go}]
  c: {type: pid, ki: 1, kd: 50, period: 10, in: {error: u}}
  s: {type: equations, period: 5, in: {u: u}, out: {y: sqrt(u)}}
outputs: {y: [m.i, c.y, s.y]}
"""


@pytest.mark.parametrize(
    ("enable", "u", "rows"),
    [
        ("t >= 12", "4*(t < 11)", {12: [0, 0, 0], 19: [0, 0, 0]}),
        ("{while: t >= 12, otherwise: reset}", "4*(t < 11)", {12: [0, 0, 0], 19: [0, 0, 0]}),
        ("not 10 <= t < 12", "4", {12: [30, 0, 2], 20: [30, 40, 2]}),
        (
            "{while: t != 13, otherwise: reset}",
            "4*(t < 13) + (t >= 20)",
            {12: [30, 40, 2], 13: [0, 0, 0], 19: [0, 0, 0], 20: [30, 0, 1], 30: [30, 10, 1]},
        ),
    ],
)
def test_blocks_with_a_longer_period_inside_a_part(simulate, write, enable, u, rows, backend):
    write(SLOW, "part.yaml")
    block = f"{{use: part.yaml, enable: {enable}, in: {{u: {u}}}}}"
    text = f"step: 1\nblocks: {{p: {block}}}\noutputs: {{y: p.y}}"
    found = simulate(text, 30, backend=backend)
    assert {k: [found[f"y[{i}]"][k] for i in range(3)] for k in rows} == rows


def test_an_output_holds_even_if_it_only_shows_a_discrete_state(simulate):
    keys = "state: {x: 5}, next: {x: x + 1}, out: {y: x}, enable: 2 <= t < 4"
    text = f"step: 1\nblocks: {{a: {{type: equations, {keys}}}}}\noutputs: {{y: a.y}}"
    assert simulate(text, 5)["y"] == [0, 0, 5, 6, 6, 6]


def test_ranges_are_proved_in_and_around_a_part_that_is_off(write):
    write("inputs: {u: {range: [1, 9]}}\noutputs: {y: 1/u}", "inner.yaml")
    middle = "inputs: {u: {range: [1, 3]}}\nblocks: {b: {use: inner.yaml, in: {u: u^2}}}"
    write(middle, "part.yaml")
    path = write("""
        inputs: {x: {range: [1, 4]}}
        blocks:
          a: {use: part.yaml, enable: {while: x > 2, otherwise: reset}, in: {u: 3/sqrt(x)}}
          b: {use: part.yaml, enable: x > 2, in: {u: x/2 + 1}}
    """)
    assert flatloop.load(path).verify(strict=True)


def test_a_machine_that_is_off_never_shows_another_state_than_its_initial_one(refusal):
    block = "{type: state_machine, states: {stim: {}, rest: {}}, initial: rest, enable: false}"
    assert "List the initial state 'rest' first" in refusal(f"blocks: {{m: {block}}}")


def test_an_initial_value_fills_a_whole_delay(simulate):
    block = "{type: transport_delay, delay: 3 ms, enable: true, in: {u: 0}}"
    text = f"blocks: {{d: {block}}}\ninitial: {{d.past: 9}}\noutputs: {{y: d.y}}"
    assert simulate(text, 3)["y"] == [9, 9, 9, 0]


def test_a_param_called_enable_keeps_its_meaning(simulate, write):
    write("params: {enable: 1}\noutputs: {y: 3 + enable}", "part.yaml")
    assert simulate("blocks: {p: {use: part.yaml, enable: 0}}\noutputs: {y: p.y}")["y"] == [3]


@pytest.mark.parametrize(
    "block",
    ["type: hasomed_p24, channels: [1], limit: 9 mA, in: {current: 1 mA}", "use: elbow_supervised"],
)
def test_devices_and_trips_cannot_be_disabled(refusal, block):
    assert "must always run" in refusal(f"blocks: {{a: {{{block}, enable: t < 1}}}}")


def test_checks_cover_the_ticks_at_which_a_part_is_off(write):
    path = write("""
        inputs: {u: {}, on: {type: boolean}}
        blocks:
          a: {type: saturation, low: -1, high: 1, enable: on, in: {u: u}}
          b: {type: saturation, low: -1, high: 1, enable: {while: on, otherwise: reset}, in: {u: u}}
        checks:
          limited: {always: abs(a.y) <= 1}
          quiet: {always: on or b.y == 0}
          held: {always: on or a.y == 0, expect: refuted}
    """)
    assert flatloop.load(path).verify(strict=True)


@pytest.mark.parametrize("options", [[], ["--open", "p"]])
def test_the_condition_and_a_gain_that_is_a_signal_are_drawn_as_wires(write, tmp_path, options):
    path = write("""
        inputs: {running: {}, schedule: {}}
        blocks:
          p: {use: servo, enable: running, period: 1 ms}
          c: {type: pid, kp: schedule, in: {error: p.x}}
    """)
    assert invoke("draw", path, "--out", tmp_path / "d.svg", *options).exit_code == 0
    text = (tmp_path / "d.svg").read_text()
    assert ">enable<" in text and ">kp<" in text


def test_a_held_machine_keeps_the_names_of_its_states(write, tmp_path):
    block = "{use: trial_protocol, enable: t < 3, in: {go: 1, torque: 0}}"
    path = write(f"step: 10 ms\nduration: 9 s\nblocks: {{p: {block}}}\noutputs: {{phase: p.phase}}")
    assert "ends in ramp_in" in invoke("run", path).stdout
    flatloop.load(path).simulate().to_csv(tmp_path / "log.csv")
    assert (tmp_path / "log.csv").read_text().endswith("9.0,1.0,ramp_in\n")
