"""`run` starts from its cache, and never from a stale one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from flatloop import blocks, model_cache
from flatloop.model.block import Block, Output
from flatloop.model.source import Source
from support import ROOT, invoke

FILES = {
    "main.yaml": "extends: base.yaml\nparams_from: values.yaml\n",
    "base.yaml": """
        duration: 1 ms
        params: {a: 0, b: 0, c: 0}
        blocks:
          inner: {use: inner.yaml}
          twice: {type: gain, gain: 2, in: {u: inner.y}}
        outputs: {y: twice.y + a + b + c + 10}
    """,
    "inner.yaml": "outputs: {y: 100}",
    "values.yaml": "format: 1\nparams: {a: 1000}",
    "person.yaml": "format: 1\nparams: {b: 10000}",
}


@pytest.fixture(autouse=True)
def project(write, tmp_path, monkeypatch):
    monkeypatch.setenv("FLATLOOP_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        write(text, name)


def last_row(*options, diagram=("main.yaml", "--params", "person.yaml")):
    done = invoke("run", *diagram, "--out", "out.csv", *options)
    assert done.exit_code == 0, done.stderr
    with open("out.csv") as file:
        return [float(cell) for cell in file.readlines()[-1].split(",")[1:]]


def test_the_second_run_builds_nothing(monkeypatch):
    assert last_row() == [11210]
    monkeypatch.setattr(Source, "model", None)
    monkeypatch.setattr(model_cache, "harness_sources", None)
    assert last_row() == last_row("--backend", "python") == [11210]
    model = model_cache.read_cached("main.yaml", {}, [Path("person.yaml")]).model
    assert model.instances["twice"].block_class is blocks.block_types()["gain"]


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("base.yaml", "+ 10", "+ 20", 11220),
        ("inner.yaml", "100", "200", 11410),
        ("values.yaml", "1000", "2000", 12210),
        ("person.yaml", "10000", "20000", 21210),
    ],
)
def test_an_edit_shows_though_size_and_date_stay(tmp_path, name, old, new, expected):
    last_row()
    file = tmp_path / name
    before = file.stat()
    file.write_text(file.read_text().replace(old, new))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert last_row() == [expected]


def test_options_show():
    assert last_row() == [11210]
    assert last_row("--set", "c=1") == [11211]
    assert last_row("--set", "twice.gain=3") == [11310]
    assert last_row("--record", "inner.y") == [11210, 100]
    assert last_row(diagram=["main.yaml"]) == [1210]


def test_a_damaged_cache_is_not_used(tmp_path):
    last_row()
    for file in (tmp_path / "cache").glob("*.pickle"):
        file.write_bytes(file.read_bytes()[:-9])
    assert last_row() == [11210]


def test_warnings_come_again(write):
    write("duration: 1 ms\nblocks: {a: {type: equations, state: {x: 1}, der: {x: -9000*x}}}")
    assert all("too long" in invoke("run", "diagram.yaml").stderr for _ in range(2))


def test_a_plug_in_is_asked_every_time(write, monkeypatch):
    class Gauge(Block):
        y = Output("whatever it finds")

        def equations(self):
            return {self.y: reading}

    monkeypatch.setitem(blocks.block_types(), "gauge", Gauge)
    write("duration: 0\nblocks: {g: {type: gauge}}\noutputs: {y: g.y}")
    for reading in (1, 2):
        assert last_row(diagram=["diagram.yaml"]) == [reading]


def test_a_warm_start_needs_no_sympy_and_a_change_to_flatloop_shows(tmp_path):
    package = tmp_path / "copy" / "flatloop"
    shutil.copytree(ROOT / "app", package)
    for folder in ("model", "blocks", "diagrams", "codegen", "runtime", "verify"):
        shutil.copytree(ROOT / folder, package / folder)
    script = (
        "import sys; from flatloop.cli import cli\n"
        "cli(['run', '../main.yaml', '--out', 'out.csv'], standalone_mode=False)\n"
        "print(open('out.csv').read().split(',')[-1], 'sympy' in sys.modules)"
    )

    def run():
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=package.parent, text=True).split()[-2:]

    assert run() == ["1210.0", "True"]
    assert run() == ["1210.0", "False"]
    harness = package / "codegen/targets/c/templates/harness.c.j2"
    harness.write_text(harness.read_text().replace("= out.", "= -out."))
    assert run() == ["-1210.0", "True"]


def test_the_key_covers_every_module_that_builds_a_model_or_its_loop():
    script = (
        "import sys; from flatloop import model_cache\n"
        "model_cache.read_cached('elbow', {}, []).loop([], None)\n"
        "from flatloop.runtime import cache\n"
        "covered = tuple(str(cache.origin('flatloop' + x).parent) for x in cache._OWN_PACKAGES)\n"
        "used = [module for name, module in sys.modules.items() if name.startswith('flatloop')]\n"
        "print(*(module.__name__ for module in used if not module.__file__.startswith(covered)))"
    )
    uncovered = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert uncovered == ["flatloop.diagrams"]  # It holds no code, and its YAML is in the key.
