"""One self-contained HTML page on a cell."""

from analysis.report.page import write_report

__all__ = ["write_report"]
