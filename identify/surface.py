"""The static map from current and angle to torque: a monotone cubic spline, and its fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import nnls

from flatloop.identify.design import Design
from flatloop.identify.dynamics import ActivationDynamics, on_grid
from flatloop.identify.samples import Samples
from flatloop.identify.series import Array, Mask

_NO_RESPONSE = 0.02  # of the peak
_POOLINGS = (1e-4, 0.03, 0.3, 3, 30)  # relative to the weight of the data at one node
_FILLING = 1e-5  # on the same scale; it decides only the nodes that have no data
_PARTS = 5


@dataclass(frozen=True)
class Surface:
    """`torques[i, j]` at `currents[i]` and `angles[j]`. The first current is the threshold."""

    currents: Array
    angles: Array
    torques: Array
    threshold_between: tuple[float, float]

    @property
    def threshold(self) -> float:
        return float(self.currents[0])

    def table(self, currents: Array, angles: Array) -> Array:
        """Returns the torques, with a row for each current and a column for each angle.

        The map is constant beyond its ends: nothing is extrapolated.
        """
        by_current = _spline(self.currents, self.torques, currents)
        return np.maximum.accumulate(_spline(self.angles, by_current.T, angles).T)

    def at(self, current: Array, angle: Array) -> Array:
        """Returns the torque for each pair of a current and an angle."""
        fine = np.linspace(self.angles[0], self.angles[-1], 4 * len(self.angles) - 3)
        fine = np.union1d(fine, self.angles)
        by_current = _spline(self.currents, self.table(self.currents, fine), current)
        return np.asarray(np.sum(by_current * _linear_weights(fine, angle), axis=1))


def fit_surface(
    samples: Samples, design: Design, dynamics: ActivationDynamics, chosen: Mask, sign: float
) -> Surface:
    """Fits the map by least squares: for known dynamics, torque is linear in the node values."""
    shape = len(design.levels), len(design.postures)
    by_current = _linear_weights(np.append(0, design.levels), samples.drive.current)[:, 1:]
    by_angle = _linear_weights(design.postures, samples.drive.angle)
    drives = (by_current[:, i] * by_angle[:, j] for i, j in np.ndindex(shape))
    responses = (dynamics.respond(on_grid(samples.drive, drive), samples.t) for drive in drives)
    data = np.array([samples.centred(y, chosen) for y in (*responses, sign * samples.torque)])
    part = shuffled_parts(len(design.onsets), _PARTS, seed=1)[samples.trial]
    products = np.array([data[:, part == k] @ data[:, part == k].T for k in range(_PARTS)])
    return _surface_through(design, _monotone_nodes(products, design))


def shuffled_parts(count: int, parts: int, seed: int) -> np.ndarray:
    """Assigns stimulations to parts at random, so that no part follows the protocol's order."""
    return np.random.default_rng(seed).permutation(count) % parts


def _monotone_nodes(products: Array, design: Design) -> Array:
    """Returns the torque at each node, constrained not to fall as the current rises.

    `products` holds the normal equations of each part, with the torque in the last row and column.

    One recruitment curve times one curve of strength averages out the scatter between
    stimulations. The map is pulled towards that as far as helps to predict the parts left out.
    """
    shape = len(design.levels), len(design.postures)
    total = products.sum(axis=0)
    weight = np.trace(total[:-1, :-1]) / (len(total) - 1) or 1.0
    filling = weight * _FILLING * _roughness(design)

    def solve(product: Array, penalty: Array) -> Array:
        return np.asarray(np.linalg.solve(product[:-1, :-1] + penalty, product[:-1, -1]))

    def pooled(product: Array, pooling: float) -> Array:
        penalty = filling
        for _ in range(3):
            penalty = filling + weight * pooling * _inseparable(solve(product, penalty), shape)
        return penalty

    def held_out_error(pooling: float) -> float:
        fits = [solve(total - part, pooled(total - part, pooling)) for part in products]
        errors = np.column_stack([fits, -np.ones(len(fits))])
        return float(np.einsum("ki,kij,kj", errors, products, errors))

    penalty = pooled(total, min(_POOLINGS, key=held_out_error))
    root = np.linalg.cholesky(total[:-1, :-1] + penalty)
    summing = np.kron(np.tri(shape[0]), np.eye(shape[1]))
    target = np.linalg.solve(root, total[:-1, -1])
    rises, _ = nnls(root.T @ summing, target, maxiter=100 * len(target))
    return np.asarray((summing @ rises).reshape(shape))


def _inseparable(nodes: Array, shape: tuple[int, int]) -> Array:
    """Returns a quadratic form for the distance from a product of two curves, near `nodes`."""
    left, _, right = np.linalg.svd(nodes.reshape(shape))
    return np.asarray(np.kron(left[:, 1:] @ left[:, 1:].T, right[1:].T @ right[1:]), dtype=float)


def _roughness(design: Design) -> Array:
    levels, postures = np.eye(len(design.levels)), np.eye(len(design.postures))
    bends = np.vstack(
        [
            0.3 * np.kron(np.diff(levels, 2, axis=0), postures),
            np.kron(levels, np.diff(postures, 2, axis=0)),
            0.3 * np.kron(levels, np.diff(postures, axis=0)),
            0.001 * np.kron(levels, postures),
        ]
    )
    return np.asarray(bends.T @ bends)


def _surface_through(design: Design, nodes: Array) -> Surface:
    """Returns the surface through the nodes, with an estimate of the threshold.

    The threshold is the vertex of a parabola that joins the first rising segment smoothly.
    """
    levels, curve = design.levels, nodes.mean(axis=1)
    first = int(np.argmax(nodes.max(axis=1) > _NO_RESPONSE * nodes.max()))
    low, high = levels[first - 1] if first else 0.0, levels[first]
    threshold = low
    if first + 1 < len(levels) and curve[first + 1] > curve[first]:
        slope = (curve[first + 1] - curve[first]) / (levels[first + 1] - high)
        threshold = np.clip(high - 2 * curve[first] / slope, low, high - 0.02 * (high - low))
    torques = np.vstack([np.zeros(len(design.postures)), nodes[first:]])
    return Surface(np.append(threshold, levels[first:]), design.postures, torques, (low, high))


def _spline(points: Array, rows: Array, at: Array) -> Array:
    if len(points) == 1:
        return np.repeat(rows, len(at), axis=0)
    with np.errstate(over="ignore"):  # scipy divides by slopes that may be almost 0
        return np.asarray(PchipInterpolator(points, rows)(np.clip(at, points[0], points[-1])))


def _linear_weights(points: Array, at: Array) -> Array:
    """Returns the weights of `points` in a linear interpolation, with a row for each of `at`."""
    return np.column_stack([np.interp(at, points, unit) for unit in np.eye(len(points))])
