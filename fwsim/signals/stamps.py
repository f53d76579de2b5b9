"""From the cells of time columns to whole microseconds."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fwsim.signals.cells import CLOCK, RESPELLINGS, STAMP, ZONE_HOURS, Form
from fwsim.signals.dates import Dates, read_dates
from fwsim.signals.fields import HOUR_ENDING
from fwsim.signals.numbers import numbers_of, sampled
from fwsim.signals.options import TIME_UNITS_US, ReadOptions, as_they_come, option
from fwsim.signals.signal import Floats
from fwsim.signals.table import Column, Table, evaluated, first_true, share, spread

Micros: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

HOUR_US = 3_600_000_000
DAY_US = 24 * HOUR_US

_UNIT_WORDS = {
    "ns": "ns|nanos|nanoseconds?",
    "us": "us|µs|μs|micros|microseconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|stunden",
    "d": "days",
}
_ZONE_HEADER = re.compile(r"(?i)time[ _]?zone|zeitzone|^tz$")
_MOST_OFFSETS = 4
# 1995 to 2065: a counter of elapsed time stays below.
_UNIX_S = (8e8, 3e9)
_SERIAL_DAYS = (34_700, 60_300)
_SERIAL_DAY_OF_1970 = 25_569


@dataclass(frozen=True)
class Stamps:
    """Each row's time. Where dates are written, it counts from the midnight of the row's date."""

    micros: Micros
    readable: Flags
    dated: bool
    zone: tzinfo | None = None  # if known, times are in UTC, and this is how to show them
    dates: Dates | None = None
    date_of_row: pl.Series | None = None

    def resolved(self, order: str) -> Micros:
        """Times since 1970, with `order` for dates that could be read either way."""
        if self.dates is None or self.date_of_row is None:
            return self.micros
        days = self.dates.days.get(order) or next(iter(self.dates.days.values()))
        numbers: Micros = self.date_of_row.replace_strict(days, default=0, return_dtype=pl.Int64).to_numpy()
        return self.micros + DAY_US * numbers


def time_unit_in(name: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
    units = {unit for unit, spelling in _UNIT_WORDS.items() for word in words if re.fullmatch(spelling, word)}
    return units.pop() if len(units) == 1 else None


def epoch_unit(values: Floats) -> str | None:
    """The unit in which `values` are Unix times, if there is one."""
    middle = np.median(values) if len(values) else 0
    units = ("s", "ms", "us", "ns")
    return next(
        (unit for unit in units if _UNIX_S[0] < middle * TIME_UNITS_US[unit] / 1e6 < _UNIX_S[1]), None
    )


def is_count(column: Column) -> bool:
    """Whether a column's header or the size of its numbers gives them a unit of time."""
    return bool(time_unit_in(column.name) or epoch_unit(sampled(column)))


def zone_of(text: str) -> tzinfo:
    """From a name such as Europe/Berlin, or an offset."""
    return timezone(timedelta(microseconds=_offset_us(text))) if text[0] in "+-" else ZoneInfo(text)


def _offset_us(text: str) -> int:
    found = re.search(
        r"([-+])([0-9]{1,2}?):?([0-9]{2})?$", text if re.search("[0-9]{3}|:", text) else text + ":00"
    )
    if not found:
        return ZONE_HOURS[text.lower()] * HOUR_US
    minutes = min(int(found[2]), 23) * 60 + int(found[3]) % 60
    return (-1 if found[1] == "-" else 1) * minutes * 60_000_000


def read_stamps(table: Table, times: list[Column], options: ReadOptions) -> Stamps:
    column, cells = times[0], times[0].cells()
    if len(times) == 2:
        stamps = _date_and_time(table, times[0], times[1], options)
    elif isinstance(cells.dtype, pl.Datetime):
        zone = zone_of(cells.dtype.time_zone) if cells.dtype.time_zone else None
        stamps = _from_series(cells.dt.epoch("us"), dated=True, zone=zone)
    elif column.form is Form.STAMP:
        text = cells.cast(pl.Int64, strict=False).cast(pl.String) if cells.dtype.is_numeric() else cells
        for pattern, usual in RESPELLINGS.items():
            if any(re.match(pattern, cell) for cell in column.sample):
                text = text.str.replace(pattern, usual)
        text = _qualified(table, text)
        stamps = _plain_iso(text) or _written(table, column, text, options)
    elif column.form is Form.CLOCK:
        stamps = _times_of_day(table, column, options)
    elif column.form is Form.NUMBER:
        return _counted(table, column, options)
    else:
        example = next(filter(None, column.sample), "")
        raise table.error(f"{column} holds no times that can be read: {example[:50]!r}")
    if HOUR_ENDING.search(times[-1].name) and times[-1].form is not Form.NUMBER and not times[-1].parts:
        table.notes.append(f"{times[-1]} gives the end of each hour, so its value begins an hour earlier")
        stamps = replace(stamps, micros=stamps.micros - HOUR_US)
    names = " ".join(column.name for column in times)
    stated = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z/])\s*([-+][0-9]{1,2}(?::?[0-9]{2})?)?", names)
    if stated and stamps.dated and not stamps.zone and not options.timezone:
        offset_us = _offset_us(stated[1] or "utc")
        zone = timezone(timedelta(microseconds=offset_us))
        return replace(stamps, micros=stamps.micros - offset_us, zone=zone)
    return stamps


