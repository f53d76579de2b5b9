"""What the results of a sweep and of a sizing share: their rows, as a table, a frame and a page."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwsim.errors import InputError
from fwsim.metrics.figure import Sentence


@dataclass(repr=False)
class Result:
    rows: list[dict[str, Any]]
    """One for each run: what was varied, and all key figures."""
    notes: list[str]
    verdict: list[Sentence]
    table: list[list[str]]
    """The main columns of the rows in words, under their header."""

    def to_pandas(self) -> Any:
        """The rows as a data frame."""
        try:
            import pandas as pd
        except ImportError:
            raise InputError("to_pandas needs pandas; install it, or use the rows") from None
        return pd.DataFrame(self.rows)

    def _write_page(self, path: Path, title: str, subtitle: str, plots: dict[str, Any]) -> None:
        from fwsim.report.page import write_page

        write_page(path, title, subtitle, plots, verdict=self.verdict, table=self.table, notes=self.notes)

    def __repr__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.table, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in self.table]
        return "\n".join(
            [*lines, "", *(text for _, text in self.verdict), *(f"note: {n}" for n in self.notes)]
        ).rstrip()


def stacked(plots: dict[str, Any]) -> Any:
    """Charts with one x axis as a single plotly figure, one under the other."""
    from plotly.subplots import make_subplots

    first, *others = plots.values()
    if not others:
        return first
    figure = make_subplots(len(plots), shared_xaxes=True, vertical_spacing=0.15 / len(plots))
    for row, plot in enumerate(plots.values(), 1):
        traces = plot.update_traces(showlegend=False).data if row > 1 else plot.data
        figure.add_traces(traces, rows=row, cols=1).update_yaxes(plot.layout.yaxis, row=row)
    figure.update_xaxes(type=first.layout.xaxis.type).update_xaxes(first.layout.xaxis, row=len(plots))
    shared = ("template", "scattermode", "scattergap")
    return figure.update_layout({key: first.layout[key] for key in shared}, height=80 + 220 * len(plots))
