"""The report of one run: the verdict and key figures, then the course of the run."""

import tomllib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fwsim.archive.reading.archive import Archive, open_archive
from fwsim.control.services import SERVICES
from fwsim.figures.verdict import verdict
from fwsim.figures.wording import LABELS, sections, shown, span
from fwsim.jit import Floats
from fwsim.report.envelope import BINS, Envelope
from fwsim.report.network import network_plots
from fwsim.report.page import BLUE, GREEN, GREY, ORANGE, PALETTE, RED, label, new_figure, write_page

_READ_VALUES = 2**22
_PANEL_PX = 200
_MOST_FOREIGN_PANELS, _MOST_FOREIGN_LINES = 4, 6
_HEADLINE = ("delivered_share", "availability", "undelivered_kwh", "round_trip_efficiency", "full_cycles")

_total = partial(np.sum, axis=1)
_lowest, _highest = partial(np.fmin.reduce, axis=1), partial(np.fmax.reduce, axis=1)


class _Line(NamedTuple):
    name: str
    colour: str
    series: str
    across: Callable[[Floats], Floats] = _total  # what to make of several units or buses
    scale: float = 1.0
    plus_power: float = 0.0  # times the plant's power is added


def write_report(archive_path: str | Path, output: Path) -> None:
    with open_archive(archive_path) as archive:
        figures, name = archive.figures, Path(archive_path).name
        scenario = tomllib.loads(archive.scenario)
        service = SERVICES.get(figures.get("service", ""))
        lines = verdict(figures)
        if archive.status != "finished":
            lines.insert(
                0, (False, f"This run is {archive.status}: it has {span(archive.duration_s)} so far.")
            )
        plots = {"Course of the run": _course(archive, scenario)} if archive.duration_s else {}
        plots |= network_plots(archive)
        if figures:
            plots["Where the energy was lost"] = _losses(figures)
        start = f" from {archive.start.isoformat(' ', 'seconds')}" if archive.start else ""
        facts = [name, span(archive.duration_s) + start]
        facts += [Path(file).name for file in list(archive.inputs)[:3]]
        facts += ["synthetic signal"] if any("synthetic" in note for note in archive.notes) else []
        provenance = {**archive.versions, **archive.inputs}
        write_page(
            output,
            scenario.get("description") or (service.title if service else name),
            " · ".join(facts),
            plots,
            verdict=lines,
            headline=[(LABELS[key], shown(key, figures[key])) for key in _HEADLINE if key in figures],
            sections=sections(figures),
            notes=archive.notes,
            appendix={
                "Scenario": archive.scenario,
                "Versions, and the inputs' SHA-256": "\n".join(
                    f"{key}  {text}" for key, text in provenance.items()
                ),
            },
        )


def _panels(archive: Archive, service: str | None) -> Iterator[tuple[str, list[_Line]]]:
    """Every panel that a report can have. Lines whose series the archive lacks are left out later."""
    yield (
        "Frequency (Hz)",
        [
            _Line("Frequency", BLUE, "inputs/frequency_hz"),
            _Line("Without flywheels", GREY, "area/frequency_without_hz"),
            _Line("With flywheels", BLUE, "area/frequency_hz"),
        ],
    )
    yield "Regulation signal", [_Line("Signal", BLUE, "inputs/regulation")]
    if sign := {"peak-shaving": 1, "smoothing": -1}.get(service or ""):
        yield (
            "Load (kW)" if sign > 0 else "Generation (kW)",
            [
                _Line("Without flywheels", GREY, "inputs/power_kw"),
                _Line("With flywheels", BLUE, "inputs/power_kw", plus_power=sign),
            ],
        )
    else:
        yield "Signal (kW)", [_Line("Signal", BLUE, "inputs/power_kw")]
    yield "Power (kW)", [_Line("Command", ORANGE, "command_kw"), _Line("Delivered", BLUE, "power_kw")]
    if len(archive.units) > 1:
        socs = [
            _Line("Fullest unit", GREEN, "soc", _highest, 100),
            _Line("Emptiest unit", GREY, "soc", _lowest, 100),
        ]
    else:
        socs = [_Line("SoC", GREEN, "soc", scale=100)]
    yield "SoC (%)", socs
    for title, series, across in (
        ("Lowest voltage (pu)", "voltage{}_pu", _lowest),
        ("Import (kW)", "import{}_kw", _total),
    ):
        yield (
            title,
            [
                _Line("Without flywheels", GREY, "grid/" + series.format("_without"), across),
                _Line("With flywheels", BLUE, "grid/" + series.format(""), across),
            ],
        )
    foreign = [series for series in archive.series.values() if series.group == "foreign"]
    for attribute in list(dict.fromkeys(series.attrs["attribute"] for series in foreign))[
        :_MOST_FOREIGN_PANELS
    ]:
        alike = [series for series in foreign if series.attrs["attribute"] == attribute][:_MOST_FOREIGN_LINES]
        yield (
            label(attribute),
            [_Line(label(s.attrs["source"]), c, s.path) for s, c in zip(alike, PALETTE, strict=False)],
        )


