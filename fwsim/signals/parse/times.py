"""From a table's time columns, whatever their form, to its stamps."""

import re
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np
import polars as pl

from fwsim.signals.choose.choice import Timing
from fwsim.signals.heuristics.cells import RESPELLINGS, Form, has_clock
from fwsim.signals.heuristics.offsets import DAY_US, ZONE_HOURS, utc_offset_us, zone_of
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.parse.counters import counted_stamps
from fwsim.signals.parse.periods import period_stamps
from fwsim.signals.parse.track import ORDERS, Stamps
from fwsim.signals.parse.written import plain_iso_stamps, qualified, times_of_day, written_stamps
from fwsim.signals.tabulate.table import Column, Table

_LAST_DAY = 100_000
_ZERO = timedelta()


def read_stamps(table: Table, timing: Timing, options: ReadOptions) -> Stamps:
    times = timing.columns
    column, cells = times[0], times[0].cells
    if timing.numbered:
        # Periods count from local midnight, whatever time or zone is written with the date.
        days = written_stamps(table, column, _dates(column, r"[T ][0-9]{1,2}:[0-9]{2}.*$"), options)
        stamps = period_stamps(table, times[1], days, options.period_s)
    elif len(times) == 2:
        stamps = _date_and_time(table, times[0], times[1], options)
    elif isinstance(cells.dtype, pl.Datetime):
        zone = zone_of(cells.dtype.time_zone) if cells.dtype.time_zone else None
        stamps = Stamps.of(cells.dt.epoch("us"), dated=True, zone=zone)
    elif column.form is Form.STAMP:
        text = cells.cast(pl.Int64, strict=False).cast(pl.String) if cells.dtype.is_numeric() else cells
        for pattern, usual in RESPELLINGS.items():
            if any(re.match(pattern, cell) for cell in column.sample):
                text = text.str.replace(pattern, usual)
        text = qualified(table, text)
        stamps = plain_iso_stamps(text) or written_stamps(table, column, text, options)
    elif column.form is Form.CLOCK:
        stamps = times_of_day(table, column, options)
    elif column.form is Form.NUMBER:
        return counted_stamps(table, column, options)
    else:
        example = next(filter(None, column.sample), "")
        raise table.error(f"{column} holds no times that can be read: {example[:50]!r}")
    return (
        _in_stated_zone(table, times, stamps, options.timezone)
        if stamps.dated and not stamps.zone
        else stamps
    )


def _in_stated_zone(table: Table, times: list[Column], stamps: Stamps, given: str | None) -> Stamps:
    """Local stamps in the zone that their header names, unless the user has `given` one."""
    header = " ".join(column.name for column in times)
    stated = Word.UTC.search(header)
    # Beside a column of local times, the user's zone is that of those.
    local = [c for c in table.having(Form.STAMP) if not c.says(Word.UTC, Word.RECORDED)]
    if stated and (not given or any(any(map(has_clock, c.sample)) for c in local if c not in times)):
        offset_us = utc_offset_us(stated[1] or "utc")
        zone = timezone(timedelta(microseconds=offset_us))
        return replace(stamps, micros=stamps.micros - offset_us, zone=zone, claimed=True)
    names = [word for word in re.findall("[A-Z]{3,4}", header) if word.lower() in ZONE_HOURS]
    if given and (stated or names) and stamps.readable.any():
        days = np.unique(np.clip(stamps.resolved(ORDERS[0])[stamps.readable] // DAY_US, 0, _LAST_DAY))
        nights = [datetime(1970, 1, 1, tzinfo=zone_of(given)) + timedelta(int(day)) for day in days]
        named = {
            timedelta(microseconds=utc_offset_us(name))
            for name in ([stated[1] or "utc"] if stated else names)
        }
        # Publishers write CET for a clock that changes, but mean UTC as it stands.
        agree = (
            night.utcoffset() in named
            if stated
            else night.tzname() in names or (night.utcoffset() or _ZERO) - (night.dst() or _ZERO) in named
            for night in nights
        )
        if not (all(agree) if stated else any(agree)):
            table.notes.append(
                f"the times are read in {given} as asked, though {header!r} names another zone; "
                f"if the header is right, leave out {option('timezone', given)}"
            )
    return stamps


def _dates(column: Column, ending: str) -> pl.Series:
    """A column's dates without the pattern `ending`. One may be written only where it changes."""
    return column.cells.cast(pl.String).str.replace(ending, "").replace("", None).forward_fill()


def _date_and_time(table: Table, date: Column, time: Column, options: ReadOptions) -> Stamps:
    dates = _dates(date, r"[T ]0?0:00[:.0]*$")
    if time.form is Form.NUMBER:
        days, since = written_stamps(table, date, dates, options), counted_stamps(table, time, options)
        if since.dated:
            return since
        return replace(days, micros=days.micros + since.micros, readable=days.readable & since.readable)
    clocks = time.cells.cast(pl.String).replace("", None)
    return written_stamps(table, date, dates + " " + qualified(table, clocks), options)
