"""The rules of the source's layout. Each detector is also shown a case that it must catch."""

import ast
import re
import tomllib
from collections import defaultdict

import networkx as nx
import pytest

from support import ROOT

MAY_IMPORT = {
    "model": set(),
    "blocks": {"model"},
    "diagrams": set(),
    "codegen": {"model"},
    "runtime": {"model", "codegen"},
    "verify": {"model", "codegen", "runtime"},
    "identify": {"model", "blocks", "runtime"},
}
# Each stage of `model` may import only the stages that are listed with it.
STAGES = {
    "ir": set(),
    "analysis": {"ir"},
    "scheduling": {"ir", "analysis"},
    "parse": {"ir"},
    "elaborate": {"ir", "analysis", "parse"},
}
# These modules outside `runtime.deploy` may import it: the command line and the schema.
DEPLOY_USERS = {
    "flatloop.catalogue.schema",
    "flatloop.cli.commands.check",
    "flatloop.cli.commands.deploy",
    "flatloop.cli.deploy_summary",
    "flatloop.destinations",
}


def module_name(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    return ".".join(["flatloop", *parts[parts[0] == "app" :]]).removesuffix(".__init__")


def python_files(*folders):
    return [file for folder in folders for file in sorted((ROOT / folder).rglob("*.py"))]


def parsed(**sources):
    """Made-up modules by name, in which `__` stands for a dot."""
    return {f"flatloop.{n.replace('__', '.')}": ast.parse(text) for n, text in sources.items()}


FILES = python_files("app", *MAY_IMPORT)


@pytest.fixture(scope="module")
def modules():
    return {module_name(file): ast.parse(file.read_bytes()) for file in FILES}


def imported_names(tree):
    """Yields what every import names, also inside a function or under TYPE_CHECKING."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports(modules):
    """Yields the pairs of an importing module and an imported module.

    Importing a module also runs the packages around it, unless the importer is inside them.
    """
    for importer, tree in modules.items():
        for name in imported_names(tree):
            parts = name.split(".")
            prefixes = (".".join(parts[:end]) for end in range(len(parts), 0, -1))
            for outward, module in enumerate(filter(modules.__contains__, prefixes)):
                is_running = outward and f"{importer}.".startswith(f"{module}.")
                if module != importer and not is_running:
                    yield importer, module


def circles(modules):
    groups = nx.strongly_connected_components(nx.DiGraph(imports(modules)))
    return [sorted(group) for group in groups if len(group) > 1]


def test_no_modules_import_each_other(modules):
    assert circles(modules) == []


@pytest.mark.parametrize(
    "way_back",
    [
        "import flatloop.a",
        "from flatloop import a",
        "def f():\n from flatloop.a import x",
        "if TYPE_CHECKING:\n from flatloop.a import X",
        "from flatloop.a.inner import x",
    ],
)
def test_a_circle_is_found_in_every_form(way_back):
    sources = {"a": "import flatloop.b, flatloop.a.inner", "a__inner": "", "b": "import flatloop.c"}
    assert circles(parsed(**sources, c="")) == []
    assert circles(parsed(**sources, c=way_back)) == [["flatloop.a", "flatloop.b", "flatloop.c"]]


def backward_imports(modules, package, allowed, rest=None):
    """Returns the imports between the parts of a package that `allowed` does not list.

    All that is no such part counts as `rest`, or is left alone if that is None.
    """

    def part(name):
        inside = name.removeprefix(f"{package}.").partition(".")[0]
        return inside if inside in allowed else rest

    return [
        (importer, name)
        for importer, tree in modules.items()
        for name in imported_names(tree)
        if name.partition(".")[0] == "flatloop" and part(importer) in allowed
        if part(name) not in {None, part(importer), *allowed[part(importer)]}
    ]


def test_the_top_folders_import_one_way(modules):
    assert backward_imports(modules, "flatloop", MAY_IMPORT, "app") == []


def test_the_stages_of_model_import_one_way(modules):
    assert backward_imports(modules, "flatloop.model", STAGES) == []


@pytest.mark.parametrize(
    "line", ["import flatloop", "from flatloop import verify", "def f():\n import flatloop.api"]
)
def test_an_import_of_a_later_folder_is_found(line):
    assert backward_imports(parsed(runtime__x=line), "flatloop", MAY_IMPORT, "app")


def test_an_import_of_a_later_stage_is_found():
    wrong = parsed(model__ir__x="from flatloop.model.analysis.evaluation import as_float")
    assert backward_imports(wrong, "flatloop.model", STAGES)


def diagram_class(tree):
    return next((n for n in tree.body if isinstance(n, ast.ClassDef) and n.name == "Diagram"), None)


def private_members(kind):
    """Returns the private attributes and methods of a class, but not hooks such as `_repr_svg_`."""
    names = {node.attr for node in ast.walk(kind) if isinstance(node, ast.Attribute)}
    names |= {node.name for node in kind.body if isinstance(node, ast.FunctionDef)}
    return {name for name in names if name.startswith("_") and not name.endswith("_")}


def private_reads(tree, members):
    """Returns the lines that use such a member of another object, or that pose as its method."""

    def is_read(node):
        match node:
            case ast.Attribute(value=owner, attr=name):
                return name in members and ast.unparse(owner) != "self"
            case ast.Call(func=ast.Name("getattr"), args=[_, ast.Constant(name), *_]):
                return name in members
            case ast.arg(arg="self", annotation=annotation) if annotation:
                return "Diagram" in ast.unparse(annotation)
        return False

    return [node.lineno for node in ast.walk(tree) if is_read(node)]


def test_nothing_outside_diagram_reads_its_private_members(modules):
    members = private_members(diagram_class(modules["flatloop.api"]))
    assert members
    files = [*FILES, *python_files("benchmarks", "tests")]
    found = {file: private_reads(ast.parse(file.read_bytes()), members) for file in files}
    assert {file: lines for file, lines in found.items() if lines} == {}


@pytest.mark.parametrize(
    "line", ["load(path)._model.step", "getattr(diagram, '_feed')", "def f(self: Diagram): ..."]
)
def test_a_read_of_a_private_member_is_found(line):
    kind = diagram_class(ast.parse("class Diagram:\n def _feed(self): return self._model"))
    assert private_reads(ast.parse(line), private_members(kind)) == [1]


def stray_deployment(modules):
    """Returns the modules elsewhere that are named after deployment, or that use its parts."""
    home = "flatloop.runtime.deploy"
    users = {importer for importer, module in imports(modules) if module.startswith(home)}
    users |= {name for name in modules if "deploy" in name}
    return {name for name in users if not f"{name}.".startswith(f"{home}.")} - DEPLOY_USERS


def test_deployment_lives_in_one_place(modules):
    assert stray_deployment(modules) == set()


def test_deployment_in_a_second_place_is_found():
    wrong = parsed(runtime__deploy__rig="", deploying="", a="import flatloop.runtime.deploy.rig")
    assert stray_deployment(wrong) == {"flatloop.deploying", "flatloop.a"}


def shared_class_names(modules):
    homes = defaultdict(list)
    for module, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    return {name: found for name, found in homes.items() if len(found) > 1}


def test_no_two_public_classes_share_a_name(modules):
    assert shared_class_names(modules) == {}


def test_a_shared_class_name_is_found():
    text = "class Run: ...\nclass _Own: ..."
    assert shared_class_names(parsed(a=text, b=text)) == {"Run": ["flatloop.a", "flatloop.b"]}


def wrongly_listed(packages):
    """Returns the folders of source that are not listed, and the listed ones that do not exist."""
    return {module_name(file.with_name("__init__.py")) for file in FILES} ^ set(packages)


def test_pyproject_lists_every_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    first, *others = packages = project["tool"]["setuptools"]["packages"]
    assert wrongly_listed(packages) == set()
    assert wrongly_listed([*others, "flatloop.gone"]) == {first, "flatloop.gone"}


@pytest.mark.parametrize("folder", ["model", "codegen", "verify"])
def test_the_core_knows_nothing_of_muscles(folder):
    for file in python_files(folder):
        assert not re.search("muscle|flexor|elbow", file.read_text(encoding="utf-8"), re.I), file


def test_diagrams_hold_no_code():
    assert [file.stat().st_size for file in python_files("diagrams")] == [0]
