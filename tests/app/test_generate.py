"""`flatloop generate`: when it refuses, what it records, and what it does to a folder."""

import hashlib
import json
import os

import pytest
from generated import SAMPLER

import flatloop
from flatloop.generate import translation
from support import invoke, model_of, spawn

SERVO = """
name: servo
params: {limit: 2, claimed: 2}
inputs: {u: {range: [-9, 9], default: 0}}
blocks: {control: {type: equations, in: {u: u}, out: {y: "clamp(3*u, -limit, limit)"}}}
outputs: {y: control.y}
checks: {limited: {always: abs(control.y) <= claimed}}
"""


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def generate(write, out):
    return lambda *args: invoke("generate", write(SERVO), "--out", out, *args)


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_the_manifest_has_the_hashes_and_the_verdicts(generate, out, tmp_path):
    done = generate("--set", "limit=1.5")
    assert (done.exit_code, done.stderr) == (0, "")
    files = contents(out)
    manifest = json.loads(files.pop("servo.c.manifest.json"))
    assert manifest["files"] == {n: hashlib.sha256(b).hexdigest() for n, b in files.items()}
    diagram = hashlib.sha256((tmp_path / "diagram.yaml").read_bytes()).hexdigest()
    assert (manifest["diagram"], manifest["set"]) == ({"diagram.yaml": diagram}, {"limit": "1.5"})
    assert [(c["name"], c["verdict"]) for c in manifest["checks"]] == [("limited", "proved")]
    assert manifest["verified"]
    assert manifest["translation"]["assignments_read_back"] > 3


@pytest.mark.parametrize("target", ["c", "python", "fmu"])
def test_a_failed_check_stops_it_unless_unverified(generate, out, target):
    done = generate("--target", target, "--set", "claimed=1")
    assert (done.exit_code, out.exists()) == (1, False)
    assert "limited" in done.stderr
    assert generate("--target", target, "--set", "claimed=1", "--unverified").exit_code == 0
    assert not json.loads((out / f"servo.{target}.manifest.json").read_text())["verified"]


def test_the_header_says_which_proofs_a_setter_can_void(write, out):
    path = write("""
        params: {most: {value: 1, range: [1, 2]}}
        blocks: {held: {type: equations, state: {x: 0}, next: {x: most}}}
        outputs: {x: held.x}
        checks: {below: {always: held.x <= most}}
    """)
    flatloop.load(path).generate("c", out)
    header = (out / "diagram.h").read_text()
    assert "The proof of below holds only if these are not set after the first step: most" in header


def test_an_unknown_check_stops_it(generate, out):
    assert (generate("--time-limit", "1e-9").exit_code, out.exists()) == (3, False)


def test_a_domain_check_stops_it_only_if_strict(write, out):
    diagram = flatloop.load(write("inputs: {u: {range: [-1, 1]}}\noutputs: {y: 1/u}"))
    with pytest.raises(flatloop.VerificationError) as refusal:
        diagram.generate("c", out, strict=True)
    assert refusal.value.verdicts[0].kind == "domain"
    assert diagram.generate("c", out).verdicts[0].status == "warning"


def test_a_defect_in_the_printer_or_the_passes_stops_it(generate, out, monkeypatch):
    printed, prepared = translation.c_sources, translation.prepare

    def misprinted(*args, **options):
        return {n: text.replace("3.0 *", "-3.0 *") for n, text in printed(*args, **options).items()}

    with monkeypatch.context() as patch:
        patch.setattr(translation, "c_sources", misprinted)
        done = generate()
    assert (done.exit_code, out.exists()) == (1, False)
    assert "defect in flatloop" in done.stderr
    other = translation.schedule(model_of(out.parent / "diagram.yaml", limit=5))
    monkeypatch.setattr(translation, "prepare", lambda _, *args: prepared(other, *args))
    assert (generate("--target", "python").exit_code, out.exists()) == (1, False)


def test_check_reads_back_what_is_in_the_folder(generate, out):
    assert generate("--check").exit_code == 2
    generate()
    assert generate("--check").exit_code == 0
    assert generate("--check", "--set", "limit=1").exit_code == 1
    (out / "servo.c").write_text((out / "servo.c").read_text().replace("3.0 *", "3.5 *"))
    before, done = contents(out), generate("--check")
    assert (done.exit_code, contents(out)) == (1, before)
    assert "'control_y' gets a value" in done.stderr


