"""What the fourth stage hands on: a time and a value for each row of one table."""

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fwsim.signals.heuristics.offsets import DAY_US
from fwsim.signals.question import Question
from fwsim.signals.signal import Floats

Micros: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

ORDERS = ("dmy", "mdy")


@dataclass(frozen=True)
class Dates:
    """The dates of one file, under each order that makes sense of them all."""

    days: dict[str, dict[str, int]]
    within_days: bool = True  # with a row a day, consecutive days prove nothing: they may be months

    @property
    def doubtful(self) -> list[str]:
        """The dates that mean two things."""
        if len(self.days) < 2:
            return []
        return [text for text, day in self.days["dmy"].items() if self.days["mdy"][text] != day]


@dataclass(frozen=True)
class Stamps:
    """Each row's time in whole microseconds. Where dates are written, it counts from the row's midnight."""

    micros: Micros
    readable: Flags
    dated: bool
    zone: tzinfo | None = None  # if known, times are in UTC, and this is how to show them
    dates: Dates | None = None
    date_of_row: pl.Series | None = None
    period_us: int | None = None  # of numbered periods, which count time elapsed and ignore the clock
    claimed: bool = False  # only a header names the zone, and the stamps may yet show a clock change

    @classmethod
    def of(cls, micros: pl.Series, dated: bool, zone: tzinfo | None = None) -> Self:
        return cls(micros.fill_null(0).to_numpy(), micros.is_not_null().to_numpy(), dated, zone)

    def resolved(self, order: str) -> Micros:
        """Times since 1970, with `order` for dates that could be read either way."""
        if self.dates is None or self.date_of_row is None:
            return self.micros
        days = self.dates.days.get(order) or next(iter(self.dates.days.values()))
        numbers: Micros = self.date_of_row.replace_strict(days, default=0, return_dtype=pl.Int64).to_numpy()
        return self.micros + DAY_US * numbers

    def head(self, count: int) -> Self:
        dates = None if self.date_of_row is None else self.date_of_row[:count]
        return replace(self, micros=self.micros[:count], readable=self.readable[:count], date_of_row=dates)

    def only(self, kept: Flags) -> Self:
        dates = None if self.date_of_row is None else self.date_of_row.filter(kept)
        return replace(self, micros=self.micros[kept], readable=self.readable[kept], date_of_row=dates)


class Converted(NamedTuple):
    values: Floats  # NaN where there is none
    unit: str  # in the file
    guessed: bool = False
    nominal_hz: float | None = None


@dataclass(frozen=True)
class Track:
    """Its values are in the unit of its kind, but an energy is still in kWh."""

    name: str
    kind: str
    stamps: Stamps | None
    converted: Converted
    column: str
    time_column: str | None
    ends: bool  # a stamp closes its row's interval
    energy: str | None  # "interval" or "register", if the headers suggest one
    notes: list[str] = field(default_factory=list)
    stack: Question | None = None  # what to ask if rows conflict, since a column tells them apart
    opposite: Stamps | None = None  # the other bound of each interval, if the file gives both
    member: str | None = None  # its name in an archive
    first_is_void: bool = False  # the earliest stamp ends no interval that the file knows
