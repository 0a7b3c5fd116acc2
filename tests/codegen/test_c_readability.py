"""Generated C that a reviewer can follow: named limits, honest names, and a plain layout."""

import hashlib
import re
import shutil
from fractions import Fraction

import numpy as np
import pytest
from generated import SHIPPED, WARNINGS, Flat, run, shipped_translation, translation_of
from random_diagrams import random_files, save

import flatloop
from flatloop.codegen.passes.float32.conversion import narrow
from flatloop.codegen.passes.pipeline import prepare
from flatloop.codegen.targets.c.line_wrapping import WIDTH
from flatloop.model.ir.expr import symbols_in, walk
from flatloop.model.scheduling.schedule import schedule
from support import model_of

pytestmark = pytest.mark.filterwarnings("ignore")


class Code:
    """The header and the source of a translation that has passed validation."""

    def __init__(self, translation):
        sources, self.program = translation.loop.sources, translation.loop.program
        translation.validate_c(sources)
        self.header, source = sources[f"{self.program.name}.h"], sources[f"{self.program.name}.c"]
        self.prefix = f"{self.program.name.upper()}_LIMIT_"
        found = re.findall(rf"static const \w+ {self.prefix}(\w+) =\s+(\S+?)f?;", self.header)
        self.constants = {name: float(value) for name, value in found}
        self.source = re.sub(r"\s+", " ", source).replace("( ", "(").replace(self.prefix, "")

    def value_of(self, name):
        return re.search(rf" {name} = ([^;]*);", self.source)[1]


@pytest.fixture
def code(write):
    return lambda text, float32=False: Code(translation_of(write(text, "d.yaml"), float32))


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize("name", ["elbow_controller", "elbow_rig"])
def test_the_comfort_limit_has_one_name_for_each_muscle(name, float32):
    c = Code(shipped_translation(name, float32))
    assert not re.search(r"\b0\.05(5|49)|\b110\.0", c.source)
    own = [name for name in c.constants if name.endswith("COMFORT_LIMIT")]
    assert own == ["EXTENSOR_COMFORT_LIMIT", "FLEXOR_COMFORT_LIMIT"]
    assert re.search(r"/\* flexor.comfort_limit, in A.* \(elbow_person.yaml:11\) \*/", c.header)
    for muscle, other in (("flexor", "EXTENSOR"), ("extensor", "FLEXOR")):
        for statement in re.findall(rf"\w*{muscle}_(?:pulses|inverse)_current = [^;]*", c.source):
            assert other not in statement
            assert "_held" in statement or f"{muscle.upper()}_COMFORT_LIMIT" in statement


def test_a_name_follows_from_where_the_value_came_from(code):
    c = code("""
        params: {a: 2, b: 2, gain: 2}
        inputs: {u: {}}
        blocks:
          lag: {type: equations, in: {u: u}, state: {x: 0}, der: {x: "min(gain*u, a) - x"}}
        outputs:
          p: clamp(u, -a, a)
          q: clamp(u, -b, b)
          r: clamp(u, -2, 2)
          s: (u > b) + (u > 2) + 2*u
    """)
    assert c.constants == {"A": 2, "B": 2}
    assert [c.value_of(f"{name}_out") for name in "pqr"] == [
        "d_clamp(u, -A, A)", "d_clamp(u, -B, B)", "d_clamp(u, -2.0, 2.0)",
    ]  # fmt: skip
    assert re.findall(r"u > (\S+)", c.value_of("s_out")) == ["B", "2.0"]
    assert "2.0 * lag_x_k2 + 2.0 * lag_x_k3" in c.value_of("lag_x_next")


def test_limits_of_zero_and_one_are_named_and_change_no_folding(write, code):
    text = """
        params: {none: 0, all: 1, half: 0.5}
        inputs: {u: {}}
        outputs: {y: "clamp(all*u + none, none, all)", z: abs(u)^half}
    """
    assert code(text).value_of("y_out") == "d_clamp(u, NONE, ALL)"
    model = model_of(write(text))
    written_out = re.sub("none(?!:)", "0", re.sub("all(?!:)", "1", text)).replace("^half", "^0.5")
    plain = model_of(write(written_out))
    assert [s.expr for s in model.signals.values()] == [s.expr for s in plain.signals.values()]


