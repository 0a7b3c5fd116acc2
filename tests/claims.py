"""Small diagrams in one line each, for tables of true and false claims."""

import os
import re
import shlex
import warnings

import numpy as np
import yaml

import flatloop
from support import invoke

# The slow rows of the tables, all mutants and many more random diagrams: some minutes in all.
THOROUGH = bool(os.environ.get("FLATLOOP_THOROUGH"))
_SETTING = re.compile(r"\s*(\w+)\s*=\s*(.*)")


def document(text, check):
    """`u in [-1, 1]; k ~ [1, 2]; b@10ms: x' = u - x, x(0) = 1, y = 2*x; c: z+ = b.y`

    That is an input, a tunable param, and `equations` blocks with their periods (and offsets, as
    in `@10ms+3ms`). Inputs and other blocks' signals are wired in by name. `b = {...}` is a block
    in YAML, and `step`, `solver` and `duration` are set as in `solver = euler`.
    """
    found = {"format": 1, "step": "1 ms", "params": {}, "inputs": {}, "blocks": {}}
    for part in map(str.strip, text.split(";")):
        if match := re.fullmatch(r"(\w+)(?: in (.*))?", part):
            found["inputs"][match[1]] = {"range": yaml.safe_load(match[2])} if match[2] else {}
        elif match := re.fullmatch(r"(\w+) ~ (.*)", part):
            ends = yaml.safe_load(match[2])
            found["params"][match[1]] = {"value": ends[0], "range": ends}
        elif match := re.fullmatch(r"(\w+) = (\{.*)", part):
            found["blocks"][match[1]] = yaml.safe_load(match[2])
        elif match := _SETTING.fullmatch(part):
            found[match[1]] = match[2]
        else:
            head, body = part.split(":", 1)
            name, _, timing = head.partition("@")
            block = _block(body, found["inputs"])
            block |= dict(zip(("period", "offset"), filter(None, timing.split("+")), strict=False))
            found["blocks"][name] = block
    return found | {"checks": {"claim": check} if check else {}}


def _block(body, inputs):
    block = {"type": "equations", "in": {}, "state": {}, "der": {}, "next": {}, "out": {}}

    def wired(match):
        if "." not in match[0] and match[0] not in inputs:
            return match[0]
        block["in"][port := match[0].replace(".", "_")] = match[0]
        return port

    for law in re.split(r",\s*(?=\w+(?:'|\+|\(0\))? = )", body):
        name, kind, value = re.fullmatch(r"\s*(\w+)('|\+|\(0\)|) = (.*)", law).groups()
        if kind in ("'", "+"):
            block["state"].setdefault(name, 0)
        section = {"'": "der", "+": "next", "(0)": "state", "": "out"}[kind]
        block[section][name] = re.sub(r"\b[A-Za-z]\w*(\.\w+)?", wired, value)
    return {key: value for key, value in block.items() if value}


def save(folder, text, check, name="diagram.yaml"):
    path = folder / name
    path.write_text(yaml.safe_dump(document(text, check), sort_keys=False, width=10**6))
    return path


def decide(folder, text, check):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(is too long for|is a running sum)")  # on purpose
        diagram = flatloop.load(save(folder, text, check))
    return diagram.verify(counterexamples=folder / "found", time_limit=300, cache=False)["claim"]


def error_of(folder, text, check):
    """Returns the message of a check that cannot be posed."""
    verdict = decide(folder, text, check)
    assert (verdict.verdict, verdict.status) == ("unknown", "failed")
    return verdict.error.render()


def rerun(verdict):
    """Runs the printed commands, and requires that they end as the verdict's traces do."""
    found = verdict.counterexample
    assert len(found.commands) == len(found.runs) > 0
    for number, command in enumerate(found.commands, 1):
        words = shlex.split(command)
        result = invoke(*words[1:], "--backend", "python" if len(found.t) < 500 else "c")
        if "NaN or infinite" in found.summary:
            assert result.exit_code == 1 and "NaN or infinite" in result.stderr
            continue
        assert result.exit_code == 0, result.stderr
        table = np.loadtxt(words[-1], delimiter=",", skiprows=1, ndmin=2)
        assert table[-1, 0] == found.t[-1]
        for name, values in found.signals.items():
            if len(found.runs) == 1 or name.endswith(f"(run {number})"):
                assert values[-1] in table[-1, 1:] or name == "t", name
