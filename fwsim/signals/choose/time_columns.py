"""Which columns hold the time, and whether it begins or ends each row's interval."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from fwsim.signals.choose.choice import Timing
from fwsim.signals.choose.digits import clock_in_digits, unpadded_clock
from fwsim.signals.choose.fields import (
    clock_fields,
    clock_from,
    date_from_fields,
    date_from_serial,
    is_field,
    numbers_periods,
)
from fwsim.signals.heuristics.cells import STAMP, UNTIL, Form, has_clock, has_form
from fwsim.signals.heuristics.sizes import epoch_unit, nominal_near
from fwsim.signals.heuristics.words import Word, time_unit_in
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.tabulate.table import Column, Table, column_of, rough_numbers, share, spread


def time_columns(table: Table, options: ReadOptions) -> Timing:
    times = _found(table, options) if options.time_column is None else _named(table, options)
    if len(times) == 2 and options.time_unit is None and numbers_periods(times[1]):
        return Timing(times, numbered=True, spans=True)
    if times and times[-1].form is Form.NUMBER:
        times = [*times[:-1], _as_clock(table, times, options)]
    spans = any(column.bound or column.says(Word.PER_INTERVAL, Word.PERIOD) for column in times)
    said = _bound_said(table, times, options.stamp)
    ends = (options.stamp or said) == "end" and bool(times)
    opposite = _opposite(table, times, "start" if ends else "end") or (() if ends else _ends_in_cells(times))
    parts = [
        c for c in table.columns if c not in times and is_field(c, Word.PERIOD) and c.numbers.max() <= 12
    ]
    return Timing(
        times, ends, False, spans or ends or bool(opposite), opposite, said, next(iter(parts), None)
    )


def _ends_in_cells(times: list[Column]) -> tuple[Column, ...]:
    """As `_opposite`, from cells like "10:00 - 10:15"."""
    if (
        not times
        or times[-1].cells.dtype != pl.String
        or share(spread(times[-1].cells), UNTIL + "[0-9]") < 0.5
    ):
        return ()
    last = times[-1]
    ends = last.cells.str.extract(f"{UNTIL}([0-9].*)")
    if last.form is Form.STAMP and share(spread(ends), STAMP) < 0.5:
        ends = last.cells.str.extract(STAMP, 1) + " " + ends
    return (*times[:-1], column_of(last.number, last.name, ends, last.form))


def _opposite(table: Table, times: list[Column], bound: str) -> tuple[Column, ...]:
    """The columns that give each interval's other `bound`, or none. Both bounds may share a date."""
    others = [column for column in table.columns if column.bound == bound and column not in times]
    found = []
    for time in times:
        alike = [other for other in others if _is_written_alike(time, other)]
        found.append(max(alike, key=lambda other: other.says(Word.UTC) == time.says(Word.UTC), default=time))
    # A bound that never changes is that of the export.
    if not found or found[-1] is times[-1] or len(set(found[-1].sample)) == 1:
        return ()
    return tuple(found)


def _is_written_alike(time: Column, other: Column) -> bool:
    if other.form is not time.form or other.number == time.number or time.parts:
        return False
    if time.form is Form.NUMBER:
        return _is_count(other) and not other.units
    return any(map(has_clock, time.sample)) == any(map(has_clock, other.sample))


def _bound_said(table: Table, times: list[Column], stamp: str | None) -> str | None:
    """Whether the headers call the stamps the "start" or the "end" of their intervals."""
    dates_only = [c.form for c in times] == [Form.STAMP] and not any(map(has_clock, times[0].sample))
    if len(times) == 1 and times[0].says(Word.MARKET_END) and (not dates_only or len(table) == 1):
        return "end"
    # An hour that is put together from fields has been moved to its beginning already.
    worded = [c.bound for c in times if c.bound and not c.parts]
    if dates_only and worded == ["end"]:
        if stamp is None:  # A last day is as often included as not.
            table.notes.append(
                f"each date in {times[0]} is taken as the day that its value is for; "
                f"{option('stamp', 'end')} takes it as the day after"
            )
        return None
    return worded[-1] if worded else None


