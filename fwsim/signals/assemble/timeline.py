"""Joining tracks into one run of samples in time order, with one sample to a stamp."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.signals.assemble.order import settle_order
from fwsim.signals.assemble.zones import as_datetime, periods_to_utc, refuse_clock_change, to_utc
from fwsim.signals.heuristics.offsets import DAY_US, zone_of
from fwsim.signals.keywords import ReadOptions, as_they_come, option
from fwsim.signals.parse.track import Micros, Stamps, Track
from fwsim.signals.question import Answer, Question
from fwsim.signals.signal import Floats

# Past this share of the rows, differing values at one stamp are two signals, or stamps that lost digits.
_MANY_CONFLICTS = 0.05
# A second download revises a smaller share of its values.
_RIVALRY = 0.2
# For stamps cut to seconds and to minutes, the fewest rows in each that are a faster signal and not phases.
_FEWEST_CUT = {10**6: 2, 60 * 10**6: 6}


@dataclass
class Timeline:
    """Every row's time and value. Steps replace the arrays, so that a year of them is never held twice."""

    name: str
    values: Floats = field(default_factory=lambda: np.empty(0))
    micros: Micros | None = None  # None for rows without times
    dated: bool = False
    zone: tzinfo | None = None
    notes: list[str] = field(default_factory=list)
    stack: Question | None = None  # as in a `Track`
    sorted: bool = False  # the rows did not come in the order of time

    def moment(self, micros: int | np.integer) -> datetime:
        naive = as_datetime(micros)
        return naive.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else naive

    def said(self, micros: int | np.integer) -> str:
        return str(self.moment(micros)) if self.dated else f"{micros / 1e6:g} s"


class _Part(NamedTuple):
    micros: Micros
    values: Floats
    name: str
    member: str | None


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
            micros, values = _rising(line, track, track.stamps, order, options.timezone)
            parts.append(_Part(micros, values, track.name, track.member))
            del micros, values
    if line.dated:
        parts.sort(key=lambda part: int(part.micros[0]))
        if options.duplicates is None:
            _refuse_rivals(parts)
    times, columns = [part.micros for part in parts], [part.values for part in parts]
    del parts, track
    line.micros = _joined(times)
    line.values = _joined(columns)
    _sort(line, line.micros)
    return line


def _refuse_rivals(parts: list[_Part]) -> None:
    """Files that give other values for the same time are different signals, however short one of them is."""
    reach = parts[0]
    for part in parts[1:]:
        if part.micros[0] <= reach.micros[-1]:
            short, long = sorted((part, reach), key=lambda one: one.micros[-1] - one.micros[0])
            valid = ~np.isnan(short.values)
            within = valid & (short.micros >= long.micros[0]) & (short.micros <= long.micros[-1])
            rows = np.searchsorted(long.micros, short.micros[within]).clip(max=len(long.micros) - 1)
            # A row that the other lacks may fill a gap, but not if both have rows all the while.
            other = ~np.isnan(long.values[rows]) & ~np.isclose(long.values[rows], short.values[within])
            other &= (long.micros[rows] == short.micros[within]) | (len(np.unique(rows)) > 2)
            if other.sum() > _RIVALRY * valid.sum() and 2 * within.sum() > valid.sum():
                problem = f"{reach.name} and {part.name} give different values for the same time"
                if members := list(dict.fromkeys(one.member for one in parts if one.member)):
                    answers = (Answer(member, repr(member)) for member in members)
                    raise Question(problem, "sheet", answers, remark=", or with a pattern that has a *")
                raise InputError(
                    f"{problem}; give only the files of one signal, or, if one corrects the other, "
                    f"keep the first or the last value with {option('duplicates', 'RULE')}"
                )
        reach = max(reach, part, key=lambda one: one.micros[-1])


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
        backward = np.flatnonzero(micros[1:] < micros[:-1]) + 1
    if len(backward) and line.dated and not stamps.period_us:
        micros = _with_closing_midnights(micros, backward)
    if stamps.claimed and zone is None:
        refuse_clock_change(micros, f"{track.name}, though its header names a fixed zone", track.ends)
    elif line.dated and not stamps.zone and not stamps.period_us:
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
    line.micros, line.values, line.sorted = micros[ranks], line.values[ranks], True
    line.notes.append(f"the rows were sorted by time, which first goes back {step}")


def spread_cut_stamps(line: Timeline) -> None:
    """Stamps cut to whole seconds or minutes, with the same number of rows in each, are a faster signal."""
    micros, values = line.micros, line.values
    if micros is None or line.stack or line.sorted or len(micros) < 6 or (micros[1:4] != micros[:3]).all():
        return
    firsts = np.flatnonzero(np.diff(micros, prepend=micros[0] - 1))
    counts = np.diff(firsts, append=len(micros))
    count, tick_us = int(counts.max()), int(np.median(np.diff(micros[firsts]))) if len(firsts) > 2 else 0
    if count < _FEWEST_CUT.get(tick_us, np.inf) or (micros % tick_us).any() or (counts[1:-1] < count).any():
        return
    # Interleaved series differ more by row than by stamp, and rows that were sent twice do not differ.
    moves, same = np.nan_to_num(np.abs(np.diff(values))), micros[1:] == micros[:-1]
    strides = np.nan_to_num(np.abs(values[count:] - values[:-count]))
    if not 0 < moves[same].mean() <= 1.5 * strides.mean():
        return
    places = np.arange(len(micros)) - np.repeat(firsts, counts)
    places[: counts[0]] += count - counts[0]
    line.micros = micros + places * tick_us // count
    line.notes.append(
        f"each stamp has {count} rows, which are spread evenly over its {tick_us // 10**6} s; "
        f"{option('duplicates', 'mean')} takes their mean instead"
    )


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
    if line.stack and policy is None:
        raise line.stack
    if policy == "error":
        raise InputError(f"{line.name}: {found}")
    if policy is None and conflicts > max(3, _MANY_CONFLICTS * len(micros)):
        if line.dated and not np.any((micros - micros[0]) % DAY_US):
            raise InputError(
                f"{line.name} has several rows a day, but no time of day that can be read; {as_they_come()}"
            )
        raise Question(
            f"{line.name}: {found}. If they are several signals, pick one with "
            f"{option('where', {'COLUMN': 'VALUE'})}. If the stamps lack digits, then {as_they_come()}. "
            "If the rows correct one another, one value is kept",
            "duplicates",
            ("first", "last", "mean"),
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
