"""Times that are spread over columns of numbers, put together as a date and a time of day."""

from dataclasses import replace

import polars as pl

from fwsim.signals.choose.choice import BOUNDS
from fwsim.signals.heuristics.cells import Form
from fwsim.signals.heuristics.sizes import are_serial_dates, serial_of_1970
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import as_they_come
from fwsim.signals.tabulate.table import Column, Table, column_of, first_true

# Each field's least and greatest value.
_RANGES = {
    Word.YEAR: (1900, 2200),
    Word.MONTH: (1, 12),
    Word.DAY: (1, 31),
    Word.HOUR: (0, 25),
    Word.MINUTE: (0, 59),
    Word.SECOND: (0, 61),
    Word.PERIOD: (1, 1500),
}


def is_field(column: Column, field: Word) -> bool:
    """Whether a column is named for that part of a date or a time, and its values agree."""
    if column.form is not Form.NUMBER or not column.says(field):
        return False
    (least, greatest), values = _RANGES[field], column.numbers
    whole = field is Word.SECOND or not (values % 1).any()
    return bool(len(values) and whole and least <= values.min() and values.max() <= greatest)


def numbers_periods(column: Column) -> bool:
    """Whether a column counts a day's periods. Hours do if a day has 25, or stops at 23 of 24."""
    if column.periods or not is_field(column, Word.HOUR):
        return column.periods or is_field(column, Word.PERIOD)
    hours = _whole(column)
    steps = set(hours.diff().drop_nulls().unique())
    # Hours of the clock would skip one at night instead.
    short_day = hours.max() == 24 and 1 - 23 in steps and steps <= {1, 1 - 23, 1 - 24}
    return hours.min() != 0 and (hours.max() == 25 or short_day)


def date_from_fields(table: Table) -> list[Column]:
    """The year, month and day as one column, or none."""
    parts = [part for field in (Word.YEAR, Word.MONTH, Word.DAY) for part in _first(table.columns, field)]
    if len(parts) < 3:
        return []
    return [_made(parts, Form.STAMP, [_whole(part) for part in parts], "-")]


def date_from_serial(table: Table) -> list[Column]:
    """A column of dates that a spreadsheet has saved as its numbers for them, or none."""
    named = [column for column in table.having(Form.NUMBER) if column.says(Word.DATE, Word.DAY)]
    for column in sorted(named, key=lambda column: (column.says(Word.RECORDED), column.bound == "end")):
        days = column.numbers
        if not (days % 1).any() and are_serial_dates(days, table.from_1904):
            table.notes.append(f"{column} is read as a spreadsheet's serial dates")
            dates = (_whole(column) - serial_of_1970(table.from_1904)).cast(pl.Date, strict=False)
            return [column_of(column.number, column.name, dates.cast(pl.String), Form.STAMP)]
    return []


def clock_fields(table: Table) -> list[Column]:
    """The column of hours, and those of minutes and seconds if they follow it."""
    parts = _first(table.columns, Word.HOUR)
    extremes = any(column.says(Word.MAXIMUM) for column in table.columns)
    for count, field in enumerate((Word.MINUTE, Word.SECOND), start=1):
        if len(parts) == count:
            later = [column for column in table.columns if column.number > parts[-1].number]
            parts += _first([c for c in later if not (extremes and c.name.lower() == "min")], field)
    return parts


def clock_from(table: Table, parts: list[Column], stamp: str | None) -> Column:
    """A time of day from the columns of its hour, minute and second. The last two may be left out."""
    hours = _hours_begun(table, parts[0], alone=len(parts) == 1, stamp=stamp)
    zeros = pl.zeros(len(hours), pl.Int64, eager=True)
    minutes = _whole(parts[1]) if parts[1:] else zeros
    return _made(parts, Form.CLOCK, [hours, minutes, parts[2].cells if parts[2:] else zeros], ":")


def _hours_begun(table: Table, column: Column, alone: bool, stamp: str | None) -> pl.Series:
    hours = _whole(column)
    if (hours > 24).any():
        raise table.error(
            f"{column} counts past 24, so it is no hour of the clock; {as_they_come('1h')}",
            first_true(hours > 24),
        )
    from_one = hours.min() != 0 and (hours.max() == 24 or column.says(Word.MARKET_HOUR))
    if column.says(Word.HOUR_ENDING) or from_one:
        if stamp is None:
            table.notes.append(f"{column} counts the hours from 1, so hour 1 begins at midnight")
            return hours - 1
    elif alone and stamp is None and hours.min() == 1:
        raise table.question(f"hour 1 in {column} may start or end at 01:00", "stamp", BOUNDS)
    elif alone and stamp is None and hours.min() != 0:
        table.notes.append(f"{column} is read as the hour of the clock, so hour 1 begins at 01:00")
    return hours


def _first(columns: list[Column], field: Word) -> list[Column]:
    return [column for column in columns if is_field(column, field)][:1]


def _whole(column: Column) -> pl.Series:
    return column.cells.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)


def _made(parts: list[Column], form: Form, fields: list[pl.Series], mark: str) -> Column:
    cells = pl.select(pl.concat_str([pl.lit(field) for field in fields], separator=mark)).to_series()
    column = column_of(parts[0].number, ", ".join(part.name for part in parts), cells, form)
    return replace(column, parts=tuple(part.number for part in parts))
