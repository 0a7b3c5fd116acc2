"""Loads YAML files as a ParsedDiagram."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from flatloop.model import limits
from flatloop.model.errors import InputError, Position, Problems, suggest
from flatloop.model.parse.diagram import BlockSpec, Declaration, ParsedDiagram
from flatloop.model.parse.document import Mapping, Node, Scalar, as_mapping, as_text, without
from flatloop.model.parse.syntax import NAME
from flatloop.model.parse.variants import extend, fill, is_group
from flatloop.model.parse.yaml_reader import read_document

FORMAT = 1
DIAGRAM_KEYS = (
    "format", "name", "description", "extends", "step", "duration", "solver", "params",
    "params_from", "inputs", "blocks", "outputs", "checks", "force", "initial", "perturb", "plots",
    "deploy",
)  # fmt: skip
PARAM_KEYS = ("value", "range", "unit", "description")
INPUT_KEYS = ("type", "range", "default", "unit", "size", "description")
OUTPUT_KEYS = ("value", "safe", "unit", "description")
BLOCK_KEYS = ("type", "use", "in", "period", "offset", "description")
TABLE_TYPES = ("table_1d", "table_2d")  # blocks whose numbers can come from a `file`
PARAMS_FILE_KEYS = ("format", "description", "about", "params")
# In a loaded document, what files of params set as `--set block.param` does. No file has this key.
BLOCK_SETTINGS = "block settings"


def shipped_diagrams(shipped: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped.glob("*.yaml"))}


def locate(reference: str, folder: Path, shipped: Path, position: Position | None = None) -> Path:
    """Finds a diagram by its path from `folder`, or else by its name among the shipped ones."""
    path = Path(os.path.normpath(folder / reference.replace("\\", "/")))
    if os.path.isfile(path):
        return path
    names = shipped_diagrams(shipped)
    if reference in names:
        return names[reference]
    nearby = (
        [file.name for file in path.parent.glob("*.y*ml")] if os.path.isdir(path.parent) else []
    )
    cause = f"'{reference}' is neither a file nor a shipped diagram"
    raise InputError(cause, position, suggest(os.path.basename(reference), [*nearby, *names]))


def load_diagram(path: Path, shipped: Path, params_files: Sequence[Path] = ()) -> ParsedDiagram:
    return _Loader(shipped).diagram(path, params_files)


def load_variant(base: ParsedDiagram, changes: Mapping, shipped: Path) -> ParsedDiagram:
    """Returns what a file would give that extends `base` with these changes."""
    problems = Problems()
    problems.adopt(base.problems, base.warnings)
    document = extend(base.document, changes, problems)
    return _Loader(shipped).sections(base.path, document, list(base.files), problems)


def check_name(name: str, position: Position) -> None:
    if not re.fullmatch(NAME, name) or len(name) > limits.NAME_LENGTH:
        hint = f"Use up to {limits.NAME_LENGTH} letters, digits and _, and no digit first."
        raise InputError(f"'{name[:60]}' is not a valid name", position, hint)


def check_own_name(name: str, position: Position) -> None:
    """Checks a name that expressions use without a block's name in front."""
    check_name(name, position)
    if name in ("t", "pi"):
        meaning = "time" if name == "t" else "π"
        raise InputError(f"'{name}' always means {meaning}", position, "Choose another name.")


def _check_format(document: Mapping) -> None:
    node = document.require("format", f"Begin the file with `format: {FORMAT}`.")
    if as_text(node, "'format'") != str(FORMAT):
        cause = f"this release reads format {FORMAT}, not '{as_text(node, 'format')}'"
        raise InputError(cause, node.position, "Upgrade flatloop, or correct the number.")


