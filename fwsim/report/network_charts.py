"""The charts of a run on a network: its voltage band, its loading, and a drawing of it."""

import json
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from fwsim.archive.reading.archive import Archive
from fwsim.jit import Floats
from fwsim.metrics.panels import BLUE, GREY, RED
from fwsim.report.envelope import Envelope
from fwsim.report.network_map import Worst, network_map
from fwsim.report.page import new_figure
from fwsim.report.window import Window
from fwsim.schema import SECONDS_IN

_READ_VALUES = 2**21
_CURVE_POINTS = 400
# The line without the plant is the wider, so that it still shows where the two are alike.
_CASES = {"_without": ("Without the plant", GREY, 2.6), "": ("With the plant", BLUE, 1.1)}
_LIMIT = {"color": RED, "dash": "dash", "width": 1}


class _Case:
    """What the charts need of one case, gathered in one pass over its series."""

    def __init__(self, archive: Archive, case: str, rows: int) -> None:
        self.name, self.colour, self.width = _CASES[case]
        # The lowest voltages are kept negated, as an envelope gives the top of each bin.
        self.lowest, self.highest = Envelope(rows), Envelope(rows)
        low_pu = high_pu = np.array(np.nan)
        for block in _blocks(archive, f"grid/voltage{case}_pu", rows):
            self.lowest.add(np.fmax.reduce(-block, axis=1))
            self.highest.add(np.fmax.reduce(block, axis=1))
            low_pu, high_pu = np.fmin(low_pu, np.fmin.reduce(block)), np.fmax(high_pu, np.fmax.reduce(block))
        self.steps_at: dict[str, Counter[float]] = {}
        most = {kind: np.zeros(0) for kind in ("line", "trafo")}
        for kind in most:
            if (path := f"grid/{kind}_loading{case}_percent") in archive:
                most[kind], self.steps_at[kind] = _loading(_blocks(archive, path, rows))
        self.worst = Worst(low_pu, high_pu, most["line"], most["trafo"])


