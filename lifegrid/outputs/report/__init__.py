"""The HTML report: one page of charts that works offline."""

from lifegrid.outputs.report.page import write_report

__all__ = ["write_report"]
