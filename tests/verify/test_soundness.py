"""On random diagrams and claims, simulation agrees with every verdict, and enough are decided."""

from collections import Counter

import pytest
import random_claims
from claims import THOROUGH, document, rerun
from judge import is_broken, objection
from random_claims import FAMILIES, random_case

import flatloop
from support import model_of

# Some steps are meant to be too long, and some thresholds to be fragile.
pytestmark = pytest.mark.filterwarnings("ignore:.*(is too long for|is a running sum)")

SEEDS, BATCH = (150, 30) if THOROUGH else (4, 4)
LEAST_OF_EACH = 0.15  # the share of a batch that must be proved, and the share that must be refuted
LEAST_DECIDED = 0.5


def judged(kind, seed, folder):
    """Returns the outcome of a seed's claim, and the objections to the verdicts of its diagram."""
    case, limit = random_case(kind, seed, folder)
    path = case.save(folder, limit)
    verdicts = flatloop.load(path).verify(time_limit=2, counterexamples=folder / "found")
    main = next(v for v in verdicts if v.kind == kind.replace("equilibrium", "invisible"))
    for verdict in verdicts:
        if verdict.verdict == "refuted":
            rerun(verdict)
    if case.readings:
        models = (model_of(reading.save(folder / "reading")) for reading in case.readings)
        is_wrong = main.verdict == "proved" and any(is_broken(m, m.checks[0]) for m in models)
        return main.verdict, ["it is proved, and a run breaks one reading of it"] * is_wrong
    model = model_of(path)
    found = ((v, f"it is refused: {v.error}" if v.error else objection(model, v)) for v in verdicts)
    return main.verdict, [f"{verdict.name}: {text}" for verdict, text in found if text]


@pytest.mark.parametrize("first", range(0, SEEDS, BATCH))
@pytest.mark.parametrize("kind", FAMILIES)
def test_verdicts_agree_with_simulation(tmp_path, kind, first):
    outcomes, wrong = Counter(), []
    for seed in range(first, first + BATCH):
        outcome, objections = judged(kind, seed, folder := tmp_path / str(seed))
        outcomes[outcome] += 1
        wrong += [f"seed {seed}, {folder / 'diagram.yaml'}: {text}" for text in objections]
    print(dict(outcomes))
    assert not wrong, "\n".join(wrong)
    assert min(outcomes["proved"], outcomes["refuted"]) >= LEAST_OF_EACH * BATCH, outcomes
    assert outcomes["proved"] + outcomes["refuted"] >= LEAST_DECIDED * BATCH, outcomes


JUMPS = ("{0}/2", "clamp({0}, -0.2, 0.2)", "1 if t == 0.1 else {0}", "1.2*{0}")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["always", "invisible", "equilibrium"])
def test_so_they_do_if_continuous_states_jump(tmp_path, monkeypatch, kind):
    def with_jumps(text, check):
        found = document(text, check)
        for block in found["blocks"].values():
            block.get("next", {}).update({x: jump.format(x) for x in block.get("der", ())})
        return found

    monkeypatch.setattr(random_claims, "document", with_jumps)
    wrong = []
    for seed in range(40):
        jump = JUMPS[seed % len(JUMPS)]
        wrong += [f"seed {seed}: {text}" for text in judged(kind, seed, tmp_path / str(seed))[1]]
    assert not wrong, "\n".join(wrong)