def _date_and_time(table: Table, date: Column, time: Column, options: ReadOptions) -> Stamps:
    dates = date.cells().cast(pl.String).str.replace(r"[T ]0?0:00[:.0]*$", "")
    # A date may be written only where it changes.
    dates = dates.replace("", None).forward_fill()
    if time.form is Form.NUMBER and (options.time_unit or is_count(time)):
        days, since = _written(table, date, dates, options), _counted(table, time, options)
        if since.dated:
            return since
        return replace(days, micros=days.micros + since.micros, readable=days.readable & since.readable)
    clocks = time.cells().cast(pl.String).replace("", None)
    return _written(table, date, dates + " " + _qualified(table, clocks), options)


def _qualified(table: Table, times: pl.Series) -> pl.Series:
    """`times` with what a column of AM and PM, or one of zones, adds to them."""
    texts = [column for column in table.columns if column.form is Form.TEXT]
    words = {column: {cell.lower() for cell in column.sample} - {""} for column in texts}
    halves = [column for column in texts if words[column] and words[column] <= {"am", "pm"}]
    # WEST may as well be a region, so the header must agree.
    zones = [c for c in texts if _ZONE_HEADER.search(c.name) and words[c] and words[c] <= ZONE_HOURS.keys()]
    for column in halves[:1] + zones[:1]:
        # Stamps that say it themselves would no longer be stamps.
        fuller = times + " " + column.cells().fill_null("")
        if share(spread(fuller), STAMP) + share(spread(fuller), CLOCK) > 0.5:
            times = fuller
    return times


def _from_series(micros: pl.Series, dated: bool, zone: tzinfo | None = None) -> Stamps:
    return Stamps(micros.fill_null(0).to_numpy(), micros.is_not_null().to_numpy(), dated, zone)


