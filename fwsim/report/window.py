"""A stretch of a run, and how charts and their captions name it."""

import math
from datetime import datetime, timedelta
from typing import NamedTuple

from fwsim.errors import InputError
from fwsim.metrics.wording import span
from fwsim.schema import SECONDS_IN, Delay, Schema

_UNITS = ("d", "h", "min", "s")
# Keeps a bound that is a rounding error off a row's edge, such as 3 × 0.1, on that edge.
_MARGIN = 1e-6


class _Times(Schema):
    start: Delay | None
    stop: Delay | None


class TimeAxis(NamedTuple):
    title: str
    unit: str
    origin_s: float
    unit_s: float

    def at(self, time_s: float) -> float:
        return (time_s - self.origin_s) / self.unit_s


class Window(NamedTuple):
    """In seconds from the start of the run."""

    start_s: float
    stop_s: float

    @classmethod
    def of(cls, duration_s: float, start_s: float | str | None, stop_s: float | str | None) -> "Window":
        """What a run of `duration_s` has of the times asked for, as seconds or as text like "15min"."""
        asked = _Times.parse({"start": start_s, "stop": stop_s})
        start, stop = asked.start or 0.0, math.inf if asked.stop is None else asked.stop
        if not start < stop:
            raise InputError(f"the stop ({instant(stop)}) must come after the start ({instant(start)})")
        if start and start >= duration_s:
            raise InputError(f"the start ({instant(start)}) is not within the run of {instant(duration_s)}")
        return cls(start, min(stop, duration_s))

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

    def axis(self) -> TimeAxis:
        """Some minutes late in a year count from a whole hour, so that the ticks stay short."""
        place = next((k for k, unit in enumerate(_UNITS) if self.length_s >= 3 * SECONDS_IN[unit]), 3)
        unit, larger_s = _UNITS[place], SECONDS_IN[_UNITS[place - 1]] if place else math.inf
        anchor_s = self.start_s + self.length_s / 2 if self.length_s < larger_s else self.start_s
        origin_s = anchor_s - anchor_s % larger_s
        since = f"{instant(origin_s)} into the run" if origin_s else "the start"
        return TimeAxis(f"Time from {since}", unit, origin_s, SECONDS_IN[unit])


def _as_option(time_s: float) -> str:
    unit = next((unit for unit in _UNITS if time_s and time_s % SECONDS_IN[unit] == 0), "s")
    return f"{time_s / SECONDS_IN[unit]:.12g}{unit}"


def instant(time_s: float) -> str:
    """A time from the start with all its parts, where `span` would round it to two."""
    parts, rest_s = [], round(time_s, 3)
    for unit in _UNITS[:-1]:
        count, rest_s = divmod(rest_s, SECONDS_IN[unit])
        parts += [f"{count:.0f} {unit}"] if count else []
    return " ".join([*parts, span(rest_s)] if rest_s or not parts else parts)


def moment(time_s: float, start: datetime | None) -> str:
    """An instant, with its date if the run has one."""
    date = f" ({(start + timedelta(seconds=time_s)).isoformat(' ', 'seconds')})" if start else ""
    return instant(time_s) + date
