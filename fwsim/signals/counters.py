"""Times that are plain numbers: Unix time, elapsed time and serial dates."""

import re
from dataclasses import replace
from datetime import UTC

import numpy as np
import polars as pl

from fwsim.signals.cells import Form
from fwsim.signals.numbers import numbers_of, sampled
from fwsim.signals.options import TIME_UNITS_US, ReadOptions, as_they_come, option
from fwsim.signals.signal import Floats
from fwsim.signals.stamps import DAY_US, Stamps
from fwsim.signals.table import Column, Table
from fwsim.signals.written import times_of_day

_UNIT_WORDS = {
    "ns": "ns|nanos|nanoseconds?",
    "us": "us|µs|μs|micros|microseconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|stunden",
    "d": "days",
}
# 1995 to 2065: a counter of elapsed time stays below.
_UNIX_S = (8e8, 3e9)
_SERIAL_DAYS = (34_700, 60_300)
_SERIAL_DAY_OF_1970 = 25_569


def time_unit_in(name: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
    units = {unit for unit, spelling in _UNIT_WORDS.items() for word in words if re.fullmatch(spelling, word)}
    return units.pop() if len(units) == 1 else None


def epoch_unit(values: Floats) -> str | None:
    """The unit in which `values` are Unix times, if there is one."""
    middle = np.median(values) if len(values) else 0
    units = ("s", "ms", "us", "ns")
    return next(
        (unit for unit in units if _UNIX_S[0] < middle * TIME_UNITS_US[unit] / 1e6 < _UNIX_S[1]), None
    )


def is_count(column: Column) -> bool:
    """Whether a column's header or the size of its numbers gives them a unit of time."""
    return bool(time_unit_in(column.name) or epoch_unit(sampled(column)))


def counted_stamps(table: Table, column: Column, options: ReadOptions) -> Stamps:
    """Unix time, or time elapsed."""
    unix_unit = epoch_unit(sampled(column))
    values = numbers_of(table, column, options.decimal, large=True).values
    unix_unit = unix_unit or epoch_unit(values[~np.isnan(values)][:1000])
    unit = options.time_unit or time_unit_in(column.name) or unix_unit
    if (unit is None or options.time_unit) and (clock := clock_in_digits(column, options.time_unit)):
        table.notes.append(f"{column} is read as a time of day with its colons left out")
        return times_of_day(table, clock, options)
    serial = bool(np.all((values > _SERIAL_DAYS[0]) & (values < _SERIAL_DAYS[1]) | np.isnan(values)))
    if unit is None:
        likely = "d" if serial else "s"
        raise table.error(
            f"{column} counts up, but nothing says in which unit; give {option('time_unit', likely)} "
            f"if it counts the time, or else {option('time_column', 'none')} and {option('period_s', '1s')}"
        )
    dated = unit == unix_unit and "elapsed" not in column.name.lower()
    if dated and not options.time_unit and _is_yymmddhhmm(values):
        raise table.error(
            f"{column} may be Unix time, or dates and times with a year of two digits; "
            f"give {option('time_unit', unit)} for Unix time, or else, {as_they_come()}"
        )
    if dated:
        table.notes.append(f"{column} is read as Unix time in {unit}")
    readable = np.abs(values) < 2.0**62 / TIME_UNITS_US[unit]
    values = np.where(readable, values, 0)
    whole = np.floor(values) if unit != "ns" else np.zeros(1)
    # Whole units go apart from their fraction, so that 1.6e9 s keeps its microseconds.
    micros = np.rint((values - whole) * TIME_UNITS_US[unit]).astype(np.int64)
    micros += whole.astype(np.int64) * int(TIME_UNITS_US[unit])
    if unit in ("min", "h", "d"):
        # A second is no round fraction of these, and the digits written end somewhere.
        micros = (micros + 500) // 1000 * 1000
    if unit == "d" and serial:
        table.notes.append(f"{column} is read as a spreadsheet's serial dates")
        return Stamps(micros - _SERIAL_DAY_OF_1970 * DAY_US, readable, dated=True)
    if dated:
        readable &= (micros > 0) & (micros < 2e6 * _UNIX_S[1])
    return Stamps(micros, readable, dated, UTC if dated else None)


def clock_in_digits(column: Column, time_unit: str | None) -> Column | None:
    """`column` with colons, if it holds times like 235958 or 2359, which leap from 59 to 100."""
    if time_unit not in (None, "min", "s"):
        return None
    cells = column.cells().cast(pl.String)
    numbers = cells.cast(pl.Float64, strict=False)
    values = numbers.drop_nulls().to_numpy()
    possible = (
        (values % 1 == 0) & (values % 100 < 60) & (values % 10_000 < 6000) & (abs(values - 12e4) <= 12e4)
    )
    if len(values) < 2 or not possible.all() or values.max() < 100:
        return None
    padded = cells.str.contains("^0[0-9]{3}$|^0[0-9]{5}$").any()
    width = 6 if values.max() > 5959 or cells.str.contains("^0[0-9]{5}$").any() else 4
    steps = np.diff(values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100)
    # More steps must be alike on a clock than on a counter. One leap may be a gap, unless the form tells too.
    needed = 1 if padded or (width == 6 and not time_unit) else 2
    if padded and time_unit != "s":  # Whole hours step evenly on both.
        needed = 0
    if _alike(steps) - _alike(np.diff(values)) < needed:
        return None
    digits = numbers.cast(pl.Int64).cast(pl.String).str.zfill(width)
    clocks = digits.str.replace_all("(..)", "${1}:").str.strip_suffix(":")
    return replace(column, form=Form.CLOCK, cells=lambda: clocks)


def unpadded_clock(column: Column) -> Column | None:
    """Beside a date, four digits are hours and minutes only if they reach the last hour of the day."""
    clock = clock_in_digits(column, None)
    return clock if clock and clock.cells().str.contains("^23:|:..:").any() else None


def _alike(steps: Floats) -> int:
    return int(np.unique(steps, return_counts=True)[1].max())


def _is_yymmddhhmm(values: Floats) -> bool:
    """Whether numbers of the size of a Unix time are all dates, and leap at each full hour."""
    head = values[:1000]
    digits = pl.Series(head).cast(pl.Int64, strict=False).cast(pl.String)
    dates = digits.str.to_datetime("%y%m%d%H%M", strict=False)
    return not dates.has_nulls() and len(np.unique(np.diff(head))) > 1 and bool(np.ptp(head) > 100)
