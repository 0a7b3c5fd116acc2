"""`blocks`, `new` and `schema`."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from flatloop.blocks import block_types
from flatloop.catalogue.equations import listing_of
from support import DATA, ROOT, invoke, model_of

SHIPPED = sorted((ROOT / "diagrams").glob("*.yaml"))
each_diagram = pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(invoke("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def as_an_editor_reads(text):
    """YAML 1.2, where `on` is a word."""
    return json.loads(json.dumps(yaml.safe_load(text)))


@pytest.mark.parametrize("path", [*SHIPPED, DATA / "elbow_lite.yaml"], ids=lambda path: path.stem)
def test_the_schema_accepts_good_diagrams(validator, path):
    validator.validate(as_an_editor_reads(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    "text",
    [
        "formt: 1",
        "solver: rk5",
        "params: {k: {value: 1, rnge: [0, 1]}}",
        "inputs: {u: {range: [0]}}",
        "blocks: {a: {type: gian}}",
        "blocks: {a: {type: gain, gian: 1}}",
        "blocks: {a: {type: gain, in: {x: 1}}}",
        "blocks: {a: {type: quantiser, rounding: sideways}}",
        "blocks: {a: {type: equations, output: {y: 1}}}",
        "checks: {c: {iss: {states: x}}}",
    ],
)
def test_the_schema_rejects_mistakes(validator, text):
    assert not validator.is_valid(as_an_editor_reads(text))


def test_the_reference_in_the_docs_is_current():
    page = (ROOT / "docs" / "blocks.md").read_text(encoding="utf-8")
    is_current = page == invoke("blocks", "--markdown").stdout
    assert is_current, "run: flatloop blocks --markdown > docs/blocks.md"


@pytest.mark.parametrize("name", block_types())
def test_every_block_is_documented_with_its_equations(name):
    kind = block_types()[name]
    assert kind.__doc__ and all(entry.description for entry in kind.declared.values())
    assert listing_of(kind).lines[-1] in invoke("blocks", name).stdout


def test_blocks_lists_and_suggests():
    listing = invoke("blocks").stdout
    assert all(f"  {name} " in listing for name in [*block_types(), *(p.stem for p in SHIPPED)])
    assert "y' = u" in invoke("blocks", "integrator").stdout
    wrong = invoke("blocks", "integrater")
    assert (wrong.exit_code, "Did you mean 'integrator'?" in wrong.stderr) == (2, True)


@each_diagram
def test_a_new_copy_loads_in_another_folder(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert invoke("new", "mine", "--from", path.stem).exit_code == 0
    copy, original = model_of("mine.yaml"), model_of(path.stem)
    assert copy.name == "mine"
    assert list(copy.signals) == list(original.signals)


def test_new_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.yaml").write_text("precious")
    assert invoke("new", "mine").exit_code == 2
    assert invoke("new", "other", "--from", "srvo").exit_code == 2
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [
        ("mine.yaml", "precious")
    ]
