"""The state machine block: what it computes, and what it refuses."""

import textwrap

import numpy as np
import pytest
from generated import Flat
from random_machines import random_inputs, random_machine

import flatloop
from flatloop.model import limits
from flatloop.runtime.result import Fault
from support import invoke


def machine(keys, rest="outputs: {state: m.state, time: m.time}"):
    keys = textwrap.indent(textwrap.dedent(keys).strip(), "    ")
    return f"blocks:\n  m:\n    type: state_machine\n{keys}\n{textwrap.dedent(rest)}"


@pytest.mark.parametrize("seed", range(16))
def test_random_machines_agree_with_an_interpreter(simulate, backend, seed):
    drawn, inputs = random_machine(seed), random_inputs(seed, 400)
    found = simulate(drawn.text(), 399, backend=backend, inputs=inputs)
    rows = list(drawn.run(inputs))
    for name in rows[0]:
        assert found[name] == [row[name] for row in rows], name


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize("seed", [2, 5])
def test_the_generated_c_agrees_with_the_interpreter(write, seed, float32):
    drawn, inputs = random_machine(seed), random_inputs(seed, 400)
    loop, rows = Flat.of(write(drawn.text()), float32), list(drawn.run(inputs))
    assert len({row["state"] for row in rows}) > 1
    for a, b, row in zip(inputs["a"], inputs["b"], rows, strict=True):
        assert loop.named(a, b) == pytest.approx({n: float(x) for n, x in row.items()}, rel=1e-6)


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize("step", ["1 ms", "3 ms", "1/60"])
def test_a_time_is_reached_on_its_exact_tick(write, step, float32):
    waits = [7, 11, 43, 165, 700, 2900, 29, 57]
    exact = [f"{n}*({step})" for n in waits]
    transitions = [f"{{from: s{n}, to: s{n + 1}, when: time >= {x}}}" for n, x in enumerate(exact)]
    transitions[4] = "{from: s4, to: s5, when: time >= wait}"
    names = ", ".join(f"s{n}: " for n in range(9))
    keys = f"states: {{{names}}}\ntransitions: [{', '.join(transitions)}]"
    rest = f"step: {step}\nparams: {{wait: {{value: {exact[4]}, range: [0 s, 60 s]}}}}\n"
    loop = Flat.of(write(machine(keys, rest + "outputs: {state: m.state}")), float32)
    states = [loop.named()["state"] for _ in range(sum(waits) + 2)]
    assert (np.flatnonzero(np.diff(states)) + 1).tolist() == np.cumsum(waits).tolist()


def test_a_wait_that_float32_cannot_count_is_warned_of(write):
    keys = "states: {a: , b: }\ntransitions: [{from: a, to: b, when: time >= WAIT}]"
    assert "in float32" in invoke("check", write(machine(keys.replace("WAIT", "5 h")))).stderr
    assert invoke("check", write(machine(keys.replace("WAIT", "4 h")))).stderr == ""


def test_one_transition_a_tick_and_only_a_listed_self_transition_restarts_time(simulate):
    keys = """
        states: {a: , b: , c: }
        transitions:
          - {from: a, to: b, when: 1}
          - {to: c, when: 1}
          - {from: c, to: c, when: time >= 3 ms}
    """
    found = simulate(machine(keys), 5)
    assert found["state"] == [1, 2, 2, 2, 2, 2]
    assert found["time"] == [0, 0, 0.001, 0.002, 0, 0.001]


FRAGILE = machine(
    """
    in: {u: u}
    out: {y: 0}
    states: {safe: , root: {out: {y: sqrt(u - 1)}}, never: {out: {y: 1/(u - u)}}}
    transitions:
      - {from: root, to: safe, when: u == 0}
      - {from: root, to: never, when: 1/u > 9}
      - {from: safe, to: root, when: u > 1}
    """,
    "inputs: {u: {default: 0}}\nduration: 5 ms\noutputs: {y: m.y}",
)


def test_only_the_active_state_can_fault(simulate, backend):
    found = simulate(FRAGILE, 4, backend=backend, inputs={"u": [0, 5, 10, 0, 0]})
    assert found["y"] == [0, 2, 3, 0, 0]
    with pytest.raises(Fault, match=r"t = 0\.001 s, 'm\.y'"):
        simulate(FRAGILE, 1, backend=backend, inputs={"u": [5, 0.5]})


def test_a_sweep_faults_in_no_inactive_state(write):
    result = flatloop.load(write(FRAGILE)).sweep({"u": [0, 5]}, {"y": "max(y)"})
    assert result["y"].tolist() == [0, 2]