def _read(archive: Archive, line: _Line) -> tuple[Floats, Floats]:
    """Times and values, in blocks small enough for a year of a fleet."""
    series = archive.series[line.series]
    rows = archive.summary()["series"][line.series]["shape"][0]
    envelope = Envelope(rows)
    size = max(_READ_VALUES // max(len(series.labels), len(archive.units), 1), 1)
    for first in range(0, rows, size):
        times_s = ((first - 0.5) * series.step_s, (first + size - 0.5) * series.step_s)
        values = archive.read(line.series, *times_s)
        values = line.across(values) if values.ndim == 2 else values
        if line.plus_power:
            values = values + line.plus_power * _total(archive.read("power_kw", *times_s))
        if series.group == "inputs" and "inputs/coverage" in archive:
            values = np.where(archive.read("inputs/coverage", *times_s) > 0, values, np.nan)
        envelope.add(values * line.scale)
    numbers, values = envelope.line()
    if series.at == "mean" and rows:  # The last mean holds to the end of its row.
        numbers, values = np.append(numbers, rows), np.append(values, values[-1])
    return (numbers + (series.at == "end")) * series.step_s, values


def _course(archive: Archive, scenario: dict[str, Any]) -> Any:
    panels = [
        (title, present)
        for title, lines in _panels(archive, scenario.get("service", {}).get("name"))
        if (present := [line for line in lines if line.series in archive])
    ]
    unit, unit_s = next(
        u for u in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1e-300)) if archive.duration_s >= 3 * u[1]
    )
    unit_s = max(unit_s, 1)
    figure = new_figure(_PANEL_PX * len(panels) + 80)
    height = 1 / max(len(panels), 1)
    for index, (title, lines) in enumerate(panels):
        number = str(index + 1) if index else ""
        top = 1 - index * height - 0.13 * height * bool(index)
        place = {"yaxis": f"y{number}", "legend": f"legend{number}"}
        figure.layout[f"yaxis{number}"] = {"title": title, "domain": [max(1 - (index + 1) * height, 0), top]}
        figure.layout[f"legend{number}"] = {
            "orientation": "h",
            "x": 1,
            "xanchor": "right",
            "y": top,
            "yanchor": "bottom",
        }
        for line in lines:
            times_s, values = _read(archive, line)
            shape = "hv" if archive.series[line.series].at == "mean" and len(values) < BINS else "linear"
            style = {"color": line.colour, "width": 1.2, "shape": shape}
            figure.add_scatter(
                x=times_s / unit_s,
                y=values,
                name=line.name,
                mode="lines",
                line=style,
                showlegend=len(lines) > 1,
                **place,
            )
        if lines[0].series == "soc":
            figure.layout[f"yaxis{number}"].range = [-6, 106]
            _mark_events(figure, archive, unit_s, place)
    bottom = f"y{len(panels)}" if len(panels) > 1 else "y"
    axis = {
        "title": f"Time from the start ({unit})",
        "anchor": bottom,
        "range": [0, archive.duration_s / unit_s],
    }
    return figure.update_layout(xaxis=axis, hovermode="x unified", hoversubplots="axis")


def _mark_events(figure: Any, archive: Archive, unit_s: float, place: dict[str, str]) -> None:
    """One mark for the arrivals of a bin, which are read a part at a time."""
    bin_s = archive.duration_s / BINS
    marks: dict[str, dict[int, tuple[float, int]]] = {"full": {}, "empty": {}}
    edges = [None, *np.linspace(0, archive.duration_s, 17)[1:-1].tolist(), None]
    for start_s, stop_s in pairwise(edges):
        events = archive.events(start_s, stop_s)
        for kind, found in marks.items():
            times_s = events["time_s"][events["kind"] == kind]
            for number, first, count in zip(
                *np.unique(times_s // bin_s, True, return_counts=True), strict=True
            ):
                time_s, before = found.get(number, (times_s[first], 0))
                found[number] = (time_s, before + count)
    for (kind, found), level, symbol, colour in zip(
        marks.items(), (100, 0), ("down", "up"), (ORANGE, RED), strict=True
    ):
        if found:
            figure.add_scatter(
                x=[time_s / unit_s for time_s, _ in found.values()],
                y=[level] * len(found),
                text=[f"{count} ×" for _, count in found.values()],
                name=f"Reached {kind}",
                mode="markers",
                marker={"symbol": f"triangle-{symbol}", "size": 8, "color": colour},
                hoverinfo="name+text",
                **place,
            )


def _losses(figures: dict[str, Any]) -> Any:
    names = ("aux_kwh", "standing_loss_kwh", "conversion_loss_kwh")
    figure = new_figure(190, "kWh")
    return figure.add_bar(
        y=[LABELS[name] for name in names],
        x=[figures[name] for name in names],
        text=[shown(name, figures[name]) for name in names],
        orientation="h",
        marker_color=BLUE,
        textposition="outside",
        cliponaxis=False,
        hoverinfo="skip",
    ).update_layout(margin={"t": 0, "r": 80})
