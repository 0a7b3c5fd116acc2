"""A user's script, which goes through the Python API."""

from pathlib import Path

import numpy as np

import flatloop


def show(label, *values):
    print(label, *(item for value in values for item in np.ravel(value).tolist()))


tank = flatloop.load("tank.yaml", Path("tank_params.yaml"), tilt="10 deg", **{"gauge.rate": 3})
for backend in ("c", "python"):
    result = tank.simulate("50 ms", inputs="demand.csv", backend=backend, record=["split.shift"])
    show(backend, tank.name, list(result), result.columns, result["inner"], result["split.shift"])
result = tank.simulate(0.03, inputs={"t": [0, 0.02], "demand": [1, -2], "leaks": [[0, 1], [2, 3]]})
show("arrays", result["t"], result["level"], result["inner[0]"], result["limits"])
show("unit", result.unit("angle").text, result.unit("angle").factor, result.unit("angle").si)
result.to_csv("result.csv")
show("csv", Path("result.csv").read_text().splitlines()[0])

try:
    tank.simulate(inputs={"t": [0, 0.03], "demand": [1, 11]})
except flatloop.Fault as fault:
    show("fault", fault.signal, fault.time, fault.result["level"])

Path("typo.yaml").write_text("extends: tank.yaml\noutputs: {wrong: tank.levle}\n")
try:
    flatloop.load("typo.yaml")
except flatloop.InputError as error:
    for problem in error.problems:
        place = problem.position
        show("error", place.file, place.line, place.column, "tank.levle" in problem.cause)
for error in (flatloop.InputError("why", None, "how"), flatloop.InputError("why", mend="how")):
    show("own error", error.problems[0].cause, error.problems[0].mend)

verdicts = tank.verify(strict=True, time_limit=600, counterexamples="saved")
show("verdicts", bool(verdicts), verdicts.status, verdicts.exit_code, verdicts["settles"].gain)
for name in ("hidden", "hidden_at_rest", "leaky", "settles", "spared", "gentle", "range(gauge.u)"):
    show(name, verdicts[name].kind, verdicts[name].verdict, verdicts[name].status)
trace = verdicts["gentle"].counterexample
show("trace", len(trace.t) == len(trace.signals["split.first"]), Path("saved/gentle.yaml").exists())

try:
    flatloop.load("tiny.yaml", gain=11).generate("c", "refused")
except flatloop.VerificationError as error:
    show("refused", error.verdicts["small"].verdict, Path("refused").exists())
made = flatloop.load("tiny.yaml").generate("python", "made")
show("generated", [file.name for file in made.files], bool(made.verdicts))

drive = flatloop.load("drive.yaml")
swept = drive.sweep({"limit": [0.5, 2], "motor.rate": "2:8:3"}, {"peak": "max(lag.x)"}, threads=1)
show("sweep", swept.shape, swept.params, swept.metrics, swept["peak"], swept.faulted)
drawn = drive.sweep({"limit": "uniform(1, 2)"}, "rms(u)", draws=3, seed=7, backend="python")
show("draws", drawn["limit"], drawn["rms(u)"])

linear = flatloop.load("part.yaml").linearize(at={"lag.x": 1})
show("continuous", *linear, linear.states, linear.inputs, linear.outputs)
show("sampled", *drive.linearize())
show("drawing", "<svg" in tank.draw("tank.svg", open=True), Path("tank.svg").exists())
