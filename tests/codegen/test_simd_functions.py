"""Every operator on vectors, against Python's `math`, over all sizes and at the edges."""

import ctypes
import itertools
import math

import numpy as np
import pytest

from flatloop.codegen.targets.simd.source import vector_headers
from flatloop.model.ir.operators import FUNCTIONS
from flatloop.runtime.compiler import build_library, load_library
from flatloop.runtime.sweep.simd import VECTORS, widest_vectors

# Each function's meaning, and the most units in the last place that it may be off.
EXPECTED = {
    **{name: (getattr(math, name), 2) for name in ("exp", "log", "sin", "cos")},
    **{name: (getattr(math, name), 4) for name in ("tan", "asin", "acos", "atan", "tanh")},
    **{name: (getattr(math, name), 0) for name in ("floor", "ceil", "sqrt")},
    "atan2": (lambda y, x: math.atan2(y + 0.0, x + 0.0), 4),
    "pow": (math.pow, 100),
    "mod": (lambda a, b: a % b, 0),
    "abs": (abs, 0),
    "min": (min, 0),
    "max": (max, 0),
    "sign": (lambda x: (x > 0) - (x < 0), 0),
    "step": (lambda x: x >= 0, 0),
}
BINARY = ("atan2", "pow", "mod", "min", "max")
EDGES = [0.0, 5e-324, 1e-310, 1e-300, 0.1, 0.5, 1 - 2**-53, 1.0, 1 + 2**-52, 2.0, 3.0, 8.0, 19.5]
EDGES += [math.pi / 4, math.pi / 2, math.pi, 709.78, 709.79, 745.0, 746.0, 1e6, 2.0**53, 1.7e308]
EDGES += [-x for x in EDGES]


def arguments():
    rng = np.random.default_rng(0)
    spread = [rng.uniform(-size, size, (2, 800)) for size in (1, 4, 40, 800, 2e6)]
    spread.append(rng.choice([-1, 1], (2, 800)) * 10 ** rng.uniform(-320, 308, (2, 800)))
    spread.append([np.arange(800) * math.pi / 2, np.full(800, math.pi)])
    pairs = np.hstack([np.array(list(itertools.product(EDGES, EDGES))).T, *spread])
    return np.ascontiguousarray(pairs[:, : pairs.shape[1] // 8 * 8])


@pytest.fixture(scope="module", params=VECTORS)
def on_vectors(request):
    width, flags = VECTORS[request.param]
    if width > VECTORS[widest_vectors()][0]:
        pytest.skip(f"this processor has no {request.param}")
    source = '#include "functions.h"\n' + "".join(
        f"void test_{name}(const double *x, const double *y, double *z, int n) {{"
        " for (int i = 0; i < n; i += WIDTH) { real a, b;"
        " EACH_LANE a[lane] = x[i + lane], b[lane] = y[i + lane];"
        f" a = v_{name}({'a, b' if name in BINARY else 'a'});"
        " EACH_LANE z[i + lane] = a[lane]; } }\n"
        for name in EXPECTED
    )
    sources = vector_headers() | {"test.c": source}
    library = load_library(build_library(sources, "test.c", [f"-DWIDTH={width}", *flags]))

    def call(name, x, y):
        arrays = [np.resize(np.array(item, float), max(8, np.size(x))) for item in (x, y, 0)]
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
        getattr(library, f"test_{name}")(*pointers, len(arrays[0]))
        return arrays[2][: np.size(x)]

    return call


def or_nan(function, *args):
    try:
        return float(function(*args))
    except (ArithmeticError, ValueError):
        return math.nan


def test_no_function_is_left_out():
    assert set(FUNCTIONS) - set(EXPECTED) == {"clamp"}  # which is min of max


@pytest.mark.parametrize("name", EXPECTED)
def test_values_and_domains_are_libms(on_vectors, name):
    (function, ulps), (x, y) = EXPECTED[name], arguments()
    rows = zip(x.tolist(), y.tolist(), strict=True)
    expected = np.array([or_nan(function, *row[: 1 + (name in BINARY)]) for row in rows])
    found, defined = on_vectors(name, x, y), np.isfinite(expected)
    np.testing.assert_array_equal(np.isfinite(found), defined)
    error = np.abs(found[defined] - expected[defined]) / np.spacing(np.abs(expected[defined]))
    assert error.max() <= ulps, (x[defined][error.argmax()], y[defined][error.argmax()])


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "log", "asin", "acos", "sqrt", "floor"])
def test_what_is_not_finite_stays_so(on_vectors, name):
    assert not np.isfinite(on_vectors(name, [math.nan, math.inf, -math.inf], 1)).any()


def test_exact_values_and_bounds_hold(on_vectors):
    x, y = arguments()
    for name in ("sin", "cos", "tanh"):
        assert np.abs(on_vectors(name, x, y)).max() == 1
    assert on_vectors("exp", -np.abs(x), y).max() == 1
    assert list(on_vectors("pow", [2, 10, 1, 0], [3, 2, 0.3, 0.3])) == [8, 100, 1, 0]
    assert [on_vectors(name, 1, 0)[0] for name in ("log", "acos")] == [0, 0]
