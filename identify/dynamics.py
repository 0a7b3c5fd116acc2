"""The activation dynamics, a delay and a second-order lag, and how they are fitted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import cont2discrete, lfilter

from flatloop.identify.samples import Drive, Samples
from flatloop.identify.series import Array, Mask

BANDWIDTHS = (0.1, 15.0)  # Hz
DAMPINGS = (0.3, 3.0)
DELAYS = (0.0, 0.3)  # s
_GRID = 0.005  # s
_TAIL = 10  # s after which the slowest muscle has relaxed
_FASTEST_POLE = 190  # rad/s; a diagram at 100 Hz can integrate it; faster poles act as delay


@dataclass(frozen=True)
class Gridded:
    """The mean of a drive over each cell of an even time grid.

    Means, unlike point samples, preserve the times at which the drive switches.
    """

    start: float
    cells: Array


@dataclass(frozen=True)
class ActivationDynamics:
    """a'' + 2ζω·a' + ω²·a = ω²·r(t − delay), with the gain 3 dB down at `bandwidth`."""

    bandwidth: float
    damping: float
    delay: float

    @property
    def natural_frequency(self) -> float:
        """Returns ω, in rad/s."""
        middle = 1 - 2 * self.damping**2
        return 2 * math.pi * self.bandwidth / math.sqrt(middle + math.hypot(middle, 1))

    @cached_property
    def _filter(self) -> tuple[Array, Array]:
        omega = self.natural_frequency
        system = ([omega**2], [1, 2 * self.damping * omega, omega**2])
        numerator, denominator, _ = cont2discrete(system, _GRID)
        return numerator[0], denominator

    def respond(self, gridded: Gridded, t: Array) -> Array:
        """Returns the activation at the times `t`, which must be in rising order."""
        # The constant keeps a long decay out of the subnormal numbers, which are slow.
        response = lfilter(*self._filter, gridded.cells + 1e-30)
        place = (t - self.delay - gridded.start) / _GRID
        inside = slice(*np.searchsorted(place, [0, len(response) - 1]))
        index, result = place[inside].astype(np.intp), np.zeros(len(t))
        before, after = response[index], response[index + 1]
        result[inside] = before + (place[inside] - index) * (after - before)
        return result


def on_grid(drive: Drive, values: Array) -> Gridded:
    """Resamples `values`, which has a value for each piece of the drive, on an even grid."""
    start, stop, values = drive.start[values > 0], drive.stop[values > 0], values[values > 0]
    if not len(values):
        return Gridded(0, np.zeros(2))
    total = np.cumsum(values * (stop - start))
    times = np.maximum.accumulate(np.column_stack([start, stop]).ravel())
    integral = np.column_stack([np.append(0, total[:-1]), total]).ravel()
    grid = np.arange(start[0], stop[-1] + _TAIL, _GRID)
    return Gridded(start[0], np.diff(np.interp(grid, times, integral)) / _GRID)


def fit_dynamics(
    samples: Samples, drive: Array, chosen: Mask, start: ActivationDynamics | None, sags: bool
) -> ActivationDynamics:
    """Fits the bandwidth, damping and delay to the chosen bins, with a free gain.

    If `sags` is true, the torque may also fall during each stimulation, as the muscle tires.
    """
    gridded = on_grid(samples.drive, drive)
    target = samples.centred(samples.torque, chosen)
    scale = np.linalg.norm(target) or 1.0

    def residuals(x: Array) -> Array:
        response = _from_vector(x).respond(gridded, samples.t)
        shapes = [response, response * samples.elapsed] if sags else [response]
        columns = np.array([samples.centred(shape, chosen) for shape in shapes])
        gains = np.linalg.lstsq(columns @ columns.T, columns @ target)[0]
        return np.asarray(target - gains @ columns) / scale

    guesses = [
        ActivationDynamics(f, 1, delay) for f in (0.4, 1, 2.5, 6) for delay in (0.02, 0.08, 0.2)
    ]
    vectors = [_as_vector(guess) for guess in ([start] if start else guesses)]
    low, high = np.transpose([np.log(BANDWIDTHS), (0, 1), DELAYS])
    best = np.clip(min(vectors, key=lambda x: np.sum(residuals(x) ** 2)), low, high)
    found = least_squares(
        residuals, best, bounds=(low, high), x_scale=(1, 1, 0.1), ftol=1e-6, xtol=1e-4, max_nfev=30
    )
    return _from_vector(found.x)


def _as_vector(dynamics: ActivationDynamics) -> Array:
    """Returns the optimiser's variables, each of which has fixed bounds.

    The range of the damping depends on the bandwidth, so it is scaled to [0, 1].
    """
    span = math.log(_most_damping(dynamics.bandwidth) / DAMPINGS[0])
    damping = math.log(dynamics.damping / DAMPINGS[0]) / span
    return np.array([math.log(dynamics.bandwidth), damping, dynamics.delay])


def _from_vector(x: Array) -> ActivationDynamics:
    bandwidth = math.exp(x[0])
    damping = DAMPINGS[0] * (_most_damping(bandwidth) / DAMPINGS[0]) ** float(x[1])
    return ActivationDynamics(bandwidth, damping, float(x[2]))


def _most_damping(bandwidth: float) -> float:
    """Returns the greatest damping at this bandwidth for which no pole is too fast."""
    omega = 2 * math.pi * bandwidth
    slow = omega / math.sqrt(2 / (1 + (omega / _FASTEST_POLE) ** 2) - 1)
    return min(DAMPINGS[1], (slow + _FASTEST_POLE) / (2 * math.sqrt(slow * _FASTEST_POLE)))
