"""Joining tracks into one run of samples in time order, with one sample to a stamp."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.signals.assemble.order import settle_order
from fwsim.signals.assemble.zones import as_datetime, periods_to_utc, refuse_clock_change, to_utc
from fwsim.signals.heuristics.offsets import DAY_US, zone_of
from fwsim.signals.keywords import ReadOptions, as_they_come, option
from fwsim.signals.parse.track import Micros, Stamps, Track
from fwsim.signals.signal import Floats

# Past this share of the rows, differing values at one stamp are two signals, or stamps that lost digits.
_MANY_CONFLICTS = 0.05


@dataclass
class Timeline:
    """Every row's time and value. Steps replace the arrays, so that a year of them is never held twice."""

    name: str
    values: Floats = field(default_factory=lambda: np.empty(0))
    micros: Micros | None = None  # None for rows without times
    dated: bool = False
    zone: tzinfo | None = None
    notes: list[str] = field(default_factory=list)
    stack: str | None = None  # as in a `Track`

    def moment(self, micros: int | np.integer) -> datetime:
        naive = as_datetime(micros)
        return naive.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else naive

    def said(self, micros: int | np.integer) -> str:
        return str(self.moment(micros)) if self.dated else f"{micros / 1e6:g} s"


def join(tracks: list[Track], name: str, options: ReadOptions) -> Timeline:
    """All rows in time order. Empties `tracks`, to free their memory."""
    line = Timeline(name, stack=next((track.stack for track in tracks if track.stack), None))
    stamped = [(track.name, track.stamps) for track in tracks if track.stamps]
    if not stamped:
        if len(tracks) > 1:
            line.notes.append("the files have no times, so they are joined in the order given")
        line.values = np.concatenate([track.converted.values for track in tracks])
        return line
    order, note = settle_order([(file, stamps.dates) for file, stamps in stamped if stamps.dates])
    line.notes += [note] if note else []
    line.dated = stamped[0][1].dated
    if line.dated:
        line.zone = zone_of(options.timezone) if options.timezone else stamped[0][1].zone
    del stamped
    parts = []
    while tracks:
        track = tracks.pop(0)
        if track.stamps:
            parts.append(_rising(line, track, track.stamps, order, options.timezone))
    if line.dated:
        parts.sort(key=lambda part: int(part[0][0]))
    times, values = [part[0] for part in parts], [part[1] for part in parts]
    del parts, track
    line.micros = _joined(times)
    line.values = _joined(values)
    _sort(line, line.micros)
    return line


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """As `np.concatenate`, but each part is freed once it is copied."""
    if len(parts) == 1:
        return parts.pop()
    whole = np.empty(sum(map(len, parts)), parts[0].dtype)
    stop = len(whole)
    while parts:
        part = parts.pop()
        whole[stop - len(part) : stop] = part
        stop -= len(part)
    return whole


def _rising(
    line: Timeline, track: Track, stamps: Stamps, order: str, zone: str | None
) -> tuple[Micros, Floats]:
    """One track's rows from the earliest on, in UTC if the zone is known."""
    micros, values = stamps.resolved(order), track.converted.values
    if line.dated and not -62e15 < micros.min() <= micros.max() < 253e15:
        raise InputError(f"{track.name} has times outside the calendar")
    if stamps.period_us and not stamps.zone:
        micros = periods_to_utc(micros - stamps.micros, stamps.micros, stamps.period_us, zone, track.name)
    backward = np.flatnonzero(micros[1:] < micros[:-1]) + 1
    if len(backward) > np.count_nonzero(micros[1:] > micros[:-1]):
        micros, values = micros[::-1].copy(), values[::-1].copy()
        line.notes.append("the rows run from the latest to the earliest, and were turned round")
    elif len(backward) and line.dated and not stamps.period_us:
        micros = _with_closing_midnights(micros, backward)
    if line.dated and not stamps.zone and not stamps.period_us:
        if zone is None:
            refuse_clock_change(micros, track.name, track.ends)
        else:
            micros, exists = to_utc(micros, ~np.isnan(values), zone, track.name, track.ends)
            if not exists.any():
                raise InputError(f"{track.name} has no valid values")
            micros, values = micros[exists], values[exists]
    return micros, values


def _with_closing_midnights(micros: Micros, backward: Micros) -> Micros:
    """Some files end each day with 00:00 under that day's date, and mean 24:00."""
    following = np.append(micros, micros.max() + 2 * DAY_US)[backward + 1]
    fall = micros[backward - 1] - micros[backward]
    closing = (micros[backward] % DAY_US == 0) & (fall > DAY_US / 2) & (fall < DAY_US)
    micros = micros.copy()
    micros[backward[closing & (following >= micros[backward] + DAY_US)]] += DAY_US
    return micros


def _sort(line: Timeline, micros: Micros) -> None:
    backward = np.flatnonzero(micros[1:] < micros[:-1])
    if not len(backward):
        return
    step = f"from {line.said(micros[backward[0]])} to {line.said(micros[backward[0] + 1])}"
    if not line.dated:
        raise InputError(
            f"{line.name}: the time goes back {step}, and no date says where those rows belong; "
            f"{as_they_come()}"
        )
    ranks = np.argsort(micros, kind="stable")
    line.micros, line.values = micros[ranks], line.values[ranks]
    line.notes.append(f"the rows were sorted by time, which first goes back {step}")


def merge_duplicates(line: Timeline, policy: str | None) -> int:
    """Leave one row to a stamp, a valid one if there is any, and count the others."""
    micros = line.micros
    if micros is None or not (repeats := np.flatnonzero(micros[1:] == micros[:-1]) + 1).size:
        return 0
    rows = np.union1d(repeats - 1, repeats)
    firsts = np.flatnonzero(~np.isin(rows, repeats))
    values = line.values[rows]
    differing = np.fmin.reduceat(values, firsts) < np.fmax.reduceat(values, firsts)
    conflicts = int(np.sum((np.diff(firsts, append=len(rows)) - 1)[differing]))
    example = line.said(micros[rows[firsts[np.argmax(differing)]]])
    found = f"{len(repeats):,} of the rows repeat a stamp, {conflicts:,} with another value, as at {example}"
    if policy == "error" or (policy is None and conflicts > max(3, _MANY_CONFLICTS * len(micros))):
        if line.stack:
            raise InputError(line.stack)
        if policy is None and line.dated and not np.any((micros - micros[0]) % DAY_US):
            raise InputError(
                f"{line.name} has several rows a day, but no time of day that can be read; "
                f"{as_they_come('30min')}"
            )
        raise InputError(
            f"{line.name}: {found}; keep one with {option('duplicates', 'last')}, first or mean, "
            f"or else, {as_they_come()}"
        )
    valid, places = ~np.isnan(values), np.arange(len(rows))
    if policy == "mean":
        with np.errstate(invalid="ignore"):
            kept = np.add.reduceat(np.nan_to_num(values), firsts) / np.add.reduceat(valid.astype(int), firsts)
    else:
        choose = np.fmin if policy == "first" else np.fmax
        chosen = choose.reduceat(np.where(valid, places, np.nan), firsts)
        kept = values[np.where(np.isnan(chosen), firsts, chosen).astype(int)]
    line.values[rows[firsts]] = kept
    line.micros = np.delete(micros, repeats)
    line.values = np.delete(line.values, repeats)
    line.notes.append(f"{found}; the {policy or 'last'} value is kept")
    return len(repeats)