def _blocks(archive: Archive, path: str, rows: int) -> Iterator[Floats]:
    series = archive.series[path]
    size = max(_READ_VALUES // len(series.labels), 1)
    for first in range(0, rows, size):
        yield archive.read(path, (first - 0.5) * series.step_s, (first + size - 0.5) * series.step_s)


def _loading(blocks: Iterator[Floats]) -> tuple[Floats, Counter[float]]:
    """Each element's highest loading, and for how many steps the most loaded one stood at each level."""
    most, steps_at = np.array(np.nan), Counter[float]()
    for block in blocks:
        most = np.fmax(most, np.fmax.reduce(block))
        worst = np.fmax.reduce(block, axis=1)
        levels, counts = np.unique(worst[np.isfinite(worst)].round(2), return_counts=True)
        steps_at.update(dict(zip(levels.tolist(), counts.tolist(), strict=True)))
    return most, steps_at


def network_plots(archive: Archive) -> dict[str, Any]:
    """Plotly figures by their heading. An archive of fwsim 0.1.0 has the voltages only."""
    if "grid/voltage_pu" not in archive:
        return {}
    rows, step_s = (
        archive.summary()["series"]["grid/voltage_pu"]["shape"][0],
        archive.series["grid/voltage_pu"].step_s,
    )
    if not rows:
        return {}
    cases = [_Case(archive, case, rows) for case in _CASES if f"grid/voltage{case}_pu" in archive]
    stated = archive.series["grid/reactive_kvar"].attrs if "grid/reactive_kvar" in archive else {}
    band_pu = json.loads(stated.get("voltage_band_pu", "[]"))
    plots = {
        "Voltage band, from the lowest bus to the highest": _band(cases, rows, step_s, band_pu, archive.start)
    }
    if any(any(case.steps_at.values()) for case in cases):
        plots["How long the most loaded element is above each loading"] = _duration_curves(
            cases, rows, step_s
        )
    if "topology" in stated:
        labels = {series.axis: series.labels for series in archive.series.values() if series.group == "grid"}
        worst = {case.name: case.worst for case in cases}
        plots["The network, with the worst values of the run"] = network_map(
            json.loads(stated["topology"]), labels, worst, band_pu
        )
    return plots


def _band(cases: list[_Case], rows: int, step_s: float, band_pu: list[float], date: datetime | None) -> Any:
    axis = Window(0, rows * step_s).axis(date)
    ends = [axis.at(0), axis.at(rows * step_s)]
    figure = new_figure(360, "", "Voltage (pu)").update_xaxes(range=ends, **axis.layout)
    for case in cases:
        starts, low_pu = case.lowest.top()
        times = [axis.at(row * step_s) for row in (*starts, rows)]
        # The first case is shaded, unless it has gaps, which plotly would fill across.
        shaded = case is cases[0] and not np.isnan(low_pu).any()
        for edge, values in (("lowest", -low_pu), ("highest", case.highest.top()[1])):
            figure.add_scatter(
                x=times,
                y=np.append(values, values[-1]),
                name=case.name,
                legendgroup=case.name,
                showlegend=edge == "lowest",
                mode="lines",
                line={"color": case.colour, "width": case.width, "shape": "hv"},
                fill="tonexty" if shaded and edge == "highest" else None,
                fillcolor="rgba(154, 163, 173, 0.25)",
                hovertemplate=f"{edge} %{{y:.4f}} pu",
            )
    # A limit that lies far from every voltage would only flatten the chart.
    low_pu = np.fmin.reduce([np.fmin.reduce(case.worst.low_pu) for case in cases])
    high_pu = np.fmax.reduce([np.fmax.reduce(case.worst.high_pu) for case in cases])
    near = [limit for limit in band_pu if 2 * low_pu - high_pu <= limit <= 2 * high_pu - low_pu]
    for limit in near:
        style = {"name": "Limit", "legendgroup": "limit", "showlegend": limit == near[0], "hoverinfo": "skip"}
        figure.add_scatter(x=ends, y=[limit, limit], mode="lines", line=_LIMIT, **style)
    return figure.update_layout(hovermode="x unified")


def _duration_curves(cases: list[_Case], rows: int, step_s: float) -> Any:
    unit = Window(0, rows * step_s).unit
    unit_s = SECONDS_IN[unit]
    figure = new_figure(360)
    kinds = [kind for kind in ("line", "trafo") if any(case.steps_at.get(kind) for case in cases)]
    for index, kind in enumerate(kinds):
        number, width = str(index + 1) if index else "", 1 / len(kinds)
        domain = [index * width + 0.05 * index, (index + 1) * width - 0.05 * (index + 1 < len(kinds))]
        title = "Line loading (%)" if kind == "line" else "Transformer loading (%)"
        figure.layout[f"xaxis{number}"] = {
            "title": f"Time ({unit})",
            "domain": domain,
            "anchor": f"y{number}",
        }
        figure.layout[f"yaxis{number}"] = {"title": title, "anchor": f"x{number}"}
        place = {"xaxis": f"x{number}", "yaxis": f"y{number}", "mode": "lines"}
        solved = [case for case in cases if case.steps_at.get(kind)]
        for case in solved:
            steps, levels = _duration_curve(case.steps_at[kind])
            line = {
                "color": case.colour,
                "width": 1.5 * case.width,
                "shape": "hv" if rows <= _CURVE_POINTS else "linear",
            }
            names = {"name": case.name, "legendgroup": case.name, "showlegend": not index}
            figure.add_scatter(x=steps * step_s / unit_s, y=levels, line=line, **names, **place)
        if max(max(case.steps_at[kind]) for case in solved) > 90:
            ends = [0, rows * step_s / unit_s]
            figure.add_scatter(x=ends, y=[100, 100], line=_LIMIT, showlegend=False, hoverinfo="skip", **place)
    return figure


def _duration_curve(steps_at: Counter[float]) -> tuple[Floats, Floats]:
    """Numbers of steps, and the loading that so many steps lie above. The points crowd at the peak."""
    levels = sorted(steps_at, reverse=True)
    above = np.cumsum([steps_at[level] for level in levels])
    shares = np.linspace(0, 1, _CURVE_POINTS + 1)
    steps = np.unique(np.round(np.append(shares, shares**4) * above[-1]))
    return steps, np.array(levels)[np.minimum(np.searchsorted(above, steps, "right"), len(levels) - 1)]
