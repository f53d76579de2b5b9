"""When flywheels became full or empty, as no more marks than a screen can show."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fwsim.archive.contents import EVENT_KINDS
from fwsim.archive.reading.archive import Archive
from fwsim.jit import Floats, Records
from fwsim.report.envelope import BINS
from fwsim.report.window import Window

_EVENTS_AT_ONCE = 2**19


class Arrivals:
    """For each kind, how many arrivals each bin of a window has, and when the first is."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._counts = {kind: np.zeros(BINS) for kind in EVENT_KINDS}
        self._firsts_s = {kind: np.full(BINS, math.inf) for kind in EVENT_KINDS}

    def add(self, kind: str, times_s: Floats) -> None:
        window = self._window
        times_s = times_s[(window.start_s <= times_s) & (times_s <= window.stop_s)]
        bins = np.minimum(((times_s - window.start_s) / window.length_s * BINS).astype(int), BINS - 1)
        self._counts[kind] += np.bincount(bins, minlength=BINS)
        np.minimum.at(self._firsts_s[kind], bins, times_s)

    def marks(self, kind: str) -> tuple[Floats, Floats]:
        """The times and the counts of the bins that have any."""
        found = self._counts[kind] > 0
        return self._firsts_s[kind][found], self._counts[kind][found]


def arrivals_in(archive: Archive, window: Window, units: range) -> Arrivals:
    arrivals = Arrivals(window)
    for events in _parts(archive, window, units) if units else ():
        for kind in EVENT_KINDS:
            arrivals.add(kind, events["time_s"][events["kind"] == kind])
    return arrivals


def _parts(archive: Archive, window: Window, units: range) -> Iterator[Records]:
    expected = archive.summary()["events"] * window.length_s / archive.duration_s
    last_s = math.nextafter(window.stop_s, math.inf)
    for start_s, stop_s in pairwise(np.linspace(window.start_s, last_s, int(expected / _EVENTS_AT_ONCE) + 2)):
        yield archive.events(start_s, stop_s, units)
