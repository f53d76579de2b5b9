"""A drawing of a network, with each bus, line and transformer coloured by its worst value."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from plotly.colors import sample_colorscale

from fwsim.jit import Floats
from fwsim.metrics.panels import GREEN, GREY, ORANGE, RED
from fwsim.report.page import escaped, new_figure

_LOADING_COLOURS = [[0, "#a9cfc0"], [0.4, GREEN], [0.75, ORANGE], [1, RED]]
_VOLTAGE_COLOURS = [[0, "#2d0a3d"], [0.12, "#b5309b"], [0.5, "#f4f4f4"], [0.88, "#2f8fd6"], [1, "#0b2447"]]
# A plotly line has one colour, so the branches are drawn in this many classes of loading.
_CLASSES = 20
_INK = "#25313c"


class Worst(NamedTuple):
    """Of each bus, line or transformer over a run."""

    low_pu: Floats
    high_pu: Floats
    line_percent: Floats
    trafo_percent: Floats


def network_map(
    topology: Mapping[str, Any],
    labels: Mapping[str | None, Sequence[str]],
    cases: Mapping[str, Worst],
    band_pu: Sequence[float],
) -> Any:
    """The `cases` side by side, on the same scales. `labels` has the names along each axis."""
    at = _positions(topology)
    figure = new_figure(600)
    for index, (title, worst) in enumerate(cases.items()):
        number, width = str(index + 1) if index else "", 1 / len(cases)
        domain = [index * width + 0.01, (index + 1) * width - 0.01]
        same = {"matches": "x"} if index else {}
        figure.layout[f"xaxis{number}"] = {"visible": False, "domain": domain, **same}
        figure.add_annotation(
            text=title, x=sum(domain) / 2, y=1, xref="paper", yref="paper", xanchor="center", yanchor="bottom"
        )
        first_trace = len(figure.data)
        _draw_branches(figure, topology, at, labels, worst)
        _draw_buses(figure, at, labels["bus"], worst)
        _mark(figure, at[topology["slack"]], "Outer grid", "square-open", not index)
        if index == len(cases) - 1:
            _mark(figure, at[topology["plant"]], "Flywheels", "circle-open", True)
        for trace in figure.data[first_trace:]:
            trace.xaxis = f"x{number}"
    voltages_pu = np.concatenate([band_pu, *(edge for worst in cases.values() for edge in worst[:2])])
    reach_pu = np.nanmax(np.abs(voltages_pu - 1))
    bar = {"len": 0.45, "thickness": 12, "outlinewidth": 0}
    return figure.update_annotations(showarrow=False, font_size=14).update_layout(
        yaxis_visible=False,
        margin={"l": 10, "b": 30},
        legend={"x": 0, "xanchor": "left", "y": 0, "yanchor": "top"},
        coloraxis={
            "colorscale": _LOADING_COLOURS,
            "cmin": 0,
            "cmax": 100,
            "colorbar": {"title": "Loading (%)", "y": 0.77, **bar},
        },
        coloraxis2={
            "colorscale": _VOLTAGE_COLOURS,
            "cmin": 1 - reach_pu,
            "cmax": 1 + reach_pu,
            "colorbar": {"title": "Voltage (pu)", "y": 0.25, **bar},
        },
    )


def _draw_branches(
    figure: Any,
    topology: Mapping[str, Any],
    at: Floats,
    labels: Mapping[str | None, Sequence[str]],
    worst: Worst,
) -> None:
    _segments(figure, at, topology["links"], {"color": GREY, "width": 1})
    opened = set(topology["open_lines"])
    classes: dict[tuple[str, str], list[list[int]]] = {}
    for kind, loading in (("line", worst.line_percent), ("trafo", worst.trafo_percent)):
        branches = topology[f"{kind}s"]
        if not branches:
            continue
        shares = np.round(np.clip(np.nan_to_num(loading) / 100, 0, 1) * _CLASSES) / _CLASSES
        for k, colour in enumerate(sample_colorscale(_LOADING_COLOURS, shares.tolist())):
            idle = np.isnan(loading[k]) or (kind == "line" and k in opened)
            first, *others = branches[k]
            classes.setdefault((GREY, "dot") if idle else (colour, "solid"), []).extend(
                [first, other] for other in others
            )
    for (colour, dash), pairs in classes.items():
        _segments(figure, at, pairs, {"color": colour, "dash": dash, "width": 3 if dash == "solid" else 1.2})
    # The middle of each branch carries its name and its value. Only a transformer's is seen.
    for kind, what, loading, marker in (
        ("line", "Line", worst.line_percent, {"size": 6, "opacity": 0}),
        ("trafo", "Transformer", worst.trafo_percent, {"size": 13, "symbol": "diamond", "line_width": 1}),
    ):
        if branches := topology[f"{kind}s"]:
            x, y = np.transpose([at[buses[:2]].mean(axis=0) for buses in branches])
            text = [
                f"{what} {escaped(name)}: " + ("no supply" if np.isnan(percent) else f"up to {percent:.1f}%")
                for name, percent in zip(labels[kind], loading, strict=True)
            ]
            _points(figure, x, y, text, marker | {"color": loading, "coloraxis": "coloraxis"})


def _draw_buses(figure: Any, at: Floats, names: Sequence[str], worst: Worst) -> None:
    furthest_pu = np.where(1 - worst.low_pu > worst.high_pu - 1, worst.low_pu, worst.high_pu)
    text = [
        f"Bus {escaped(name)}: " + ("no supply" if np.isnan(low) else f"{low:.4f} to {high:.4f} pu")
        for name, low, high in zip(names, worst.low_pu, worst.high_pu, strict=True)
    ]
    size = float(np.clip(70 / np.sqrt(len(at)), 4, 13))
    marker = {
        "size": size,
        "color": furthest_pu,
        "coloraxis": "coloraxis2",
        "line": {"color": _INK, "width": 0.6},
    }
    _points(figure, at[:, 0], at[:, 1], text, marker)


def _points(figure: Any, x: Floats, y: Floats, text: list[str], marker: dict[str, Any]) -> None:
    figure.add_scatter(x=x, y=y, text=text, mode="markers", marker=marker, hoverinfo="text", showlegend=False)


def _segments(figure: Any, at: Floats, pairs: list[list[int]], line: dict[str, Any]) -> None:
    if pairs:
        x, y = np.pad(at[np.array(pairs)], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
        figure.add_scatter(x=x, y=y, mode="lines", line=line, hoverinfo="skip", showlegend=False)


def _mark(figure: Any, at: Floats, name: str, symbol: str, listed: bool) -> None:
    marker = {"symbol": symbol, "size": 22, "color": _INK, "line_width": 2}
    figure.add_scatter(
        x=at[:, 0], y=at[:, 1], name=name, mode="markers", marker=marker, hoverinfo="skip", showlegend=listed
    )


def _positions(topology: Mapping[str, Any]) -> Floats:
    """The network's own coordinates if every bus has them, and else a tree down from the outer grid."""
    given = topology["positions"]
    if None not in given and len({tuple(point) for point in given}) > 1:
        return np.array(given, float)
    opened = set(topology["open_lines"])
    neighbours: list[list[int]] = [[] for _ in given]
    closed = [buses for k, buses in enumerate(topology["lines"]) if k not in opened]
    for first, *others in [*closed, *topology["trafos"], *topology["links"]]:
        for other in others:
            neighbours[first].append(other)
            neighbours[other].append(first)
    return _tree(neighbours, topology["slack"])


def _tree(neighbours: list[list[int]], roots: list[int]) -> Floats:
    """Each bus hangs one level below the bus that feeds it, and centred above the ends that it feeds."""
    parents: dict[int, int | None] = {}
    for root in [*roots, *range(len(neighbours))]:
        reached = [] if root in parents else [root]
        parents.setdefault(root, None)
        for bus in reached:
            fed = [other for other in dict.fromkeys(neighbours[bus]) if other not in parents]
            parents |= dict.fromkeys(fed, bus)
            reached += fed
    ends = dict.fromkeys(parents, 0)
    for bus, parent in reversed(parents.items()):
        ends[bus] = max(ends[bus], 1)
        if parent is not None:
            ends[parent] += ends[bus]
    at = np.zeros((len(neighbours), 2))
    next_left: dict[int | None, int] = {None: 0}
    for bus, parent in parents.items():
        next_left[bus] = next_left[parent]
        next_left[parent] += ends[bus]
        at[bus] = next_left[bus] + ends[bus] / 2, 0 if parent is None else at[parent, 1] - 1
    return at
