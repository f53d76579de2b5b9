"""The times of a table's rows in whole microseconds, and offsets from UTC."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fwsim.signals.cells import ZONE_HOURS
from fwsim.signals.dates import Dates

Micros: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

HOUR_US = 3_600_000_000
DAY_US = 24 * HOUR_US


@dataclass(frozen=True)
class Stamps:
    """Each row's time. Where dates are written, it counts from the midnight of the row's date."""

    micros: Micros
    readable: Flags
    dated: bool
    zone: tzinfo | None = None  # if known, times are in UTC, and this is how to show them
    dates: Dates | None = None
    date_of_row: pl.Series | None = None

    def resolved(self, order: str) -> Micros:
        """Times since 1970, with `order` for dates that could be read either way."""
        if self.dates is None or self.date_of_row is None:
            return self.micros
        days = self.dates.days.get(order) or next(iter(self.dates.days.values()))
        numbers: Micros = self.date_of_row.replace_strict(days, default=0, return_dtype=pl.Int64).to_numpy()
        return self.micros + DAY_US * numbers


def from_series(micros: pl.Series, dated: bool, zone: tzinfo | None = None) -> Stamps:
    return Stamps(micros.fill_null(0).to_numpy(), micros.is_not_null().to_numpy(), dated, zone)


def zone_of(text: str) -> tzinfo:
    """From a name such as Europe/Berlin, or an offset."""
    return timezone(timedelta(microseconds=utc_offset_us(text))) if text[0] in "+-" else ZoneInfo(text)


def utc_offset_us(text: str) -> int:
    found = re.search(
        r"([-+])([0-9]{1,2}?):?([0-9]{2})?$", text if re.search("[0-9]{3}|:", text) else text + ":00"
    )
    if not found:
        return ZONE_HOURS[text.lower()] * HOUR_US
    minutes = min(int(found[2]), 23) * 60 + int(found[3]) % 60
    return (-1 if found[1] == "-" else 1) * minutes * 60_000_000
