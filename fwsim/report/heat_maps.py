"""A long run as days across and hours down, which shows what comes back daily or with the seasons."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from fwsim.jit import Floats
from fwsim.metrics.panels import BLUE, GREY, ORANGE, PURPLE, RED, Quantity
from fwsim.report.envelope import Bins
from fwsim.report.page import Chart, new_figure
from fwsim.report.quantities import Quantities
from fwsim.report.scanning import Gatherer
from fwsim.report.window import Window

_HOUR_S, _DAY_S = 3600, 86400
_FEWEST_DAYS = 7
_PALE = "#f7f7f5"


class Hours(Bins):
    """A bin for each hour of whole days. A row counts in the hour in which it starts."""

    def __init__(self, rows: range, step_s: float, offset_s: float) -> None:
        """The run starts `offset_s` after a midnight."""
        self._next, self._step_s, self._offset_s = rows.start, step_s, offset_s
        self.first_day = self._hour_of(rows.start) // 24
        super().__init__((self._hour_of(rows.stop - 1) // 24 + 1 - self.first_day) * 24)

    def _hour_of(self, row: int) -> int:
        return math.floor((row * self._step_s + self._offset_s) / _HOUR_S + 1e-9)

    def add(self, values: Floats) -> None:
        hours = np.arange(self._hour_of(self._next), self._hour_of(self._next + len(values) - 1) + 1)
        firsts = np.ceil(((hours - 1e-9) * _HOUR_S - self._offset_s) / self._step_s).astype(int)
        self.fill(hours[0] - 24 * self.first_day, np.clip(firsts - self._next, 0, len(values) - 1), values)
        self._next += len(values)


class _Map(NamedTuple):
    title: str
    unit: str
    quantity: Quantity | None
    colours: tuple[str, ...]
    spans: tuple[float, ...] = ()  # values that its scale always includes
    of_lowest: bool = False
    seen_from: float = -math.inf  # A map with no higher mean would be blank.


class HeatMaps:
    """Give its `gatherers` the rows of the window, and then ask for the `charts`. A short one has none."""

    def __init__(self, run: Quantities, window: Window) -> None:
        self._start = start = run.archive.start
        offset_s = (start - _midnight(start)).total_seconds() if start else 0.0
        charge = (ORANGE, _PALE, BLUE)
        maps = (
            _Map(
                "Mean shortfall",
                "kW",
                run.shortfall,
                (_PALE, RED),
                (0, run.tolerance_kw),
                seen_from=run.tolerance_kw / 20,
            ),
            _Map("Mean flywheel charge", "SoC (%)", run.percent("soc"), charge, (0, 100)),
            _Map("Mean battery charge", "SoC (%)", run.percent("battery/soc"), charge, (0, 100)),
            _Map("Lowest voltage", "pu", run.voltage, (PURPLE, _PALE), of_lowest=True),
        )
        self._hours: dict[_Map, Hours] = {}
        self.gatherers: list[tuple[Quantity, Gatherer]] = []
        for one in maps if window.length_s >= _FEWEST_DAYS * _DAY_S else ():
            if one.quantity and (step_s := one.quantity.step_s) <= _HOUR_S:
                self._hours[one] = Hours(window.rows(step_s), step_s, offset_s)
                self.gatherers.append((one.quantity, self._hours[one]))

    def charts(self) -> Iterator[tuple[str, Chart]]:
        for one, hours in self._hours.items():
            if not (hours.means() > one.seen_from).any():
                continue
            caption = "Nothing was recorded in a grey hour." if np.isnan(hours.means()).any() else ""
            yield f"{one.title}, by day and hour", Chart(self._figure(one, hours), caption)

    def _figure(self, one: _Map, hours: Hours) -> Any:
        values = hours.extremes()[0] if one.of_lowest else hours.means()
        scale = np.append(values, one.spans)
        if start := self._start:
            first = _midnight(start).replace(tzinfo=None) + timedelta(days=hours.first_day)
            figure = new_figure(300, "", f"Hour of the day {start.tzname() or ''}".strip())
            figure.update_xaxes(type="date", hoverformat="%a %Y-%m-%d")
            days = {"x0": first.isoformat(), "dx": 1000 * _DAY_S}
        else:
            figure = new_figure(300, "Whole days from the start", "Hour of that day")
            days = {"x0": hours.first_day, "dx": 1}
        figure.add_heatmap(
            z=values.reshape(-1, 24).T.astype(np.float32),
            zmin=np.fmin.reduce(scale),
            zmax=np.fmax.reduce(scale),
            colorscale=list(one.colours),
            colorbar={"title": one.unit, "thickness": 12, "outlinewidth": 0},
            hovertemplate=f"Day %{{x}}, hour %{{y}}<br>%{{z:,.4~r}} {one.unit}<extra></extra>",
            hoverongaps=False,
            **days,
        )
        bare = {"showgrid": False, "zeroline": False}
        figure.update_xaxes(**bare).update_yaxes(dtick=6, range=[23.5, -0.5], **bare)
        # An hour with no rows must not look like a pale one.
        return figure.update_layout(plot_bgcolor=GREY, margin={"t": 10, "r": 120})


def _midnight(date: datetime) -> datetime:
    return date.replace(hour=0, minute=0, second=0, microsecond=0)
