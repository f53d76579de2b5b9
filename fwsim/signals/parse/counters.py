"""Times that are plain numbers: Unix time, elapsed time and serial dates."""

from datetime import UTC

import numpy as np
import polars as pl

from fwsim.signals.heuristics.offsets import DAY_US
from fwsim.signals.heuristics.sizes import UNIX_S, are_serial_dates, epoch_unit, serial_of_1970
from fwsim.signals.heuristics.words import Word, time_unit_in
from fwsim.signals.keywords import TIME_UNITS_US, ReadOptions, as_they_come, option
from fwsim.signals.parse.numbers import numbers_of
from fwsim.signals.parse.track import Stamps
from fwsim.signals.signal import Floats
from fwsim.signals.tabulate.table import Column, Table


def counted_stamps(table: Table, column: Column, options: ReadOptions) -> Stamps:
    """Unix time, or time elapsed."""
    unix_unit = epoch_unit(column.numbers)
    values = numbers_of(table, column, options.decimal, large=True).values
    unix_unit = unix_unit or epoch_unit(values[~np.isnan(values)][:1000])
    unit = options.time_unit or time_unit_in(column.name) or unix_unit
    if unit is None:
        raise table.question(
            f"{column} counts up, but nothing says in which unit",
            "time_unit",
            ("ms", "s", "min", "h", "d"),
            remark=f", or else, {as_they_come()}",
        )
    dated = unit == unix_unit and not column.says(Word.ELAPSED)
    if dated and not options.time_unit and _is_yymmddhhmm(values):
        raise table.error(
            f"{column} may be Unix time, or dates and times with a year of two digits; "
            f"for Unix time, name its unit, {unit}, with {option('time_unit', 'UNIT')}, "
            f"or else, {as_they_come()}"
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
    if unit == "d" and are_serial_dates(values, table.from_1904):
        table.notes.append(f"{column} is read as a spreadsheet's serial dates")
        return Stamps(micros - serial_of_1970(table.from_1904) * DAY_US, readable, dated=True)
    if dated:
        readable &= (micros > 0) & (micros < 2e6 * UNIX_S[1])
    return Stamps(micros, readable, dated, UTC if dated else None)


def _is_yymmddhhmm(values: Floats) -> bool:
    """Whether numbers of the size of a Unix time are all dates, and leap at each full hour."""
    head = values[:1000]
    digits = pl.Series(head).cast(pl.Int64, strict=False).cast(pl.String)
    dates = digits.str.to_datetime("%y%m%d%H%M", strict=False)
    return not dates.has_nulls() and len(np.unique(np.diff(head))) > 1 and bool(np.ptp(head) > 100)