def test_a_limit_keeps_its_name_through_sub_diagrams_wires_and_arithmetic(write, code):
    inner = """
        params: {most: 1 A, own: 3 A}
        inputs: {u: {}, wired: {}}
        blocks: {s: {type: saturation, low: -most, high: most, in: {u: u}}}
        outputs: {y: "min(s.y, own) + max(u, -wired) + min(u, floor(most/(0.3 A))*(0.3 A))"}
    """
    write(inner, "inner.yaml")
    c = code("""
        params: {person: {θ: 2 A}, tops: [4 A, 5 A], k: {value: 1, range: [0, 1]}}
        inputs: {u: {unit: A}}
        blocks:
          a: {use: inner.yaml, most: person.θ, in: {u: u, wired: "tops[0]"}}
          b: {use: inner.yaml, most: person.θ, in: {u: 2*u, wired: "k*tops[1]"}}
          v: {type: saturation, low: [-1 A, -2 A], high: tops, in: {u: [u, u]}}
        outputs: {y: a.y + b.y, z: v.y}
    """)
    assert c.constants == {
        "PERSON_THETA": 2, "PERSON_THETA_DERIVED_1": 1.8, "A_OWN": 3, "B_OWN": 3, "TOPS_0": 4,
        "TOPS_1": 5, "V_LOW_0": -1, "V_LOW_1": -2, "K_LOW": 0, "K_HIGH": 1,
    }  # fmt: skip
    assert c.value_of("b_s_y") == "d_clamp(b_u, -PERSON_THETA, PERSON_THETA)"
    assert "/* a.own, in A (inner.yaml:1) */" in c.header


def test_a_limit_does_not_take_a_name_that_only_has_the_same_value(code):
    c = code("""
        params: {low: 20, high: 40, cap: 50, left: 0.8, right: 0.8}
        inputs: {u: {}}
        outputs:
          p: min(u, high - low)
          q: min(u, cap*left)
          r: min(u, cap*right)
          s: min(u, min(cap, 2*high))
    """)
    assert [c.value_of(f"{name}_out") for name in "pqrs"] == [
        f"d_min(u, {name})" for name in ("HIGH_DERIVED_1", "CAP_DERIVED_1", "CAP_DERIVED_2", "CAP")
    ]
    assert re.findall(r"/\* cap \* (\w+),", c.header) == ["left", "right"]


def test_in_float32_a_choice_that_limits_gets_the_plain_name(code):
    c = code(
        """
        params: {most: 0.025}
        inputs: {u: {}}
        outputs: {share: u/most, y: most if u > most else u}
        """,
        float32=True,
    )
    assert Fraction(float(np.float32(c.constants["MOST"]))) < Fraction("0.025")


def test_a_limit_that_float32_rounds_to_zero_has_no_sign(code):
    text = "params: {e: 1e-50}\ninputs: {u: {}}\noutputs: {y: 'clamp(u, -e, e)'}"
    assert code(text, float32=True).value_of("y_out") == "d_clamp(u, E, E)"


@pytest.mark.parametrize("length", [50, 55, 56, 59, 62, 65])
def test_the_limits_of_a_diagram_with_a_long_name(length, code):
    c = code(f"""
        name: {"n" * length}
        params: {{least: 1, most: 2}}
        inputs: {{u: {{}}}}
        outputs: {{y: "clamp(u, least, most)"}}
    """)
    assert re.findall(r"static const double \w+ =\s+(\S+);", c.header) == ["1.0", "2.0"]


