"""Bad diagrams get the place, the cause and a hint."""

import re

import pytest

from support import invoke


def test_every_error_is_reported_at_once(refusal):
    message = refusal("""
        durration: 1 s
        params:
          gain: 2 furlongz
          limit: 1
          limit: 2
        blocks:
          a: {type: gian}
          b: {type: integrator, in: {u: c.yy}}
          c: {type: equations, out: {y: sinn(limt)}}
          d: {type: gain, gain: 1}
          e: {type: equations, out: {y: clamp(t, 0, 1), z: 1 +}}
        outputs: {y: a.y}
        checks:
          small: {allways: b.y < 1}
    """)
    lines = {int(line) for line in re.findall(r"diagram\.yaml:(\d+):\d+: error", message)}
    assert lines == {1, 3, 5, 7, 8, 9, 10, 11, 14}
    for name in ("duration", "gain", "c.y", "limit", "always"):
        assert f"Did you mean '{name}'?" in message
    assert "lines 4 and 5" in message and "Quote the whole expression" in message


def test_the_line_is_quoted_and_pointed_at(refusal):
    assert refusal("params: {gain: 1}\noutputs:\n  y: 2*gian").splitlines()[1:] == [
        "      y: 2*gian",
        "           ^",
        "  Did you mean 'gain'?",
    ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("format: 2\nstep: 1", "reads format 1"),
        ("format: 1", "'step' is missing"),
        ("step: 0", "the step must be"),
        ("step: 1:30", "expected an operator"),
        ("solver: rk45", "Did you mean 'rk4'?"),
        ("blocks:\n\ta: 1", "not tabs"),
        ("blocks: [a]", "must be a mapping"),
        ("blocks: {a: {type: gain, use: b.yaml}}", "either `type` or `use`"),
        ("blocks: {a: {use: nowhere.yaml}}", "neither a file nor a shipped diagram"),
        ("blocks: {a: {type: gain, gain: 1}}", "'u' of block 'a' is not wired"),
        ("blocks: {a: {type: gain, in: {u: 1}}}", "needs the parameter 'gain'"),
        ("blocks: {a: {type: equations, state: {x: 0}}}", "needs either `der` or `next`"),
        ("blocks: {a: {type: equations, der: {x: 0}}}", "no key 'x'"),
        ("blocks: {a: {type: step}, b: {type: equations, out: {y: a.y}}}", "Wire it in first"),
        ("blocks: {a: {type: step}}\noutputs: {y: a}", "is a block, not a signal"),
        ("blocks: {a: {type: saturation, low: 1, high: 0, in: {u: t}}}", "low is above high"),
        ("outputs: {y: a[0] + 1}", "Quote the whole expression"),
        ("outputs: {y: '[1, 2] + [1, 2, 3]'}", "2 and 3 elements"),
        ("outputs: {y: '[1, 2][2]'}", "Use 0 to 1"),
        ("outputs: {y: 'clamp(t, 1)'}", "takes 3 arguments"),
        ("outputs: {y: t % 2}", "mod(a, b)"),
        ("outputs: {y: prev(t)}", "for `always` checks"),
        ("outputs: {y: {value: t, safe: 1/0}}", "not a finite number"),
        ("params:\n  k: 0,5", "decimals with a point"),
        ("params: {k: 0,5}", "decimals with a point"),
        ("params: {k: {value: 1, range: [0,5, 2]}}", "two ends"),
        ("params: {k: .nan}", "expected a number"),
        ("params: {a: b, b: a}", "a -> b -> a"),
        ("params: {t: 1}", "always means time"),
        ("params: {k: {value: 1, range: [2, 0]}}", "range is empty"),
        ("params: {k: !!python/name:os.system 1}", "tags are not used"),
        ("inputs: {u: {range: [0, 1], default: 2}}", "outside its range"),
        ("name: ../up", "cannot name a file"),
    ],
)
def test_the_message_names_the_cause(refusal, text, said):
    message = refusal(text)
    assert re.match(r".*diagram\.yaml:\d+:\d+: error: ", message)
    assert said in message


def test_an_error_in_another_file_is_placed_there(write, refusal):
    write("outputs:\n  y: nonsense", "inner.yaml")
    for text in ("blocks: {a: {use: inner.yaml}, b: {use: inner.yaml}}", "extends: inner.yaml"):
        assert re.findall(r"(\w+\.yaml:\d+):\d+: error", refusal(text)) == ["inner.yaml:2"]


@pytest.mark.parametrize("content", [b"", b"\x89PNG\r\n\x1a\n\0\0\0", b"- 1", b"a: \x07"])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "d.yaml").write_bytes(content)
    done = invoke("check", tmp_path / "d.yaml")
    assert (done.exit_code, "d.yaml" in done.stderr) == (2, True)


def test_a_number_that_has_lost_its_unit_gets_a_warning(write):
    base = write("params: {most: 55 mA}\nblocks: {a: {type: step, time: 20 ms}}", "base.yaml")
    person = write("format: 1\nparams: {most: 40}", "person.yaml")
    for arguments in (
        [base, "--set", "most=40"],
        [base, "--params", person],
        [write("extends: base.yaml\nparams: {most: 40}", "variant.yaml")],
        [write("blocks: {b: {use: base.yaml, most: 40}}", "parent.yaml")],
    ):
        assert "warning: a bare number is in SI: this is 40 A" in invoke("check", *arguments).stderr
    assert "this is 30 s, not ms" in invoke("check", base, "--set", "a.time=30").stderr
    for meant in ("most=0.04", "most=0", "most=40 A", "a.time=0.5"):
        assert invoke("check", base, "--set", meant).stderr == ""


def test_a_discrete_sub_diagram_at_another_step_gets_a_warning(write):
    write("step: 10 ms\nblocks: {a: {type: unit_delay, in: {u: t}}}", "slow.yaml")
    outer = "blocks: {b: {use: slow.yaml}}"
    assert "step of 10 ms, but here it runs every 1 ms" in invoke("check", write(outer)).stderr
    assert invoke("check", write(outer.replace("}}", ", period: 1 ms}}"))).stderr == ""


def test_check_reads_the_plots_and_deploy_sections_too(refusal):
    message = refusal("outputs: {y: t}\nplots: {Y: yy}\ndeploy: {max_lat: 1 ms}")
    assert re.findall(r"diagram\.yaml:(\d+):\d+: error", message) == ["2", "3"]


def test_a_wrong_value_is_blamed_once_and_where_it_was_written(write, refusal):
    uses = "{a: {type: sine, like: wave}, b: {type: sine, frequency: wave.frequency}}"
    write(f"params: {{wave: {{frequency: 1}}}}\nblocks: {uses}", "inner.yaml")
    outer = "params: {wave: {frequency: 2}}\nblocks: {x: {use: inner.yaml, wave: wave}}"
    person = write("format: 1\nparams: {wave: {frequency: -1}}", "person.yaml")
    assert re.findall(r"(\w+\.yaml:\d+):\d+: error", refusal(outer, "--params", person)) == [
        "person.yaml:2"
    ]
    assert refusal(outer, "--set", "wave.frequency=-1").startswith("--set wave.frequency: error")