def test_outputs_may_be_vectors_with_units_and_share_names_with_params(write):
    keys = """
        out: {level: 0}
        states: {rest: , on: {out: {level: "level*[1, time/dt]"}}}
        transitions: [{to: on, when: time >= rest}]
    """
    rest = "params: {rest: 1 ms, level: 2 A}\noutputs: {level: m.level, time: m.time}"
    result = flatloop.load(write(machine(keys, rest))).simulate("2 ms", backend="python")
    assert result["level"].tolist() == [[0, 0], [2, 0], [2, 2]]
    assert (result.unit("level").text, result.unit("time").text) == ("A", "s")


def test_its_words_are_still_free_as_names(simulate):
    text = """
        params: {time: 2, states: 3}
        blocks:
          state_machine: {type: equations, state: {state: 1}, next: {state: state + time}}
        outputs: {transitions: state_machine.state*states}
    """
    assert simulate(text, 1)["transitions"] == [3, 9]


def test_a_setting_can_choose_the_initial_state(simulate):
    assert simulate(machine("states: {a: , b: }"), **{"m.initial": "b"})["state"] == [1]


def test_the_largest_machine_runs(simulate, backend):
    count = limits.MACHINE_STATES
    states = ", ".join(f"s{n}: {{out: {{y: {n} + t}}}}" for n in range(count))
    steps = [(n % count, (n + 1) % count) for n in range(limits.MACHINE_TRANSITIONS)]
    transitions = ", ".join(f"{{from: s{a}, to: s{b}, when: time > 0}}" for a, b in steps)
    text = machine(f"states: {{{states}}}\ntransitions: [{transitions}]")
    assert simulate(text, 60, backend=backend)["state"] == [n % count for n in range(61)]


AB = "states: {a: , b: }\n"


@pytest.mark.parametrize(
    ("keys", "line", "words"),
    [
        ("out: {y: 1}", 2, "'states' is missing"),
        ("states: {}", 4, "0 states are outside the limit of 1 to 50"),
        ("states: [a, b]", 4, "'states' must be a mapping"),
        (f"states: {{{', '.join(f's{n}: ' for n in range(51))}}}", 4, "limit of 1 to 50"),
        (AB + f"transitions: [{'{to: a, when: 1}, ' * 101}]", 5, "limit of 100 transitions"),
        ("states: {2nd: }", 4, "not a valid name"),
        ("states: {a: {level: 1}}", 4, "a state has no key 'level'"),
        ("states: {time: }", 4, "both a state and a signal of the machine"),
        (AB + "in: {a: 1}", 4, "'a' names both a state and an input, on line 5"),
        (AB + "out: {b: 1}", 5, "both an output and a state"),
        (AB + "in: {t: 1}", 5, "'t' always means time"),
        (AB + "initial: c", 5, "there is no state 'c'"),
        (AB + "initial: b\nperiod: 2 ms\noffset: 1 ms", 4, "List the initial state 'b' first"),
        (AB + "transition: []", 5, "Did you mean 'transitions'?"),
        (AB + "transitions: {to: a, when: 1}", 5, "must be a list"),
        (AB + "transitions: [{to: a}]", 5, "'when' is missing"),
        (AB + "transitions: [{when: 1}]", 5, "'to' is missing"),
        (AB + "transitions: [{form: b, to: a, when: 1}]", 5, "Did you mean 'from'?"),
        (AB + "transitions: [{from: , to: a, when: 1}]", 5, "'from' is empty"),
        (AB + "transitions: [{from: [a, bb], to: a, when: 1}]", 5, "Did you mean 'b'?"),
        (AB + "transitions: [{to: a, when: [1, 0]}]", 5, "a guard takes a scalar"),
        (AB + "transitions: [{to: a, when: time > 1 A}]", 5, "units s and A do not match"),
        (AB + "transitions: [{to: a, when: b}]", 5, "not its own signals"),
        (AB + "transitions: [{to: a, when: u}]", 5, "Wire it in first"),
        ("states:\n  a: {out: {y: 1}}\n  b:", 6, "state 'b' gives no value for the output 'y'"),
        ("states: {a: {out: {y: 1 A}}, b: {out: {y: 1 m}}}", 4, "do not match"),
        ("states: {a: {out: {y: [1, 2]}}, b: {out: {y: [1, 2, 3]}}}", 4, "takes a vector of 3"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_is_refused_at_its_line(refusal, keys, line, words):
    said = refusal(machine(keys, "inputs: {u: {}}\noutputs: {state: m.state}"))
    assert words in said and f"diagram.yaml:{line}:" in said and said.count("error:") == 1


def test_a_guard_that_reads_the_machines_output_is_an_algebraic_loop(refusal):
    keys = AB + "in: {seen: m.b}\ntransitions: [{to: a, when: seen}]"
    assert "algebraic loop" in refusal(machine(keys))
