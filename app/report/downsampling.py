"""Min-max downsampling, which leaves a plot fewer points and keeps every peak."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from flatloop.report.page import Array


def downsample(t: Array, y: Array, most: int) -> tuple[Array, Array]:
    """Returns about `most` points or fewer, which reach as high and as low as the original."""
    return min_max(t, y, bucket_size(len(t), most))


def bucket_size(count: int, most: int) -> int:
    """Returns how many points each bucket must hold, so that about `most` of `count` remain."""
    return 1 if count <= most else math.ceil(2 * count / most)


def min_max(t: Array, y: Array, bucket: int) -> tuple[Array, Array]:
    """Returns the lowest and the highest value of each bucket, in their original order.

    They are put at the bucket's first and last time, so that all lines of a run share their times.
    """
    return t[extreme_indices(np.arange(len(t), dtype=float), bucket)], y[extreme_indices(y, bucket)]


def extreme_indices(y: Array, bucket: int) -> NDArray[np.intp]:
    if bucket <= 2 or not len(y):
        return np.arange(len(y))
    spare = -len(y) % bucket
    rows = np.pad(y, (0, spare), mode="edge").reshape(-1, bucket)
    gaps = ~np.isfinite(rows)
    lowest = np.where(gaps, np.inf, rows).argmin(axis=1)
    highest = np.where(gaps, -np.inf, rows).argmax(axis=1)
    places = np.sort([lowest, highest], axis=0) + bucket * np.arange(len(rows))
    pairs: NDArray[np.intp] = places.T.ravel()
    return pairs[:-1] if spare == bucket - 1 else pairs  # A lone last point is given once.
