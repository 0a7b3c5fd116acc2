"""`flatloop generate --target c` on large diagrams, as a whole process, with all of its checks."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, against
from benchmarks.processes import median, run_flatloop
from benchmarks.release import COMMIT, unpacked_release

# One stage of a chain. `{u}` is the stage before, and `{k}` differs from one to the next.
_STAGE = """\
  e{n}: {{type: equations, in: {{u: {u} - p{n}.x}}, out: {{y: 0.5*u + 0.1*sin(u)}}}}
  g{n}: {{type: gain, gain: {k}, in: {{u: e{n}.y}}}}
  s{n}: {{type: saturation, low: -2, high: 2, in: {{u: g{n}.y}}}}
  d{n}: {{type: unit_delay, period: 10 ms, in: {{u: s{n}.y}}}}
  p{n}: {{type: equations, in: {{u: s{n}.y + d{n}.y}}, state: {{x: 0}}, der: {{x: u - {k}*x}}}}
"""
_BLOCKS_IN_A_STAGE = 5


def chain(blocks: int) -> str:
    count = blocks // _BLOCKS_IN_A_STAGE
    stages = (
        _STAGE.format(n=n, u=f"p{n - 1}.x" if n else "push", k=f"1.{n:04}1") for n in range(count)
    )
    return (
        "format: 1\nstep: 1 ms\nduration: 1 s\ninputs: {push: {range: [-1, 1], default: 1}}\n"
        f"blocks:\n{''.join(stages)}outputs: {{y: p{count - 1}.x}}\n"
    )


def rows(quick: bool, folder: Path) -> Iterator[Row]:
    sizes = (50, 500) if quick else (500, 5000)
    for size in sizes:
        (folder / f"chain{size}.yaml").write_text(chain(size))
    commands = [("generate", f"chain{size}.yaml", "--target", "c", "--out", size) for size in sizes]
    release = unpacked_release(folder)
    runs = [(commands[0], None), (commands[1], None), ((*commands[1][:-1], "old"), release)]
    for code in (None, release):  # This writes Python's bytecode.
        run_flatloop(*commands[0][:-1], f"first{bool(code)}", folder=folder, code=code)
    rounds = [
        [run_flatloop(*command, folder=folder, code=code) for command, code in runs]
        for _ in range(1 if quick else 3)
    ]
    small, large, old = map(median, zip(*rounds, strict=True))
    measure = f"load and generate {sizes[1]} blocks"
    yield Row(f"{measure}, against {COMMIT}", against(large.seconds, old.seconds))
    time, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
    result = f"{time:.1f}× the time, {memory:.1f}× the memory ({large.megabytes:.0f} MB)"
    yield Row(f"{measure}, against {sizes[0]}", result)
