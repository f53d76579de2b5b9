"""All that a table says about time must agree: its headers, its other columns, and where its days begin."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from fwsim.errors import InputError
from fwsim.signals.choose.choice import BOUNDS, Choice, Timing
from fwsim.signals.choose.fields import is_field
from fwsim.signals.heuristics.cells import Form, has_clock
from fwsim.signals.heuristics.measures import ENERGIES
from fwsim.signals.heuristics.offsets import DAY_US, HOUR_US, zone_of
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.parse.numbers import numbers_of
from fwsim.signals.parse.times import read_stamps
from fwsim.signals.parse.track import ORDERS, Converted, Flags, Micros, Stamps
from fwsim.signals.signal import Floats
from fwsim.signals.tabulate.table import Column

_MINUTE_US = HOUR_US // 60
_JUDGED_ROWS = 5000
_WIDEST_OFFSET_US = 15 * HOUR_US


class Witness(NamedTuple):
    bound: str  # which bound of its interval it takes a stamp for
    reason: str
    sure: bool = True  # otherwise it raises a doubt, which any sure witness settles
    first_is_void: bool = False  # as an end, the earliest stamp has no interval that the file knows


def settle_bound(
    choice: Choice, stamps: Stamps, converted: Converted, options: ReadOptions
) -> tuple[bool, bool]:
    """Whether the stamps end their intervals, and whether the earliest only begins the next one."""
    table, timing = choice.table, choice.timing
    witnesses = []
    if timing.said:
        witnesses.append(
            Witness(timing.said, f"{timing.columns[-1]} gives the {timing.said} of each interval")
        )
    rows = np.flatnonzero(stamps.readable[:_JUDGED_ROWS])
    # Faster samples are instants, and a shift by one of them changes nothing that matters.
    if stamps.dated and not timing.numbered and (step_us := _step(stamps, rows)) >= _MINUTE_US:
        if not choice.days:
            witnesses += _other_times(choice, stamps, rows, step_us, options)
            witnesses += _period_numbers(choice, stamps, rows, step_us)
        # A register is read at its stamps, whatever they are called.
        rises = np.diff(converted.values[rows])
        steady = len(rises) > 2 and (rises < 0).any() != (rises > 0).any()
        register = converted.unit in ENERGIES and (options.energy == "register" if options.energy else steady)
        if choice.kind in ("power", "price") and not (timing.opposite or register):
            witnesses += _whole_days(stamps, step_us, options.timezone)
        if converted.unit in ENERGIES and not (register or choice.days or timing.opposite):
            witnesses += _registers(choice, stamps, converted, rows, options)
            witnesses += _reading_dates(stamps, step_us)
    heard = [witness for witness in witnesses if witness.sure] or witnesses
    reasons = {witness.bound: witness.reason for witness in reversed(heard)}
    if options.stamp:
        table.notes.extend(
            f"the stamps are read as the {options.stamp} of their intervals as asked, though {reason}"
            for bound, reason in reasons.items()
            if bound != options.stamp
        )
    elif len(reasons) > 1 or (heard and not heard[0].sure):
        problem = (
            f"a stamp may be the start or the end of its interval, since {', but '.join(reasons.values())}"
        )
        raise table.question(problem, "stamp", BOUNDS)
    elif "end" in reasons:
        table.notes.append(
            f"{reasons['end']}, so each value begins one interval before its stamp; "
            f"{option('stamp', 'start')} says otherwise"
        )
    ends = options.stamp == "end" if options.stamp else "end" in reasons
    return ends, ends and any(witness.first_is_void for witness in witnesses)


def _order(stamps: Stamps, rows: Micros) -> str:
    """The order of day and month in which the rows lie closest together."""
    if not (stamps.dates and stamps.dates.doubtful):
        return ORDERS[0]
    return min(ORDERS, key=lambda order: np.abs(np.diff(stamps.resolved(order)[rows])).sum())


def _step(stamps: Stamps, rows: Micros) -> int:
    head = stamps.head(_JUDGED_ROWS)
    steps = np.diff(np.unique(head.resolved(_order(head, rows))[rows]))
    return int(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0


def _mostly(flags: Flags) -> bool:
    return bool(2 * flags.sum() > len(flags))


def _other_times(
    choice: Choice, stamps: Stamps, rows: Micros, step_us: int, options: ReadOptions
) -> Iterator[Witness]:
    """A second time lies at our stamp or one step from it, though perhaps on another zone's clock."""
    table, times = choice.table, choice.timing.columns
    for column in table.having(Form.STAMP) + table.having(Form.CLOCK) * (2 * step_us < DAY_US):
        timed = column.form is Form.CLOCK or any(map(has_clock, column.sample))
        if column.number in [time.number for time in times] or not timed or column.says(Word.RECORDED):
            continue
        if (found := _lags(choice, column, stamps, rows, options)) is None:
            continue
        lags, same_clock = found
        slack_us = min(step_us // 4, _MINUTE_US)  # An end may be written as 00:14.
        misses = {steps: np.abs(lags - steps * step_us) for steps in (0, 1, -1)}
        fits = [steps for steps, miss in misses.items() if same_clock and _mostly(miss <= slack_us)]
        paired = same_clock and column.number in [other.number for other in choice.timing.opposite]
        if not (fits or paired):
            fits = [
                steps
                for steps, miss in misses.items()
                if _mostly(((miss + slack_us) % HOUR_US <= 2 * slack_us) & (miss < _WIDEST_OFFSET_US))
            ]
        meanings = {"end": {0: "end", 1: "start"}, "start": {0: "start", -1: "end"}}.get(
            column.bound or "", {}
        )
        bounds = {meanings[steps] for steps in fits if steps in meanings}
        if len(bounds) == 1:
            place = "the same time" if fits[0] == 0 else "one interval apart"
            yield Witness(bounds.pop(), f"{times[-1]} and {column} are {place}")
        elif not column.bound and fits == [-1] and same_clock:
            yield Witness("end", f"{column} is one interval before {times[-1]}", sure=False)
        elif not bounds and not _is_in_step(column, lags, step_us, choice.timing):
            problem = f"{times[-1]} and {column} do not agree on the time"
            if options.time_column is None:
                raise table.which(problem, "time_column", [times[-1], column], ", or two as DATE,TIME")
            table.notes.append(f"{problem}; the first is read as asked")


def _is_in_step(column: Column, lags: Micros, step_us: int, timing: Timing) -> bool:
    """Whether a time that is no whole step away may yet belong to the same interval, or to a slow clock."""
    if column.number in [other.number for other in timing.opposite]:  # Its lengths are checked row by row.
        return _mostly(lags < 0 if timing.ends else lags > 0)
    off = np.abs(lags - np.median(lags))
    return not column.bound and _mostly((off < step_us) | (off == HOUR_US))


def _lags(
    choice: Choice, column: Column, stamps: Stamps, rows: Micros, options: ReadOptions
) -> tuple[Micros, bool] | None:
    """How much later `column` is than our stamps, and whether both are local or both in a known zone."""
    table = replace(choice.table, notes=[]).take(pl.Series(rows))
    column = replace(table.columns[choice.table.columns.index(column)], form=column.form)
    # A column that changes more seldom, as the start of a bill does, is not the time of a row.
    if 2 * column.cells.n_unique() <= max(choice.timing.columns[-1].cells.gather(rows).n_unique(), 2):
        return None
    with suppress(InputError):
        theirs = read_stamps(table, Timing([column]), options.model_copy(update={"time_unit": "min"}))
        ours = stamps.head(_JUDGED_ROWS)
        ways = [(theirs.resolved(order) - ours.resolved(order)[rows])[theirs.readable] for order in ORDERS]
        lags = min(ways, key=lambda lags: np.abs(lags.astype(float)).sum())
        if not theirs.dated:
            lags = (lags + DAY_US // 2) % DAY_US - DAY_US // 2
        return (lags, bool(theirs.zone) == bool(stamps.zone)) if len(lags) else None
    return None


def _period_numbers(choice: Choice, stamps: Stamps, rows: Micros, step_us: int) -> Iterator[Witness]:
    """Period 1 begins at midnight. Where the stamps are on another clock, it still begins on a full hour."""
    used = {number for time in choice.timing.columns for number in (time.number, *time.parts)}
    for column in choice.table.columns:
        hours = is_field(column, Word.HOUR) and step_us == HOUR_US and 0 not in column.numbers
        hours = hours and (24 in column.numbers or column.says(Word.HOUR_ENDING))
        if column.number in used or column in choice.values or not (hours or is_field(column, Word.PERIOD)):
            continue
        numbers = (
            column.cells.gather(rows)
            .cast(pl.Float64, strict=False)
            .fill_nan(0)
            .clip(0, 1e4)
            .fill_null(0)
            .to_numpy()
        )
        lap_us = HOUR_US if step_us < HOUR_US else DAY_US
        if (
            (lap_us == DAY_US and stamps.zone)
            or step_us >= DAY_US
            or not _mostly(np.abs(np.diff(numbers)) == 1)
        ):
            continue
        for steps, bound in enumerate(BOUNDS):
            if _mostly((stamps.micros[rows] - (numbers - 1 + steps) * step_us) % lap_us == 0):
                yield Witness(bound, f"by the numbers in {column}, each stamp is the {bound} of its period")


def _whole_days(stamps: Stamps, step_us: int, zone: str | None) -> Iterator[Witness]:
    """Days that run from 00:15 to 00:00 are stamped at their ends."""
    micros = stamps.micros[stamps.readable]
    if step_us > DAY_US // 4:
        return
    if stamps.dates and not stamps.zone and (micros == DAY_US).any() and micros.all():
        yield Witness("end", "the days end at 24:00 and have no 00:00")
        return
    if len(micros) * step_us < 0.9 * DAY_US:
        return
    times = stamps.resolved(_order(stamps, np.flatnonzero(stamps.readable)))[stamps.readable]
    first, last = times[[0, -1] if _mostly(np.diff(times) >= 0) else [-1, 0]].tolist()
    whole = (last - first + step_us) % DAY_US
    if stamps.zone and 0 < first < last < 10**16:
        shown = zone_of(zone) if zone else stamps.zone
        start = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=first)
        if first % DAY_US == 0:  # These are whole days in UTC.
            return
        first += (start.astimezone(shown).utcoffset() or timedelta()) // timedelta(microseconds=1)
        whole *= step_us >= HOUR_US or whole not in (HOUR_US, DAY_US - HOUR_US)
    if first % DAY_US == step_us and not whole:
        # Hours from 01:00 to 00:00 may as well be the days of a zone further west.
        reason = f"the days run from {datetime.min + timedelta(microseconds=step_us):%H:%M} to 00:00"
        yield Witness("end", reason, sure=step_us < HOUR_US)


def _registers(
    choice: Choice, stamps: Stamps, converted: Converted, rows: Micros, options: ReadOptions
) -> Iterator[Witness]:
    """A reading beside each energy shows whether that was used before the reading or after it."""
    rows = rows[np.argsort(stamps.resolved(_order(stamps, rows))[rows], kind="stable")]
    energies = converted.values[rows]
    for column in choice.table.having(Form.NUMBER) if len(rows) > 3 else ():
        if column in choice.values or not (
            np.all(np.diff(column.numbers) >= 0) or np.all(np.diff(column.numbers) <= 0)
        ):
            continue
        with suppress(InputError):
            readings = numbers_of(choice.table, column, options.decimal).values[rows]
            for scale in (1, 1e-3, 1e3):
                before, after = (
                    _match(scale * np.diff(readings), used) for used in (energies[1:], energies[:-1])
                )
                # A running total begins with the first energy, whatever the stamps mean.
                if before and not after and not np.isclose(scale * readings[0], energies[0]):
                    void = bool(np.isnan(energies[0]))
                    yield Witness(
                        "end", f"each energy is the rise of {column} since the row before", void, void
                    )


def _match(rises: Floats, energies: Floats) -> bool:
    known = ~np.isnan(rises + energies)
    return bool(np.isclose(rises, energies, rtol=0.02).sum() > max(0.9 * known.sum(), 2))


def _reading_dates(stamps: Stamps, step_us: int) -> Iterator[Witness]:
    """A bill is dated after the time that it is for. Only the first of a month plainly begins one."""
    if step_us <= 2 * DAY_US:
        return
    for order in ORDERS:
        days = (
            np.unique(stamps.resolved(order)[stamps.readable] + DAY_US // 2).astype("M8[us]").astype("M8[D]")
        )
        if (days == days.astype("M8[M]")).all():
            return
    uneven = len(np.unique(np.diff(days))) > 1
    yield Witness("end", "the dates lie days apart, as those of bills do", sure=False, first_is_void=uneven)
