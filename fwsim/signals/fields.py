"""Times that are spread over columns of numbers, put together as a date and a time of day."""

import re

import polars as pl

from fwsim.signals.cells import Form
from fwsim.signals.numbers import sampled
from fwsim.signals.options import as_they_come
from fwsim.signals.table import Column, Table, first_true, spread

HOUR_ENDING = re.compile(r"(?i)(?<![a-z])(?:h(?:ou)?r[ _.-]?end(?:ing)?|^he$)")

_HOUR = "(?:(?:delivery|trading|operating|opr|local|utc)[ _]?)?h(?:ou)?r(?:[ _]?(?:end|begin)[a-z]*)?"
# Each field's headers, and its least and greatest value.
_FIELDS = {
    "year": ("year|yr|yyyy|jahr|ann[ée]e|a[ñn]o|anno", 1900, 2200),
    "month": ("month|mon?|mm|monat|mois|mes|mese", 1, 12),
    "day": ("day|dy|dd|tag|jour|d[íi]a|giorno", 1, 31),
    "hour": (f"{_HOUR}|he|hh|stunde|heure|h?ora", 0, 25),
    "minute": ("minute|min|mi|mm|minuto", 0, 59),
    "second": ("second|sec|ss|sekunde|seconde|segundo", 0, 61),
}


def is_field(column: Column, field: str) -> bool:
    """Whether a column is named for that part of a date or a time, and its values agree."""
    names, least, greatest = _FIELDS[field]
    if column.form is not Form.NUMBER or not re.fullmatch(f"(?i)(?:{names})s?", column.name):
        return False
    values = sampled(column)
    whole = field == "second" or not (values % 1).any()
    return bool(len(values) and whole and least <= values.min() and values.max() <= greatest)


def date_from_fields(table: Table) -> list[Column]:
    """The year, month and day as one column, or none."""
    parts = [part for field in ("year", "month", "day") for part in _first(table.columns, field)]
    if len(parts) < 3:
        return []
    return [_made(parts, Form.STAMP, _joined([_whole(part) for part in parts], "-"))]


def clock_from_fields(table: Table, dated: bool) -> list[Column]:
    """The hour, and the minute and second if they follow it, as one column, or none."""
    parts = _first(table.columns, "hour")
    extremes = any(column.name.lower() == "max" for column in table.columns)
    for count, field in enumerate(("minute", "second"), start=1):
        if len(parts) == count:
            later = [column for column in table.columns if column.number > parts[-1].number]
            parts += _first([c for c in later if not (extremes and c.name.lower() == "min")], field)
    # An hour with no date and no minute is a counter like any other.
    return [clock_from(table, parts)] if len(parts) >= (1 if dated else 2) else []


def clock_from(table: Table, parts: list[Column]) -> Column:
    """A time of day from the columns of its hour, minute and second. The last two may be left out."""
    hours = _hours_begun(table, parts[0], alone=len(parts) == 1)
    zeros = pl.zeros(len(hours), pl.Int64, eager=True)
    minutes = _whole(parts[1]) if parts[1:] else zeros
    return _made(parts, Form.CLOCK, _joined([hours, minutes, parts[2].cells() if parts[2:] else zeros], ":"))


def _hours_begun(table: Table, column: Column, alone: bool) -> pl.Series:
    hours = _whole(column)
    if (hours > 24).any():
        raise table.error(
            f"{column} counts past 24, so it is no hour of the clock; {as_they_come('1h')}",
            first_true(hours > 24),
        )
    if HOUR_ENDING.search(column.name) or (hours.max() == 24 and hours.min() != 0):
        table.notes.append(f"{column} counts the hours from 1, so hour 1 begins at midnight")
        return hours - 1
    if alone and hours.min() != 0:
        table.notes.append(f"{column} is read as the hour of the clock, so hour 1 begins at 01:00")
    return hours


def _first(columns: list[Column], field: str) -> list[Column]:
    return [column for column in columns if is_field(column, field)][:1]


def _whole(column: Column) -> pl.Series:
    return column.cells().cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)


def _joined(fields: list[pl.Series], mark: str) -> pl.Series:
    return pl.select(pl.concat_str([pl.lit(field) for field in fields], separator=mark)).to_series()


def _made(parts: list[Column], form: Form, cells: pl.Series) -> Column:
    name = ", ".join(part.name for part in parts)
    sample = spread(cells).fill_null("").to_list()
    return Column(parts[0].number, name, form, sample, lambda: cells, tuple(parts))
