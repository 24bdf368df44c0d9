"""One self-contained HTML page about a result."""

from tvp_bayes._report.page import write

__all__ = ["write"]
