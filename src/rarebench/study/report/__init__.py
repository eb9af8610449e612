"""report.html: a study's results on one page, which needs no other file and no network."""

from rarebench.study.report.page import Picture, write_report

__all__ = ["Picture", "write_report"]
