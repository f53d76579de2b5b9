"""Local time, and the two nights a year on which it does not run evenly."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from fwsim.errors import InputError
from fwsim.signals.heuristics.offsets import DAY_US, HOUR_US, zone_of
from fwsim.signals.keywords import option
from fwsim.signals.parse.track import Flags, Micros
from fwsim.signals.question import Question

_CHANGE_MONTHS = (3, 4, 9, 10, 11)
# Zones that many people live in. The hour of a change tells the European ones apart, but no others.
_EXAMPLES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney", "Australia/Adelaide"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)
_NEARBY_ROWS = 10_000


def as_datetime(micros: int | np.integer) -> datetime:
    return datetime(1970, 1, 1) + timedelta(microseconds=int(micros))


def to_utc(local: Micros, valued: Flags, zone: str, name: str, ends: bool) -> tuple[Micros, Flags]:
    """As `_instants`. The interval that `ends` at a clock change may be stamped by either clock."""
    if not ends:
        return _instants(local, valued, zone, name)
    readings, refusals = [], []
    for earlier_us in (0, 1):
        try:
            utc, exists = _instants(local - earlier_us, valued, zone, name)
            readings.append((utc + earlier_us, exists))
        except InputError as error:
            refusals.append(error)
    if not readings:
        raise refusals[0]
    return min(readings, key=lambda reading: _unevenness(reading[0][reading[1]]))


def _unevenness(micros: Micros) -> int:
    steps = np.diff(micros)
    return int(np.count_nonzero(steps != np.median(steps))) if len(steps) else 0


def _instants(local: Micros, valued: Flags, zone: str, name: str) -> tuple[Micros, Flags]:
    """Rising local times in UTC, and which of them exist. Those of rows with a value must."""
    if (offset := zone_of(zone).utcoffset(None)) is not None:
        return local - offset // timedelta(microseconds=1), np.ones(len(local), bool)
    naive = pl.Series(local).cast(pl.Datetime("us"))
    early, late = (
        naive.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")
        for which in ("earliest", "latest")
    )
    exists = early.is_not_null().to_numpy()
    if (skipped := valued & ~exists).any():
        raise InputError(
            f"{name}: {as_datetime(local[skipped][0])} does not exist in {zone}, whose clocks skipped it; "
            f"for a clock that never changes, give its offset from UTC with {option('timezone', '+HH:MM')}"
        )
    utc, later = (series.dt.epoch("us").fill_null(0).to_numpy(writable=True) for series in (early, late))
    repeated = np.flatnonzero(utc != later)
    for night in np.split(repeated, np.flatnonzero(np.diff(local[repeated]) > DAY_US) + 1):
        if len(night):
            second = night[
                _second_pass(local[night], begins_file=night[0] == 0 and night[-1] + 1 < len(local))
            ]
            utc[second] = later[second]
    return utc, exists


def _second_pass(local: Micros, begins_file: bool) -> Flags:
    """Which rows of the repeated hour are after the change."""
    steps = np.diff(local, prepend=local[0] - 1)
    if (steps < 0).any():
        return np.arange(len(local)) >= np.argmin(steps)
    # A file sorted by local time has each stamp of that hour twice running.
    if 3 * np.sum(steps == 0) >= len(local):
        return np.equal(steps, 0)
    return np.full(len(local), begins_file)


def refuse_clock_change(local: Micros, name: str, ends: bool) -> None:
    """Stop where times of no known zone skip or repeat an hour on a Sunday night in spring or autumn."""
    steps = np.diff(local)
    usual = np.median(steps[:: len(steps) // 10_000 + 1]) if len(steps) else 0
    if usual > HOUR_US:
        return
    rows = np.flatnonzero((steps <= 0) | (steps >= HOUR_US + usual / 2))
    # Counted from 23:00 on Saturday, since some zones change at midnight.
    shifted = local[rows] + HOUR_US
    rows = rows[_may_change_clocks(shifted) & (shifted % DAY_US <= 5 * HOUR_US)]
    jumps = np.abs(np.abs(steps[rows] - usual) - HOUR_US) <= max(usual / 2, min(2 * usual, 60e6))
    twice = steps[rows] == 0
    if usual and twice.sum() * usual >= 0.9 * HOUR_US > 0 and np.mean(steps == 0) < 0.4:
        jumps |= twice
    if jumps.any():
        row = int(rows[jumps][0])
        zones = _fitting_zones(local[max(row - _NEARBY_ROWS, 0) : row + _NEARBY_ROWS], ends)
        problem = f"{name}: the clock seems to change by an hour after {as_datetime(local[row])}"
        raise _which_zone(problem, zones, ", or give UTC if it does not change")


def _which_zone(problem: str, zones: list[str], remark: str = "") -> Question:
    example = zones[0] if len(zones) == 1 else None
    return Question(f"{problem}, as in some zones", "timezone", zones, example=example, remark=remark)


def _fitting_zones(local: Micros, ends: bool) -> list[str]:
    """Those in which these times run most evenly, if that is more evenly than they are written."""
    unevenness = {}
    for zone in _EXAMPLES:
        with suppress(InputError):
            unevenness[zone] = _unevenness(to_utc(local, np.ones(len(local), bool), zone, "", ends)[0])
    least = min([*unevenness.values(), _unevenness(local) - 1])
    return [zone for zone, count in unevenness.items() if count == least]


def periods_to_utc(midnights: Micros, since: Micros, period_us: int, zone: str | None, name: str) -> Micros:
    """When periods begin, from local `midnights` and the time `since`. Without a `zone`, in local time."""
    days, day_of_row = np.unique(midnights, return_inverse=True)
    filled = np.zeros(len(days), np.int64)
    np.maximum.at(filled, day_of_row, since + period_us)
    begins, ends = (_midnights(days + later, zone) for later in (0, DAY_US))
    misfit = filled > ends - begins
    if zone is None:
        followed = np.isin(days + DAY_US, days)
        misfit |= followed & (filled == DAY_US - HOUR_US) & _may_change_clocks(days)
    if not misfit.any():
        return np.asarray(begins[day_of_row] + since)
    day, length_us = int(days[misfit][0]), int(filled[misfit][0])
    found = f"{name}: the periods of {as_datetime(day).date()} fill {length_us / HOUR_US:g} hours"
    if zone:
        raise InputError(
            f"{found}, more than that day has in {zone}; check the zone and the length of a period"
        )
    bounds = np.array([day, day + DAY_US])
    zones = [zone for zone in _EXAMPLES if np.diff(_midnights(bounds, zone))[0] == length_us]
    raise _which_zone(f"{found}, so the clock seems to change", zones)


def _midnights(days: Micros, zone: str | None) -> Micros:
    if zone is None:
        return days
    offsets = (zone_of(zone).utcoffset(as_datetime(day)) or timedelta() for day in days)
    return np.asarray(days - [offset // timedelta(microseconds=1) for offset in offsets])


def _may_change_clocks(local: Micros) -> Flags:
    """Which times are on a Sunday in spring or autumn."""
    month = local.astype("M8[us]").astype("M8[M]").astype(np.int64) % 12 + 1
    return np.asarray((local // DAY_US % 7 == 3) & np.isin(month, _CHANGE_MONTHS))
