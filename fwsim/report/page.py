"""One HTML file that works offline: the frame and the look of every page that fwsim draws."""

import html
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

import fwsim
from fwsim.errors import InputError, RunError
from fwsim.files import published, writable_file
from fwsim.metrics.panels import PALETTE

_AXIS = {
    "gridcolor": "#e9ecef",
    "zerolinecolor": "#ced4da",
    "automargin": True,
    "ticklabelstandoff": 5,
    "title": {"standoff": 10},
}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#25313c"},
        "colorway": PALETTE,
        "margin": {"l": 70, "r": 20, "t": 30, "b": 50},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
    }
}


class Chart(NamedTuple):
    """A plotly figure with a caption above it, and below it a table that begins with its header."""

    figure: Any
    caption: str = ""
    table: Sequence[Sequence[str]] = ()


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    return f"rgba({red},{green},{blue},{opacity})"


def escaped(text: object) -> str:
    """plotly reads tags in its labels, so a user's text must be escaped for it too."""
    return html.escape(str(text), quote=False)


def new_figure(height: int, x_title: str = "", y_title: str = "") -> Any:
    return go.Figure(
        layout={"template": _TEMPLATE, "height": height, "xaxis_title": x_title, "yaxis_title": y_title}
    )


def filled(template: str, **values: object) -> str:
    """One of this package's templates, in which every value stays text."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    return environment.from_string(files("fwsim.report").joinpath(template).read_text("utf-8")).render(values)


def page_path(path: str | Path, force: bool) -> Path:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a plot is a web page; end its name in .html")
    return writable_file(path, force)


def write_page(
    path: Path,
    title: str,
    subtitle: str,
    plots: Mapping[str, Any],
    *,
    notice: str = "",
    verdict: Sequence[tuple[bool | None, str]] = (),
    headline: Sequence[tuple[str, str]] = (),
    sections: Mapping[str, Sequence[tuple[str, str]]] | None = None,
    tables: Sequence[Sequence[Sequence[str]]] = (),
    table: Sequence[Sequence[str]] = (),
    notes: Sequence[str] = (),
    appendix: Mapping[str, str] | None = None,
) -> None:
    """`plots` are charts or bare plotly figures by their heading.

    `tables` stand above them with their columns aligned, and `table` below. Each begins with its header.
    """
    text = filled(
        "page.html",
        title=title,
        subtitle=subtitle,
        notice=notice,
        verdict=verdict,
        headline=headline,
        sections=sections or {},
        tables=tables,
        table=table,
        plots={heading: one if isinstance(one, Chart) else Chart(one) for heading, one in plots.items()},
        notes=notes,
        appendix=appendix or {},
        plotly=get_plotlyjs(),
        version=fwsim.__version__,
    )
    try:
        with published(path) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from error
