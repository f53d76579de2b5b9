"""From a table's time columns, whatever their form, to its stamps."""

import re
from dataclasses import replace
from datetime import timedelta, timezone

import polars as pl

from fwsim.signals.cells import RESPELLINGS, Form
from fwsim.signals.counters import counted_stamps, is_count, unpadded_clock
from fwsim.signals.fields import HOUR_ENDING
from fwsim.signals.options import ReadOptions
from fwsim.signals.stamps import HOUR_US, Stamps, from_series, utc_offset_us, zone_of
from fwsim.signals.table import Column, Table
from fwsim.signals.written import plain_iso_stamps, qualified, times_of_day, written_stamps


def read_stamps(table: Table, times: list[Column], options: ReadOptions) -> Stamps:
    column, cells = times[0], times[0].cells()
    if len(times) == 2:
        stamps = _date_and_time(table, times[0], times[1], options)
    elif isinstance(cells.dtype, pl.Datetime):
        zone = zone_of(cells.dtype.time_zone) if cells.dtype.time_zone else None
        stamps = from_series(cells.dt.epoch("us"), dated=True, zone=zone)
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
    if HOUR_ENDING.search(times[-1].name) and times[-1].form is not Form.NUMBER and not times[-1].parts:
        table.notes.append(f"{times[-1]} gives the end of each hour, so its value begins an hour earlier")
        stamps = replace(stamps, micros=stamps.micros - HOUR_US)
    names = " ".join(column.name for column in times)
    stated = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z/])\s*([-+][0-9]{1,2}(?::?[0-9]{2})?)?", names)
    if stated and stamps.dated and not stamps.zone and not options.timezone:
        offset_us = utc_offset_us(stated[1] or "utc")
        zone = timezone(timedelta(microseconds=offset_us))
        return replace(stamps, micros=stamps.micros - offset_us, zone=zone)
    return stamps


def _date_and_time(table: Table, date: Column, time: Column, options: ReadOptions) -> Stamps:
    dates = date.cells().cast(pl.String).str.replace(r"[T ]0?0:00[:.0]*$", "")
    # A date may be written only where it changes.
    dates = dates.replace("", None).forward_fill()
    if time.form is Form.NUMBER and not (options.time_unit or is_count(time)):
        time = unpadded_clock(time) or time
    elif time.form is Form.NUMBER:
        days, since = written_stamps(table, date, dates, options), counted_stamps(table, time, options)
        if since.dated:
            return since
        return replace(days, micros=days.micros + since.micros, readable=days.readable & since.readable)
    clocks = time.cells().cast(pl.String).replace("", None)
    return written_stamps(table, date, dates + " " + qualified(table, clocks), options)
