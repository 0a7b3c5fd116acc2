"""Runs z3 in a separate process, because z3 does not always stop when it is told to."""

from __future__ import annotations

import atexit
import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from fractions import Fraction
from pathlib import Path
from typing import Any

_PATIENCE = 20  # wall-clock seconds allowed for each processor second, for a busy machine


class Worker:
    """A program that answers requests with `worker.serve`. It starts at the first request."""

    def __init__(self, program: Path) -> None:
        self.program = program
        atexit.register(self.stop)
        self.process: subprocess.Popen[str] | None = None
        self.parent = os.getpid()
        self.lock = threading.Lock()

    def started(self) -> subprocess.Popen[str]:
        if self.process is None or self.parent != os.getpid():
            command, pipe = [sys.executable, "-P", str(self.program)], subprocess.PIPE
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            self.process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, text=True, env=environment
            )
            self.parent = os.getpid()
            if not (self.process.stdout and self.process.stdout.readline()):
                self.stop()
                raise RuntimeError("z3 did not start; reinstall the package z3-solver")
        assert self.process
        return self.process

    def stop(self) -> None:
        process, self.process = self.process, None
        if process and self.parent == os.getpid():
            process.kill()
            with contextlib.suppress(OSError, ValueError):
                process.communicate()

    def ask(self, request: str, patience: float) -> str:
        """Returns the worker's answer, or "" if its process ended without one."""
        with self.lock:
            process, line = self.started(), ""
            assert process.stdin and process.stdout
            alarm = threading.Timer(min(patience, threading.TIMEOUT_MAX), process.kill)
            try:
                alarm.start()
                with contextlib.suppress(OSError):
                    print(request, file=process.stdin, flush=True)
                    line = process.stdout.readline()
            finally:
                alarm.cancel()
                if not line.endswith("\n"):
                    self.stop()
            return line if line.endswith("\n") else ""

    def answer(self, request: dict[str, Any], seconds: float) -> dict[str, Any]:
        """Returns the answer, or the status "unknown" after `seconds` of processor time."""
        patience = (seconds + 1) * _PATIENCE if hasattr(signal, "setitimer") else 2 * seconds
        line = self.ask(json.dumps({"request": request, "seconds": seconds}), patience)
        found: dict[str, Any] = json.loads(line or '{"status": "unknown"}')
        _spent.seconds += found.get("seconds", seconds)
        if "(error" in found.get("error", ""):
            raise RuntimeError(f"z3 could not read a formula: {found['error']}")
        return found


_worker = Worker(Path(__file__).with_name("worker.py"))


class _Spent(threading.local):
    seconds = 0.0


_spent = _Spent()


def processor_time() -> float:
    """Returns the processor time of this thread, plus the time that z3 has spent for it.

    Other work on the machine does not count.
    """
    return time.thread_time() + _spent.seconds


def run_z3(script: str, engine: str, steps: int, seconds: float) -> tuple[str, dict[str, Fraction]]:
    """Returns "sat", "unsat" or "unknown", and a solution if there is one.

    The limit on `steps` is the same on every machine. The limit on `seconds` of processor time is a
    fallback, for when z3 fails to count its steps.
    """
    found = _worker.answer({"script": script, "engine": engine, "steps": steps}, seconds)
    try:
        return found["status"], {n: Fraction(text) for n, text in found.get("values", {}).items()}
    except ValueError:  # a number with more digits than Python will read
        return "unknown", {}
