"""Several runs side by side: the settings that differ, the key figures, and the courses on one axis."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

from fwsim.archive.reading.archive import Archive, open_archive
from fwsim.errors import InputError
from fwsim.metrics.panels import PALETTE, Line, Panel, Quantity
from fwsim.report.arrivals import Arrivals
from fwsim.report.page import Chart, write_page
from fwsim.report.panels import comparable_panels
from fwsim.report.quantities import Quantities
from fwsim.report.run_page import on_the_part, verdict_of
from fwsim.report.scanning import scan
from fwsim.report.summary import listed, shown
from fwsim.report.timeline import Timeline
from fwsim.report.window import Time, Window, is_clock_time

_ABSENT = "–"


def write_comparison(
    paths: Sequence[str | Path], output: Path, start: Time = None, stop: Time = None
) -> None:
    if len(paths) > len(PALETTE):
        raise InputError(
            f"a report can tell {len(PALETTE)} runs apart, not {len(paths)}; for more, use a sweep"
        )
    names = [Path(path).name for path in paths]
    names = names if len(set(names)) == len(names) else [str(path) for path in paths]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{twice} is given twice; name each run once")
    with ExitStack() as stack:
        runs = {
            name: stack.enter_context(open_archive(path)) for name, path in zip(names, paths, strict=True)
        }
        dates = {run.start for run in runs.values()}
        date = next(iter(dates)) if len(dates) == 1 else None
        if len(dates) > 1 and any(map(is_clock_time, (start, stop))):
            raise InputError(
                "the runs do not start at the same date, so give a time from their start, such as 90min"
            )
        duration_s = max(run.duration_s for run in runs.values())
        window = Window.of(duration_s, start, stop, date)
        differences = _differences(runs)
        notices = [on_the_part(window, duration_s, date)] * (window != Window(0, duration_s))
        notices += ["The runs do not start at the same date. Each is drawn from its own start."] * (
            len(dates) > 1
        )
        notices += ["The runs have the same settings."] * (not differences)
        tables = {"Settings that differ": differences, **_figures(runs)}
        write_page(
            output,
            f"{len(runs)} runs side by side",
            " · ".join(runs),
            dict(_courses(runs, window, date)),
            notice=" ".join(notices),
            verdict=[
                (mark, f"{name}: {text}") for name, run in runs.items() for mark, text in verdict_of(run)
            ],
            tables=[[[title, *runs], *rows] for title, rows in tables.items() if rows],
            notes=[f"{name}: {note}" for name, run in runs.items() for note in run.notes],
            appendix={f"Scenario of {name}": run.scenario for name, run in runs.items()},
        )


def _differences(runs: Mapping[str, Archive]) -> list[list[str]]:
    """An input file counts by its contents too, as it may have changed under its name."""
    settings = [
        dict(_flat(tomllib.loads(run.scenario)))
        | {f"SHA-256 of {Path(file).name}": digest[:12] for file, digest in run.inputs.items()}
        for run in runs.values()
    ]
    keys = dict.fromkeys(key for one in settings for key in one)
    rows = ([key, *(one.get(key, _ABSENT) for one in settings)] for key in keys)
    return [row for row in rows if len(set(row[1:])) > 1]


def _flat(value: Any, *key: str) -> Iterator[tuple[str, str]]:
    """By the keys that `--set` takes."""
    if isinstance(value, dict):
        for name, one in value.items():
            yield from _flat(one, *key, name)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for place, table in enumerate(value):
            name = table.get("name")
            is_named = name and sum(other.get("name") == name for other in value) == 1
            yield from _flat(table, *key, *[name if is_named else str(place)] * (len(value) > 1))
    else:
        yield ".".join(key), f"{value:.12g}" if isinstance(value, float) else str(value)


def _figures(runs: Mapping[str, Archive]) -> dict[str, list[list[str]]]:
    every = [pair for run in runs.values() for pair in run.figures.items()]
    # A figure that is left out where it is zero is listed if any run has more.
    merged = dict(every) | {name: value for name, value in every if value}
    return {
        title: [
            [label, *(shown(run.figures, name) if name in run.figures else _ABSENT for run in runs.values())]
            for name, label in labels.items()
        ]
        for title, labels in listed(merged).items()
    }


def _courses(
    runs: Mapping[str, Archive], window: Window, date: datetime | None
) -> Iterator[tuple[str, Chart]]:
    panels: dict[str, Panel] = {}
    quantities: dict[str, list[Quantity]] = {name: [] for name in runs}
    for place, (name, archive) in enumerate(runs.items()):
        run = Quantities(archive)
        # Each line is thinner than those under it, so that all show where they are alike.
        width = 1 + 2 * (len(runs) - 1 - place) / max(len(runs) - 1, 1)
        for one in (run, *run.plants):
            for own, quantity in comparable_panels(one):
                title = f"{one.plant}: {own.title}" if one.plant else own.title
                panel = panels.get(title, own._replace(title=title, lines=[], has_events=False))
                lines = [*panel.lines, Line(name, PALETTE[place], quantity, width)]
                panels[title] = panel._replace(lines=lines, limits=tuple({*panel.limits, *own.limits}))
                quantities[name].append(quantity)
    if window.length_s and panels:
        timeline = Timeline(panels.values(), window, date)
        for name, archive in runs.items():
            scan(archive, window, [(quantity, timeline.envelopes[quantity]) for quantity in quantities[name]])
        caption = f"Each line is a run with its plant. {timeline.resolution}"
        yield "Course of the runs", Chart(timeline.figure(Arrivals(window)), caption)
