"""The plots of comparisons, sweeps and sizings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fwsim.metrics.panels import BLUE, GREEN, GREY, PALETTE, RED
from fwsim.report.envelope import Envelope
from fwsim.report.page import escaped, new_figure

# It often lies on top of approx.
_DASHES = {"truncated": "dot"}


def error_course(courses: Mapping[str, Envelope], slot_s: float) -> Any:
    figure = new_figure(380, "Time from the start (s)", "Error against exact (kWh)")
    for name, course in list(courses.items())[1:]:
        slots, errors = course.top()
        line = {"width": 1.4, "dash": _DASHES.get(name)}
        figure.add_scatter(
            x=(slots + 1) * slot_s, y=np.where(errors > 0, errors, np.nan), name=name, line=line
        )
    return figure.update_traces(mode="lines").update_yaxes(type="log", exponentformat="power")


def error_by_slot(results: Sequence[Mapping[str, Any]]) -> Any:
    figure = new_figure(440, "Slot length (s)", "Largest error against exact (kWh)")
    slots_s = [result["slot_s"] for result in results]
    for name in list(results[0]["models"])[1:]:
        errors = [result["models"][name]["largest_error_kwh"] or None for result in results]
        figure.add_scatter(x=slots_s, y=errors, name=name, mode="lines+markers", line_dash=_DASHES.get(name))
    bounds = [result["bound_kwh"] or None for result in results]
    line = {"color": GREY, "dash": "dash"}
    figure.add_scatter(x=slots_s, y=bounds, name="Result 1 (slotted to approx)", mode="lines", line=line)
    return figure.update_xaxes(type="log", tickvals=slots_s).update_yaxes(type="log", exponentformat="power")


def sweep_chart(rows: Sequence[Mapping[str, Any]], keys: Sequence[str], name: str) -> Any:
    """`name` against the first key, a line for each combination of the others. Seeds are dots around it."""
    across, *others = [key for key in keys if key != "seed"] or ["seed"]
    lines: dict[str, dict[Any, list[float]]] = {}
    numeric = all(isinstance(row[across], int | float) and not isinstance(row[across], bool) for row in rows)
    for row in rows:
        if row.get(name) is not None:
            points = lines.setdefault(escaped(", ".join(f"{key} = {row[key]}" for key in others)), {})
            points.setdefault(row[across] if numeric else escaped(row[across]), []).append(float(row[name]))
    figure = new_figure(360, escaped(across), name)
    for index, (title, points) in enumerate(lines.items()):
        xs = sorted(points) if numeric else list(points)
        style = {"name": title, "legendgroup": title, "offsetgroup": str(index)}
        style["marker_color"] = PALETTE[index % len(PALETTE)]
        means = [sum(points[x]) / len(points[x]) for x in xs]
        mode = "lines+markers" if numeric else "markers"
        figure.add_scatter(x=xs, y=means, mode=mode, marker_size=9, showlegend=bool(others), **style)
        if any(len(values) > 1 for values in points.values()):
            each_x, each_y = [x for x in xs for _ in points[x]], [y for x in xs for y in points[x]]
            figure.add_scatter(x=each_x, y=each_y, mode="markers", opacity=0.35, showlegend=False, **style)
    figure.update_layout(scattermode="overlay" if numeric else "group", scattergap=0.8)
    figure.update_yaxes(exponentformat="none", separatethousands=True)
    return figure.update_xaxes(type="linear" if numeric else "category")


def trade_off(values: Mapping[int, float | None], name: str, level: float, answer: int | None) -> Any:
    figure = new_figure(400, "Flywheels", name)
    numbers = [None if value is None else float(value) for value in values.values()]
    figure.add_scatter(x=list(values), y=numbers, mode="lines+markers", name=name, marker_color=BLUE)
    target = {"color": RED, "dash": "dash", "width": 1}
    figure.add_scatter(
        x=[min(values), max(values)], y=[level, level], mode="lines", name="target", line=target
    )
    if answer is not None:
        marker = {"color": GREEN, "size": 13}
        figure.add_scatter(
            x=[answer], y=[float(values[answer] or 0)], mode="markers", name="fewest", marker=marker
        )
    return figure.update_xaxes(type="log" if max(values) > 64 and min(values) > 0 else "linear")
