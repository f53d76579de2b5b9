"""A date with the number of a settlement period, and an hour with the number of its quarter."""

from dataclasses import replace

import numpy as np
import polars as pl

from fwsim.signals.choose.choice import Choice
from fwsim.signals.heuristics.offsets import DAY_US, HOUR_US
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import option
from fwsim.signals.parse.track import ORDERS, Micros, Stamps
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


def within_hours(choice: Choice, stamps: Stamps, period_s: float | None) -> tuple[Choice, Stamps]:
    """Where rows share a whole hour and a column numbers its parts, that column is time and no label."""
    column, table = choice.timing.within_hour, choice.table
    if column is None or (stamps.micros[stamps.readable] % HOUR_US).any():
        return choice, stamps
    parts = column.cells.cast(pl.Float64, strict=False).fill_nan(None).fill_null(0).clip(0, 61).to_numpy()
    rows = pl.DataFrame({"hour": stamps.resolved(ORDERS[0]), "part": parts})
    hours = rows["hour"].n_unique()
    # A tariff's period goes with the hour, and does not divide it.
    if rows.n_unique() < 1.5 * hours and (hours > 1 or not column.says(Word.PER_INTERVAL)):
        return choice, stamps
    count = round(3600 / period_s) if period_s else int(parts.max())
    if period_s is None and (count not in (2, 4, 6, 12) or (hours == 1 and count < 4)):
        raise table.error(
            f"{column} counts to {count} within an hour, which does not show how long a period is; "
            f"say so with {option('period_s', 'TIME')}"
        )
    if count < parts.max():
        return choice, stamps
    table.notes.append(f"{column} counts periods of {60 / count:g} min within each hour")
    # An hour that is stamped at its end has its parts stamped at theirs.
    since = ((parts - (count if choice.timing.ends else 1)) * (HOUR_US // count)).astype(np.int64)
    timing = choice.timing._replace(opposite=(), spans=True)
    choice = replace(choice, timing=timing, labels=[label for label in choice.labels if label is not column])
    return choice, replace(stamps, micros=stamps.micros + since, readable=stamps.readable & (parts >= 1))
