"""The first release, from git's history, to measure beside the present code."""

from __future__ import annotations

import io
import re
import subprocess
import tarfile
from pathlib import Path

COMMIT = "88891c7"
_ROOT = Path(__file__).parent.parent
_PACKAGES = ("blocks", "codegen", "diagrams", "identify", "model", "runtime", "verify")


def unpacked_release(folder: Path) -> Path:
    """Returns a folder from which `import flatloop` gives the release."""
    done = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"This benchmark needs a clone that has the commit {COMMIT}.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(tree := folder / "release", filter="data")
    (path := tree / "path").mkdir()
    (tree / "app").rename(path / "flatloop")
    for name in _PACKAGES:
        (tree / name).rename(path / "flatloop" / name)
    return path


def copy_diagrams(release: Path, folder: Path) -> None:
    """The copies use each other, and not the shipped diagrams, which have gained checks since."""
    for file in (release / "flatloop" / "diagrams").glob("*.yaml"):
        text = re.sub(r"\b((?:extends|use): \w+)", r"\1.yaml", file.read_text(encoding="utf-8"))
        (folder / file.name).write_text(text, encoding="utf-8")
