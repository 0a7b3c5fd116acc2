"""Parsing by shapes gives the tree that pycparser gives."""

import re

import pytest
from pycparser import c_parser
from random_diagrams import random_files, save

from flatloop.codegen.passes.pipeline import prepare
from flatloop.codegen.targets.c.source import c_sources
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.translation_validation import c_shapes
from support import model_of

PREAMBLE = "typedef int uint32_t; typedef int uint64_t; typedef int int64_t; typedef int main_t;"


def described(tree):
    return repr(tree), [item.coord.line for item in tree.ext[-1].body.block_items]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_generated_code(seed, tmp_path):
    model = model_of(save(random_files(seed, wild=0.05), tmp_path))
    source = c_sources(prepare(schedule(model)))["main.c"]
    text = re.sub(
        r"/\*.*?\*/|^#[^\n]*|__attribute__\S*", "", source, flags=re.DOTALL | re.MULTILINE
    )
    preamble = PREAMBLE + "typedef int main_inputs_t; typedef int main_outputs_t;"
    parser = c_shapes._ShapeParser(preamble)
    assert described(parser.parse(text)) == described(c_parser.CParser().parse(preamble + text))
    assert parser.makers


@pytest.mark.parametrize(
    "body",
    [
        "if (a) b = 1.0;\n    else b = 2.0;",
        "for (a = 0;\n    b = 1.0;\n    c = 2.0) d = 3.0;",
        "if (a)\n    b = 1.0;\n    c = 2.0;",
        "a = (main_t)-b;\n    a = (c)-b;",
        "a = b.slot1 + c;\n    a = 1.0f + 1.0 + 1.0e-05 + 1e-05 + 1.0L + 0x10u;",
        "typedef int c;\n    a = (c)-b;",
        "double a = 1.0, b = 2.0;\n    do\n    a = b;\n    while (c);",
        "if (a) { b = 1.0; } else {\n    b = 2.0;\n    }",
    ],
)
def test_code_that_could_mislead_it(monkeypatch, body):
    monkeypatch.setattr(c_shapes, "LONG_TEXT", 0)
    text = f"\nvoid f(void)\n{{\n    x = 1.5;\n    {body}\n    y = 2.5;\n}}\n"
    expected = c_parser.CParser().parse(PREAMBLE + text)
    assert described(c_shapes.parse_c(text, PREAMBLE)) == described(expected)
