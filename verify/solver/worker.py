"""The program that runs z3. It reads a JSON request from each line, and prints each answer."""

from __future__ import annotations

import json
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

import z3


def _solver(engine: str, context: Any) -> Any:
    if engine == "nlsat":
        return z3.Tactic("qfnra-nlsat", context).solver()
    return z3.Then("simplify", "propagate-values", "solve-eqs", "smt", ctx=context).solver()


def answer(script: str, engine: str, steps: int) -> dict[str, Any]:
    solver = _solver(engine, z3.Context())  # a new context keeps the answers independent
    solver.set("rlimit", steps)
    solver.from_string(script)
    status, values = str(solver.check()), {}
    model: Any = solver.model() if status == "sat" else ()
    for item in (item for item in model if item.arity() == 0):
        value = model.eval(item(), model_completion=True)
        value = value.approx(40) if z3.is_algebraic_value(value) else value
        if z3.is_rational_value(value) or z3.is_int_value(value):
            values[item.name()] = value.as_string()
    return {"status": status, "values": values}


def serve(answer: Callable[..., dict[str, Any]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    z3.set_param("memory_max_size", 2000)
    print("{}", flush=True)
    for line in sys.stdin:
        request, start = json.loads(line), time.process_time()
        if hasattr(signal, "setitimer"):  # ends this process, even if its parent has gone
            signal.setitimer(signal.ITIMER_PROF, request["seconds"])
        try:
            found = answer(**request["request"])
        except z3.Z3Exception as error:
            found = {"status": "unknown", "error": str(error)}
        print(json.dumps(found | {"seconds": time.process_time() - start}), flush=True)


if __name__ == "__main__":
    serve(answer)
