"""The fourth stage: from a `Choice` of columns to a `Track` of times and values."""

from dataclasses import replace

import numpy as np

from fwsim.errors import InputError
from fwsim.signals.choose.choice import Choice, Timing
from fwsim.signals.heuristics.measures import AMOUNTS, units_in
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.parse.numbers import numbers_of
from fwsim.signals.parse.stacks import find_stack
from fwsim.signals.parse.stated import descriptions
from fwsim.signals.parse.times import read_stamps
from fwsim.signals.parse.track import Stamps, Track
from fwsim.signals.parse.values import convert
from fwsim.signals.parse.written import day_by_day
from fwsim.signals.signal import Floats
from fwsim.signals.tabulate.table import Column, Table

# A larger share of rows with a value but no readable time is a form of time that is not understood.
_UNREADABLE = 0.01
_MOST_HEADERS = 1000


def parse(choice: Choice, options: ReadOptions) -> Track:
    table, times, columns = choice.table, choice.timing.columns, choice.values
    stamps = read_stamps(table, choice.timing, options) if times else None
    large = choice.kind in ("power", "speed", "price")
    numbers = [numbers_of(table, column, options.decimal, large=large) for column in columns]
    values = np.concatenate([part.values for part in numbers]) if len(columns) > 1 else numbers[0].values
    stack, readable = None, stamps.readable if stamps else None
    if stamps:
        _note_unreadable(table, times, stamps, numbers[0].values)
        _refuse_second_header(table, times[0], columns[0], stamps)
        if options.duplicates is None:
            stack = find_stack(choice, stamps, numbers[0].values, options)
        if stack and stack.certain:
            raise InputError(stack.problem)
        if choice.days:
            stamps = day_by_day(table, stamps, choice.days, columns, options)
        if not stamps.readable.all():
            values, stamps = values[stamps.readable], stamps.only(stamps.readable)
    label = columns[0].label
    if len(columns) > 1:
        label = f"{label} to {columns[-1].label}"
        table.notes.append(
            f"joined {len(columns)} columns, one a day; {option('column', columns[0].name)} picks one"
        )
    converted = convert(choice, values, numbers[0].unit, options)
    opposite = None
    if choice.timing.opposite and converted.unit in AMOUNTS and readable is not None and not choice.days:
        # The notes on how times are written have been made once.
        quiet = replace(table, notes=[])
        opposite = read_stamps(quiet, Timing(list(choice.timing.opposite)), options).only(readable)
    time_label = ", ".join(column.label for column in times) or None
    return Track(
        table.name,
        choice.kind,
        stamps,
        converted,
        label,
        time_label,
        choice.timing.ends,
        _energy(choice),
        table.notes,
        stack.problem if stack else None,
        opposite,
    )


def _energy(choice: Choice) -> str | None:
    if choice.kind != "power":
        return None
    labels = [texts[0] for texts in descriptions(choice).values() if len(texts) == 1]
    words = " ".join([choice.values[0].name, *labels])
    if Word.REGISTER.search(words):
        return "register"
    return "interval" if Word.PER_INTERVAL.search(words) or choice.timing.spans else None


def _refuse_second_header(table: Table, time: Column, column: Column, stamps: Stamps) -> None:
    """Files pasted end to end may differ in their unit, or in the order of their columns."""
    others = {other.name for other in table.columns if other.name and other.name != column.name}
    for row in np.flatnonzero(~stamps.readable)[:_MOST_HEADERS].tolist():
        cell = str(column.cells[row])
        renamed = time.name and time.cells[row] == time.name and cell != column.name
        if renamed or cell in others or units_in(cell) not in ((), column.units):
            raise table.error(f"{column} becomes {cell[:50]!r}; put each table in a file of its own", row)


def _note_unreadable(table: Table, times: list[Column], stamps: Stamps, values: Floats) -> None:
    unreadable = np.flatnonzero(~stamps.readable)
    if not len(unreadable):
        return
    valued = unreadable[~np.isnan(values[unreadable])]
    row = int(valued[0] if len(valued) else unreadable[0])
    example = " ".join(str(column.cells[row] or "") for column in times)[:50]
    if len(unreadable) == len(values) or len(valued) > max(2, _UNREADABLE * len(values)):
        raise table.error(f"{example!r} cannot be read as a time, nor can {len(unreadable) - 1:,} more", row)
    table.notes.append(
        f"left out {len(unreadable):,} of the rows for want of a time, as in {table.place(row)}: {example!r}"
    )
