"""What one table holds: a time and a value for each row."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fwsim.signals.cells import Form
from fwsim.signals.columns import day_columns, infer_kind, time_columns, value_column
from fwsim.signals.numbers import numbers_of
from fwsim.signals.options import ReadOptions, as_they_come, option
from fwsim.signals.shapes import refuse_several_signals, row_a_sample
from fwsim.signals.signal import Floats
from fwsim.signals.stamps import Stamps
from fwsim.signals.table import Column, Table
from fwsim.signals.times import read_stamps
from fwsim.signals.units import Converted, check_unit, convert, units_in
from fwsim.signals.written import day_by_day

# A larger share of rows with a value but no readable time is a form of time that is not understood.
_UNREADABLE = 0.01
_MOST_HEADERS = 1000


@dataclass(frozen=True)
class Track:
    name: str
    kind: str
    stamps: Stamps | None
    converted: Converted
    column: str
    time_column: str | None
    notes: list[str]


def read_track(table: Table, kind: str | None, options: ReadOptions) -> Track:
    if options.column is None and options.time_column is None:
        table = row_a_sample(table)
    times = time_columns(table, options)
    kind = kind or infer_kind(table, times, options)
    check_unit(options.unit, kind)
    days = day_columns(table, times)
    columns = days if days and options.column is None else [value_column(table, times, kind, options)]
    if not times and options.period_s is None:
        raise table.error(_no_time(table))
    stamps = read_stamps(table, times, options) if times else None
    numbers = [
        numbers_of(table, column, options.decimal, large=kind in ("power", "speed", "price"))
        for column in columns
    ]
    values = np.concatenate([part.values for part in numbers]) if len(columns) > 1 else numbers[0].values
    if stamps:
        _note_unreadable(table, times, stamps, numbers[0].values)
        _refuse_second_header(table, times[0], columns[0], stamps)
        if options.duplicates is None:
            refuse_several_signals(table, stamps)
        if columns[0] in days:
            stamps = day_by_day(table, stamps, days, columns, options)
        if not stamps.readable.all():
            kept = stamps.readable
            dates = None if stamps.date_of_row is None else stamps.date_of_row.filter(kept)
            values = values[kept]
            stamps = replace(stamps, micros=stamps.micros[kept], readable=kept[kept], date_of_row=dates)
    label = columns[0].label
    if len(columns) > 1:
        label = f"{label} to {columns[-1].label}"
        table.notes.append(
            f"joined {len(columns)} columns, one a day; {option('column', columns[0].name)} picks one"
        )
    converted = convert(table, columns[0], values, numbers[0].unit, kind, options)
    time_label = ", ".join(column.label for column in times) or None
    return Track(table.name, kind, stamps, converted, label, time_label, table.notes)


def _no_time(table: Table) -> str:
    for column in table.columns:
        example = column.sample[len(column.sample) // 2] if column.sample else ""
        if column.form is Form.TEXT and re.search("[0-9]:[0-9]{2}", example):
            return f"times like {example[:50]!r} in {column} cannot be read; {as_they_come()}"
    problem = f"no column gives the time; give the step between rows, as in {option('period_s', '1s')}"
    if len(table.columns) == 1:
        return problem
    return f"{problem}, or name the column with {option('time_column', 'NAME')}"


def _refuse_second_header(table: Table, time: Column, column: Column, stamps: Stamps) -> None:
    """Files pasted end to end may differ in their unit, or in the order of their columns."""
    others = {other.name for other in table.columns if other.name and other.name != column.name}
    for row in np.flatnonzero(~stamps.readable)[:_MOST_HEADERS].tolist():
        cell = str(column.cells()[row])
        renamed = time.name and time.cells()[row] == time.name and cell != column.name
        if renamed or cell in others or units_in(cell) not in ([], units_in(column.name)):
            raise table.error(f"{column} becomes {cell[:50]!r}; put each table in a file of its own", row)


def _note_unreadable(table: Table, times: list[Column], stamps: Stamps, values: Floats) -> None:
    unreadable = np.flatnonzero(~stamps.readable)
    if not len(unreadable):
        return
    valued = unreadable[~np.isnan(values[unreadable])]
    row = int(valued[0] if len(valued) else unreadable[0])
    example = " ".join(str(column.cells()[row] or "") for column in times)[:50]
    if len(unreadable) == len(values) or len(valued) > max(2, _UNREADABLE * len(values)):
        raise table.error(f"{example!r} cannot be read as a time, nor can {len(unreadable) - 1:,} more", row)
    table.notes.append(
        f"left out {len(unreadable):,} of the rows for want of a time, as in {table.place(row)}: {example!r}"
    )