def test_the_ends_of_ranges_are_named(code):
    c = code("""
        params: {k: {value: [1, 1], range: [0, [2, 3]]}}
        inputs: {u: {range: [-1 V, null]}, v: {size: 2, range: [0, 1]}, free: {}}
        outputs: {y: "dot(k, v) + u/(1 V) + free"}
    """)
    ends = {"U_LOW": -1, "V_LOW": 0, "V_HIGH": 1, "K_LOW": 0, "K_0_HIGH": 2, "K_1_HIGH": 3}
    assert c.constants == ends
    assert "/* the least u, in V (d.yaml:2) */" in c.header
    assert "(value[1] >= K_LOW && value[1] <= K_1_HIGH)" in c.source


def test_in_float32_the_constant_is_the_limit_that_holds(write):
    path = write("""
        params: {most: 0.1}
        inputs: {u: {range: [-0.3, 0.3]}}
        outputs: {y: "clamp(u, -most, most)", z: most*u}
    """)
    constants = Code(translation_of(path, float32=True)).constants
    most, nearest = (np.float32(constants[name]) for name in ("MOST", "MOST_ROUNDED_UP"))
    assert Fraction(float(most)) < Fraction("0.1") < Fraction(float(nearest))
    loop, high = Flat.of(path, float32=True), np.float32(constants["U_HIGH"])
    assert (loop.named(high)["y"], loop.named(-high)["y"]) == (most, -most)
    assert loop.step([np.nextafter(high, np.float32(1))])[1] == 1


def test_clashing_names_stay_apart_in_one_translation_unit(write, tmp_path):
    texts = {
        "a": """
            params: {b: {c: 1}, b_c: 2, B_C: 3, u_low: 4, period_seconds: 5, limit_c: 6}
            inputs: {u: {range: [0, 9]}, A_LIMIT_B_C: {}}
            outputs: {y: "min(u, b.c) + min(u, b_c) + min(u, B_C) + min(u, u_low)",
              z: "min(A_LIMIT_B_C, period_seconds) + min(u, limit_c)"}""",
        "a_b": "params: {c: 6}\ninputs: {u: {}}\noutputs: {y: 'min(u, c)'}",
        "a_limit": "params: {c: 7}\ninputs: {u: {}}\noutputs: {y: 'min(u, c)'}",
    }
    for name, text in texts.items():
        flatloop.load(write(text, f"{name}.yaml")).generate("c", tmp_path / name, unverified=True)
    assert sorted(Code(translation_of(tmp_path / "a.yaml")).constants.values()) == [*range(7), 9]
    (tmp_path / "both.c").write_text("".join(f'#include "{x}/{x}.c"\n' for x in texts))
    (tmp_path / "both.cpp").write_text("".join(f'#include "{x}/{x}.h"\n' for x in texts))
    for compiler, file in (("gcc", "both.c"), ("g++", "both.cpp"), ("clang", "both.c")):
        run(compiler, *WARNINGS, "-Werror", "-c", file, cwd=tmp_path)


def test_naming_equal_limits_renumbers_no_fault(write):
    path = write("""
        params: {a: 1, b: 1}
        inputs: {u: {}}
        outputs: {p: "1/min(u, a)", q: "1/min(u, b)", r: sqrt(u)}
    """)
    plain, named = prepare(schedule(model_of(path))), Code(translation_of(path)).program
    assert [fault.signal for fault in plain.faults] == ["u", "p", "r"]
    assert [fault.signal for fault in named.faults] == ["u", "p", "r", "q"]
    assert Flat.of(path).step([-1])[1] == 3


@pytest.mark.parametrize("name", ["elbow_rig", "thrusters"])
def test_the_model_and_its_programs_hold_no_traced_constant(name):
    model = model_of(name)
    assert model.provenance.expressions
    for program in (schedule(model), narrow(schedule(model)).program):
        exprs = [s.expr for s in program.statements] + [s.initial for s in program.stores]
        assert not any(expr.is_tagged for expr in walk(*exprs))


