"""Columns that count through the day, such as "00 - 01", "NEGPOS_00_04" or "H7". They are no series."""

from dataclasses import replace

import polars as pl

from fwsim.signals.heuristics.cells import Form, has_clock
from fwsim.signals.heuristics.words import Word, time_unit_in
from fwsim.signals.keywords import ReadOptions
from fwsim.signals.tabulate.table import Column, Table, column_of

PART = (
    r"(?i)^(?P<stem>[^0-9]*?)[\s_-]*(?P<first>[0-9]{1,3})(?:\.0)?"
    r"(?:h?\s*(?:[-–_]|to|bis)\s*(?P<last>[0-9]{1,2})\s*(?:h|uhr)?)?$"
)
"""A range of hours or a number, after a stem that may name a series."""
_PER_HOUR = (1, 2, 4, 6, 12)
_MOST_PARTS = 1000


def with_day_parts(table: Table, options: ReadOptions) -> Table:
    """`table` with such a column as times of day or as numbered periods, if it has dates and no times."""
    dates = table.having(Form.STAMP)
    timed = [c for c in dates if any(map(has_clock, c.sample)) and not c.says(Word.RECORDED)]
    if not dates or timed or table.having(Form.CLOCK) or options.time_unit:
        return table
    values = [table.find(wanted, "column") for wanted in options.columns]
    for column in table.columns:
        measured = column.units or column.says(Word.POWER, Word.ENERGY, Word.PRICE, Word.VALUE)
        if column in values or measured or column.form not in (Form.TEXT, Form.NUMBER):
            continue
        cells = column.cells.cast(pl.String)
        if (parts := day_parts(cells, options.period_s)) is None:
            continue
        if parts["last"].is_not_null().any():
            clocks = parts.select(pl.format("{}:00:00 - {}:00:00", "first", "last")).to_series()
            made = column_of(column.number, column.name, clocks, Form.CLOCK)
        elif _counts_periods(table, column, dates[0]):
            numbers = parts["first"].cast(pl.Int64)
            numbers = (numbers + int(numbers.min() == 0)).cast(pl.String)
            made = replace(column_of(column.number, column.name, numbers, Form.NUMBER), periods=True)
        else:
            continue
        if parts["stem"].drop_nulls().n_unique() == 1:
            return replace(table, columns=[made if other is column else other for other in table.columns])
        stems = column_of(column.number, column.name, parts["stem"], Form.TEXT)
        made = replace(made, number=len(table.columns) + 1, name=f"{column.name}'s time")
        return replace(
            table, columns=[*(stems if other is column else other for other in table.columns), made]
        )
    return table


def day_parts(cells: pl.Series, period_s: float | None = None) -> pl.DataFrame | None:
    """The groups of `PART`, if the cells are ranges of hours that follow one another or count a whole day."""
    texts = cells.drop_nulls().unique()
    texts = texts.filter(texts != "")
    if not 0 < len(texts) <= _MOST_PARTS or texts.str.contains(PART).sum() < 0.95 * len(texts):
        return None
    found = texts.str.extract_groups(PART).struct.unnest().drop_nulls("first")
    firsts = set(found["first"].cast(pl.Int64))
    if found["last"].null_count() == len(found):
        whole = min(firsts) <= 1 and len(firsts) == max(firsts) - min(firsts) + 1
        filled = len(firsts) > 1 and len(firsts) * (period_s or 0) == 86400
        fits = whole and (
            filled or any(len(firsts) in (23 * count, 24 * count, 25 * count) for count in _PER_HOUR)
        )
    else:
        # The hour that the clocks repeat may be written as 02 - 02.
        ranges = [(int(first), int(last or 0) or 24) for _, first, last in found.rows()]
        padded = found.select((pl.col("first", "last").str.len_chars() == 2).all()).row(0) == (True, True)
        chained = len(firsts) > 2 and len({last for _, last in ranges} - firsts) <= 1
        fits = (
            not found["last"].has_nulls()
            and all(a < b <= 24 or (a == b < 4 and chained) for a, b in ranges)
            and (padded or chained)
        )
    return cells.str.extract_groups(PART).struct.unnest() if fits else None


def _counts_periods(table: Table, column: Column, date: Column) -> bool:
    """Whether numbers that fill a day are no meters, and not hours or periods that their header names."""
    named = any(
        other.form is Form.NUMBER
        and (other.says(Word.HOUR) or (other.says(Word.PERIOD) and 0 not in other.numbers))
        for other in table.columns
    )
    others = [other for other in table.having(Form.NUMBER) if other is not column]
    stem = column.sample[0].rstrip("0123456789 _-")
    naming = column.says(Word.SERIES, Word.IDENTIFIER, Word.NUMBERED) and not column.says(Word.PERIOD)
    days = date.cells.n_unique()
    # Within a single day, bare numbers may as well count rows or seconds.
    evident = days > 1 or column.form is Form.TEXT or column.says(Word.PERIOD)
    several_a_day = evident and 2 * days < len(table) and time_unit_in(column.name) in (None, "h")
    return bool(others) and several_a_day and not (named or naming or Word.SERIES.search(stem))
