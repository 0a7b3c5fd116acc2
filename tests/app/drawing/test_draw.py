"""What a drawing says, and `flatloop draw`."""

import subprocess
import sys
from xml.etree import ElementTree

import pygraphviz
import pytest
from PIL import Image

import flatloop
from flatloop.drawing.formats import view_of
from flatloop.drawing.wiring import MOST_BLOCKS, read_sheet
from support import invoke, load_internal, spawn

SVG = "{http://www.w3.org/2000/svg}"
INNER = """
    inputs: {u: {unit: N*m}, spare: {default: 0}}
    blocks:
      lag: {type: equations, in: {u: u + spare}, state: {x: 0}, der: {x: u - x}}
    outputs: {u: lag.x}
"""
OUTER = """
    inputs: {push: {unit: N*m, default: 0}, pair: {unit: mA, default: [0, 0]}}
    blocks:
      inner: {use: inner.yaml, in: {u: push}}
      slow: {type: equations, period: 20 ms, offset: 5 ms, in: {a: inner.u, b: pair}, out: {y: a}}
    outputs: {y: slow.y, deep: inner.lag.x}
"""


@pytest.fixture
def nested(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(INNER, "inner.yaml")
    return write(OUTER, "outer.yaml")


def words(svg):
    return [text.text for text in ElementTree.fromstring(svg).iter(f"{SVG}text")]


def test_it_names_ports_units_and_rates(nested):
    shown = words(flatloop.load(nested).draw())
    assert {"slow", "a", "b", "N·m", "mA [2]", "every 20 ms, from 5 ms", "continuous"} <= {*shown}
    assert "Outputs not drawn: deep" in shown


def test_nothing_is_called_continuous_without_a_continuous_state(write):
    path = write("blocks: {a: {type: equations, out: {y: t}}}\noutputs: {y: a.y}")
    shown = words(flatloop.load(path).draw())
    assert "every 1 ms" in shown and "continuous" not in shown


def test_sub_diagrams_are_folded_open_or_alone(nested):
    diagram = flatloop.load(nested)
    assert "lag" not in words(diagram.draw())
    assert {"lag", "slow"} <= {*words(diagram.draw(open=True))}
    assert diagram.draw(open="inner") == diagram.draw(open=True)
    alone = words(diagram.draw(inside="inner"))
    assert "lag" in alone and "slow" not in alone
    assert {"deep", "lag.x"} <= {*words(diagram.draw(all_outputs=True))}
    assert {"deep", "lag.x"} <= {*words(diagram.draw(all_outputs=True, open=True))}


@pytest.mark.parametrize(
    ("wire", "kind", "signs", "text"),
    [
        ("a - (b - c)", "sum", "+−+", None),
        ("-a - b", "sum", "−−", None),
        ("[a, b]", "mux", "", None),
        ("v[1]", "formula", "", "v[1]"),
        ("[v[1], v[0]]", "formula", "", "[v[1], v[0]]"),
        ("-a", "formula", "", "-a"),
        ("1 - a", "formula", "", "1 - a"),
        ("a - k", "formula", "", "a - k"),
        ("2*t", "formula", "", "2·t"),
    ],
)
def test_a_wire_shows_what_it_does(write, wire, kind, signs, text):
    path = write(f"""
        params: {{k: {{value: 1, range: [0, 2]}}}}
        inputs: {{a: {{}}, b: {{}}, c: {{}}, v: {{size: 2}}}}
        blocks:
          sink: {{type: equations, in: {{u: "{wire}"}}}}
    """)
    (part,) = (p for p in read_sheet(view_of(load_internal(path))).parts if p.serves)
    assert (part.kind, "".join(pin.label for pin in part.inputs)) == (kind, signs)
    assert text is None or part.lines == [text]


def test_a_forced_wire_is_drawn_as_forced(write):
    path = write("""
        inputs: {a: {}, b: {}}
        blocks:
          sink: {type: equations, in: {u: 2*a}}
        force: {sink.u: 3*b}
    """)
    shown = words(flatloop.load(path).draw())
    assert "3 · b" in shown and "2·a" not in shown


@pytest.mark.parametrize("text", ["duration: 1 s", "inputs: {u: {}}\noutputs: {u: u, one: 1}"])
def test_a_diagram_without_blocks_is_drawn(write, text, tmp_path):
    svg = flatloop.load(write(text)).draw(tmp_path / "a.png")
    assert words(svg).count("u") == 2 * ("inputs" in text)


def test_users_text_stays_text(write, tmp_path):
    path = write(r"""
        blocks:
          node:
            type: equations
            description: "</title><script>alert(1)</script> & \" \\N \x01 $x$"
            in: {graph: "1 < t"}
            out: {θ: "graph < 2 and graph > 0"}
        outputs: {edge: node.θ}
    """)
    diagram = flatloop.load(path)
    root = ElementTree.fromstring(diagram.draw(tmp_path / "a.dot"))
    assert not [element for element in root.iter() if "script" in element.tag]
    assert any("<script>alert(1)</script>" in title.text for title in root.iter(f"{SVG}title"))
    graph = pygraphviz.AGraph(string=(tmp_path / "a.dot").read_text(encoding="utf-8"))
    assert (graph.number_of_nodes(), graph.number_of_edges()) == (3, 2)
    assert {"node", "θ", "1 < t", "edge"} <= {*words(graph.draw(format="svg", prog="dot"))}


def test_the_command_writes_each_format(nested, tmp_path):
    assert invoke("draw", nested).stdout == "wrote outer.svg\n"
    width = int(ElementTree.parse("outer.svg").getroot().get("width"))
    assert invoke("draw", nested, "-o", "a.PNG").exit_code == 0
    assert Image.open("a.PNG").width == pytest.approx(2 * width, abs=2)
    invoke("draw", nested, "--format", "pdf", "--inside", "inner")
    assert (tmp_path / "outer.inner.pdf").read_bytes().startswith(b"%PDF")
    dot = invoke("draw", nested, "--open-all", "--format", "dot", "-o", "-").stdout
    graph = pygraphviz.AGraph(string=dot)
    assert [cluster.number_of_nodes() for cluster in graph.subgraphs()] == [5]
    assert b"lag" in graph.draw(format="svg", prog="dot")


def test_another_process_draws_the_same_and_quietly(nested):
    done = spawn("draw", nested, "--open-all", "-o", "-", encoding="utf-8")
    assert (done.stdout, done.stderr) == (flatloop.load(nested).draw(open=True), "")


def test_drawing_needs_no_graphviz(nested):
    script = f"""
import sys, flatloop
sys.modules["pygraphviz"] = None
flatloop.load({str(nested)!r}).draw("a.dot", open=True)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--open", "iner"], "Did you mean 'inner'?"),
        (["--inside", "slow"], "there is no sub-diagram 'slow'"),
        (["-o", "a.jpg"], "End its name in .svg"),
        (["-o", "inner.yaml", "--format", "svg"], "would be overwritten"),
    ],
)
def test_bad_options_are_refused(nested, tmp_path, options, message):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    done = invoke("draw", nested, *options)
    assert done.exit_code == 2 and message in done.stderr
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_too_many_blocks_are_refused_but_still_display(write):
    lines = [f"  b{n}: {{type: equations, out: {{y: t}}}}" for n in range(MOST_BLOCKS + 1)]
    diagram = flatloop.load(write("\n".join(["blocks:", *lines])))
    with pytest.raises(flatloop.InputError, match=f"limit of {MOST_BLOCKS} blocks"):
        diagram.draw()
    assert diagram._repr_svg_() is None


def test_notebooks_display_diagrams_and_drawings(nested):
    diagram = flatloop.load(nested)
    assert "slow" in words(diagram._repr_svg_())
    assert "lag" in words(diagram.draw(open=True)._repr_svg_())
