"""Plots as still pictures, by matplotlib."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure as Canvas

from flatloop.report.colours import INK, RED, colours_of
from flatloop.report.downsampling import downsample
from flatloop.report.page import Array, Axis, Band, Figure, HeatMap, Line, Plot, TimePlot

MOST_FIGURES = 40
_MOST_POINTS, _MOST_IN_LEGEND, _MOST_AS_VECTORS = 6000, 12, 2000
_LARGEST = 1e300  # beyond it lies a gap, as matplotlib's axis limits would overflow
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # a `$` in a name is a dollar sign
    "text.usetex": False,
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": "#9aa5b1",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "svg.hashsalt": "flatloop",
}
_LINE_STYLES: dict[str, dict[str, Any]] = {
    "solid": {},
    "dashed": {"linestyle": "--"},
    "steps": {"drawstyle": "steps-post"},
    "points": {"linestyle": "", "marker": "o", "alpha": 0.65, "markeredgewidth": 0},
    "marked": {"marker": "o"},
    "ghost": {"alpha": 0.3, "zorder": 1.5},
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def picture(figures: Sequence[Figure], kind: str, title: str = "") -> bytes:
    """Returns an image with the time plots stacked, and the other plots below, two in a row."""
    if len(figures) > MOST_FIGURES:
        warnings.warn(f"the picture shows the first {MOST_FIGURES} plots only", stacklevel=2)
    stacked = [item for item in figures[:MOST_FIGURES] if isinstance(item, TimePlot)]
    others = [item for item in figures[:MOST_FIGURES] if not isinstance(item, TimePlot)]
    heights = [2.0 * len(stacked) + 0.5] * bool(stacked)
    heights += [3.7 * math.ceil(len(others) / 2)] * bool(others)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive|constrained_l")
        width = 5.6 if len(others) == len(figures) == 1 else 11
        canvas = Canvas(figsize=(width, sum(heights) + 0.3 * bool(title)), layout="constrained")
        parts = canvas.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        if stacked:
            _stack(parts[0], stacked)
        if others:
            _tile(parts[-1], others)
        if title:
            canvas.suptitle(title, fontsize=12, fontweight="bold")
        saved = io.BytesIO()
        canvas.savefig(saved, format=kind, dpi=130, metadata=_UNDATED.get(kind))
    return saved.getvalue()


def _stack(part: Any, plots: Sequence[TimePlot]) -> None:
    column = part.subplots(len(plots), sharex=True, squeeze=False)[:, 0]
    for axes, plot in zip(column, plots, strict=True):
        _curves(axes, plot, loc="upper left", bbox_to_anchor=(1, 1))
        axes.set_xmargin(0)
        axes.label_outer()


def _tile(part: Any, figures: Sequence[Plot | HeatMap]) -> None:
    for place, figure in enumerate(figures, start=1):
        axes = part.add_subplot(math.ceil(len(figures) / 2), min(2, len(figures)), place)
        if isinstance(figure, HeatMap):
            _heat(axes, figure)
        else:
            _curves(axes, figure, loc="best", frameon=True, edgecolor="none")


def _curves(axes: Any, plot: TimePlot | Plot, **legend: Any) -> None:
    entries = []
    for item, colour in zip(plot.series, colours_of(plot.series), strict=True):
        draw = _band if isinstance(item, Band) else _line
        entries.append((draw(axes, plot, item, colour), item.label))  # type: ignore[arg-type]
    for mark in plot.marks:
        rule = axes.axvline(float(plot.x.shown(mark.x)), color=RED, linestyle=":")
        entries.append((rule, mark.label))
    named = [entry for entry in entries if entry[1]][:_MOST_IN_LEGEND]
    if named and [label for _, label in named] != [plot.title]:
        axes.legend(*zip(*named, strict=True), fontsize=8, **legend)
    axes.grid(True)
    _label(axes, plot)


def _points(plot: TimePlot | Plot, x: Any, y: Any) -> tuple[Array, Array]:
    shown = plot.x.shown(x), plot.y.shown(y)
    across, up = (np.where(np.abs(values) < _LARGEST, values, np.nan) for values in shown)
    return downsample(across, up, _MOST_POINTS) if isinstance(plot, TimePlot) else (across, up)


def _line(axes: Any, plot: TimePlot | Plot, line: Line, colour: str) -> Any:
    x, y = _points(plot, line.x, line.y)
    if line.style == "bars":
        gaps = np.diff(np.unique(x))
        return axes.bar(x, y, 0.92 * (gaps.min() if len(gaps) else 1), color=colour, alpha=0.8)
    is_cloud = line.style in ("points", "marked") and len(x) > _MOST_AS_VECTORS
    style = _LINE_STYLES["marked" if len(x) == 1 else line.style]
    return axes.plot(x, y, color=colour, rasterized=is_cloud, **style)[0]


def _band(axes: Any, plot: TimePlot | Plot, band: Band, colour: str) -> Any:
    (x, low), (_, high) = _points(plot, band.x, band.low), _points(plot, band.x, band.high)
    return axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)


def _heat(axes: Any, heat: HeatMap) -> None:
    values = np.ma.masked_invalid(heat.colour.shown(heat.values))
    axes.set_facecolor("#d9dde2")
    mesh = axes.pcolormesh(
        heat.x.shown(heat.xs),
        heat.y.shown(heat.ys),
        values,
        shading="nearest",
        norm="log" if heat.colour.log and values.count() and values.max() > 0 else "linear",
        rasterized=True,
    )
    bar = axes.figure.colorbar(mesh, ax=axes, label=heat.colour.caption)
    if heat.colour.log:
        _plain_log_ticks(bar.ax.yaxis)
    _label(axes, heat)


def _label(axes: Any, figure: Figure) -> None:
    axes.set_title(figure.title)
    sides: tuple[tuple[str, Axis], ...] = (("x", figure.x), ("y", figure.y))
    for side, axis in sides:
        axes.set(**{f"{side}label": axis.caption})
        if axis.log:
            axes.set(**{f"{side}scale": "log"})
            _plain_log_ticks(getattr(axes, f"{side}axis"))


def _plain_log_ticks(axis: Any) -> None:
    """Labels a logarithmic axis in plain text, because mathematical text is switched off."""
    from matplotlib.ticker import LogFormatter

    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