def test_the_same_diagram_gives_the_same_bytes_anywhere(write, tmp_path):
    for seed in "12":
        folder = write(SAMPLER, f"place {seed}/sampler.yaml").parent
        script = ["--out", "out", "--float32", "--unverified"]
        env = os.environ | {"PYTHONHASHSEED": seed, "FLATLOOP_CACHE": str(tmp_path / seed)}
        for more in (["--self-test", "--duration", "9 ms"], ["--target", "fmu"]):
            assert (
                spawn("generate", "sampler.yaml", *script, *more, cwd=folder, env=env).returncode
                == 0
            )
    assert contents(tmp_path / "place 1") == contents(tmp_path / "place 2")


@pytest.mark.parametrize("name", ["servo.h", "library/servo_flat.c", "servo.c.manifest.json"])
def test_it_never_overwrites_a_file_that_it_did_not_write(generate, out, write, name):
    write("mine", f"out/{name}")
    done = generate()
    assert (done.exit_code, contents(out)) == (2, {name: b"mine"})
    assert name in done.stderr


def test_an_edited_file_stops_it_and_nothing_changes(generate, out):
    generate()
    with (out / "servo.c").open("a") as file:
        file.write("/* mine */")
    before, done = contents(out), generate("--set", "limit=1")
    assert (done.exit_code, contents(out)) == (2, before)
    assert "servo.c: error: this generated file has been edited" in done.stderr


def test_generating_again_replaces_ours_and_keeps_the_users(generate, out, write):
    generate("--self-test", "--duration", "2 ms")
    mine = ["notes.txt", "CMakeLists.txt", "example/servo_main.c", "cortex_m4/board.c"]
    for name in mine:
        write("mine", f"out/{name}")
    (out / "servo.c").write_bytes((out / "servo.c").read_bytes().replace(b"\n", b"\r\n"))
    os.utime(out / "library/servo_flat.h", (1, 1))
    for _ in range(2):
        done = generate("--set", "limit=1.25")
        assert done.exit_code == 0
        assert "CMakeLists.txt is your own" in done.stderr
    assert "1.25" in (out / "servo.h").read_text()
    assert all((out / name).read_text() == "mine" for name in mine)
    assert not (out / "self_test").exists()
    assert (out / "library/servo_flat.h").stat().st_mtime == 1


def test_it_removes_nothing_outside_its_folder(generate, out, write):
    generate()
    outside, path = write("mine", "outside.txt"), out / "servo.c.manifest.json"
    manifest = json.loads(path.read_text())
    manifest["files"]["../outside.txt"] = hashlib.sha256(b"mine").hexdigest()
    path.write_text(json.dumps(manifest))
    assert generate().exit_code == 0
    assert outside.exists()


@pytest.mark.parametrize("is_first", [True, False])
def test_a_failure_at_any_point_leaves_the_folder_as_it_was(generate, out, monkeypatch, is_first):
    if not is_first:
        generate("--unverified")
    before, replace = contents(out), os.replace
    for failing in range(1, 7):
        calls = iter(range(1, 100))

        def flaky(source, target, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(28, "No space left on device")
            replace(source, target)

        monkeypatch.setattr(os, "replace", flaky)
        done = generate("--set", "limit=1", "--unverified")
        assert (done.exit_code, contents(out), out.exists()) == (2, before, not is_first)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--target", "python", "--float32"], "Python has no float32"),
        (["--target", "fmu", "--self-test"], "go with the C target"),
        (["--duration", "1 s"], "are for the self-test"),
        (["--unverified", "--strict"], "Choose one"),
        (["--self-test", "--duration", "1 day"], "passes the limit"),
        (["--self-test", "--input", "missing.csv"], "cannot read"),
    ],
)
def test_bad_options_are_refused(generate, out, args, cause):
    done = generate(*args)
    assert (done.exit_code, out.exists()) == (2, False)
    assert cause in done.stderr


def test_c_needs_no_compiler_but_its_extras_do(generate, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert generate("--unverified").exit_code == 0
    for option in ("--shared", "--self-test", "--target=fmu"):
        done = generate("--unverified", option)
        assert (done.exit_code, "takes a C compiler" in done.stderr) == (2, True)
