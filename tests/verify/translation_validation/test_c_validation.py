"""C that is not the program is caught, wherever it differs."""

import random
import re

import pytest
from generated import SAMPLER
from random_diagrams import random_files, save

from flatloop.generate.translation import translate
from flatloop.verify.translation_validation.c_values import TranslationError
from support import model_of

TIMED = """
  beat: sin(gain*t) + mod(t, 0.015) + mod(t + 0.001, 0.01) + floor(t/0.004) + (t > 90000)
  limited: clamp(u, -most, most)
"""


@pytest.fixture(scope="module")
def translations(tmp_path_factory):
    path = tmp_path_factory.mktemp("sampler") / "sampler.yaml"
    text = SAMPLER.rstrip().replace("params:", "params:\n  most: 0.9")
    path.write_text(f"format: 1\nstep: 1 ms\n{text}{TIMED}", encoding="utf-8")
    model = model_of(path)
    return {float32: translate(model, None, float32) for float32 in (False, True)}


def edited(translation, pattern, replacement):
    """The first match is replaced, in the source if it has one, else in the header."""
    files = dict(translation.loop.sources)
    for name in ("sampler.c", "sampler.h"):
        text = re.sub(pattern, replacement, files[name], count=1, flags=re.DOTALL)
        if text != files[name]:
            return files | {name: text}
    raise AssertionError(f"the generated C has no {pattern}")


CORRUPTIONS = {
    "a sign": (r"\(u - lag_x\)", "(u + lag_x)"),
    "a constant's last digit": (r"0\.7\)", "0.7000000000000001)"),
    "a constant's type": (r"0\.7\)", "0.7f)"),
    "the order of operands": (r"\(u - lag_x\)", "(lag_x - u)"),
    "the order of statements": (r"(    const double u = [^;]*;\n)(    if [^}]*}\n)", r"\2\1"),
    "a store before the tests": (r"(    const double u = )", r"    self->lag_x = lag_x;\n\1"),
    "a count before the tests": (r"(const double u = .*)(self->tick \+= 1u;)", r"\2\1"),
    "a variable's type": (r"const double lag_x_k1", "const float lag_x_k1"),
    "a static variable": (r"const double lag_x =", "static double lag_x ="),
    "a helper": (r"raised < high \? raised : high", "raised > high ? raised : high"),
    "a helper's type": (r"double low, double high", "double low, float high"),
    "the test for NaN": (r"0x7ff0000000000000u", "0x7fe0000000000000u"),
    "a libm function": (r"\bsqrt\(", "fabs("),
    "a dropped fault test": (r"if \(!sampler_finite\(\w+\)\) {[^}]*}", ""),
    "a fault code": (r"SAMPLER_FAULT_U = 1", "SAMPLER_FAULT_U = 0"),
    "a fault's result": (r"return code;", "return 0;"),
    "a safe value": (r"out->x = -0\.5;", "out->x = 0.5;"),
    "a dropped safe value": (r"out->both\[1\] = 0\.25;", ""),
    "an input's range": (r"U_HIGH = 1\.1;", "U_HIGH = 1.2;"),
    "the end of another range": (r"u <= SAMPLER_LIMIT_U_HIGH", "u <= SAMPLER_LIMIT_GAIN_HIGH"),
    "a limit's value": (r"MOST = 0\.9;", "MOST = 0.9000000000000001;"),
    "a limit's sign": (r"MOST = 0\.9;", "MOST = -0.9;"),
    "a limit's type": (r"double SAMPLER_LIMIT_MOST", "float SAMPLER_LIMIT_MOST"),
    "a limit that can change": (r"const (double SAMPLER_LIMIT_MOST)", r"\1"),
    "a limit that is volatile": (r"(double SAMPLER_LIMIT_MOST)", r"volatile \1"),
    "a limit that others can define": (r"static (const double SAMPLER_LIMIT_MOST)", r"extern \1"),
    "a limit with no value": (r"MOST = 0\.9;", "MOST;"),
    "a limit given twice": (r"(static const double \w+_MOST)", r"\1 = 9.0;\n\1"),
    "a hidden limit": (r"(    const double u = )", r"const double SAMPLER_LIMIT_MOST = 0.9;\n\1"),
    "an unused limit": (r"\(u, -SAMPLER_LIMIT_MOST, SAMPLER_LIMIT_MOST", "(u, -0.9, 0.9"),
    "a limit that a macro hides": (r"(typedef struct)", r"#define SAMPLER_LIMIT_MOST 9.0\n\1"),
    "a number as a condition": (r"(const bool due_\w+ = [^ ]*) == 0u", r"\1"),
    "a condition as a number": (r"const double lag_x =", "const bool lag_x ="),
    "swapped inputs": (r"in->pair\[0\]", "in->pair[1]"),
    "an index past the end": (r"in->pair\[1\]", "in->pair[2]"),
    "swapped members": (r"(    double x;[^\n]*\n)(    double y;[^\n]*\n)", r"\2\1"),
    "a clock's period": (r"\? 2u :", "? 3u :"),
    "a clock's offset": (r"(self->wait_\w+) = 1u;", r"\1 = 0u;"),
    "a dropped clock": (r"if \(due_\w+\)", "if (1)"),
    "a delay line's length": (r"\[4\]; /\* a delay", "[3]; /* a delay"),
    "a delay line's filling": (r"i < 4u", "i < 3u"),
    "a delay line's wrap": (r"== 3u \?", "== 4u ?"),
    "a dropped store": (r"self->lag_x = lag_x_next;", ""),
    "an initial value": (r"self->lag_x = self->start;", "self->lag_x = 0.5;"),
    "a parameter's first value": (r"self->gain = 2\.0;", "self->gain = 3.0;"),
    "a setter's range": (r"GAIN_HIGH = 4\.0", "GAIN_HIGH = 40.0"),
    "a setter's target": (r"self->gain = value;", "self->start = value;"),
    "a stale derived value": (r"(self->gain = value;\s*)sampler_derive\(self\);", r"\1"),
    "a restart in a run": (r"if \(self->tick == 0u\) {([^}]*)}", r"\1"),
    "the period": (r"PERIOD_SECONDS 0\.001", "PERIOD_SECONDS 0.01"),
    "a macro": (r"(#include <stdbool.h>)", r"\1\n#define sin cos"),
    "a comment that joins lines": (r"(    self->tick \+= 1u;)", "    // \\\\\n\\1"),
    "a sine of its own": (r"(/\* Gives)", r"static double sin(double x) { return x; }\n\1"),
    "a global": (r"(/\* Gives every)", r"double hidden;\n\1"),
    "a further function": (r"(/\* Gives every)", r"void sampler_poke(sampler_t *self) { }\n\1"),
    "a loop without end": (r"(    self->tick \+= 1u;)", r"while (1) { }\n\1"),
    "a return that is too early": (r"(    self->tick \+= 1u;)", r"return 0;\n\1"),
    "a cut-off file": (r"return 0;\n}\n$", ""),
}  # fmt: skip


