"""The Python API: `load` a diagram, and then simulate, verify or generate it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatloop import drawing, generate, sweeping, verifying
from flatloop.model.errors import InputError, InputWarning, suggest
from flatloop.model.units import si_unit
from flatloop.source import Source

if TYPE_CHECKING:
    from flatloop.runtime.linearization import Linearization
    from flatloop.runtime.logs.feed import Feed
    from flatloop.runtime.result import Result

PathLike = str | os.PathLike[str]


def load(path_or_name: PathLike, /, *params_files: PathLike, **params: Any) -> Diagram:
    """Reads a diagram, or raises InputError with all that is wrong with it.

    path_or_name: a YAML file, or the name of a shipped diagram.
    params_files: files of parameter values, such as a participant's.
    params: values for params, as numbers in SI, quantities such as "20 mA", or lists. For a
        block's parameter, write `**{"block.param": value}`.
    """
    return opened(Source.read(path_or_name, params, [Path(file) for file in params_files]))


def opened(source: Source) -> Diagram:
    """Its diagram, after any warnings about it."""
    from flatloop.runtime.stiffness import step_warnings

    diagram = Diagram(source)
    for problem in (*diagram._model.warnings, *step_warnings(diagram._model)):
        warnings.warn(InputWarning(problem.render("warning")), stacklevel=3)
    return diagram


class Diagram:
    """A diagram without errors. `load` makes one."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._model = source.model()

    @property
    def name(self) -> str:
        return self._model.name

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

        model = self._model.recording(
            self._scalars([record] if isinstance(record, str) else record)
        )
        return simulate(
            model, self._source.seconds(duration, "duration"), self._feed(inputs), backend
        )

    def linearize(self, at: Mapping[str, Any] | None = None) -> Linearization:
        """The matrices from the diagram's inputs to its outputs, for `control.ss(*result)`.

        at: values of states, inputs and `t`, as numbers in SI or quantities. By default, the
            initial state and the inputs' defaults.
        """
        from flatloop.runtime.linearization import linearize

        model, point = self._model, {}
        units = {name: state.unit for name, state in model.states.items()}
        units |= {item.name: item.unit for item in model.inputs} | {"t": None}
        for name, given in (at or {}).items():
            elements = _elements(name, units, "state or input")
            values = list(given) if hasattr(given, "__len__") and not isinstance(given, str) else []
            if values and len(values) != len(elements):
                cause = f"'{name}' has {len(elements)} elements, not {len(values)}"
                raise InputError(cause, hint="Give one value, or one for each.")
            for element, value in zip(elements, values or [given] * len(elements), strict=True):
                unit = units[element]
                si = si_unit(unit.dimension) if unit else None
                point[element] = float(self._source.constant(value, element, si))
        return linearize(model, point)

    verify = verifying.verify
    generate = generate.generate
    sweep = sweeping.sweep
    draw = drawing.draw
    _repr_svg_ = drawing.for_notebook

    def _feed(self, inputs: PathLike | Mapping[str, Any] | None) -> Feed | None:
        from flatloop.runtime.logs.feed import feed_from_arrays, feed_from_csv

        if inputs is None:
            return None
        if isinstance(inputs, str | os.PathLike):
            return feed_from_csv(Path(inputs), self._model.inputs)
        return feed_from_arrays(inputs, self._model.inputs, float(self._model.step))

    def _scalars(self, names: Iterable[str]) -> list[str]:
        model = self._model
        known = [*model.signals, *model.states, *model.delays, *(i.name for i in model.inputs)]
        return [element for name in names for element in _elements(name, known, "signal")]


def _elements(name: str, known: Collection[str], what: str) -> list[str]:
    if not (elements := [n for n in known if n == name or n.startswith(f"{name}[")]):
        raise InputError(f"there is no {what} '{name}'", hint=suggest(name, known))
    return elements
