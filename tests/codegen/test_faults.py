"""No NaN or infinity leaves a step unseen, none is made up, and C and Python tell the same."""

import itertools
import math
import random

import pytest
from random_diagrams import expression
from reference import run_model

from flatloop.codegen.passes.pipeline import prepare
from flatloop.model.scheduling.schedule import schedule
from flatloop.runtime.loops import open_loop
from flatloop.runtime.simulate import loop_for
from flatloop.verify.translation_validation.pass_validation import check_passes
from support import model_of

# Each is finite at 1, and not at the value beside it.
SOURCES = {"1/U": 0, "U/U": 0, "sqrt(U)": -1, "log(U)": 0, "exp(U)": 1000, "U*U*U": 1e200}
SOURCES |= {"U^0.3": -8, "asin(U)": 2, "mod(1, U)": 0, "U + U": 1e308, "U*U - U*U": 1e200}
SWALLOWERS = (
    "clamp(X, 0, 1)", "clamp(0.5, X, 9)", "min(X, 1)", "max(0, X)", "(X) > 0", "step(X)", "sign(X)",
    "1 if (X) < 0 else 2", "exp(-abs(X))", "tanh(X)", "atan2(1, X)", "1/(9 + abs(X))", "(X)^0",
    "mod(1, 9 + abs(X))", "0*(X)", "sin(X)", "floor(X)", "(X) > 0 or t >= 0",
)  # fmt: skip


def signal_of(loop, code):
    return loop.program.faults[code - 1].signal


@pytest.mark.parametrize("source", SOURCES)
def test_a_fault_that_would_be_swallowed_is_still_one(write, backend, source):
    blocks, cases = [], list(enumerate(SWALLOWERS))
    for n, swallower in cases:
        within, apart = (
            swallower.replace("X", source.replace("U", "u")),
            swallower.replace("X", "x"),
        )
        outs = f"y: '{within}', x: '{source.replace('U', 'v')}', z: '{apart}'"
        blocks.append(
            f"  b{n}: {{type: equations, in: {{u: 'u[{n}]', v: 'v[{n}]'}}, out: {{{outs}}}}}"
        )
    text = f"inputs: {{u: {{size: {len(cases)}}}, v: {{size: {len(cases)}}}}}\nblocks:\n"
    # Every second block is dead: nothing reads it.
    shown = " + ".join(f"b{n}.y + b{n}.z" for n, _ in cases[::2])
    text += "\n".join(blocks) + f"\noutputs: {{y: {{value: {shown}, safe: -7}}}}"
    loop = loop_for(model_of(write(text)), backend)
    assert loop.step([1] * 2 * len(cases))[1] == 0
    for place in range(2 * len(cases)):
        outputs, code = loop.step(
            [SOURCES[source] if i == place else 1 for i in range(2 * len(cases))]
        )
        assert outputs == [-7]
        signal = signal_of(loop, code)
        # An overflow that is passed on is named where it is tested.
        is_passed_on = (
            SWALLOWERS[place % len(cases)] in ("0*(X)", "floor(X)") and SOURCES[source] > 1e100
        )
        assert signal.startswith(f"b{place % len(cases)}.") or (is_passed_on and signal == "y")


def test_what_is_guarded_stays_guarded(write, backend):
    path = write("""
        inputs: {u: {}}
        blocks:
          slow: {type: equations, period: 2 ms, in: {u: u}, out: {y: 1/(u - 5)}}
        outputs:
          a: 1/u + (1/u)^2 if u != 0 else 3
          b: clamp(1/u, -1, 1) if u > 0 else (max(sqrt(-u), 2) if u < 0 else 4)
          c: u != 0 and 1/u > 0
          d: u <= 0 or log(u) > 0
          e: slow.y
    """)
    loop = loop_for(model_of(path), backend)
    assert loop.step([0]) == ([3, 4, 0, 1, -0.2], 0)
    assert loop.step([5]) == ([pytest.approx(0.24), 0.2, 1, 1, -0.2], 0)
    assert signal_of(loop, loop.step([5])[1]) == "slow.y"
    assert signal_of(loop, loop.step([5e-324])[1]) == "a"


def test_a_fault_leaves_every_kind_of_state_as_it_was(write, backend):
    path = write("""
        inputs: {u: {}}
        blocks:
          flow: {type: equations, in: {u: u}, state: {x: 1}, der: {x: u - x + sin(40*t)}}
          count: {type: equations, period: 3 ms, state: {n: 0}, next: {n: n + 1}}
          late: {type: transport_delay, delay: 4 ms, in: {u: flow.x}}
          last: {type: equations, in: {u: u}, state: {z: 0}, next: {z: z + sqrt(u)}}
        outputs: {x: flow.x, n: count.n, late: late.y, z: last.z, time: t}
    """)
    steady, troubled = (loop_for(model_of(path), backend) for _ in range(2))
    for tick in range(12):
        for bad, signal in ((-1, "last.z"), (math.nan, "u"), (math.inf, "u")):
            outputs, code = troubled.step([bad])
            assert (outputs, signal_of(troubled, code)) == ([0] * 5, signal)
        assert troubled.step([tick]) == steady.step([tick])


def test_an_initial_value_that_a_setter_spoils_is_a_fault(write, backend):
    path = write("""
        params: {k: {value: 1, range: [-2, 2]}}
        blocks:
          a: {type: equations, state: {x: 'min(1/k, 9)'}, next: {x: x}}
          late: {type: transport_delay, delay: 2 ms, in: {u: a.x}}
        outputs: {y: 'clamp(a.x, 0, 1)', z: late.y}
    """)
    loop = loop_for(model_of(path), backend)
    assert loop.set("k", 0)
    outputs, code = loop.step()
    assert (outputs, signal_of(loop, code)) == ([0, 0], "a.x")
    assert loop.set("k", 2)
    assert loop.step() == ([0.5, 0], 0)
    assert loop.set("k", 0)  # the start is past
    assert loop.step() == ([0.5, 0], 0)


def wild_diagram(seed):
    rng, names, lines = random.Random(seed), ["u", "v", "k", "x", "t"], []
    for index in range(4):
        lines.append(f"      s{index}: {expression(rng, names, 2, 0.1)!r}")
        names += [f"s{index}"] * 2
    return (
        "params: {k: {value: 0.5, range: [0, 3]}}\ninputs: {u: {}, v: {range: [-2, 2]}}\n"
        "blocks:\n  b:\n    type: equations\n    in: {u: u, v: v}\n    state: {x: 0.5}\n"
        f"    {rng.choice(['der', 'next'])}: {{x: {expression(rng, names, 2, 0.1)!r}}}\n"
        "    out:\n" + "\n".join(lines) + "\noutputs: {y: b.s3}"
    )


def check_at_extremes(path):
    model = model_of(path)
    program = prepare(scheduled := schedule(model))
    check_passes(scheduled, program)
    loops = [open_loop(program, backend) for backend in ("c", "python")]
    for u, v in itertools.product(
        (0.0, 0.7, -3.0, 800.0, 1e160, -1.5e308, 1e-310), (-2.0, 0.0, 0.3)
    ):
        steps = []
        for loop in loops:
            loop.reset()
            steps.append(loop.step([u, v]))
        assert steps[0] == steps[1], (u, v)
        assert bool(steps[0][1]) == (not run_model(model, [{"u": u, "v": v}])), (u, v)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(25))
def test_faults_at_extreme_inputs_are_those_of_testing_every_value(write, seed):
    check_at_extremes(write(wild_diagram(seed)))
