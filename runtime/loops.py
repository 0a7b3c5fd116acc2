"""Generated code, loaded and ready to step. Inputs and outputs are flat, in the program's order."""

from __future__ import annotations

import ctypes
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatloop.codegen.targets.c.harness import HARNESS, harness_sources
from flatloop.model.analysis.evaluation import as_float
from flatloop.model.errors import InputError, suggest
from flatloop.model.ir.fields import fields_of, nested
from flatloop.model.ir.program import Program
from flatloop.runtime.compiler import CompilerError, build_library, load_library

Rows = NDArray[np.float64]
BACKENDS = ("c", "python")
# The level depends on the C's length, since optimising a long step takes more time than it saves.
# No level changes a result.
_LEVELS = ((40_000, "-O2"), (200_000, "-O1"), (math.inf, "-O0"))


class Loop(ABC):
    """One instance of a prepared program."""

    backend: str

    def __init__(self, program: Program) -> None:
        self.program = program
        self._tunable = fields_of(program.parameters)

    @abstractmethod
    def reset(self) -> None:
        """Returns the loop to tick 0, and the parameters to their initial values."""

    @abstractmethod
    def _run(self, inputs: Rows, outputs: Rows) -> tuple[int, int]: ...

    @abstractmethod
    def _set(self, which: int, values: list[float]) -> bool: ...

    @abstractmethod
    def _step(self, inputs: Sequence[float]) -> tuple[list[float], int]: ...

    def run(self, inputs: Rows) -> tuple[Rows, int]:
        """Takes a step for each row of inputs, and stops at a fault.

        Returns the rows of outputs before the fault, and the fault code, or 0 if there was no
        fault.
        """
        self._require_width(inputs.shape[1] if inputs.ndim == 2 else -1)
        outputs = np.empty((len(inputs), len(self.program.outputs)))
        done, fault = self._run(np.ascontiguousarray(inputs, dtype=float), outputs)
        return outputs[:done], fault

    def step(self, inputs: Sequence[float] = ()) -> tuple[list[float], int]:
        """Takes one step. Returns the outputs and 0, or the safe outputs and a fault code."""
        self._require_width(len(inputs))
        return self._step(inputs)

    def _require_width(self, width: int) -> None:
        if width != len(self.program.inputs):
            raise ValueError(f"the loop takes rows of {len(self.program.inputs)} inputs")

    def restart(self, params: Mapping[str, float]) -> None:
        """Returns the loop to tick 0, with these params, by symbol. Others get their defaults."""
        self.reset()
        for name, items in self._tunable.items():
            if any(item.symbol in params for item in items):
                self.set(name, [params.get(item.symbol, as_float(item.value)) for item in items])

    def set(self, name: str, value: float | Sequence[float]) -> bool:
        """Sets a parameter through its generated setter. Returns False if it is refused."""
        values = np.ravel(np.asarray(value, dtype=float)).tolist()
        if len(self._tunable.get(name, ())) != len(values):
            return False
        return self._set(list(self._tunable).index(name), values)


