"""A date with the number of a settlement period."""

from dataclasses import replace

import numpy as np
import polars as pl

from fwsim.signals.heuristics.offsets import DAY_US, HOUR_US
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import option
from fwsim.signals.parse.track import Micros, Stamps
from fwsim.signals.tabulate.table import Column, Table

_MINUTE_US = HOUR_US // 60
_USUAL_MINUTES = (60, 30, 15, 10, 5)


def period_stamps(table: Table, column: Column, days: Stamps, period_s: float | None) -> Stamps:
    """The time from the midnights `days` to the beginning of each row's period."""
    cells = column.cells.cast(pl.Float64, strict=False).fill_null(0).to_numpy()
    readable = days.readable & (cells >= 1) & (cells <= DAY_US / 1e6) & (cells == np.floor(cells))
    numbers = np.where(readable, cells, 1).astype(np.int64)
    if period_s is None:
        period_us = _usual_length(table, column, days, numbers)
        table.notes.append(
            f"{column} counts periods of {period_us // _MINUTE_US} min from midnight; "
            f"{option('period_s', 'TIME')} gives another length"
        )
    else:
        period_us = min(max(round(period_s * 1e6), 1), DAY_US)
    dates = days.dates and replace(days.dates, within_days=True)
    return replace(
        days, micros=(numbers - 1) * period_us, readable=readable, dates=dates, period_us=period_us
    )


def _usual_length(table: Table, column: Column, days: Stamps, numbers: Micros) -> int:
    """The length with which the periods fill a day, give or take the hour of a clock change."""
    last = int(numbers.max())
    lengths = [minutes * _MINUTE_US for minutes in _USUAL_MINUTES]
    filling = [length for length in lengths if abs(last * length - DAY_US) <= HOUR_US]
    several_days = days.date_of_row is not None and days.date_of_row.n_unique() > 1
    # Half a day of half hours looks like a whole day of hours.
    if column.says(Word.HALF_HOUR) and last <= 50 and not (filling and several_days):
        return 30 * _MINUTE_US
    if not filling:
        raise table.error(
            f"{column} counts to {last}, which does not show how long a period is; "
            f"say so with {option('period_s', 'TIME')}"
        )
    return filling[0]
