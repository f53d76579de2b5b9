"""Times that are written out: dates, times of day, and their offsets."""

import re
from dataclasses import replace
from datetime import UTC, timedelta, timezone

import numpy as np
import polars as pl

from fwsim.signals.heuristics.cells import CLOCK, STAMP, Form
from fwsim.signals.heuristics.offsets import DAY_US, HOUR_US, ZONE_HOURS, utc_offset_us
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions, as_they_come
from fwsim.signals.parse.dates import read_dates
from fwsim.signals.parse.track import Stamps
from fwsim.signals.tabulate.table import Column, Table, evaluated, first_true, share, spread

_MOST_OFFSETS = 4


def qualified(table: Table, times: pl.Series) -> pl.Series:
    """`times` with what a column of AM and PM, or one of zones, adds to them."""
    texts = table.having(Form.TEXT)
    words = {column: {cell.lower() for cell in column.sample} - {""} for column in texts}
    halves = [column for column in texts if words[column] and words[column] <= {"am", "pm"}]
    # WEST may as well be a region, so the header must agree.
    zones = [c for c in texts if c.says(Word.ZONE) and words[c] and words[c] <= ZONE_HOURS.keys()]
    for column in halves[:1] + zones[:1]:
        # Stamps that say it themselves would no longer be stamps.
        fuller = times + " " + column.cells.fill_null("")
        if share(spread(fuller), STAMP) + share(spread(fuller), CLOCK) > 0.5:
            times = fuller
    return times


def plain_iso_stamps(cells: pl.Series) -> Stamps | None:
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
    return Stamps.of(parsed, dated=True, zone=UTC if found[2] else None)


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


def written_stamps(table: Table, column: Column, cells: pl.Series, options: ReadOptions) -> Stamps:
    parts = _without_interval_ends(table, _groups(cells, STAMP))
    micros = _clock_us(parts).set(parts["clock"].is_null() & parts["date"].is_not_null(), 0)
    micros = micros.set((micros > DAY_US).fill_null(False), None)
    within_days = micros.drop_nulls().n_unique() > 1
    zone, written = None, parts["zone"].drop_nulls().unique(maintain_order=True).to_list()
    # ENTSO-E names the zone only around a clock change. Those are local times like the rest.
    seasonal = all(text.isalpha() and text.lower() not in ("z", "utc") for text in written)
    if written and not (seasonal and (parts["zone"].is_null() & parts["clock"].is_not_null()).any()):
        offsets = {text: utc_offset_us(text) for text in written}
        zone = timezone(timedelta(microseconds=offsets[written[0]]))
        offset_of_row = parts["zone"].replace_strict(offsets, default=None, return_dtype=pl.Int64)
        bare = offset_of_row.is_null() & parts["clock"].is_not_null()
        if bare.any():
            raise table.error("this time has no offset from UTC, though others have one", first_true(bare))
        micros = micros - offset_of_row.backward_fill().forward_fill()
    texts = parts["date"].drop_nulls().unique(maintain_order=True)
    dates = read_dates(texts, options.date_order or _order_in(column), table.name, within_days)
    if texts.str.contains(r"^[0-9]{1,2}\W[0-9]{1,2}\W[0-9]{2}$").any():
        table.notes.append(f"in dates like {texts[0]!r}, the last two digits are taken as the year")
    date_of_row = parts["date"].cast(pl.Enum(texts))
    return replace(Stamps.of(micros, dated=True, zone=zone), dates=dates, date_of_row=date_of_row)


def _order_in(column: Column) -> str | None:
    """As in a header "Date (dd/mm/yyyy)"."""
    return "dmy" if column.says(Word.DAY_FIRST) else "mdy" if column.says(Word.MONTH_FIRST) else None


def times_of_day(table: Table, column: Column, options: ReadOptions) -> Stamps:
    """Times without dates. Each step back by more than half a day crosses midnight."""
    parts = _without_interval_ends(table, _groups(qualified(table, column.cells), CLOCK))
    minutes_first = _minutes_first(table, column, parts, options.time_unit)
    micros = _clock_us(parts, minutes_first)
    if parts["zone"].n_unique() > 1:
        offsets = {text: utc_offset_us(text) for text in parts["zone"].drop_nulls().unique()}
        micros = micros - parts["zone"].replace_strict(offsets, default=None, return_dtype=pl.Int64)
    if parts["days"].is_not_null().any():
        return Stamps.of(micros + DAY_US * parts["days"].cast(pl.Int64).fill_null(0), dated=False)
    lap_us = HOUR_US if minutes_first else DAY_US
    steps = micros.forward_fill().diff().fill_null(0)
    short = steps.filter(steps.abs() <= lap_us // 2)
    forward = 1 if (short > 0).sum() >= (short < 0).sum() else -1
    laps = (forward * steps < -lap_us // 2).cum_sum().cast(pl.Int64)
    return Stamps.of(micros + forward * lap_us * laps, dated=False)


def _minutes_first(table: Table, column: Column, parts: pl.DataFrame, time_unit: str | None) -> bool:
    """Whether times like 12:30 are minutes and seconds."""
    clocks = parts["clock"].drop_nulls()
    if clocks.str.contains(":.*:").any() or parts["half"].is_not_null().any():
        return False
    if time_unit in ("s", "min"):
        return time_unit == "s"
    # Spreadsheets show 12:34:56.7 as 34:56.7.
    if clocks.str.contains("[.,]").any() or column.says(Word.MINUTES_FIRST):
        return True
    leading = clocks.str.extract("^([0-9]+)").cast(pl.Int64).max()
    daily = any(re.match(STAMP, other.name) for other in table.columns)
    if daily or column.says(Word.HOURS_FIRST) or leading == 23 or (leading == 24 and clocks[-1] == "24:00"):
        return False
    raise table.question(
        f"the last field of times like {clocks[-1]!r} may be minutes or seconds", "time_unit", ("min", "s")
    )


def day_by_day(
    table: Table, clock: Stamps, days: list[Column], wanted: list[Column], options: ReadOptions
) -> Stamps:
    """The stamps of the `wanted` columns end to end. The headers of all `days` show the order of dates."""
    text_of = {column: _groups(pl.Series([column.name]), STAMP)["date"][0] for column in days}
    texts = list(dict.fromkeys(text_of.values()))
    if len({text_of[column] for column in wanted}) < len(wanted):
        raise table.which("several columns are for one day", "column", wanted)
    of_column = pl.Series([text_of[column] for column in wanted], dtype=pl.Enum(texts))
    return Stamps(
        np.tile(clock.micros, len(wanted)),
        np.tile(clock.readable, len(wanted)),
        dated=True,
        dates=read_dates(texts, options.date_order, table.name),
        date_of_row=of_column.gather(np.repeat(np.arange(len(wanted)), len(clock.micros))),
    )
