"""The record beside generated code: what it came from, what was proved, and each file's hash."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatloop.loading import SHIPPED
from flatloop.model.errors import InputError
from flatloop.model.files import read_text
from flatloop.model.source import Source
from flatloop.version import __version__

if TYPE_CHECKING:
    from flatloop.verify.verdicts import Verdicts

FORMAT = 1
SUFFIX = ".manifest.json"
_OF_A_VERDICT = (
    "name", "kind", "verdict", "expect", "status", "claim", "holds_when_retuned",
    "constant_params", "assumptions", "subject", "arithmetic", "warnings",
)  # fmt: skip


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def made_from(source: Source) -> list[str]:
    """Returns a line for each file that was read, with its hash, and one for each override."""
    files = (
        f"{sha or 'none, for the pipe'} {path.name}" for path, sha in source.text_digests.items()
    )
    return [*files, *(f"with {name} set to {value}" for name, value in _overrides(source).items())]


def _overrides(source: Source) -> dict[str, str]:
    return {name: str(value) for name, value in sorted(source.overrides.items())}


def manifest_text(
    source: Source,
    options: Mapping[str, Any],
    verdicts: Verdicts | None,
    translation: Mapping[str, Any],
    files: Mapping[str, bytes],
) -> str:
    """Returns the manifest as JSON.

    It holds no date and no absolute path, so the same diagram always gives the same bytes.
    """
    record = {
        "format": FORMAT,
        "generator": f"flatloop {__version__}",
        "name": source.written.name,
        **options,
        "diagram": {_relative(path, source): sha for path, sha in source.digests.items()},
        "set": _overrides(source),
        "verified": verdicts is not None,
        "checks": [{key: getattr(v, key) for key in _OF_A_VERDICT} for v in verdicts or ()],
        "translation": translation,
        "files": {name: digest(content) for name, content in sorted(files.items())},
    }
    return json.dumps(record, indent=2) + "\n"


def _relative(path: Path, source: Source) -> str:
    path, shipped = path.resolve(), SHIPPED.resolve()
    if path.is_relative_to(shipped):
        return f"shipped:{path.relative_to(shipped).as_posix()}"
    try:
        return Path(os.path.relpath(path, source.written.path.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        return path.name


def recorded_files(path: Path) -> dict[str, str] | None:
    """Returns the hash of each file that a manifest lists, or None if flatloop did not write it."""
    try:
        record = json.loads(read_text(path))
        if record["format"] == FORMAT and record["generator"].startswith("flatloop"):
            return dict(record["files"].items())
    except (InputError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    return None
