import os
import signal
import textwrap

# Before numpy loads: its threads only get in the way of tests that run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("FLATLOOP_JOBS", "1")

import pytest
from hypothesis import settings

import flatloop
from flatloop.cli import verdict_progress
from flatloop.verify import memory
from support import invoke, load_internal

# A background job ignores Ctrl-C, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Tests never touch the user's cache of compiled loops. Parallel workers share one."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["FLATLOOP_CACHE"] = str(shared / "cache")


@pytest.fixture(autouse=True)
def steady_verify(request):
    """A test that patches code shares no verdicts, and a slow machine prints no further lines."""
    salt = request.node.nodeid if "monkeypatch" in request.fixturenames else ""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(memory, "_libraries", lambda own=memory._libraries: [*own(), salt])
        patch.setattr(verdict_progress, "PATIENCE_IN_A_LOG", 3600)
        yield


@pytest.fixture
def write(tmp_path):
    """Saves indented text as a file. A diagram gets a format line and a step if it has none."""

    def save(text, name="diagram.yaml"):
        text = textwrap.dedent(text).lstrip("\n")
        if name.endswith(".yaml") and "format:" not in text:
            text = text.rstrip() + "\nformat: 1\n"
            text += "" if "\nstep:" in f"\n{text}" or "extends:" in text else "step: 1 ms\n"
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return save


@pytest.fixture(params=["c", "python"])
def backend(request):
    return request.param


@pytest.fixture
def simulate(write):
    """Runs a diagram's text for some ticks, and gives each column as a list."""

    def run(text, ticks=0, *, backend="python", inputs=None, **params):
        loaded = load_internal(write(text), **params)
        duration = f"{ticks * loaded.model.step}"
        result = flatloop.Diagram(loaded).simulate(duration, backend=backend, inputs=inputs)
        return {name: result[name].tolist() for name in ["t", *result.columns]}

    return run


@pytest.fixture
def refusal(write):
    """What `flatloop check` says against a diagram's text."""

    def check(text, *options):
        done = invoke("check", write(text), *options)
        assert (done.exit_code, done.stdout) == (2, ""), done.output
        return done.stderr

    return check
