"""`iss` of linear laws with weights that vary, against their worst runs."""

import numpy as np
import pytest
from claims import THOROUGH, decide, save

from flatloop.verify.checker.certificates import StateChoice
from flatloop.verify.checker.dynamics import IssProblem
from flatloop.verify.checker.lyapunov import checked_bound
from flatloop.verify.solver.prover import Prover
from flatloop.verify.stability.portfolio import polytopic_function
from support import model_of

CHECK = {"iss": {"state": "b.x", "input": "u"}}


def block(size, law, kind="next"):
    period = "period: 10 ms, " * (kind == "next")
    return (
        f"u; w in [0.5, 2]; e in [0, 3]; b = {{type: equations, {period}in: {{u: u, w: w, e: e}}, "
        f'state: {{x: {[0] * size}}}, {kind}: {{x: "{law}"}}}}'
    )


def bound_of(folder, diagram):
    model = model_of(save(folder, diagram, CHECK))
    choice = StateChoice("flow" if "der:" in diagram else "update")
    dynamics = IssProblem(model, model.checks[0]).dynamics(choice)
    function = polytopic_function(dynamics, Prover(60))
    return function and checked_bound(dynamics, function, bool)[0]


@pytest.mark.parametrize(
    "diagram",
    [
        "step = 10 us; " + block(6, "-2*pi*[1, 2, 3, 9, 9, 20]*(w*x + 9*e*(sum(x) - u))", "der"),
        block(3, "x - dt*(w*[1, 2, 3]*x + (e if u > 0 else 1)*tanh(sum(x) - u))"),
    ],
)
def test_a_coupled_allocator_is_proved(tmp_path, diagram):
    verdict = decide(tmp_path, diagram, CHECK)
    assert verdict.verdict == "proved" and "each corner" in verdict.method


@pytest.mark.parametrize(
    "diagram",
    [
        block(3, "x - dt*(w*x + 23*e*(sum(x) - u))"),  # too long a step, at e = 3 only
        block(3, "-e*x - w*(sum(x) - u)", "der"),  # no decay at e = 0
        block(3, "-w*x + u*x", "der"),
        block(3, "-w*x + u + e", "der"),
        block(3, "-w*x + u/e", "der"),
        block(3, "-w*tanh(x) + u", "der"),
        block(3, "-0.4*w*x - sin(x) + u", "der"),  # sin(x)/x falls to -0.217
        block(3, "-w*x + 0.51*abs(x) + u", "der"),
        block(3, "-w*x + 0.1*clamp(x, 0.001, 1) + u", "der"),
        block(3, "-w*x + 0.1*max(x, e) + u", "der"),
        block(3, "(0.001*x if 1 < e < 1.001 else -x) + u", "der"),
    ],
)
def test_no_bound_is_given_where_there_is_none(tmp_path, diagram):
    assert bound_of(tmp_path, diagram) is None


@pytest.mark.parametrize("seed", range(40 if THOROUGH else 4))
def test_the_bound_holds_against_the_worst_choice_at_each_step(tmp_path, seed):
    random = np.random.default_rng(seed)
    a, by_w, by_e = (random.uniform(-size, size, (3, 3)).round(3) for size in (0.3, 0.05, 0.05))
    b = random.uniform(-1, 1, 3).round(3)
    written = (part.tolist() for part in (a, by_w, by_e, b))
    law = "dot({}, x) + w*dot({}, x) + e*dot({}, x) + w*u*{}".format(*written)
    bound = bound_of(tmp_path, block(3, law))
    kept, overshoot = float(1 - bound.rate), float(bound.overshoot)
    for size, level in ((1, 0), (0, 1), (5, 1)):
        x = size * random.choice([-1.0, 1.0], 3)
        for k in range(30):
            assert abs(x).max() <= kept**k * overshoot * size + float(bound.gain) * level
            choices = [(w, e, u) for w in (0.5, 2) for e in (0, 3) for u in (-level, level)]
            following = [(a + w * by_w + e * by_e) @ x + w * u * b for w, e, u in choices]
            x = max(following, key=lambda x: abs(x).max())