class _Loader:
    def __init__(self, shipped: Path) -> None:
        self.shipped = shipped
        self.loaded: dict[Path, ParsedDiagram] = {}
        self.open_files: list[Path] = []

    def included(self, node: Node, key: str) -> ParsedDiagram:
        folder = Path(node.position.file).parent
        path = locate(as_text(node, f"'{key}'"), folder, self.shipped, node.position)
        if path.resolve() in self.open_files:
            cycle = [*self.open_files[self.open_files.index(path.resolve()) :], path]
            cause = f"a diagram includes itself: {' -> '.join(file.name for file in cycle)}"
            raise InputError(cause, node.position, f"Remove one `{key}`.")
        if len(self.open_files) >= limits.DIAGRAM_DEPTH:
            cause = f"diagrams nest deeper than the limit of {limits.DIAGRAM_DEPTH}"
            raise InputError(cause, node.position, "Merge some levels.")
        if path not in self.loaded:
            self.loaded[path] = self.diagram(path)
        return self.loaded[path]

    def diagram(self, path: Path, params_files: Sequence[Path] = ()) -> ParsedDiagram:
        self.open_files.append(path.resolve())
        try:
            problems, files = Problems(), [path]
            document = self.document(path, files, problems)
            for file in params_files:
                document = _with_params_file(document, file, files, problems)
            return self.sections(path, document, files, problems)
        finally:
            self.open_files.pop()

    def document(self, path: Path, files: list[Path], problems: Problems) -> Mapping:
        own = as_mapping(read_document(path, problems), "a diagram")
        if own.get("format") or not own.get("extends"):
            _check_format(own)
        own.reject_unknown(DIAGRAM_KEYS, "a diagram", problems)
        base = None
        if parent := own.get("extends"):
            inherited = self.included(parent, "extends")
            files += inherited.files
            problems.adopt(inherited.problems, inherited.warnings)
            base = without(inherited.document, "name", "description")
        document = _as_set_by(own, extend(base, own, problems), True) if base else own
        if source := own.get("params_from"):
            file = path.parent / as_text(source, "'params_from'").replace("\\", "/")
            document = _with_params_file(document, file, files, problems)
            document = _as_set_by(own, document, False) if base else document
            if base and base.get("params") and (mine := own.get("params")):
                # What a variant sets by hand, such as a lower limit, outranks the file.
                kept = _only(as_mapping(mine, "'params'"), as_mapping(base.get("params"), "params"))
                params = extend(as_mapping(document.get("params"), "params"), kept, problems)
                document = replace(document, entries=document.entries | {"params": params})
        return without(document, "extends", "params_from")

    def sections(
        self, path: Path, document: Mapping, files: list[Path], problems: Problems
    ) -> ParsedDiagram:
        def section(key: str) -> Mapping:
            with problems.gather():
                return as_mapping(document.get(key), f"'{key}'")
            return as_mapping(None, key)

        name = description = ""
        with problems.gather():
            name, description = _name(path, document.get("name")), description_of(document)
        params = dict(_params(section("params"), "", problems))
        inputs = dict(_declarations(section("inputs"), "an input", INPUT_KEYS, problems))
        outputs = dict(_declarations(section("outputs"), "an output", OUTPUT_KEYS, problems))
        specs = section("blocks")
        blocks = {key: self.block(key, specs, files, problems) for key in specs.entries}
        for full_name, param in params.items():
            group, dot, _ = full_name.partition(".")
            if full_name in inputs or (dot and group in blocks):
                cause = f"'{group}' names both a param and {'a block' if dot else 'an input'}"
                problems.add(cause, param.position, "Rename one of them.")
        files += [file for spec in blocks.values() if spec.diagram for file in spec.diagram.files]
        found = tuple(problems), tuple(problems.warnings), path.parent == self.shipped
        every_file = tuple(dict.fromkeys(files))
        return ParsedDiagram(
            name, path, every_file, document, description, params, inputs, blocks, outputs, *found
        )

    def block(self, name: str, blocks: Mapping, files: list[Path], problems: Problems) -> BlockSpec:
        position, empty = blocks.key_positions[name], as_mapping(None, "")
        with problems.gather():
            check_name(name, position)
            keys = as_mapping(blocks.get(name), f"block '{name}'")
            kind, used = keys.get("type"), keys.get("use")
            if (kind is None) == (used is None):
                hint = "Give it one: `type: equations`, a library type, or `use: other.yaml`."
                raise InputError(f"block '{name}' needs either `type` or `use`", position, hint)
            type_name = kind.text if isinstance(kind, Scalar) else ""
            if type_name in TABLE_TYPES and (source := keys.get("file")):
                from flatloop.model.parse.table_files import with_table  # It needs numpy.

                name_of_file = as_text(source, "'file'").replace("\\", "/")
                files.append(Path(source.position.file).parent / name_of_file)
                keys = with_table(keys, files[-1], is_grid=type_name == TABLE_TYPES[1])
            return BlockSpec(
                name,
                position,
                kind,
                self.included(used, "use") if used else None,
                as_mapping(keys.get("in"), "'in'"),
                keys.get("period"),
                keys.get("offset"),
                without(keys, *BLOCK_KEYS),
                description_of(keys),
            )
        return BlockSpec(name, position, None, None, empty, None, None, empty, "")


