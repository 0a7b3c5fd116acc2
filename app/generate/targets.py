"""Makes the files of each target in memory, so that nothing is written unless all is well."""

from __future__ import annotations

import importlib.util
import keyword
import re
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

from flatloop.codegen.targets.c.package import c_package, starters
from flatloop.codegen.targets.c.reserved_names import Symbols
from flatloop.codegen.targets.fmu.source import archive, fmu_sources, slave_file
from flatloop.codegen.targets.python.source import python_source
from flatloop.generate.remarks import remarks_on
from flatloop.generate.self_test import record
from flatloop.generate.translation import checked_passes, translate
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.model import Model
from flatloop.model.scheduling.schedule import schedule
from flatloop.runtime.compiler import CompilerError, build_library
from flatloop.runtime.logs.feed import Feed
from flatloop.verify.verdicts import Verdicts
from flatloop.version import __version__

_SYSTEM, _LIBRARY = {"win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}.get(
    sys.platform, ("linux", ".so")
)
_FMI_HEADERS = ("fmi2Functions.h", "fmi2FunctionTypes.h", "fmi2TypesPlatform.h")


@dataclass(frozen=True)
class Product:
    files: Mapping[str, bytes]
    assignments: int | None = None  # in the C, which translation validation has compared
    starters: Sequence[str] = ()
    deviations: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class SelfTest:
    feed: Feed | None
    duration: Fraction | None


def c_target(
    model: Model,
    verdicts: Verdicts | None,
    float32: bool,
    shared: bool,
    self_test: SelfTest | None,
    made_from: Sequence[str],
) -> Product:
    translation = translate(model, verdicts, float32, made_from)
    loop, recording, deviations = translation.loop, None, dict[str, float]()
    assignments = translation.validate_c(loop.sources)
    for note in Symbols(model.name).notes():
        warnings.warn(note, stacklevel=2)
    if self_test:
        with _compiling("a self-test"):
            recording, deviations = record(model, loop, self_test.feed, self_test.duration)
    texts = c_package(loop, recording)
    files = _encoded(texts)
    if shared:
        flat = f"{model.name}_flat"
        # One folder, and one file that includes the rest.
        sources = {**loop.sources, ".all.c": f'#include "{model.name}.c"\n#include "{flat}.c"\n'}
        sources |= {
            f"{flat}{end}": texts[f"library/{flat}{end}"].replace('"../', '"')
            for end in (".c", ".h")
        }
        with _compiling("a shared library"):
            built = build_library(sources, ".all.c").read_bytes()
        files[f"library/{'' if _SYSTEM == 'win' else 'lib'}{flat}{_LIBRARY}"] = built
    return Product(files, assignments, starters(model.name), deviations)


def python_target(model: Model) -> Product:
    name, texts = model.name, python_source(checked_passes(schedule(model)))
    if re.search(rf"^(from|import) {name}\b", texts[f"{name}.py"], re.MULTILINE):
        cause = f"{name}.py would hide the standard module '{name}', which it imports"
        raise InputError(cause, Position(str(model.path)), "Give the diagram another `name`.")
    if keyword.iskeyword(name) or name in sys.stdlib_module_names:
        note = f"Python has its own use for '{name}': to import {name}.py, give it another name"
        warnings.warn(note, stacklevel=2)
    return Product(_encoded(texts))


def fmu_target(
    model: Model, verdicts: Verdicts | None, float32: bool, made_from: Sequence[str]
) -> Product:
    # An importer may build the sources with -I, where math.h, say, must stay the system's.
    inner = f"{model.name}_loop" if Symbols(model.name).hides_a_header else model.name
    translation = translate(replace(model, name=inner), verdicts, float32, made_from)
    assignments = translation.validate_c(translation.loop.sources)
    described = replace(model, description=" ".join([model.description, *remarks_on(verdicts)]))
    description, sources = fmu_sources(translation.loop, described, f"flatloop {__version__}")
    flags = ["-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-fvisibility=hidden"]
    with _compiling("an FMU"):
        binary = build_library(sources | fmi_headers(), slave_file(model), flags).read_bytes()
    platform = f"{_SYSTEM}{64 if sys.maxsize > 2**32 else 32}"
    members = {
        "modelDescription.xml": description.encode(),
        **{f"sources/{name}": text.encode() for name, text in sources.items()},
        f"binaries/{platform}/{model.name}{_LIBRARY}": binary,
    }
    return Product({f"{model.name}.fmu": archive(members)}, assignments)


def fmi_headers() -> dict[str, str]:
    """Returns the headers of the FMI standard, which come with FMPy."""
    package = importlib.util.find_spec("fmpy")
    paths = (
        [Path(package.origin).parent / "c-code" / n for n in _FMI_HEADERS]
        if package and package.origin
        else []
    )
    if not paths or not all(path.is_file() for path in paths):
        cause = "building an FMU takes the standard's headers, which come with FMPy"
        raise InputError(cause, hint="Install it: pip install fmpy")
    return {path.name: path.read_text(encoding="utf-8", errors="replace") for path in paths}


@contextmanager
def _compiling(what: str) -> Iterator[None]:
    try:
        yield
    except CompilerError as error:
        hint = "Install gcc or clang, or name one in CC."
        raise InputError(f"{what} takes a C compiler, but {error}", hint=hint) from None


def _encoded(texts: Mapping[str, str]) -> dict[str, bytes]:
    return {name: text.encode() for name, text in texts.items()}
