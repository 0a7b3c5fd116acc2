"""What a user does with the files in project/. Each function runs in a copy of that folder."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

from people import as_csv, brief, reversed_torque

from support import invoke, need

PROJECT = Path(__file__).parent / "project"
EXPECTED = Path(__file__).parent / "expected"
MAIN = (sys.executable, "-c", "from flatloop.cli import main; main()")
# The keys under these are names from a diagram or a recording, and no part of a format.
KEYED_BY_NAME = (".signals", ".witness", ".params", ".not_identified", ".files", ".diagram")


def command(line, status=0):
    """Runs a flatloop command in this process, and returns its standard output."""
    done = invoke(*shlex.split(line))
    assert done.exit_code == status, done.output
    return done.stdout


def table(line):
    """Runs a flatloop command that ends with the name of a file, and returns that file's text."""
    command(line)
    return Path(line.split()[-1]).read_text()


def program(*args, python_path=""):
    """Runs a program, and returns its standard output."""
    path = os.pathsep.join(filter(None, [python_path, os.environ.get("PYTHONPATH")]))
    options = {"env": os.environ | {"PYTHONPATH": path, "PYTHONUTF8": "1"}, "encoding": "utf-8"}
    done = subprocess.run(args, stdin=subprocess.DEVNULL, capture_output=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def write_recording():
    """Writes recording.csv, with two muscles of a synthetic person."""
    text = as_csv(biceps=brief(), triceps=reversed_torque(brief(seed=1)))
    Path("recording.csv").write_text(text)


def without_lateness(log):
    header, *rows = Path(log).read_text().splitlines()
    return "\n".join([header, *(row.rpartition(",")[0] for row in rows), ""])


def call_c(real, options=""):
    command(f"generate drive.yaml --unverified --out c {options}")
    flags = f"-std=c99 -Wall -Werror -ffp-contract=off -DREAL={real} -Ic -Ic/library -o use_c"
    sources = "callers/use_c.c", "c/drive.c", "c/library/drive_flat.c"
    program(need("gcc"), *flags.split(), *sources, "-lm")
    return program("./use_c")


def call_python():
    command("generate drive.yaml --unverified --target python --out python")
    return program(sys.executable, "-S", "callers/use_python.py", python_path="python")


def deploy_plug_in():
    program(*MAIN, "deploy", "brake.yaml", "--emulate", "--out", "brake.csv", python_path="plug_in")
    return without_lateness("brake.csv") + Path("calls.txt").read_text()


def replay_counterexamples():
    lines = Path("found/commands.txt").read_text().splitlines()
    return "".join(table(line.removeprefix("flatloop ")) for line in lines)


# Each returns text, whose words and numbers have to stay as they are in expected/NAME.txt.
RESULTS = {
    "diagram": lambda: table("run tank.yaml --input demand.csv --out tank.csv"),
    "variant": lambda: table("run tank_variant.yaml --set most=1 --out tank.csv"),
    "participant": lambda: table("run muscles.yaml --out muscles.csv"),
    "counterexamples": replay_counterexamples,
    "api": lambda: program(sys.executable, "callers/use_api.py"),
    "plug_in": deploy_plug_in,
    "c_double": lambda: call_c("double"),
    "c_float32": lambda: call_c("float", "--float32"),
    "python": call_python,
}


def verify_json():
    return {"verify": json.loads(command("verify tank.yaml --json"))}


def identify_json():
    write_recording()
    good = json.loads(command("identify recording.csv --json"))
    Path("short.csv").write_text(as_csv(biceps=brief(levels=[30], angles=[30])))
    return {"identify": good, "bad_fit": json.loads(command("identify short.csv --json", 1))}


def deploy_json():
    summary = json.loads(command("deploy rig.yaml --emulate --out new.csv --json"))
    summary["warnings"].clear()  # A busy machine adds some.
    start, stop = map(json.loads, Path("new.csv.events.jsonl").read_text().splitlines())
    replay = json.loads(command("deploy rig.yaml --replay new.csv --json"))
    Path("false.yaml").write_text("extends: rig.yaml\nchecks: {idle: {expect: proved}}\n")
    barred = json.loads(command("deploy false.yaml --emulate --json", 1))
    barred["checks"].clear()  # They are those of `verify`.
    return {"deploy": summary, "start": start, "stop": stop, "replay": replay, "barred": barred}


def generate_json():
    command("generate tiny.yaml --set gain=3 --out new")
    return {"manifest": json.loads(Path("new/tiny.c.manifest.json").read_text())}


# Each returns JSON documents by name, whose keys and types are in expected/NAME.txt.
DOCUMENTS = {f.__name__: f for f in (verify_json, identify_json, deploy_json, generate_json)}


def json_types(documents):
    """Returns the path of each value, with the types other than null that are found there."""
    found = {}

    def visit(path, value):
        found.setdefault(path, set()).update([] if value is None else [type(value).__name__])
        if isinstance(value, dict):
            for key, item in value.items():
                visit(f"{path}.{'*' if path.endswith(KEYED_BY_NAME) else key}", item)
        elif isinstance(value, list):
            for item in value:
                visit(f"{path}[]", item)

    for name, document in documents.items():
        visit(name, document)
    return found