def _with_params_file(
    document: Mapping, file: Path, files: list[Path], problems: Problems
) -> Mapping:
    files.append(file)
    source = as_mapping(read_document(file, problems), "a file of params")
    _check_format(source)
    source.reject_unknown(PARAMS_FILE_KEYS, "a file of params", problems)
    values = as_mapping(source.require("params", "List the values under `params:`."), "'params'")
    declared, blocks = (as_mapping(document.get(key), f"'{key}'") for key in ("params", "blocks"))
    of_blocks = [
        key
        for key in values.entries
        if key.partition(".")[0] in blocks.entries and key not in declared.entries
    ]
    settings = as_mapping(document.get(BLOCK_SETTINGS), BLOCK_SETTINGS).entries | dict(
        _by_full_name(without(values, *(values.entries.keys() - of_blocks)), "")
    )
    places = {key: node.position for key, node in settings.items()}
    sections = {
        "params": fill(declared, without(values, *of_blocks), problems),
        BLOCK_SETTINGS: Mapping(settings, places, values.position),
    }
    places = dict.fromkeys(sections, source.position) | document.key_positions
    return Mapping(document.entries | sections, places, document.position)


def _as_set_by(variant: Mapping, document: Mapping, is_inherited: bool) -> Mapping:
    """Drops what files of params gave to a block's parameter, where a variant says otherwise."""
    blocks, settings = variant.get("blocks"), document.get(BLOCK_SETTINGS)
    if not (isinstance(blocks, Mapping) and isinstance(settings, Mapping)):
        return document

    def is_outranked(name: str) -> bool:
        block, _, key = name.partition(".")
        if not isinstance(keys := blocks.entries.get(block), Mapping):
            return keys is not None
        is_replaced = is_inherited and bool(keys.get("type") or keys.get("use"))
        return is_replaced or key in dict(_by_full_name(keys, ""))

    kept = without(settings, *filter(is_outranked, settings.entries))
    return replace(document, entries=document.entries | {BLOCK_SETTINGS: kept})


def _by_full_name(values: Mapping, prefix: str) -> Iterator[tuple[str, Node]]:
    for key, node in values.entries.items():
        if isinstance(node, Mapping):
            yield from _by_full_name(node, f"{prefix}{key}.")
        else:
            yield prefix + key, node


def _only(mapping: Mapping, pattern: Mapping) -> Mapping:
    return without(mapping, *(mapping.entries.keys() - pattern.entries.keys()))


def description_of(keys: Mapping) -> str:
    node = keys.get("description")
    return as_text(node, "'description'").strip() if node else ""


def _name(path: Path, node: Node | None) -> str:
    """Makes the diagram's name a plain identifier, since it names files and C symbols."""
    text = as_text(node, "'name'") if node else path.stem
    if node and not re.fullmatch(rf"\w[\w .-]{{0,{limits.NAME_LENGTH - 1}}}", text):
        hint = "Use letters, digits and _; other text belongs under `description`."
        raise InputError("the name cannot name a file and its C functions", node.position, hint)
    name = re.sub(r"[^A-Za-z0-9_]", "_", text)
    return name if name[:1].isalpha() else f"loop_{name.lstrip('_')}"


def _params(params: Mapping, prefix: str, problems: Problems) -> Iterator[tuple[str, Declaration]]:
    groups = [name for name, node in params.entries.items() if is_group(node)]
    for name, found in _declarations(without(params, *groups), "a param", PARAM_KEYS, problems):
        yield prefix + name, replace(found, name=prefix + name)
    for name in groups:
        with problems.gather():
            check_name(name, params.key_positions[name])
        yield from _params(as_mapping(params.entries[name], name), f"{prefix}{name}.", problems)


def _declarations(
    section: Mapping, what: str, known: tuple[str, ...], problems: Problems
) -> Iterator[tuple[str, Declaration]]:
    for name, node in section.entries.items():
        position = section.key_positions[name]
        with problems.gather():
            (check_name if what == "an output" and name != "t" else check_own_name)(name, position)
            if isinstance(node, Mapping):
                node.reject_unknown(known, what, problems)
                keys = node
            elif "value" in known:
                keys = Mapping({"value": node}, {"value": position}, position)
            elif isinstance(node, Scalar) and node.is_null:
                keys = Mapping({}, {}, position)
            else:
                hint = "Write it as in {range: [-1, 1], default: 0}, or as {}."
                raise InputError(f"input '{name}' must be a mapping", node.position, hint)
            yield name, Declaration(name, keys, position)
