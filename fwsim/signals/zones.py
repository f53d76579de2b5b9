"""Local time, and the two nights a year on which it does not run evenly."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

from fwsim.errors import InputError
from fwsim.signals.options import option
from fwsim.signals.stamps import DAY_US, HOUR_US, Flags, Micros, zone_of

_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def as_datetime(micros: int | np.integer) -> datetime:
    return datetime(1970, 1, 1) + timedelta(microseconds=int(micros))


def to_utc(local: Micros, valued: Flags, zone: str, name: str) -> tuple[Micros, Flags]:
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
            f"for a clock that never changes, give its offset, as in {option('timezone', '+01:00')}"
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


def refuse_clock_change(local: Micros, name: str) -> None:
    """Stop where times of no known zone skip or repeat an hour on a Sunday night in spring or autumn."""
    steps = np.diff(local)
    usual = np.median(steps[:: len(steps) // 10_000 + 1]) if len(steps) else 0
    if usual > HOUR_US:
        return
    rows = np.flatnonzero((steps <= 0) | (steps >= HOUR_US + usual / 2))
    # Counted from 23:00 on Saturday, since some zones change at midnight.
    shifted = local[rows] + HOUR_US
    month = shifted.astype("M8[us]").astype("M8[M]").astype(np.int64) % 12 + 1
    rows = rows[
        (shifted // DAY_US % 7 == 3) & (shifted % DAY_US <= 5 * HOUR_US) & np.isin(month, _CHANGE_MONTHS)
    ]
    jumps = np.abs(np.abs(steps[rows] - usual) - HOUR_US) <= max(usual / 2, min(2 * usual, 60e6))
    twice = steps[rows] == 0
    if usual and twice.sum() * usual >= 0.9 * HOUR_US > 0 and np.mean(steps == 0) < 0.4:
        jumps |= twice
    if jumps.any():
        raise InputError(
            f"{name}: the clock seems to change by an hour after {as_datetime(local[rows[jumps][0]])}; "
            f"name its zone, as in {option('timezone', 'Europe/Berlin')}, "
            f"or give {option('timezone', 'UTC')} if it does not change"
        )
