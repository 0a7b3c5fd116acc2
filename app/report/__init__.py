"""Reports and plots. Build a `Page`, and save it with `write_report` or `write_plot`."""

from flatloop.report.output import check_plot_path, write_plot, write_report
from flatloop.report.page import (
    Axis,
    Band,
    Code,
    Drawing,
    FormulaItem,
    HeatMap,
    Line,
    Mark,
    Page,
    Plot,
    Section,
    TableItem,
    Text,
    TimePlot,
)

__all__ = [
    "Axis",
    "Band",
    "Code",
    "Drawing",
    "FormulaItem",
    "HeatMap",
    "Line",
    "Mark",
    "Page",
    "Plot",
    "Section",
    "TableItem",
    "Text",
    "TimePlot",
    "check_plot_path",
    "write_plot",
    "write_report",
]
