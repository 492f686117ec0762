"""Plots and the HTML report."""

from bayescred.report.index import write_index
from bayescred.report.page import write_report

__all__ = ["write_index", "write_report"]
