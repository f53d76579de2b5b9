"""The fourth stage: from a `Choice` of columns to a `Track` of times and values."""

from dataclasses import replace

import numpy as np

from fwsim.signals.choose.choice import Choice, Timing
from fwsim.signals.heuristics.measures import AMOUNTS, units_in
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.parse.numbers import Numbers, numbers_of
from fwsim.signals.parse.periods import within_hours
from fwsim.signals.parse.stacks import find_stack
from fwsim.signals.parse.stated import descriptions
from fwsim.signals.parse.times import read_stamps
from fwsim.signals.parse.track import Converted, Stamps, Track
from fwsim.signals.parse.values import summed
from fwsim.signals.parse.witnesses import settle_bound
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
    stack = None
    if stamps:
        _note_unreadable(table, times, stamps, numbers[0].values)
        _refuse_second_header(table, times[0], columns[0], stamps)
        choice, stamps = within_hours(choice, stamps, options.period_s)
        if options.duplicates is None:
            stack = find_stack(choice, stamps, numbers[0].values, options)
        if stack and stack.certain:
            raise stack.question
    label = " + ".join(column.label for column in columns)
    if choice.days and stamps:
        stamps = day_by_day(table, stamps, choice.days, columns, options)
        numbers = [Numbers(np.concatenate([part.values for part in numbers]), numbers[0].unit)]
        if len(columns) > 1:
            label = f"{columns[0].label} to {columns[-1].label}"
            table.notes.append(
                f"joined {len(columns)} columns, one a day; {option('column', columns[0].name)} picks one"
            )
    converted = summed(choice, numbers, stamps.readable if stamps else None, options)
    ends, void, opposite = choice.timing.ends, False, None
    if stamps:
        (ends, void), kept = settle_bound(choice, stamps, converted, options), stamps.readable
        if ends == choice.timing.ends and (opposite := _opposite(choice, stamps, converted, options)):
            opposite = opposite.only(kept)
        if not kept.all():
            converted, stamps = converted._replace(values=converted.values[kept]), stamps.only(kept)
    return Track(
        table.name,
        choice.kind,
        stamps,
        converted,
        label,
        ", ".join(column.label for column in times) or None,
        ends,
        _energy(choice),
        table.notes,
        stack.question if stack else None,
        opposite,
        table.member,
        void,
    )


def _opposite(choice: Choice, stamps: Stamps, converted: Converted, options: ReadOptions) -> Stamps | None:
    """The other bound of each interval. Only an energy needs it where the user names the time."""
    amount = converted.unit in AMOUNTS
    wanted = amount or (choice.kind in ("power", "price") and options.time_column is None)
    if not (choice.timing.opposite and wanted) or choice.days:
        return None
    # The notes on how times are written have been made once.
    opposite = read_stamps(replace(choice.table, notes=[]), Timing(list(choice.timing.opposite)), options)
    return opposite if bool(opposite.zone) == bool(stamps.zone) and (stamps.dated or amount) else None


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
