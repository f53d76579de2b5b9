"""A stretch of a run, and how charts and their captions name it."""

import math
import re
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple, TypeAlias

from fwsim.errors import InputError
from fwsim.metrics.wording import instant, moment
from fwsim.schema import SECONDS_IN, Delay, Schema

Time: TypeAlias = float | str | datetime | None
"""Seconds or text like "15min" from the start of a run, or a time by its clock."""

_UNITS = ("d", "h", "min", "s")
_MOST_TICK = 1000
# Keeps a bound that is a rounding error off a row's edge, such as 3 × 0.1, on that edge.
_MARGIN = 1e-6


class _Times(Schema):
    start: Delay | None = None
    stop: Delay | None = None


class TimeAxis(NamedTuple):
    """It counts in a unit, or shows the clock that stood at `zero` when the run started."""

    layout: dict[str, Any]
    unit_s: float = 0.001  # plotly steps along a clock in milliseconds
    zero: datetime | None = None

    def at(self, time_s: float) -> float | str:
        return (self.zero + timedelta(seconds=time_s)).isoformat(" ") if self.zero else time_s / self.unit_s


class Window(NamedTuple):
    """In seconds from the start of the run."""

    start_s: float
    stop_s: float

    @classmethod
    def of(cls, duration_s: float, start: Time, stop: Time, date: datetime | None = None) -> "Window":
        """What a run of `duration_s`, which starts at `date`, has of the times asked for."""
        start_s = _Times.parse({"start": _from_start(start, date, 0.0)}).start or 0.0
        stop_s = _Times.parse({"stop": _from_start(stop, date, start_s + _MARGIN)}).stop
        if stop_s is not None and stop_s <= start_s:
            raise InputError(
                f"the stop ({moment(stop_s, date)}) must come after the start ({moment(start_s, date)})"
            )
        if start_s and start_s >= duration_s:
            raise InputError(
                f"the start ({moment(start_s, date)}) is not within the run of {instant(duration_s)}"
            )
        return cls(start_s, min(stop_s or math.inf, duration_s))

    @property
    def length_s(self) -> float:
        return self.stop_s - self.start_s

    @property
    def flags(self) -> str:
        """What `fwsim report` takes to draw it."""
        return f"--start {_as_option(self.start_s)} --stop {_as_option(self.stop_s)}"

    def rows(self, step_s: float) -> range:
        """The rows that overlap it."""
        first = math.floor(self.start_s / step_s + _MARGIN)
        return range(first, max(math.ceil(self.stop_s / step_s - _MARGIN), first + 1))

    def holds(self, other: "Window") -> bool:
        return self.start_s <= other.start_s and other.stop_s <= self.stop_s

    def widened(self, by_s: float, within: "Window") -> "Window":
        return Window(max(self.start_s - by_s, within.start_s), min(self.stop_s + by_s, within.stop_s))

    @property
    def unit(self) -> str:
        """The largest of which it has a few."""
        return next((unit for unit in _UNITS if self.length_s >= 3 * SECONDS_IN[unit]), "s")

    def axis(self, date: datetime | None) -> TimeAxis:
        """With the run's dates. If it has none, some minutes late in it are told as on a stopwatch."""
        if date:
            title = f"Time ({date.tzname()})" if date.tzinfo else "Time"
            return TimeAxis({"title": title, "type": "date"}, zero=date.replace(tzinfo=None))
        if self.unit in ("d", "h") or self.stop_s <= _MOST_TICK * SECONDS_IN[self.unit]:
            return TimeAxis(
                {"title": "Time from the start", "ticksuffix": f" {self.unit}"}, SECONDS_IN[self.unit]
            )
        days = int(self.start_s // SECONDS_IN["d"])
        stops = [
            {"dtickrange": [None, 999], "value": "%-H:%M:%S.%L"},
            {"dtickrange": [999, None], "value": "%-H:%M:%S"},
        ]
        title = f"Time from {f'{days} d into the run' if days else 'the start'} (h:min:s)"
        layout = {"title": title, "type": "date", "tickformatstops": stops, "hoverformat": "%-H:%M:%S.%L"}
        return TimeAxis(layout, zero=datetime(2000, 1, 1) - timedelta(days=days))


def is_clock_time(asked: Time) -> bool:
    return isinstance(asked, datetime) or bool(re.match(r"\s*(\d{4}-\d\d-|\d+:)", str(asked)))


def _from_start(asked: Time, date: datetime | None, earliest_s: float) -> Time:
    """A time with no zone is by the run's clock, and one with no day is the first from `earliest_s` on."""
    if not is_clock_time(asked):
        return asked
    if date is None:
        raise InputError(
            f"the run has no date, so {asked} is not in it; give a time from its start, such as 90min"
        )
    text = re.sub(r"^\d:", r"0\g<0>", str(asked).strip())
    has_day = text[2] != ":"
    try:
        when = datetime.fromisoformat(text) if has_day else datetime.combine(date, time.fromisoformat(text))
    except ValueError:
        raise InputError(
            f"{asked!r} is not a clock time; write it like 14:30 or '2025-04-28 14:30:15'"
        ) from None
    if when.tzinfo and not date.tzinfo:
        raise InputError(f"the run's dates have no time zone, so leave it out of {asked}")
    seconds = (when.replace(tzinfo=when.tzinfo or date.tzinfo) - date).total_seconds()
    if not has_day:
        return seconds + SECONDS_IN["d"] * math.ceil((earliest_s - seconds) / SECONDS_IN["d"])
    if seconds < 0:
        raise InputError(f"{asked} is before the run, which starts at {date.isoformat(' ', 'seconds')}")
    return seconds


def _as_option(time_s: float) -> str:
    unit = next((unit for unit in _UNITS if time_s and time_s % SECONDS_IN[unit] == 0), "s")
    return f"{time_s / SECONDS_IN[unit]:.12g}{unit}"