@pytest.mark.parametrize("what", CORRUPTIONS)
def test_corruption_is_caught(translations, what):
    with pytest.raises(TranslationError):
        translations[False].validate_c(edited(translations[False], *CORRUPTIONS[what]))


def test_the_error_names_the_line_and_the_variable(translations):
    files = edited(translations[False], *CORRUPTIONS["a sign"])
    line = files["sampler.c"][: files["sampler.c"].index("lag_x_k1 =")].count("\n") + 1
    with pytest.raises(TranslationError, match=rf"sampler.c:{line}:.*'lag_x_k1' gets a value"):
        translations[False].validate_c(files)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("SAMPLER_LIMIT_MOST", "M_PI", "has no limit 'M_PI'"),
        ("SAMPLER_LIMIT_MOST", "SAMPLER_LIMIT_U_HIGH", "has no limit"),
        ("SAMPLER_FAULT_U", "false", "fault codes"),
        ("SAMPLER_FAULT_U", "SAMPLER_FAULT_PAIR_0", "fault codes"),
    ],
)
def test_constants_cannot_swap_names_or_take_a_macros_name(translations, first, second, cause):
    swapped = {first: second, second: first}
    files = {
        name: re.sub(r"\w+", lambda word: swapped.get(word[0], word[0]), text)
        for name, text in translations[False].loop.sources.items()
    }
    with pytest.raises(TranslationError, match=cause):
        translations[False].validate_c(files)


def test_layout_and_comments_are_free(translations):
    translation = translations[False]
    files = edited(translation, r"\(u - lag_x\)", "((u) /* reviewed */ -\r\n lag_x) // à deux\n")
    files = {name: text.replace("\n", " \n").replace("\r ", "\r") for name, text in files.items()}
    assert translation.validate_c(files) == translation.validate_c(translation.loop.sources) > 50


OTHER_SIGNS = {"+": "-", "-": "+", "*": "/", "/": "*", "%": "/", "<": "<=", "<=": "<", ">": ">="}
OTHER_SIGNS |= {">=": ">", "==": "!=", "!=": "==", "&&": "||", "||": "&&", ">>": "<<", "<<": ">>"}


@pytest.mark.parametrize("float32", [False, True])
def test_any_changed_operator_or_number_is_caught(translations, float32):
    translation = translations[float32]
    assert translation.validate_c(translation.loop.sources) > 50
    head, _, code = translation.loop.sources["sampler.c"].partition("#endif")
    code = re.sub(r"/\*.*?\*/", "", code, flags=re.DOTALL)
    tokens = re.finditer(r"(?<= )([-+*/%]|[<>=!]=|&&|\|\||<<?|>>?)(?= )|(?<![\w.])\d(?!x)", code)
    # What a slow block's result is until it is due may be read by nothing, and so be free.
    live = [
        t for t in tokens if not re.match(r"0\.0f?;\n +(if \(due|double|float)", code[t.start() :])
    ]
    for token in random.Random(float32).sample(live, 40):
        other = OTHER_SIGNS.get(token[0]) or str(int(token[0]) % 9 + 1)
        text = f"{head}#endif{code[: token.start()]}{other}{code[token.end() :]}"
        with pytest.raises(TranslationError):
            translation.validate_c({**translation.loop.sources, "sampler.c": text})


@pytest.mark.parametrize("float32", [False, True])
def test_any_changed_constant_in_the_header_is_caught(translations, float32):
    files = translations[float32].loop.sources
    header = files["sampler.h"]
    values = list(re.finditer(r"_LIMIT_\w+ = -?", header))
    assert len(values) == 11
    for value in values:
        text = f"{header[: value.end()]}1{header[value.end() :]}"
        with pytest.raises(TranslationError):
            translations[float32].validate_c({**files, "sampler.h": text})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(200, 212))
def test_random_diagrams_are_valid(seed, tmp_path):
    model = model_of(save(random_files(seed, wild=0.02 * (seed % 2)), tmp_path))
    translation = translate(model, None, float32=seed % 2 == 0)
    assert translation.validate_c(translation.loop.sources) >= len(
        translation.loop.program.statements
    )


def test_the_deepest_expression_is_valid(write):
    nested = "".join("sin(1 + " for _ in range(60)) + "u" + ")" * 60
    model = model_of(write(f"inputs: {{u: {{}}}}\noutputs: {{y: {nested}}}"))
    translation = translate(model, None)
    assert translation.validate_c(translation.loop.sources) > 2
