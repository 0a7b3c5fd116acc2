"""Checks on several cores: the same verdicts, each shown as it comes, whatever a worker does."""

import operator
import os
import threading

import pytest
from claims import THOROUGH

import flatloop
from flatloop.model.ir.expr import symbol
from flatloop.verification import verify
from flatloop.verify import workers
from flatloop.verify.packing import packed, unpacked
from flatloop.verify.workers import Call, Task, run_tasks
from support import invoke, load_internal


def elsewhere(job):
    """Returns tasks of which `job` goes to another process, since this one is kept busy."""
    taken = threading.Event()
    asked = workers._asked

    def noting(process, request):
        answer = asked(process, request)
        if isinstance(request, tuple):
            taken.set()
        return answer

    return noting, [Task(lambda: Call(lambda _: taken.wait(60), is_local=True)), Task(lambda: job)]


@pytest.mark.parametrize(
    "code",
    ["os.getpid() != parent", *(f"os.getpid() == parent or {x}" for x in ("os._exit(1)", "1/0"))],
)
def test_a_worker_does_a_job_or_else_it_is_done_here(monkeypatch, code):
    source = f"(lambda os, parent: {code})(__import__('os'), {os.getpid()})"
    noting, tasks = elsewhere(Call(operator.call, (source,)))
    monkeypatch.setattr(workers, "_asked", noting)
    run_tasks(tasks, eval, lambda: eval, jobs=2)
    assert [task.result for task in tasks] == [True, True]


def test_an_error_reaches_the_caller(monkeypatch):
    noting, tasks = elsewhere(Call(operator.truediv, (0,)))
    monkeypatch.setattr(workers, "_asked", noting)
    with pytest.raises(ZeroDivisionError):
        run_tasks(tasks, 1, lambda: 1, jobs=2)


def test_an_expression_of_any_depth_is_sent_as_the_same_nodes():
    deep = symbol("x")
    for _ in range(20_000):
        deep = deep * deep + 1
    assert unpacked(packed({"all": [deep, deep.args[0]]})) == {"all": [deep, deep.args[0]]}


def test_verdicts_do_not_depend_on_the_number_of_processes():
    diagram = flatloop.load("elbow_controller" if THOROUGH else "incubator")
    one, three = (diagram.verify(cache=False, jobs=jobs).to_json() for jobs in (1, 3))
    assert one == three and one["status"] == "passed"


TWO = """
    blocks:
      saw: {type: equations, state: {c: 0}, next: {c: 0 if c == 1 else c + 0.1}}
      b: {type: equations, state: {x: 1}, der: {x: -x}}
    checks:
      limited: {always: saw.c <= 1}
      stable: {iss: {state: b.x, input: []}}
"""


@pytest.mark.filterwarnings("ignore:.*running sum")
@pytest.mark.parametrize("float32", [False, True])
def test_each_verdict_is_told_once_and_never_before_the_code_has_had_its_say(write, float32):
    told = []
    verdicts = verify(load_internal(write(TWO)), float32=float32, on_verdict=told.append)
    assert "true over the reals" in verdicts["limited"].counterexample.summary
    assert [(x.name, x.verdict) for x in told] == [("limited", "refuted"), ("stable", "proved")]


@pytest.mark.filterwarnings("ignore:.*running sum")
def test_a_long_run_shows_its_verdicts_on_standard_error(write, monkeypatch, tmp_path):
    monkeypatch.setattr("flatloop.cli.verdict_progress.PATIENCE_IN_A_LOG", 0)
    result = invoke("verify", write(TWO), "--counterexamples", tmp_path / "found")
    assert "... refuted limited" in result.stderr and "... " not in result.stdout


@pytest.mark.parametrize("jobs", ["0", "-1", "1000"])
def test_a_wrong_number_of_jobs_is_refused(jobs):
    result = invoke("verify", "servo", "--jobs", jobs)
    assert result.exit_code == 2 and "no number of processes" in result.stderr
