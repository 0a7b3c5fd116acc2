"""The examples in the docs run, page by page, in an empty folder.

| fence | is |
|---|---|
| any language, then a file name | saved as that file |
| `python` | executed; a page's blocks share their variables |
| `console` | run: each `$ ` line must exit with 0, or with N if it ends in `# exit N` |
| `yaml` | only parsed |
| `sh`, `text`, `c` | left alone |

The lines under a command must appear in its output, in order. `...` stands for anything.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
SLOW = (
    "closed-loop.md",
    "deploy.md",
    "generated-code.md",
    "requirements.md",
    "safety.md",
    "tutorial.md",
)


def name_of(page):
    return str(page.relative_to(ROOT))


def pattern_of(line):
    return ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))


def assert_shows(output, expected):
    rest = [" ".join(line.split()) for line in output.splitlines()]
    for line in filter(pattern_of, expected):
        if line.strip() != "...":
            hits = [i for i, shown in enumerate(rest) if re.search(pattern_of(line), shown)]
            assert hits, f"the docs show\n{line}\nbut the output is\n{output}"
            rest = rest[hits[0] + 1 :]


def run_console(text):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for entry in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, *expected = entry.splitlines()
        status = re.search(r"# exit (\d+)$", command)
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | {"PATH": path},
            timeout=600,
        )
        if done.returncode and (tool := missing_tool(done.stdout)):
            pytest.skip(f"{tool} is not installed")
        assert done.returncode == (int(status[1]) if status else 0), f"{command}\n{done.stdout}"
        assert_shows(done.stdout, expected)


def missing_tool(output):
    """Outside CI, a page may need a cross-compiler that the machine lacks."""
    found = re.search(r"(arm-none-eabi-\w+|qemu-system-arm|cmake)\b.*not (found|installed)", output)
    return found[1] if found and not os.environ.get("CI") else None


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.name in SLOW)) for page in PAGES],
    ids=name_of,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    variables = {"__name__": "__main__"}
    for language, file, text in FENCE.findall(page.read_text(encoding="utf-8")):
        if file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), variables)
        elif language == "console":
            run_console(text)
        elif language == "yaml":
            assert yaml.compose(text) is not None
        else:
            assert language in ("sh", "text", "c", "json", "toml", "cmake", "csv"), language


def anchors_of(page):
    titles = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    text = FENCE.sub("", page.read_text(encoding="utf-8"))
    for file, heading in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            assert anchors_of(target).count(heading) == 1, f"{file}#{heading}"


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for page in ROOT.glob("docs/*.md"):
        assert f"](docs/{page.name})" in readme


def test_output_that_the_docs_misquote_is_caught():
    assert_shows("a  1\nb 2\nc 3", ["a ...", "...", "c 3"])
    for wrong in (["b 3"], ["c 3", "a 1"]):
        with pytest.raises(AssertionError):
            assert_shows("a  1\nb 2\nc 3", wrong)
