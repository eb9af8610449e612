"""report.html: a study's results on one page, which needs no other file and no network."""

from rarebench.study.report.page import Findings, write_report

__all__ = ["Findings", "write_report"]