def _plain_iso(cells: pl.Series) -> Stamps | None:
    """The commonest form, for which polars has a parser ten times as fast as the general pattern."""
    found = re.fullmatch(r"\d{4}-\d\d-\d\d([ T])\d\d:\d\d:\d\d(Z|\+00:00|)", cells[len(cells) // 2] or "")
    if not found:
        return None
    cell = pl.first()
    layout = f"%Y-%m-%d{found[1]}%H:%M:%S{found[2]}"
    whole = cell.str.to_datetime(layout, time_unit="us", strict=False, cache=False)
    parsed = evaluated(cells, pl.when(cell.str.len_bytes() == len(found[0])).then(whole.dt.epoch("us")))
    if (odd := parsed.is_null().arg_true()).len():
        others = cells.gather(odd)
        midnights = (
            others.str.to_date("%Y-%m-%d", strict=False)
            .dt.epoch("us")
            .set(others.str.len_bytes() != 10, None)
        )
        if (others.str.contains(STAMP) & midnights.is_null()).any():
            return None
        parsed = parsed.scatter(odd, midnights)
    return _from_series(parsed, dated=True, zone=UTC if found[2] else None)


def _clock_us(parts: pl.DataFrame, minutes_first: bool = False) -> pl.Series:
    """The time since midnight, from the groups of the patterns `STAMP` and `CLOCK`."""
    clock = pl.col("clock").str.replace(",", ".", literal=True)
    if not parts["clock"].str.contains(":", literal=True).all():
        compact = r"^([0-9]{2})\.?([0-9]{2})\.?([0-9]{2})?\.?([0-9]*)$"
        clock = clock.str.replace(compact, "${1}:${2}:0${3}.${4}0")
    fields = (pl.lit("0:" if minutes_first else "") + clock).str.split(":")
    hour, minute, second = (pl.col("fields").list.get(k, null_on_oob=True).cast(pl.Float64) for k in range(3))
    second += pl.col("fields").list.get(3, null_on_oob=True).cast(pl.Float64).fill_null(0) / 1000
    half = pl.col("half").str.head(1).str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    micros = (hour * 60 + minute) * 60e6 + (second.fill_null(0) * 1e6).round()
    possible = (second.fill_null(0) < 61) & ((minute < 60) | minutes_first)
    timed = parts.lazy().with_columns(fields=fields).select(pl.when(possible).then(micros).cast(pl.Int64))
    return timed.collect().to_series()


def _groups(cells: pl.Series, pattern: str) -> pl.DataFrame:
    return (
        cells.to_frame("cell")
        .lazy()
        .select(pl.col("cell").str.extract_groups(pattern))
        .unnest("cell")
        .collect()
    )


def _without_interval_ends(table: Table, parts: pl.DataFrame) -> pl.DataFrame:
    """In 10:00-10:15, what looks like an offset from UTC is the time of the next row."""
    count = parts["zone"].drop_nulls().n_unique()
    if count < 2:
        return parts
    ends, begins = parts["zone"].str.strip_prefix("-"), parts["clock"]
    if max((ends == begins.shift(step)).sum() for step in (-1, 1)) >= len(parts) / 2:
        return parts.with_columns(zone=pl.lit(None, pl.String))
    if count > _MOST_OFFSETS:
        raise table.error(f"its times seem to have {count} different offsets from UTC; {as_they_come()}")
    return parts


def _written(table: Table, column: Column, cells: pl.Series, options: ReadOptions) -> Stamps:
    parts = _without_interval_ends(table, _groups(cells, STAMP))
    micros = _clock_us(parts).set(parts["clock"].is_null() & parts["date"].is_not_null(), 0)
    micros = micros.set((micros > DAY_US).fill_null(False), None)
    within_days = micros.drop_nulls().n_unique() > 1
    zone = None
    if written := parts["zone"].drop_nulls().unique(maintain_order=True).to_list():
        offsets = {text: _offset_us(text) for text in written}
        zone = timezone(timedelta(microseconds=offsets[written[0]]))
        offset_of_row = parts["zone"].replace_strict(offsets, default=None, return_dtype=pl.Int64)
        bare = offset_of_row.is_null() & parts["clock"].is_not_null()
        if bare.any():
            raise table.error("this time has no offset from UTC, though others have one", first_true(bare))
        micros = micros - offset_of_row.backward_fill().forward_fill()
    texts = parts["date"].drop_nulls().unique(maintain_order=True)
    dates = read_dates(texts, options.date_order or _order_in(column.name), table.name, within_days)
    if texts.str.contains(r"^[0-9]{1,2}\W[0-9]{1,2}\W[0-9]{2}$").any():
        table.notes.append(f"in dates like {texts[0]!r}, the last two digits are taken as the year")
    date_of_row = parts["date"].cast(pl.Enum(texts))
    return replace(_from_series(micros, dated=True, zone=zone), dates=dates, date_of_row=date_of_row)


def _order_in(name: str) -> str | None:
    """As in a header "Date (dd/mm/yyyy)"."""
    found = re.search(r"(?i)(dd|tt|jj)\Wmm\W(?:yy|jj|aa)|mm\Wdd\Wyy", name)
    return None if not found else "dmy" if found[1] else "mdy"


def _times_of_day(table: Table, column: Column, options: ReadOptions) -> Stamps:
    """Times without dates. Each step back by more than half a day crosses midnight."""
    parts = _without_interval_ends(table, _groups(_qualified(table, column.cells()), CLOCK))
    minutes_first = _minutes_first(table, column, parts, options.time_unit)
    micros = _clock_us(parts, minutes_first)
    if parts["zone"].n_unique() > 1:
        offsets = {text: _offset_us(text) for text in parts["zone"].drop_nulls().unique()}
        micros = micros - parts["zone"].replace_strict(offsets, default=None, return_dtype=pl.Int64)
    if parts["days"].is_not_null().any():
        return _from_series(micros + DAY_US * parts["days"].cast(pl.Int64).fill_null(0), dated=False)
    lap_us = HOUR_US if minutes_first else DAY_US
    steps = micros.forward_fill().diff().fill_null(0)
    short = steps.filter(steps.abs() <= lap_us // 2)
    forward = 1 if (short > 0).sum() >= (short < 0).sum() else -1
    laps = (forward * steps < -lap_us // 2).cum_sum().cast(pl.Int64)
    return _from_series(micros + forward * lap_us * laps, dated=False)


def _minutes_first(table: Table, column: Column, parts: pl.DataFrame, time_unit: str | None) -> bool:
    """Whether times like 12:30 are minutes and seconds."""
    clocks = parts["clock"].drop_nulls()
    if clocks.str.contains(":.*:").any() or parts["half"].is_not_null().any():
        return False
    if time_unit in ("s", "min"):
        return time_unit == "s"
    name = column.name.lower()
    # Spreadsheets show 12:34:56.7 as 34:56.7.
    if clocks.str.contains("[.,]").any() or "mm:ss" in name:
        return True
    leading = clocks.str.extract("^([0-9]+)").cast(pl.Int64).max()
    daily = any(re.match(STAMP, other.name) for other in table.columns)
    if daily or "hh:mm" in name or leading == 23 or (leading == 24 and clocks[-1] == "24:00"):
        return False
    raise table.error(
        f"times like {clocks[-1]!r} may be hours and minutes, or minutes and seconds; "
        f"name the last field with {option('time_unit', 'min')} or {option('time_unit', 's')}"
    )


def _counted(table: Table, column: Column, options: ReadOptions) -> Stamps:
    """Unix time, or time elapsed."""
    unix_unit = epoch_unit(sampled(column))
    values = numbers_of(table, column, options.decimal, large=True).values
    unix_unit = unix_unit or epoch_unit(values[~np.isnan(values)][:1000])
    unit = options.time_unit or time_unit_in(column.name) or unix_unit
    if unit is None and _is_hhmmss(values):
        table.notes.append(f"{column} is read as hours, minutes and seconds run together")
        clocks = pl.Series(values).cast(pl.Int64).cast(pl.String).str.zfill(6)
        cells = clocks.str.replace("(..)(..)(..)", "${1}:${2}:${3}")
        return _times_of_day(table, replace(column, cells=lambda: cells), options)
    serial = bool(np.all((values > _SERIAL_DAYS[0]) & (values < _SERIAL_DAYS[1]) | np.isnan(values)))
    if unit is None:
        likely = "d" if serial else "s"
        raise table.error(
            f"{column} counts up, but nothing says in which unit; give {option('time_unit', likely)} "
            f"if it is the time, or else {option('time_column', 'none')} and {option('period_s', '1s')}"
        )
    dated = unit == unix_unit and "elapsed" not in column.name.lower()
    if dated and not options.time_unit and _is_yymmddhhmm(values):
        raise table.error(
            f"{column} may be Unix time, or dates and times with a year of two digits; "
            f"give {option('time_unit', unit)} for Unix time, or else, {as_they_come()}"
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
    if unit == "d" and serial:
        table.notes.append(f"{column} is read as a spreadsheet's serial dates")
        return Stamps(micros - _SERIAL_DAY_OF_1970 * DAY_US, readable, dated=True)
    if dated:
        readable &= (micros > 0) & (micros < 2e6 * _UNIX_S[1])
    return Stamps(micros, readable, dated, UTC if dated else None)


def _is_hhmmss(values: Floats) -> bool:
    """Whether numbers step from 59 to 100, as no counter does."""
    possible = (
        (values % 1 == 0) & (values % 100 < 60) & (values % 10_000 < 6000) & (abs(values - 12e4) <= 12e4)
    )
    return bool(possible.all() and np.ptp(values) > 100 and np.ptp(values % 100) >= 30)


def _is_yymmddhhmm(values: Floats) -> bool:
    """Whether numbers of the size of a Unix time are all dates, and leap at each full hour."""
    head = values[:1000]
    digits = pl.Series(head).cast(pl.Int64, strict=False).cast(pl.String)
    dates = digits.str.to_datetime("%y%m%d%H%M", strict=False)
    return not dates.has_nulls() and len(np.unique(np.diff(head))) > 1 and bool(np.ptp(head) > 100)


def day_by_day(
    table: Table, clock: Stamps, days: list[Column], wanted: list[Column], options: ReadOptions
) -> Stamps:
    """The stamps of the `wanted` columns end to end. The headers of all `days` show the order of dates."""
    text_of = {column: _groups(pl.Series([column.name]), STAMP)["date"][0] for column in days}
    texts = list(dict.fromkeys(text_of.values()))
    if len({text_of[column] for column in wanted}) < len(wanted):
        raise table.error(
            f"several columns are for one day; choose, as in {option('column', wanted[0].number)}"
        )
    of_column = pl.Series([text_of[column] for column in wanted], dtype=pl.Enum(texts))
    return Stamps(
        np.tile(clock.micros, len(wanted)),
        np.tile(clock.readable, len(wanted)),
        dated=True,
        dates=read_dates(texts, options.date_order, table.name),
        date_of_row=of_column.gather(np.repeat(np.arange(len(wanted)), len(clock.micros))),
    )
