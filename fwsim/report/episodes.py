"""The worst stretches of a run, found in one pass and then drawn row by row."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fwsim.jit import Floats
from fwsim.metrics.panels import CloseUp, Quantity, combined
from fwsim.metrics.wording import moment, span, worded
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.report.envelope import MOST_ROWS
from fwsim.report.quantities import Quantities
from fwsim.report.scanning import Gatherer
from fwsim.report.site_charts import site_close_ups
from fwsim.report.window import Window

_LISTED = 5
_ROWS_AROUND = 300


class Episode(NamedTuple):
    title: str
    window: Window
    marks: list[Window]  # what it is about
    remarks: list[str]
    table: list[list[str]]


class Stretch(NamedTuple):
    first: int
    rows: int
    total: float


class Stretches:
    """The longest stretches of rows above `level`. Of two that are as long, the earlier comes first."""

    def __init__(self, level: float) -> None:
        self._level, self._done = level, 0
        self._ended: list[Stretch] = []
        self._open: list[Stretch] = []  # one, if the last row was above the level

    def add(self, values: Floats) -> None:
        above = values > self._level
        firsts, stops = np.flatnonzero(np.diff(above, prepend=False, append=False)).reshape(-1, 2).T
        # Only these can be among the longest: those at the block's ends may go on beyond it.
        places = {0, len(firsts) - 1, *np.argsort(firsts - stops, kind="stable")[:_LISTED]}
        found = [
            Stretch(
                self._done + int(firsts[k]), int(stops[k] - firsts[k]), values[firsts[k] : stops[k]].sum()
            )
            for k in (sorted(places) if len(firsts) else ())
        ]
        if self._open and above[0]:
            before = self._open.pop()
            found[0] = Stretch(before.first, before.rows + found[0].rows, before.total + found[0].total)
        found = self._open + found
        self._open = [found.pop()] if above[-1] else []
        self._ended = _longest(self._ended + found)
        self._done += len(values)

    def longest(self) -> list[Stretch]:
        return _longest(self._ended + self._open)


def _longest(stretches: list[Stretch]) -> list[Stretch]:
    return sorted(stretches, key=lambda stretch: (-stretch.rows, stretch.first))[:_LISTED]


class Extreme:
    """The first row with the lowest value, or with a `sign` of 1 the highest."""

    def __init__(self, sign: int) -> None:
        self._sign, self._done = sign, 0
        self._most, self._least = -math.inf, math.inf
        self.row = 0

    @property
    def value(self) -> float:
        return self._sign * self._most

    @property
    def stands_out(self) -> bool:
        return self._most > self._least

    def add(self, values: Floats) -> None:
        signed = self._sign * values
        if (most := np.fmax.reduce(signed)) > self._most:
            self._most, self.row = most, self._done + int(np.argmax(signed == most))
        self._least = np.fmin(self._least, np.fmin.reduce(signed))
        self._done += len(values)


def _close_ups(run: Quantities) -> Iterator[CloseUp]:
    yield from site_close_ups(run)
    yield CloseUp("The lowest voltage", "pu", run.voltage, -1)
    area = None if run.plant else run.series("area/frequency_hz")
    yield CloseUp("The lowest frequency", "Hz", area or run.series("inputs/frequency_hz"), -1)
    yield CloseUp("The highest frequency", "Hz", area, 1)
    for service in run.services:
        yield from service.close_ups(run)
    if run.flywheels:  # The split takes minutes to play out, so it gets all the rows that can be drawn.
        either_way = combined(np.abs, run.battery)
        yield CloseUp("The battery's largest power", "kW", either_way, 1, MOST_ROWS)


class Episodes:
    """Give its `gatherers` the rows of the window, and then ask what they have `found`."""

    def __init__(self, run: Quantities, window: Window) -> None:
        self._run, self._window = run, window
        self._shortfalls = Stretches(run.tolerance_kw)
        self._extremes = [(one, one.quantity, Extreme(one.sign)) for one in _close_ups(run) if one.quantity]
        self.gatherers: list[tuple[Quantity, Gatherer]] = [found[1:] for found in self._extremes]
        if run.shortfall and run.tolerance_kw:
            self.gatherers.append((run.shortfall, self._shortfalls))

    def found(self) -> list[Episode]:
        """An extreme that lies within an earlier episode is told of there, and not drawn again."""
        episodes = list(self._breach())
        if shortfall := self._run.shortfall:
            lag_rows = self._run.lag_s / shortfall.step_s + 1e-6
            if stretches := [stretch for stretch in self._shortfalls.longest() if stretch.rows > lag_rows]:
                episodes.append(self._shortfall(stretches, shortfall.step_s))
        for sought, quantity, extreme in self._extremes:
            if not extreme.stands_out:
                continue
            row = self._times(extreme.row, 1, quantity.step_s)
            when = moment(row.stop_s if quantity.at == "end" else row.start_s, self._run.archive.start)
            episode = next((episode for episode in episodes if episode.window.holds(row)), None)
            if episode is None:
                episodes.append(
                    episode := Episode(sought.title, self._around(row, sought.rows_around), [], [], [])
                )
            episode.marks.append(row)
            episode.remarks.append(
                f"{sought.title} on record is {worded(extreme.value, sought.unit)}, at {when}."
            )
        return episodes

    def _breach(self) -> Iterator[Episode]:
        """Of a site's limits. Its time is a key figure."""
        run, time_s = self._run, self._run.figures.get("worst_breach_s")
        if not run.plant and time_s is not None and self._window.start_s <= time_s < self._window.stop_s:
            slot, size = Window(time_s, time_s + run.slot_s), worded(run.figures["worst_breach_kw"], "kW")
            kind, when = run.figures["worst_breach"], moment(time_s, run.archive.start)
            remark = f"The site is {size} beyond what it is allowed ({kind}), at {when}."
            yield Episode("The worst breach", self._around(slot, _ROWS_AROUND), [slot], [remark], [])

    def _around(self, row: Window, rows: int) -> Window:
        """A network's step may be far longer than a slot. Some of its steps are drawn, if the slots fit."""
        finest_s = min(series.step_s for series in self._run.archive.series.values())
        most_s = ((MOST_ROWS - 2) * finest_s - row.length_s) / 2
        return row.widened(
            max(min(max(4 * row.length_s, rows * finest_s), most_s), _ROWS_AROUND * finest_s), self._window
        )

    def _times(self, first: int, rows: int, step_s: float) -> Window:
        first += self._window.rows(step_s).start
        return Window(first * step_s, min((first + rows) * step_s, self._run.archive.duration_s))

    def _shortfall(self, stretches: list[Stretch], step_s: float) -> Episode:
        start = self._run.archive.start
        table = [["The longest shortfalls begin at", "Length", "Not delivered", "To draw it"]]
        for stretch in stretches:
            times = self._times(stretch.first, stretch.rows, step_s)
            missed = worded(stretch.total * step_s / SECONDS_PER_HOUR, "kWh")
            flags = times.widened(_lead_rows(stretch) * step_s, self._window).flags
            table.append([moment(times.start_s, start), span(times.length_s), missed, flags])
        times = self._times(stretches[0].first, stretches[0].rows, step_s)
        caption = (
            f"From {moment(times.start_s, start)}, the answer falls short of the request by more than "
            f"{worded(self._run.tolerance_kw, 'kW')} for {span(times.length_s)}."
        )
        window = times.widened(_lead_rows(stretches[0]) * step_s, self._window)
        # A window that begins within a row overlaps one row more.
        last_s = window.start_s + (MOST_ROWS - 1) * step_s
        if last_s < times.stop_s:
            caption += " This is how it begins."
        window = Window(window.start_s, min(window.stop_s, last_s))
        return Episode("The longest shortfall", window, [times], [caption], table)


def _lead_rows(stretch: Stretch) -> int:
    """Enough to see what led to it."""
    return min(max(stretch.rows // 2, 120), _ROWS_AROUND)
