"""What release 0.1.0 saved still opens, and what was written against it still runs.

project/ is the folder of a user of that release, and expected/ is what that release gave there.
If a test fails, change the source, and neither of these folders.
"""

import json
import re
import shutil
from pathlib import Path

import pytest
import yaml
from released import surface, usage
from released.usage import command

NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(usage.PROJECT, tmp_path / "project"))


def expected(name):
    return (usage.EXPECTED / f"{name}.txt").read_text(encoding="utf-8").splitlines()


def expected_words(name):
    return {first: set(rest) for first, *rest in map(str.split, expected(name))}


def numbers(line):
    return [float(text) for text in NUMBER.findall(line)]


@pytest.mark.parametrize("name", usage.RESULTS)
def test_files_and_callers_give_the_released_results(name):
    for line, old in zip(usage.RESULTS[name]().splitlines(), expected(name), strict=True):
        assert NUMBER.sub("#", line.rstrip()) == NUMBER.sub("#", old)
        assert numbers(line) == pytest.approx(numbers(old), rel=1e-9, abs=1e-12), line


@pytest.mark.parametrize("name", usage.DOCUMENTS)
def test_json_keeps_its_keys_and_their_types(name):
    found, old = usage.json_types(usage.DOCUMENTS[name]()), expected_words(name)
    assert old.keys() - found.keys() == set()
    typed = {path: types for path, types in old.items() if types}  # The others were always null.
    assert {path: found[path] for path in typed} == typed


def test_a_participant_file_fits_the_shipped_elbow():
    command("check elbow --participant person.yaml")


def test_identify_still_writes_every_key_of_a_participant_file():
    usage.write_recording()
    command("identify recording.csv --out new.yaml")
    old, new = (yaml.safe_load(Path(name).read_bytes()) for name in ("person.yaml", "new.yaml"))
    assert old.keys() <= new.keys() and new["format"] == 1
    for part in ("about", "params"):
        assert old[part].keys() <= new[part].keys()
        assert old[part]["flexor"].keys() <= new[part]["flexor"].keys()


def test_a_log_replays_with_its_change_of_a_param():
    replay = json.loads(command("deploy rig.yaml --replay trial.csv --json"))
    assert (replay["ticks"], replay["changes"], replay["difference"]) == (31, 1, None)


def test_generating_again_replaces_its_own_files_and_keeps_the_users():
    own = [Path("loop", name) for name in ("notes.txt", "CMakeLists.txt", "example/tiny_main.c")]
    for file in own:
        file.write_text("mine\n")
    command("generate tiny.yaml --set gain=7.25 --out loop")
    assert [file.read_text() for file in own] == ["mine\n"] * 3
    assert "7.25" in Path("loop/tiny.c").read_text()
    old = json.loads((usage.PROJECT / "loop/tiny.c.manifest.json").read_text())
    assert [name for name in old["files"] if not Path("loop", name).exists()] == []


def test_its_c_still_passes_the_check():
    assert "is the diagram's program" in command("generate tiny.yaml --out loop --check")


def test_generating_again_does_not_overwrite_an_edited_loop():
    Path("loop/tiny.c").write_text("mine\n")
    command("generate tiny.yaml --out loop", status=2)
    assert Path("loop/tiny.c").read_text() == "mine\n"


def test_python_keeps_its_names_and_signatures():
    examples, broken = surface.returned_objects(), []
    for name, _, old in (line.partition(" ") for line in expected("python_surface")):
        try:
            new = surface.describe(surface.look_up(name, examples))
        except (AttributeError, ImportError) as error:
            broken.append(f"{name} is gone: {error}")
        else:
            broken += [] if surface.is_compatible(old, new) else [f"{name} was {old}, and is {new}"]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("new", "is_allowed"),
    [
        ("(a, b=1, *, c=2)", True),
        ("(a, b=1, d=0, *, e=0, c=2, **more)", True),
        ("(a, b=1, c=2)", True),
        ("(a, b=1)", False),
        ("(a, x=1, *, c=2)", False),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, b=3, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, /, b=1, *, c=2)", False),
        ("int", False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(new, is_allowed):
    assert surface.is_compatible("(a, b=1, *, c=2)", new) == is_allowed


def test_commands_keep_their_options():
    assert set(expected("options")) - set(surface.options()) == set()


def test_the_library_keeps_its_diagrams_blocks_and_keys():
    found = surface.library()
    for name, keys in expected_words("library").items():
        assert keys <= set(found[name]), name
