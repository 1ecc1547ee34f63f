"""What `check` returns: its findings, which can show themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hyblens.checker.findings import COMPARISON_KEYS as COMPARISON_KEYS
from hyblens.checker.findings import FRAGILE_SHARE as FRAGILE_SHARE
from hyblens.checker.findings import Component as Component  # pickles name it by this path
from hyblens.checker.findings import Findings
from hyblens.checker.report_text import as_html, as_text
from hyblens.checker.summary import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report(Findings):
    """`print(report)` gives the text, and a notebook shows it as a page."""

    @property
    def summary(self) -> str:
        """In one sentence: is G wrong, by how much, and what is to be done?"""
        return summary(self)

    def as_dict(self) -> dict[str, Any]:
        return super().as_dict() | {"summary": self.summary}

    def plot(self) -> Figure:
        """The model's graph, the witness, and the exact and resampled G."""
        from hyblens.checker.report_plots import plot_report  # it loads matplotlib

        return plot_report(self)

    def __repr__(self) -> str:
        return f"<Report: {self.verdict}, for {self.model!r}>"

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
