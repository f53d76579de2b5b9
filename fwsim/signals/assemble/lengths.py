"""The length of each row's interval, where a file gives both its start and its end."""

from dataclasses import replace

import numpy as np

from fwsim.signals.assemble.order import settle_order
from fwsim.signals.assemble.timeline import Timeline, join, merge_duplicates
from fwsim.signals.heuristics.offsets import DAY_US
from fwsim.signals.keywords import ReadOptions
from fwsim.signals.parse.track import Track
from fwsim.signals.signal import Floats

_HOUR_US = DAY_US // 24
_ROUND_US = 300 * 10**6
# An end like 00:14:59, 00:14 or 31 January names the last tick within its interval.
_TICKS_US = (1, 10**3, 10**6, 60 * 10**6, DAY_US)


def stated_lengths(tracks: list[Track], name: str, options: ReadOptions) -> Floats | None:
    """In seconds, for the rows that joining `tracks` leaves, and NaN where a row does not say."""
    if not any(track.opposite for track in tracks):
        return None
    order, _ = settle_order([(t.name, t.stamps.dates) for t in tracks if t.stamps and t.stamps.dates])
    # In the place of the values, the lengths are sorted and thinned out just as those are.
    rule = "first" if options.duplicates == "first" else "last"
    line = join(
        [_with_lengths(track, order) for track in tracks],
        name,
        options.model_copy(update={"duplicates": rule}),
    )
    merge_duplicates(line, rule)
    assert line.micros is not None
    lengths = np.where(line.values >= 0, line.values, np.nan)
    steps, own = np.diff(line.micros), slice(1, None) if tracks[0].ends else slice(-1)
    lengths += _tick(lengths, steps - lengths[own])
    for row in np.flatnonzero(np.abs(steps - lengths[own]) == _HOUR_US):
        if _clock_changes(line, *line.micros[row : row + 2]):
            lengths[own][row] = steps[row]
    return np.where(lengths > 0, lengths / 1e6, np.nan)


def _with_lengths(track: Track, order: str) -> Track:
    """The track with microseconds for values, which are negative where a bound cannot be read."""
    values = track.converted.values
    lengths = np.full(len(values), -1.0)
    if track.stamps and track.opposite:
        stated = (track.opposite.resolved(order) - track.stamps.resolved(order)) * (-1 if track.ends else 1)
        # An end at midnight may stand under the date of its start. An hour less is a change of the clock.
        stated[stated < -_HOUR_US] += DAY_US
        lengths = np.where(track.opposite.readable, stated, lengths)
    return replace(
        track, converted=track.converted._replace(values=np.where(np.isnan(values), np.nan, lengths))
    )


def _tick(lengths: Floats, gaps: Floats) -> int:
    """What the stated ends fall short by: it closes most gaps, or makes every length round."""
    known = lengths[~np.isnan(lengths)]
    for tick in _TICKS_US:
        closes = np.count_nonzero(gaps == tick) > np.count_nonzero(~np.isnan(gaps)) / 2
        # Only dates without a time of day can fall short by a day.
        if closes and (tick < DAY_US or not (known % DAY_US).any()):
            return tick
        if tick < DAY_US and not ((known + tick) % _ROUND_US).any():
            return tick
    return 0


def _clock_changes(line: Timeline, before: np.integer, after: np.integer) -> bool:
    return line.dated and line.moment(before).utcoffset() != line.moment(after).utcoffset()
