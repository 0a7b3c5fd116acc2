"""Building and calling generated code, as its users do."""

import ctypes
import subprocess
import warnings
from functools import cache

import numpy as np

import flatloop
from flatloop.generate.translation import translate
from support import ROOT, model_of, need

WARNINGS = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Wdouble-promotion", "-pedantic"]

# It has a little of everything that the generator writes.
SAMPLER = """
name: sampler
description: A loop with */ awkward /* text ??/ in its <comments> & \\ "its" XML, at 20 °C.
duration: 60 ms
params:
  gain: {value: 2, range: [0.1, 4], description: "*/ of the loop"}
  start: {value: 0.5, range: [-1, 1]}
  weights: {value: [0.3, 0.6], range: [0, 0.7]}
inputs:
  u: {range: [-1.1, 1.1], default: 0.25}
  angle: {range: [0 deg, 90 deg], default: 10 deg, unit: deg}
  pair: {size: 2, default: [1, 2]}
blocks:
  lag:
    type: equations
    in: {u: u}
    state: {x: start}
    der: {x: gain*gain*(u - x) + sin(3*t)}
  slow:
    type: equations
    period: 3 ms
    offset: 1 ms
    in: {x: lag.x, pair: pair}
    state: {n: 0}
    next: {n: "mod(n + 1, 4)"}
    out:
      y: clamp(x*n, -0.3, 0.7) + sqrt(pair[0]) + sign(x - 0.5)
  late: {type: transport_delay, delay: 4 ms, in: {u: slow.y}}
outputs:
  x: {value: lag.x, safe: -0.5}
  y: late.y
  both: {value: weights*pair, safe: 0.25}
  turned: {value: angle, unit: deg}
  mixed: atan2(u, lag.x) + min(u, lag.x) + max(u, 0.1)*lag.x^2
"""


SHIPPED = sorted(path.stem for path in (ROOT / "diagrams").glob("*.yaml"))


def translation_of(reference, float32=False):
    """The C of a diagram, made without its checks."""
    return _translation(_model(reference), float32)


@cache
def shipped_translation(name, float32):
    return _translation(_shipped_model(name), float32)


def _model(reference):
    with warnings.catch_warnings(action="ignore"):
        return model_of(reference)


_shipped_model = cache(_model)


def _translation(model, float32):
    with warnings.catch_warnings(action="ignore"):
        return translate(model, None, float32)


def sampler_inputs(ticks=61):
    k = np.arange(ticks)
    return np.column_stack([np.sin(k), 1 + np.cos(k) / 2, 1 + k % 3, np.cos(k * k)])


def as_mapping(rows):
    return {"u": rows[:, 0], "angle": rows[:, 1], "pair": rows[:, 2:]}


def table(result):
    return np.column_stack([result[name] for name in result.columns])


def run(tool, *args, cwd=None, status=0):
    """All that a program prints. It has to end with `status`."""
    command = [need(tool) if isinstance(tool, str) else tool, *map(str, args)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


class Flat:
    """One instance of a loop, through its shared library."""

    def __init__(self, folder, name, float32=False):
        self.library = ctypes.CDLL(str(folder / "library" / f"lib{name}_flat.so"))
        self.name, self.real = name, np.float32 if float32 else np.float64
        self.state = np.zeros(self.call("state_count"), np.uint64)
        self.outputs = self.texts("output")
        assert self.call("init", self.state, len(self.state)) == 0

    @staticmethod
    def of(path, float32=False, **options):
        diagram, folder = flatloop.load(path), path.parent / f"{path.stem}_{float32}"
        options = {"unverified": True} | options
        diagram.generate("c", folder, shared=True, float32=float32, **options)
        return Flat(folder, diagram.name, float32)

    def call(self, function, *args, result=ctypes.c_int32):
        found = getattr(self.library, f"{self.name}_flat_{function}")
        found.restype = result
        pointed = (ctypes.c_void_p(x.ctypes.data) if hasattr(x, "ctypes") else x for x in args)
        return found(*pointed)

    def texts(self, kind):
        indices = range(self.call(f"{kind}_count"))
        return [self.call(f"{kind}_name", i, result=ctypes.c_char_p).decode() for i in indices]

    def step(self, inputs=()):
        """The outputs, widened exactly, and the fault code."""
        given, shown = np.array(inputs, self.real), np.empty(len(self.outputs), self.real)
        code = self.call("step", self.state, given, len(given), shown, len(shown))
        return shown.astype(float), code

    def named(self, *inputs):
        outputs, code = self.step(inputs)
        assert code == 0
        return dict(zip(self.outputs, outputs.tolist(), strict=True))

    def set(self, name, *values):
        index = self.texts("parameter").index(name)
        return self.call("set", self.state, index, np.array(values, self.real), len(values))

    def jump_to(self, tick):
        self.state[1] = tick  # the instance follows one word, and starts with its tick count


def float32_run(path, folder):
    """The first output of a diagram without inputs, at each tick of its float32 code."""
    copy = folder / f"copy_of_{path.name}"
    copy.write_bytes(path.read_bytes())
    model, loop = _model(copy), Flat.of(copy, float32=True)
    return np.array([loop.step()[0][0] for _ in range(model.duration // model.step + 1)])