class CompiledLoop(Loop):
    backend = "c"

    def __init__(
        self, program: Program, sources: Mapping[str, str] | None = None, most_level: str = "-O2"
    ) -> None:
        """A caller that already has the program's `harness_sources` can pass them as `sources`.

        `most_level` limits how much the compiler optimises.
        """
        super().__init__(program)
        sources = sources or harness_sources(program)
        level = next(level for most, level in _LEVELS if len(sources["loop.c"]) < most)
        built = build_library(sources, HARNESS, [min(level, most_level)])
        self._library = library = load_library(built)
        pointer = ctypes.c_void_p
        library.flatloop_size.restype = ctypes.c_uint64
        library.flatloop_init.argtypes = [pointer]
        library.flatloop_set.argtypes = [pointer, ctypes.c_int, pointer]
        library.flatloop_run.argtypes = [pointer, ctypes.c_int64, pointer, pointer, pointer]
        library.flatloop_run.restype = ctypes.c_int64
        self._state = (ctypes.c_double * (library.flatloop_size() // 8 + 1))()
        self._given = (ctypes.c_double * len(program.inputs))()
        self._shown = (ctypes.c_double * len(program.outputs))()
        self.reset()

    def reset(self) -> None:
        self._library.flatloop_init(self._state)

    def _step(self, inputs: Sequence[float]) -> tuple[list[float], int]:
        self._given[:] = [*inputs]
        fault = self._library.flatloop_step(self._state, self._given, self._shown)
        return self._shown[:], fault

    def _run(self, inputs: Rows, outputs: Rows) -> tuple[int, int]:
        fault = ctypes.c_int()
        done = self._library.flatloop_run(
            self._state, len(inputs), inputs.ctypes.data, outputs.ctypes.data, ctypes.byref(fault)
        )
        return done, fault.value

    def _set(self, which: int, values: list[float]) -> bool:
        array = (ctypes.c_double * len(values))(*values)
        return not self._library.flatloop_set(self._state, which, array)


class PythonLoop(Loop):
    backend = "python"

    def __init__(self, program: Program) -> None:
        from flatloop.codegen.targets.c.source import c_fields
        from flatloop.codegen.targets.python.source import python_fields, python_source

        super().__init__(program)
        ((file, source),) = python_source(program).items()
        module: dict[str, Any] = {}
        exec(compile(source, file, "exec"), module)  # our printer's text, not the user's
        self._class = module["Loop"]
        self._setters = c_fields(program.parameters, in_struct=False)
        self._places: list[tuple[str, int | slice]] = []
        start = 0
        for field in python_fields(program.inputs):
            end = start + len(field.items)
            self._places.append((field.name, slice(start, end) if field.is_vector else start))
            start = end
        self._matrices = [field for field in python_fields(program.inputs) if field.shape[1:]]
        self._depth = max((len(field.shape) for field in python_fields(program.outputs)), default=0)
        self.reset()

    def reset(self) -> None:
        self._loop = self._class()

    def _step(self, inputs: Sequence[float]) -> tuple[list[float], int]:
        loop = self._loop
        named: dict[str, Any] = {name: inputs[place] for name, place in self._places}
        for field in self._matrices:
            named[field.name] = nested(named[field.name], field.shape)
        shown = list(loop.step(**named).values())
        for _ in range(self._depth):
            shown = [x for item in shown for x in (item if type(item) is list else (item,))]
        return shown, loop.fault

    def _run(self, inputs: Rows, outputs: Rows) -> tuple[int, int]:
        flat, count, fault = list[float](), 0, 0
        for row in inputs.tolist():
            shown, fault = self._step(row)
            if fault:
                break
            flat += shown
            count += 1
        outputs.reshape(-1)[: len(flat)] = flat
        return count, fault

    def _set(self, which: int, values: list[float]) -> bool:
        field = self._setters[which]
        try:
            getattr(self._loop, f"set_{field.name}")(values if field.is_vector else values[0])
        except ValueError:
            return False
        return True


def open_loop(
    program: Program,
    backend: str | None = None,
    sources: Mapping[str, str] | None = None,
    most_level: str = "-O2",
) -> Loop:
    """Loads the program as C if that can be built, or else as Python with a warning.

    If the caller names a backend, no other backend is tried.
    """
    if backend not in (None, *BACKENDS):
        raise InputError(f"there is no backend '{backend}'", hint=suggest(str(backend), BACKENDS))
    if backend != "python":
        try:
            return CompiledLoop(program, sources, most_level)
        except CompilerError as error:
            hint = "Install gcc or clang, or name one in CC."
            if backend == "c":
                raise InputError(str(error), hint=f"{hint} Or use the Python backend.") from None
            warnings.warn(f"{error}, so this runs as Python, which is slower. {hint}", stacklevel=2)
    return PythonLoop(program)