def upstream_blocks(model):
    """For each block: itself, and the blocks whose values reach one of its own by a wire."""
    items = {**model.signals, **model.states, **model.delays}
    owners = {name: item.block for name, item in items.items()}
    wired = {block: {block} for block in owners.values()}
    for item in items.values():
        exprs = [getattr(item, key) for key in ("expr", "update", "source") if hasattr(item, key)]
        wired[item.block] |= {owners[name] for name in symbols_in(*exprs) if name in owners}
    for via in wired:
        for sources in wired.values():
            if via in sources:
                sources |= wired[via]
    return wired


def strangers(model, program):
    """Each name that a statement reads, and that starts with a block which is not upstream."""
    upstream, params = upstream_blocks(model), {item.symbol for item in model.parameters}
    for statement in (*program.setup, *program.statements):
        for name in symbols_in(statement.expr):
            blocks = [block for block in upstream if name.startswith(f"{block}.")]
            for user in statement.origin.users if blocks and name not in params else ():
                if max(blocks, key=len) not in upstream.get(user, upstream[""]):
                    yield user, name


ALIKE = """
    params: {k: {value: 1, range: [1, 2]}}
    inputs: {u: {}}
    blocks:
      a: {type: equations, in: {u: u}, out: {y: sin(u) + sqrt(k)*u, z: sin(3*t)}}
      b: {type: equations, in: {u: u}, out: {y: sin(u) - u/sqrt(k)}}
      c: {type: equations, period: 2 ms, in: {u: u}, out: {y: 2*sin(u)}}
      d: {type: equations, state: {x: 0}, der: {x: sin(3*t) - x}}
      e: {type: equations, in: {u: a.y}, out: {y: cos(u)}}
    outputs: {y: [a.y, a.z, b.y, c.y, d.x, e.y]}
"""


def test_a_shared_value_has_a_neutral_name_and_says_who_uses_it(write, code):
    c = code(ALIKE)
    assert re.search(r"/\* shared by a, b and c \*/ const double shared_\w+ = sin\(u\);", c.source)
    assert c.value_of("e_y") == "cos(a_y)"
    assert re.search(r"shared_\w+; /\* follows from the parameters; shared by a and b", c.header)
    assert re.search(r"shared by a and d \*/ const double shared_\w+ = [^;]*_before", c.source)
    assert not list(strangers(model_of(write(ALIKE)), c.program))


def test_a_shared_value_keeps_only_the_words_that_fit_all_of_its_users(code):
    c = code("""
        params: {k: {value: 1, range: [1, 2]}}
        inputs: {u: {}}
        blocks:
          a: {type: equations, in: {u: u}, out: {extensor_torque: cos(u)}}
          b: {type: equations, in: {u: u}, out: {flexor_torque: 3*cos(u)}}
        outputs:
          extensor: sin(u) + sqrt(k)*a.extensor_torque
          flexor: 2*sin(u) - b.flexor_torque/sqrt(k)
    """)
    assert c.value_of("b_flexor_torque") == "3.0 * shared_torque"
    assert "extensor" not in c.value_of("flexor_out")
    assert "/* shared by extensor and flexor */" in c.source


@pytest.mark.parametrize("name", SHIPPED)
def test_no_shipped_block_names_a_stranger(name):
    program = shipped_translation(name, False).loop.program
    assert not list(strangers(model_of(name), program))


def test_neither_muscle_is_computed_from_the_other():
    """Each is upstream of the other's inverse, through the allocator."""
    source = Code(shipped_translation("elbow_controller", False)).source
    for muscle, other in (("flexor", "extensor"), ("extensor", "flexor")):
        statements = re.findall(rf"\b(?:shared_)?{muscle}_\w+ = ([^;]*);", source)
        assert len(statements) > 30
        assert not [text for text in statements if other in text]


