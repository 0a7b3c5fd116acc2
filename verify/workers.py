"""Runs tasks on all cores, each once the tasks that it needs are done.

This process takes jobs too. Other processes start only if jobs are kept waiting, and a job that one
of them fails to finish is done here. A result never depends on where or when its job ran.
"""

from __future__ import annotations

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from flatloop.runtime.cache import cache_folder
from flatloop.verify.packing import packed, unpacked

_PATIENCE = 0.15  # seconds before other processes start; most small diagrams are done by then
_PROGRAM = "import flatloop.verify.run_checks as _, flatloop.verify.workers as w; w.serve()"
_spare: list[subprocess.Popen[bytes]] = []


@dataclass(frozen=True)
class Call:
    """The job `function(shared, *args)`. `then` makes the task's result from what it returns."""

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    then: Callable[[Any], Any] = lambda result: result
    is_local: bool = False  # it cannot be sent to another process


@dataclass(eq=False)
class Task:
    """`start` returns the result, or a job that gives it. No two `start` or `then` overlap."""

    start: Callable[[], Any]
    needs: Sequence[Task] = ()
    result: Any = None
    followers: list[Task] = field(default_factory=list)
    missing: int = 0


def run_tasks(
    tasks: Sequence[Task], shared: object, sendable: Callable[[], object], jobs: int
) -> None:
    """Earlier tasks go first. Other processes get what `sendable` returns in place of `shared`."""
    _Schedule(tasks, shared, sendable, jobs).run()


@contextmanager
def head_start(jobs: int) -> Iterator[None]:
    """Lets one other process load its code while this one still prepares the tasks."""
    with suppress(OSError):
        _spare.extend(_started() for _ in range(min(jobs - 1, 1)))
    try:
        yield
    finally:
        with suppress(IndexError), _spare.pop() as unused:
            unused.kill()


def _started() -> subprocess.Popen[bytes]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    environment["FLATLOOP_CACHE"] = str(cache_folder())  # it may be a temporary one of ours
    command, pipe = [sys.executable, "-P", "-c", _PROGRAM], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)


class _Schedule:
    def __init__(
        self, tasks: Sequence[Task], shared: object, sendable: Callable[[], object], jobs: int
    ) -> None:
        self.shared, self.sendable, self.jobs = shared, sendable, jobs
        self.rank, self.left = {task: index for index, task in enumerate(tasks)}, len(tasks)
        self.waiting: dict[Task, Call] = {}
        self.changed, self.ended = threading.Condition(), threading.Event()
        self.processes: list[subprocess.Popen[bytes]] = []
        self.starting = 0
        self.error: BaseException | None = None
        for task in tasks:
            task.missing = len(needs := dict.fromkeys(task.needs))
            for need in needs:
                need.followers.append(task)

    def run(self) -> None:
        threads = [threading.Thread(target=self.drive, daemon=True) for _ in range(self.jobs - 1)]
        try:
            for thread in threads:
                thread.start()
            with self.changed:
                self.start([task for task in self.rank if not task.missing])
            while taken := self.take(is_local=True):
                task, job = taken
                self.finish(task, job, job.function(self.shared, *job.args))
        finally:
            with self.changed:
                self.ended.set()
                self.changed.notify_all()
                for process in self.processes:
                    process.kill()
        if self.error:
            raise self.error

    def start(self, ready: list[Task]) -> None:
        for task in ready:
            if isinstance(found := task.start(), Call):
                self.waiting[task] = found
            else:
                ready += self.freed_by(task, found)
        self.changed.notify_all()

    def freed_by(self, task: Task, result: Any) -> list[Task]:
        task.result, self.left = result, self.left - 1
        for follower in task.followers:
            follower.missing -= 1
        return [follower for follower in task.followers if not follower.missing]

    def finish(self, task: Task, job: Call, returned: Any) -> None:
        with self.changed:
            if not self.ended.is_set():
                self.start(self.freed_by(task, job.then(returned)))

    def offered(self, is_local: bool) -> Iterable[Task]:
        return (task for task, job in self.waiting.items() if is_local or not job.is_local)

    def take(self, is_local: bool) -> tuple[Task, Call] | None:
        """Waits for a job. Returns None once there will be no more."""
        with self.changed:
            while self.left and not self.ended.is_set():
                if task := min(self.offered(is_local), key=self.rank.__getitem__, default=None):
                    return task, self.waiting.pop(task)
                self.changed.wait(0.2)  # Windows sees Ctrl-C only between waits
        return None

    def drive(self) -> None:
        """Starts a process once there is a job for it, and feeds it."""
        try:
            if not self.ended.wait(0 if _spare else _PATIENCE) and (process := self.new_process()):
                with suppress(OSError), process:
                    self.feed(process)
        except BaseException as error:
            self.error = error
            self.ended.set()

    def new_process(self) -> subprocess.Popen[bytes] | None:
        with self.changed, suppress(OSError, IndexError):
            while self.left and not self.ended.is_set():
                if len([*self.offered(is_local=False)]) > self.starting:
                    self.starting += 1
                    self.processes.append(made := _spare.pop() if _spare else _started())
                    return made
                self.changed.wait()
        return None

    def feed(self, process: subprocess.Popen[bytes]) -> None:
        is_ready = _asked(process, self.sendable()) is not None
        with self.changed:
            self.starting -= 1
        while is_ready and (taken := self.take(is_local=False)):
            task, job = taken
            if answer := _asked(process, (job.function, job.args)):
                self.finish(task, job, *answer)
            else:  # here it will succeed, or raise its error where the caller sees it
                with self.changed:
                    self.waiting[task] = Call(job.function, job.args, job.then, is_local=True)
                    self.changed.notify_all()
                is_ready = answer is not None


def _asked(process: subprocess.Popen[bytes], request: object) -> tuple[Any, ...] | None:
    """Returns the result in a tuple, which is empty if the job raised, or None if all is lost."""
    assert process.stdin and process.stdout
    with suppress(OSError, EOFError, pickle.PickleError):
        pickle.dump(packed(request), process.stdin)
        process.stdin.flush()
        answer: tuple[Any, ...] = unpacked(pickle.load(process.stdout))
        return answer
    return None


def serve() -> None:
    """Answers requests. It ends at once when its input closes, as it does if the parent dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(50_000, 20, 20)  # proofs make many objects and few cycles
    requests, out, sys.stdout = SimpleQueue[bytes](), sys.stdout.buffer, sys.stderr

    def listen() -> None:
        with suppress(Exception):
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    shared, answer = unpacked(requests.get()), packed(())
    while True:
        try:
            pickle.dump(answer, out)
            out.flush()
        except OSError:
            os._exit(0)
        function, args = unpacked(requests.get())
        answer = packed(())
        with suppress(Exception):
            answer = packed((function(shared, *args),))
