"""One new row in the operator table is enough for every stage but translation validation."""

import subprocess
import sys

from support import need

SCRIPT = '''
import importlib.util, math, sys
import numpy as np

ROW = """
    _real_function(
        "sinh", iv.rising(-600, 600), exact={0: 0}.get, numpy=lambda np, x: np.sinh(x),
        domain=everywhere, range=iv.ANYTHING, continuity=SMOOTH, parity=ODD, rises=True,
        derivative=lambda f, x, dx: (f.exp(x) + f.exp(-x)) / 2 * dx, absorbs=(), can_raise=True,
        units=Units.UNCHECKED,
    ),
"""
spec = importlib.util.find_spec("flatloop.model.ir.operators")
table = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
exec(spec.loader.get_source(spec.name).replace("_TABLE = (", "_TABLE = (" + ROW), vars(table))

import flatloop

diagram = flatloop.load(sys.argv[1])
for backend in ("c", "python"):
    assert math.isclose(diagram.simulate(backend=backend)["y"][-1], 2 * math.sinh(0.5))
    try:
        flatloop.load(sys.argv[1], rate=2000).simulate(backend=backend)
    except flatloop.Fault as fault:
        assert fault.signal == "y"
    else:
        raise AssertionError("the overflow was not seen")
swept = diagram.sweep({"rate": [1, 2]}, {"y": "final(y)"}, backend="lanes")
assert np.allclose(swept["y"], 2 * np.sinh([0.5, 1]))
assert math.isclose(diagram.linearize().D[0, 0], 2 * math.cosh(0.5))
verdicts = diagram.verify()
assert [verdicts[name].verdict for name in ("wide", "narrow")] == ["proved", "refuted"]
try:
    diagram.generate("c", "build", unverified=True)
except Exception as error:
    print(type(error).__name__, error)
'''
DIAGRAM = """
duration: 2 ms
params: {rate: 1}
inputs: {u: {range: [-1, 1], default: 0.5}}
outputs: {y: 2 * sinh(rate * u)}
checks:
  wide: {always: abs(y) <= 2.36}
  narrow: {always: abs(y) <= 2.34, expect: refuted}
"""


def test_a_new_row_is_simulated_swept_linearized_and_proved(write, tmp_path):
    need("gcc")
    command = [sys.executable, "-c", SCRIPT, write(DIAGRAM)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("TranslationError") and "sinh" in done.stdout, done.stdout
    assert not (tmp_path / "build").exists()
