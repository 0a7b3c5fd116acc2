"""The Python API: `load` a diagram, and then simulate, verify or generate it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatloop.analysis import analyze, linearize
from flatloop.arguments import PathLike, read_feed, signals_named
from flatloop.destinations import check_destinations, drawing_format
from flatloop.generate import Generated, generate_code
from flatloop.loading import read_diagram
from flatloop.model.errors import InputError
from flatloop.model.source import LoadedDiagram
from flatloop.sweeps import run_sweep
from flatloop.verification import verify

if TYPE_CHECKING:
    from flatloop.runtime.linear.analysis import LoopAnalysis
    from flatloop.runtime.linear.linearization import Linearization
    from flatloop.runtime.result import Result
    from flatloop.runtime.sweep.result import SweepResult
    from flatloop.verify.verdicts import Verdicts


def load(path_or_name: PathLike, /, *params_files: PathLike, **params: Any) -> Diagram:
    """Reads a diagram, or raises InputError with all that is wrong with it.

    path_or_name: a YAML file, or the name of a shipped diagram.
    params_files: files of parameter values, such as a participant's.
    params: values for params, as numbers in SI, quantities such as "20 mA", or lists. For a
        block's parameter, write `**{"block.param": value}`.
    """
    return Diagram(read_diagram(path_or_name, params, [Path(file) for file in params_files]))


class Diagram:
    """A diagram without errors, as `load` returns it."""

    def __init__(self, loaded: LoadedDiagram) -> None:
        self._loaded = loaded

    @property
    def name(self) -> str:
        return self._loaded.name

    def __repr__(self) -> str:
        return f"<Diagram {self.name}>"

    def simulate(
        self,
        duration: float | str | None = None,
        *,
        inputs: PathLike | Mapping[str, Any] | None = None,
        backend: str | None = None,
        record: Iterable[str] = (),
    ) -> Result:
        """Runs the generated code from tick 0. Raises Fault, which holds the rows before it.

        duration: in seconds, or a quantity; by default the diagram's.
        inputs: a CSV file, or a mapping with each input as a constant or an array over `t`.
        backend: "c" or "python"; by default C where there is a compiler.
        record: inner signals to return beside the outputs, such as "plant.x".
        """
        from flatloop.runtime.simulate import simulate

        source, model = self._loaded.source, self._loaded.model
        recorded = model.recording(signals_named(model, record))
        length = source.seconds(duration, "duration")
        return simulate(recorded, length, read_feed(model, inputs), backend)

    def linearize(self, at: Mapping[str, Any] | None = None) -> Linearization:
        """Returns the linear model from the inputs to the outputs, for `control.ss(*result)`.

        at: values of states, inputs and `t`, as numbers in SI or quantities. The default is the
            initial state and the inputs' defaults. A `Result` stands for its final state.
        """
        return linearize(self._loaded, at)

    def analyze(self, at: str, point: Mapping[str, Any] | None = None) -> LoopAnalysis:
        """Finds an equilibrium, breaks a loop there, and returns its poles and margins.

        at: the signal at which the loop is broken, such as "control.u".
        point: as `at` for `linearize`. The inputs and `t` keep these values, and the search starts
            from these states. The final state of a `Result` is taken as it is.
        """
        return analyze(self._loaded, at, point)

    def verify(
        self,
        *,
        strict: bool = False,
        time_limit: float | None = None,
        counterexamples: PathLike | None = None,
        float32: bool = False,
        cache: bool = True,
        jobs: int | None = None,
    ) -> Verdicts:
        """Proves, tests or refutes each check, and checks each division, root and logarithm.

        strict: do not let a check pass with a warning, such as a domain that is not proved.
        time_limit: the seconds that each check may take before it is unknown; by default 60.
        counterexamples: a folder in which to save each as files that `flatloop run` reproduces.
        float32: also run the proved claims on the float32 code, as `generate` does for it.
        cache: take a verdict from an earlier run, if nothing that it depends on has changed.
        jobs: the most processes to use; by default $FLATLOOP_JOBS, or one for each core.
        """
        folder = None if counterexamples is None else Path(counterexamples)
        return verify(
            self._loaded,
            strict=strict,
            time_limit=time_limit,
            counterexamples=folder,
            float32=float32,
            reuse="verdicts" if cache else "nothing",
            jobs=jobs,
        )

    def generate(
        self,
        target: str,
        out: PathLike,
        *,
        float32: bool = False,
        shared: bool = False,
        self_test: bool = False,
        inputs: PathLike | Mapping[str, Any] | None = None,
        duration: float | str | None = None,
        unverified: bool = False,
        strict: bool = False,
        time_limit: float | None = None,
    ) -> Generated:
        """Runs the checks and writes the loop to a folder. Raises VerificationError if they fail.

        target: "c", "python" or "fmu".
        out: the folder. A file that flatloop did not write, or that was edited, is never lost.
        float32: compute in single precision, as a microcontroller does. Not for Python.
        shared: also compile the C's flat interface to a shared library for this computer.
        self_test: also write a recording, and a program that checks the C against it.
        inputs: for the self-test, as for `simulate`. By default they sweep their ranges.
        duration: of the self-test. By default as long as `inputs`, or else 2000 ticks.
        unverified: do not run the checks.
        strict: as for `verify`.
        time_limit: as for `verify`.
        """
        return generate_code(
            self._loaded, target, Path(out), float32=float32, shared=shared, self_test=self_test,
            inputs=inputs, duration=duration, unverified=unverified, strict=strict,
            time_limit=time_limit,
        )  # fmt: skip

    def sweep(
        self,
        vary: Mapping[str, Any] | None = None,
        metrics: str | Iterable[str] | Mapping[str, str] = (),
        *,
        cases: PathLike | Mapping[str, Any] | None = None,
        draws: int | None = None,
        seed: int = 0,
        duration: float | str | None = None,
        inputs: PathLike | Mapping[str, Any] | None = None,
        out: PathLike | None = None,
        backend: str | None = None,
        threads: int | None = None,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> SweepResult:
        """Simulates many runs, and measures each. A run that faults is marked, and raises nothing.

        vary: for each param, "block.param" or input, its values: a sequence, a range such as
            "1:5:9", or a distribution such as "uniform(1, 5)". Sequences and ranges form a grid.
        metrics: such as "rms(error)"; rms, mean, min, max or final of an expression. A mapping
            gives them names.
        cases: a CSV file or a mapping, with a column for each param and a row for each case.
        draws: how many times the distributions are drawn from.
        seed: chooses those draws.
        duration: of each run, in seconds or as a quantity; by default the diagram's.
        inputs: as for `simulate`, and the same in every run.
        out: a CSV file for the results. With it, an interrupted sweep goes on where it stopped.
        backend: "lanes", "c" or "python"; by default the first of them that can be built.
        threads: how many to use; by default one for each core.
        scheduler: the address of a Dask scheduler, whose workers then do the runs.
        progress: whether to show a progress bar, if standard error is a terminal or a notebook.
        """
        return run_sweep(
            self._loaded, vary, metrics, cases=cases, draws=draws, seed=seed, duration=duration,
            inputs=inputs, out=out, backend=backend, threads=threads, scheduler=scheduler,
            progress=progress,
        )  # fmt: skip

    def draw(
        self,
        path: PathLike | None = None,
        *,
        open: bool | str | Collection[str] = False,
        inside: str = "",
        all_outputs: bool = False,
    ) -> str:
        """Returns the block diagram as SVG text, which a notebook displays.

        path: a file to write too: .svg, .png, .pdf, or .dot for Graphviz.
        open: the sub-diagrams whose blocks are shown, or True for all. The others are folded.
        inside: a sub-diagram to draw on its own.
        all_outputs: also draw the outputs that only log a signal, where there are many.
        """
        from flatloop.drawing.formats import Svg, render, save, view_of

        view = view_of(self._loaded, open, inside, all_outputs)
        if path is not None:
            check_destinations(files=[Path(path)], inputs=self._loaded.source.files)
            save(view, Path(path), drawing_format(Path(path)))
        return Svg(render(view, "svg").decode())

    def _repr_svg_(self) -> str | None:
        """Returns None if the diagram is too large to draw. A notebook then shows its name."""
        try:
            return str(self.draw())
        except InputError:
            return None
