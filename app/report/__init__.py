"""Pictures and pages: build a `Page`, then `write_report` it as HTML or `write_plot` its plots."""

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