def _found(table: Table, options: ReadOptions) -> list[Column]:
    stamps, clocks = table.having(Form.STAMP), table.having(Form.CLOCK)
    timed = [column for column in stamps if any(map(has_clock, column.sample))]
    periods = [column for column in table.columns if numbers_periods(column)]
    # Beside a date and a period, the time at which the row was published is not its time.
    if timed and not (periods and len(timed) < len(stamps) and all(c.says(Word.RECORDED) for c in timed)):
        found = [_likeliest(timed)]
        # A stamp that changes more seldom than a date with its time of day is that of a revision.
        pair = [*(column.cells.alias("date") for column in stamps if column not in timed)][:1]
        pair += [column.cells.alias("clock") for column in clocks[:1]]
        if not clocks or 2 * found[0].cells.n_unique() > pl.DataFrame(pair).n_unique():
            if len(timed) > 1:
                table.notes.append(
                    f"the time is taken from {found[0]}; {option('time_column', 'NAME')} picks another"
                )
            return found
    dates = sorted(stamps, key=lambda c: (c in timed, c.bound != "start", c.says(Word.RECORDED)))[:1]
    dates, fields = dates or date_from_fields(table), clock_fields(table)
    if not dates and (clocks or fields or periods):
        dates = date_from_serial(table)
    if clocks:
        return [*dates, _likeliest(clocks)]
    if not dates:
        # An hour with no date and no minute is a counter like any other.
        return [clock_from(table, fields, options.stamp)] if len(fields) > 1 else _counter(table, options)
    # With a row a day, hours or minutes are more likely something that was measured.
    several_a_day = dates[0].cells.is_duplicated().any() or len(table) == 1
    if several_a_day and periods and (not fields or periods[0] in fields[-1:] or _finer(periods[0], fields)):
        return [*dates, periods[0]]
    if several_a_day and fields:
        return [*dates, clock_from(table, fields, options.stamp)]
    following = [column for column in table.columns if column.number == dates[0].number + 1]
    return dates + [column for column in following if _is_time_in_digits(column, several_a_day)]


def _finer(period: Column, fields: list[Column]) -> bool:
    """Whether periods run through the day, and not through each hour."""
    return len(fields) == 1 and period.numbers.max() > fields[0].numbers.max() + 12


def _likeliest(times: list[Column]) -> Column:
    """A stamp that seldom changes is the export's. An interval stands for its start. UTC needs no zone."""
    if len(times) == 1:
        return times[0]
    counts = {column: column.cells.n_unique() for column in times}
    most = max([2, *(count for column, count in counts.items() if not column.says(Word.RECORDED))])
    begins = any(column.bound == "start" for column in times)

    def merit(column: Column) -> tuple[bool, ...]:
        aside = column.says(Word.RECORDED) or (begins and column.bound == "end")
        in_utc = column.form is Form.STAMP and column.says(Word.UTC)
        return 2 * counts[column] > most, not aside, in_utc

    return max(times, key=merit)


def _is_time_in_digits(column: Column, several_a_day: bool) -> bool:
    """Whether the numbers beside a date are its time: 235958, or under a fitting header 2359 or a count."""
    named = several_a_day and is_named_time(column)
    clock = "[0-2][0-9][0-5][0-9](?:[0-5][0-9])" + "?" * named
    clocks = (re.fullmatch(clock, cell) for cell in column.sample if cell)
    return column.form is Form.NUMBER and (
        all(clocks) or (named and (_is_count(column) or bool(unpadded_clock(column))))
    )


def _is_count(column: Column) -> bool:
    """Whether a column's header or the size of its numbers gives them a unit of time."""
    return bool(time_unit_in(column.name) or epoch_unit(column.numbers))


