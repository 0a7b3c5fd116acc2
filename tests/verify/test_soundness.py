"""On random diagrams, nothing proved is broken by simulation, and every refutation replays."""

import random

import pytest
from claims import THOROUGH, rerun, save
from judge import is_broken

import flatloop
from support import model_of

TIMINGS = ("", "", "", "@2ms", "@3ms", "@2ms+1ms", "@4ms+5ms")
FORMS = (
    "{} + {}", "{} - {}", "0.5*{}", "k*{}", "clamp({}, -1, 0.5)", "min({}, {})", "abs({})",
    "sin({})", "tanh({})", "({} if {} > 0.2 else {})", "floor(2*{})/2", "{}*{}",
    "{}/(2 + abs({}))",
)  # fmt: skip


def formula(rng, names, depth=2):
    if depth == 0 or rng.random() < 0.3:
        return rng.choice(names)
    form = rng.choice(FORMS)
    return f"({form.format(*(formula(rng, names, depth - 1) for _ in range(form.count('{}'))))})"


def diagram(rng):
    """The block `a` feeds `b` and `c`, and `d` reads both. Often they match, or nearly."""
    timing = rng.choice(TIMINGS)

    def block(name, drive, equation):
        when = timing if rng.random() < 0.8 else rng.choice(TIMINGS)
        return f"{name}{when}: {equation.format(drive)}"

    equations = [
        "y = {}",
        "y+ = {}",
        "y+ = 0.5*y + {}/2",
        "y' = 200*({} - y)",
        "y+ = clamp(y + {}, -1, 1)",
    ]
    equation, drive = rng.choice(equations), formula(rng, ["a.y", "a.y", "u"])
    other = drive if rng.random() < 0.7 else formula(rng, ["a.y", "u"])
    return "; ".join(
        [
            "u in [-1, 1]; k ~ [0.5, 1]",
            block("a", formula(rng, ["u"]), rng.choice(equations)),
            block("b", drive, equation),
            block("c", other, equation),
            block("d", "(b.y - c.y + u)", rng.choice(equations)),
            block(
                "e",
                formula(rng, ["x", "u", "u"], 1),
                rng.choice(["x+ = 0.3*x + {}/2", "x' = 100*({} - 2*x)"]),
            ),
        ]
    )


@pytest.mark.parametrize("seed", range(150 if THOROUGH else 4))
def test_verdicts_agree_with_simulation(tmp_path, seed):
    rng = random.Random(seed)
    text, watched = diagram(rng), rng.choice(["a.y", "b.y", "d.y"])
    limit = rng.choice([0.5, 0.99, 1, 1, 2, 3])
    for claim in (
        {"always": f"abs({watched}) <= {limit}"},
        {"always": rng.choice(["b.y == c.y", f"{watched} - prev({watched}) <= {limit}"])},
        {"invisible": {"of": "a.y", "to": "d.y"}},
        {"iss": {"state": "e.x", "input": "u"} | rng.choice([{}, {"gain": limit}])},
    ):
        loaded = flatloop.load(path := save(tmp_path, text, claim))
        verdict = loaded.verify(time_limit=3, counterexamples=tmp_path / "found")["claim"]
        print(verdict.verdict, text, claim)
        if verdict.verdict == "proved":
            model = model_of(path)
            assert not is_broken(model, model.checks[0], runs=12, ticks=40, gain=verdict.gain)
        elif verdict.verdict == "refuted":
            rerun(verdict)
