"""Input past a limit is refused quickly, in a process with little memory and time."""

import resource

import pytest

from flatloop.model import limits
from support import ROOT, spawn

LAUGHS = "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}*a{i}]\n" for i in range(12))
DOUBLING = "".join(f"  p{i + 1}: sin(p{i}) + cos(p{i})\n" for i in range(60))
TOO_MUCH = {
    "file": "#" * (limits.FILE_BYTES + 1),
    "nesting": "params: " + "[" * 100_000 + "]" * 100_000,
    "aliases": f"a0: &a0 x\n{LAUGHS}",
    "brackets": "outputs:\n  y: " + "(" * 5000 + "t" + ")" * 5000,
    "signs": "outputs:\n  y: '" + "-" * 5000 + "t'",
    "long": "outputs:\n  y: " + "t+" * 100_000 + "t",
    "growth": f"params:\n  p0: 1\n{DOUBLING}",
    "power": "outputs: {y: 9^9^9^9}",
    "exponent": "outputs: {y: 1e999999999}",
    "digits": "outputs: {y: " + "7" * 50_000 + "}",
    "vector": "inputs: {u: {size: 1e9}}",
    "delay": "blocks: {a: {type: transport_delay, delay: 1e9, in: {u: t}}}",
    "period": "blocks: {a: {type: step, period: 1e30}}",
    "ticks": "duration: 1e15",
}


def with_little_room():
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def refused(path):
    done = spawn("check", path, preexec_fn=with_little_room)
    assert done.returncode == 2, done.stderr[-2000:]
    assert "Traceback" not in done.stderr and len(done.stderr) < 30_000
    return done.stderr


@pytest.mark.parametrize("name", TOO_MUCH)
def test_too_much_in_one_file(write, name):
    assert "limit" in refused(write(TOO_MUCH[name]))


def test_diagrams_that_include_themselves(write):
    write("extends: a.yaml", "b.yaml")
    assert "a.yaml -> b.yaml -> a.yaml" in refused(write("blocks: {x: {use: b.yaml}}", "a.yaml"))


@pytest.mark.parametrize(("levels", "copies"), [(100, "a"), (30, "abcd")])
def test_too_many_sub_diagrams(write, levels, copies):
    path = write("outputs: {y: t}", "0.yaml")
    for level in range(levels):
        blocks = ", ".join(f"{name}: {{use: {level}.yaml}}" for name in copies)
        path = write(f"blocks: {{{blocks}}}", f"{level + 1}.yaml")
    assert "limit" in refused(path)


def test_a_device_that_never_ends_is_not_read(write):
    assert "/dev/zero" in refused(write("params_from: /dev/zero"))


def test_the_docs_state_every_limit():
    page = (ROOT / "docs" / "cli.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f"{value // 2**20} MiB" if name.endswith("BYTES") else f"{value:,}") in page