def layout_faults(source):
    """Lines that are too long, hold nested choices, or begin or end within a comparison."""
    source = re.sub(r"/\*.*?\*/|#.*?\n", "", source, flags=re.DOTALL)
    for line in source.splitlines():
        code = re.sub(r"\([^?]* \? 1.0f? : 0.0f?\)", "truth", line.lstrip(" ?:&|"))
        if code.count("?") > 1 or (len(line) > WIDTH and re.search(r" [-+*/?:&|] |, ", code)):
            yield line
    for sign in re.finditer(r"\s([<>]=?|[=!]=)\s", source):
        start, end = _edge(source, sign.start(), -1), _edge(source, sign.end(), 1)
        comparison = source[start + 1 : end].strip()
        indent = start - source.rfind("\n", 0, start + 1)
        if "\n" in comparison and indent + len(" ".join(comparison.split())) < WIDTH - 20:
            yield comparison


def _edge(source, at, way):
    """Walks from a comparison's sign to the first character that is outside the comparison."""
    depth = 0
    while depth or source[at] not in "?:,;&|=" + "()"[way > 0]:
        depth += way * {"(": 1, ")": -1}.get(source[at], 0)
        at += way
    return at


def test_the_test_of_the_layout_can_fail():
    assert list(layout_faults("x = a < b ? 1 : c < d ? 2 : 3;"))
    assert list(layout_faults("x = f(a\n    < b ? 1 : 2);")) == ["a\n    < b"]
    assert list(layout_faults("x = f(a + (b\n    * c) < d ? 1 : 2);"))


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize("name", SHIPPED)
def test_the_layout_of_shipped_diagrams(name, float32):
    source = shipped_translation(name, float32).loop.sources[f"{name}.c"]
    assert not list(layout_faults(source))
    assert not re.search(r"\n *([<>]=?|[=!]=) ", source)


@pytest.mark.parametrize("seed", range(30))
def test_the_names_and_the_layout_of_random_diagrams(seed, tmp_path):
    path = save(random_files(seed, wild=0.03 * (seed % 2)), tmp_path)
    translation = translation_of(path, float32=seed % 3 == 0)
    assert not list(layout_faults(translation.loop.sources["main.c"]))
    assert not list(strangers(model_of(path), translation.loop.program))


def test_a_chain_of_choices_has_a_line_for_each_and_stays_lazy(write):
    path = write("""
        inputs: {u: {}}
        outputs: {y: 2*(0 if u <= 0 else log(u) if u < 1 else 1/u if log(u) < 1 else 3)}
    """)
    assert re.sub(r"\n +", "\n", translation_of(path).loop.sources["diagram.c"]).count(
        "=\nu <= 0.0 ? 0.0\n: u < 1.0 ? log(u)\n: "
    )
    assert Flat.of(path).named(-1) == {"y": 0}


def test_a_compared_choice_leaves_its_branch_only_if_it_is_cheap(write):
    text = """
        inputs: {on: {}, flexor_current: {}, extensor_current: {}}
        outputs:
          y: >-
            0 if on < 0.5 else 1 if (flexor_current if flexor_current > 1 else
            %s if extensor_current > 2 else 0) > extensor_current else 2
    """
    source = translation_of(write(text % "extensor_current")).loop.sources["diagram.c"]
    assert not list(layout_faults(source)) and "y_out_compared1 > extensor_current" in source
    guarded = Code(translation_of(write(text % "tanh(extensor_current)")))
    assert re.match(r"on < 0.5 \? .*tanh", guarded.value_of("y_out"))


def test_the_code_names_the_generator_and_the_diagram(write, tmp_path):
    base = write("params: {k: 1, j: 1}\noutputs: {y: k}", "here/base.yaml")
    top = write("extends: base.yaml", "here/top.yaml")
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    (tmp_path / "there/base.yaml").write_text(base.read_text(), "utf-8-sig", newline="\r\n")

    def generated(folder, **overrides):
        out = tmp_path / folder / "out"
        flatloop.load(tmp_path / folder / "top.yaml", **overrides).generate("c", out)
        return [(out / name).read_text() for name in ("top.c", "top.h")]

    assert generated("there") == generated("here")
    for text in generated("here", j=2):
        assert f"generated by flatloop {flatloop.__version__}." in text
        assert "with j set to 2\n" in text
        for file in (base, top):
            assert f"{hashlib.sha256(file.read_bytes()).hexdigest()} {file.name}\n" in text