def _as_clock(table: Table, times: list[Column], options: ReadOptions) -> Column:
    """The last of `times` as a time of day, unless its numbers count time."""
    column, dated = times[-1], len(times) == 2
    if not options.time_unit and _is_count(column):
        return column
    if dated and not options.time_unit:
        return unpadded_clock(column) or replace(column, form=Form.CLOCK)
    if not (clock := clock_in_digits(column, options.time_unit)):
        return column
    table.notes.append(f"{column} is read as a time of day with its colons left out")
    if dated and options.time_unit == "s":
        return replace(clock, cells=clock.cells.str.replace("^(..:..)$", "00:${1}"))
    return clock


def _named(table: Table, options: ReadOptions) -> list[Column]:
    wanted = options.time_column
    if isinstance(wanted, str) and not any(column.name == wanted for column in table.columns):
        if wanted.lower() == "none":
            return []
        parts = [part.strip() for part in wanted.split(",", 1)]
        wanted = tuple(int(part) if part.isdecimal() and int(part) else part for part in parts)
    named = [
        table.find(part, "time_column")
        for part in (wanted if isinstance(wanted, tuple) else [wanted])
        if part is not None
    ]
    named.sort(key=lambda column: column.form is not Form.STAMP)
    if named[1:] and is_field(named[1], Word.HOUR) and not (options.time_unit or numbers_periods(named[1])):
        return [named[0], clock_from(table, named[1:], options.stamp)]
    return named


def _counter(table: Table, options: ReadOptions) -> list[Column]:
    """A column of numbers that count time, known by its name or by its size."""
    numeric = table.having(Form.NUMBER)
    if options.column is not None:
        values = [table.find(wanted, "column") for wanted in options.columns]
        numeric = [column for column in numeric if column not in values]
    elif len(numeric) < 2:
        return []
    named = [column for column in numeric if is_named_time(column)]
    rising = [column for column in numeric if is_monotonic(column)]
    labelled = [column for column in named if time_unit_in(column.name) and len(set(column.sample)) > 1]
    epochs = [column for column in rising if epoch_unit(column.numbers) and not column.units]
    if best := [column for column in epochs if column in named] or labelled or epochs:
        return [column for column in best if column.bound == "start"][:1] or best[:1]
    if options.period_s and not options.time_unit:
        # A period cannot stand in for a time with gaps in it.
        uneven = [column for column in named if column in rising and not _is_even(column)]
        if named and not uneven:
            table.notes.append(f"{named[0]} has no unit and is ignored: the period gives the time")
        return uneven[:1]
    found = named or [column for column in rising if not column.units and not nominal_near(column.numbers)]
    found = [column for column in found if not is_index(column)] or found
    found = [column for column in found if np.sum(np.diff(column.numbers)) > 0] or found
    if len(found) > 1:
        raise table.which("the time may be in several columns", "time_column", found)
    return found


def is_named_time(column: Column) -> bool:
    return column.says(Word.TIME, Word.ONLY_A_TIME_UNIT) and not column.units


def is_monotonic(column: Column) -> bool:
    steps = np.diff(column.numbers)
    return len(steps) > 0 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) > 0.95)


def _is_even(column: Column) -> bool:
    steps = np.abs(np.diff(rough_numbers(column.cells)))
    return not (len(steps) and np.any(steps > 1.5 * np.median(steps)))


def is_index(column: Column) -> bool:
    if not (column.says(Word.INDEX) and all(map(str.isdecimal, column.sample[:3])) and is_monotonic(column)):
        return False
    steps = np.abs(np.diff(rough_numbers(column.cells)))
    return bool(np.count_nonzero(steps == 1) > 0.9 * len(steps))


def day_columns(table: Table, times: list[Column]) -> list[Column]:
    """The columns of a file that has a column a day, or none."""
    if [column.form for column in times] != [Form.CLOCK]:
        return []
    return [c for c in table.columns if c.number != times[0].number and has_form(c.name, Form.STAMP)]
