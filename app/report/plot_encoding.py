"""Encodes time plots as the compressed data that `templates/unpack.js` reads."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatloop.report.colours import colours_of
from flatloop.report.downsampling import downsample
from flatloop.report.page import Array, Band, TimePlot

POINTS_IN_A_SECTION = 1_200_000
MOST_POINTS, FEWEST_POINTS = 64_000, 2_000  # in one line


def most_points(lines: int) -> int:
    """Returns how many points each line may keep, in a section that has this many lines."""
    return min(MOST_POINTS, max(FEWEST_POINTS, POINTS_IN_A_SECTION // max(lines, 1)))


def encode_plots(plots: Sequence[TimePlot]) -> dict[str, Any]:
    """Returns the plots as JSON data. Arrays are numbered, so that equal ones are stored once."""
    most = most_points(sum(1 + isinstance(item, Band) for plot in plots for item in plot.series))
    arrays: dict[tuple[bytes, bool], int] = {}

    def store(values: Array, is_exact: bool) -> int:
        return arrays.setdefault((values.tobytes(), is_exact), len(arrays))

    encoded = []
    for plot in plots:
        series = []
        for item, colour in zip(plot.series, colours_of(plot.series), strict=True):
            edges = (item.low, item.high) if isinstance(item, Band) else (item.y,)
            curves = [downsample(plot.x.shown(item.x), plot.y.shown(y), most) for y in edges]
            series.append({
                "label": item.label,
                "style": "band" if isinstance(item, Band) else item.style,
                "colour": colour,
                "t": store(curves[0][0], True),
                "values": [store(y, _needs_all_digits(y)) for _, y in curves],
            })  # fmt: skip
        marks = [{"label": mark.label, "t": float(mark.x)} for mark in plot.marks]
        encoded.append({"series": series, "marks": marks})
    return {
        "plots": encoded,
        "arrays": [_encode(np.frombuffer(x), is_exact) for x, is_exact in arrays],
    }


def _needs_all_digits(values: Array) -> bool:
    """Returns whether the values vary so little for their size that rounding would be visible."""
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.max() / 2 - finite.min() / 2 < np.abs(finite).max() / 100)


def _encode(values: Array, is_exact: bool) -> list[str]:
    """Encodes the high 32 bits of each double, about six digits, and the rest if `is_exact`."""
    bits = np.where(np.isfinite(values), values, np.nan).view(np.uint64)
    halves = [bits >> 32, bits] if is_exact else [(bits + 2**31) >> 32]
    return [_deflated(half.astype(np.uint32).view(np.int32)) for half in halves]


def _deflated(words: NDArray[np.int32]) -> str:
    """Compresses the second differences, grouped by byte. A smooth signal makes most of them 0."""
    steps = np.diff(words, n=2, prepend=np.zeros(2, np.int32))
    zigzag = ((steps << 1) ^ (steps >> 31)).astype("<i4")  # small, whatever the sign
    planes = zigzag.view(np.uint8).reshape(-1, 4).T.tobytes()
    return base64.b64encode(zlib.compress(planes, 4)).decode()
