"""cppcheck's MISRA C:2012 addon finds nothing in generated C, but for some advisory rules."""

import json
import os
import re
import subprocess
import sys

import pytest
from generated import SAMPLER, SHIPPED, shipped_translation

import flatloop
from flatloop.codegen.tick_readings import Reading
from flatloop.generate.translation import translate
from flatloop.model.ir.expr import walk
from flatloop.model.ir.operators import OPERATORS
from support import model_of, need

pytestmark = pytest.mark.filterwarnings("ignore")

# Every rule that is not listed here counts as required. The categories are those in Microchip's
# table of supported MISRA C:2012 rules (2.4, 2.5), in the SEI CERT wiki's table of MISRA C:2012
# rules (8.7 to 12.1), and in MathWorks' Polyspace reference for MISRA C:2023 (15.5, 19.2).
ADVISORY = {
    "2.4": "the enum of fault codes, which has no tag to use",
    "2.5": "a macro that the file does not use",
    "8.7": "a public function that no other checked file calls",
    "8.9": "a constant that only one function reads",
    "11.5": "a cast from `void *`, in the flat interface",
    "12.1": "brackets that precedence makes needless are left out",
    "15.5": "a fault returns early",
    "19.2": "the union in the test for NaN",
}

EVERY_OPERATOR = """
description: "See http://example.org/a/*b for the rest."
params: {most: 0.7, k: {value: 1, range: [0.1, 2]}}
inputs: {u: {range: [-1, 1]}, v: {range: [0, null]}, θé1: {}}
outputs:
  sums: -u + v - k*θé1/(2 + v) + u^2 + (1 + abs(u))^0.7 + sqrt(v) + exp(u) + log(2 + v)
  waves: sin(u) + cos(u) + tan(u) + asin(u) + acos(u) + atan(u) + tanh(u) + atan2(u, v)
  jumps: sign(u) + step(u) + mod(v, 3) + floor(v) + ceil(v)
  limits: min(u, most) + max(u, -most) + clamp(v, 0, 2*most)
  truths: (u < v or u >= k and not v == 1) + (u != v) + (u <= k) + (1 if u > most else v)
"""
EVERY_READING = """
params: {k: {value: 1, range: [0.1, 2]}}
outputs:
  beat: sin(k*t) + sin(3*t + 1) + mod(t, 0.015) + mod(3*t + 0.001, 0.01) + floor(t/0.004)
  late: (t > 90000) + floor(t/0.004 + 0.5) + min(t, 1)
"""
LONG = "a_name_that_is_longer_than_the_sixty_three_characters_which_c99_compilers_must_read"
SMALL = {
    "sampler": SAMPLER,
    "operators": EVERY_OPERATOR,
    "readings": EVERY_READING,
    "empty": "outputs: {}",
    "no outputs": "inputs: {u: {}}\nparams: {k: {value: 0, range: [0, 1]}}",
    "long names": f"""
        inputs: {{u: {{range: [0, 1]}}}}
        blocks: {{{LONG}: {{type: saturation, low: -1, high: [1, 2], in: {{u: [u, 2*u]}}}}}}
        outputs: {{y: {LONG}.y}}""",
}


def findings(file, value_flow=True):
    """Returns a place for each rule that the addon finds violated."""
    # cppcheck 2.10 shows one finding for each line, so an advisory one can hide a required one.
    # The addon's own output has them all.
    python, said = file.with_suffix(".sh"), file.with_suffix(".jsonl")
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@" >> "{said}"\n')
    python.chmod(0o755)
    # Without --dump, it silently skips the rules on comments, braces and literals.
    options = ["--addon=misra", f"--addon-python={python}", "--dump", "--quiet", "--std=c99"]
    options += ["-D__GNUC__", "-DFLATLOOP_NO_MAIN"]  # one configuration, and not each in turn
    environment = os.environ | ({} if value_flow else {"DISABLE_VALUEFLOW": "1"})
    command = [need("cppcheck"), *options, file.name]
    done = subprocess.run(command, cwd=file.parent, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    found = [json.loads(line) for line in said.read_text().splitlines() if "errorId" in line]
    return {x["errorId"].removeprefix("c2012-"): f"{file}:{x['linenr']}" for x in found}


def required(found):
    return {rule: place for rule, place in found.items() if rule not in ADVISORY}


def with_own_headers(source):
    """The rules on comments and literals do not look into included files, so they are put in."""
    own, system = r'#include "(.*)"', r"#include <.*>\n"
    text = re.sub(own, lambda line: (source.parent / line[1]).read_text(), source.read_text())
    whole = source.with_suffix(".whole.c")
    whole.write_text("".join(re.findall(system, text)) + re.sub(system, "", text))
    return whole


def saved(translation, folder):
    for name, text in translation.loop.sources.items():
        (folder / name).write_text(text)
    return with_own_headers(folder / f"{translation.loop.program.name}.c")


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_diagrams(name, float32, tmp_path):
    """cppcheck's value-flow analysis takes minutes on a long step, so it is for the small ones."""
    found = findings(saved(shipped_translation(name, float32), tmp_path), value_flow=False)
    assert required(found) == {}
    assert "2.5" in found  # the addon ran to its end: NAME.c has no use for the period's macro


@pytest.mark.parametrize(
    ("name", "float32"),
    [
        *((name, False) for name in SMALL),
        ("sampler", True),
        ("operators", True),
        ("readings", True),
    ],
)
def test_the_loop_the_flat_interface_and_the_self_test(name, float32, write, tmp_path):
    diagram, out = flatloop.load(write(SMALL[name])), tmp_path / "out"
    diagram.generate("c", out, float32=float32, unverified=True, self_test=True, duration="2 ms")
    loop, flat, self_test = (
        with_own_headers(out / file.format(diagram.name))
        for file in ("{}.c", "library/{}_flat.c", "self_test/{}_self_test.c")
    )
    assert required(findings(loop)) == required(findings(flat)) == {}
    assert set(required(findings(self_test))) == {"21.6"}  # <stdio.h>, for its optional `main`


def test_the_small_diagrams_have_every_operator_and_tick_reading(write):
    model = model_of(write(EVERY_OPERATOR))
    program = translate(model, None).loop.program
    assert {expr.op for expr in walk(*(s.expr for s in program.statements))} >= set(OPERATORS)
    readings = translate(model_of(write(EVERY_READING)), None, True).readings
    assert {type(reading) for reading in readings.values()} == set(Reading.__args__)


@pytest.mark.parametrize("value_flow", [False, True])
def test_planted_violations_are_found(value_flow, write, tmp_path):
    source = saved(translate(model_of(write(SAMPLER)), None), tmp_path)
    text = source.read_text().replace("const bool due", "const int due")
    text = text.replace("All values", "// All values")  # in the header
    source.write_text(re.sub(r"\{\s*return 1;\s*\}", "return 1;", text))
    assert set(required(findings(source, value_flow=value_flow))) == {"3.1", "10.3", "14.4", "15.6"}
