"""One pass over an archive's series, in blocks small enough for a year of a fleet."""

from collections.abc import Iterable
from functools import cache, partial
from typing import Protocol

import numpy as np

from fwsim.archive.reading.archive import Archive
from fwsim.jit import Floats
from fwsim.metrics.panels import Quantity, Read
from fwsim.report.window import Window

# Powers of two, so that a block ends where a chunk of the file does.
_MOST_VALUES, _MOST_ROWS = 2**22, 2**18


class Gatherer(Protocol):
    def add(self, values: Floats) -> None: ...


def scan(archive: Archive, window: Window, wanted: Iterable[tuple[Quantity, Gatherer]]) -> None:
    """Give each gatherer the rows of its quantity that overlap `window`. No series is read twice."""
    by_step: dict[float, dict[Quantity, list[Gatherer]]] = {}
    for quantity, gatherer in wanted:
        by_step.setdefault(quantity.step_s, {}).setdefault(quantity, []).append(gatherer)
    for step_s, quantities in by_step.items():
        widest = max(len(series.labels) or 1 for series in archive.series.values() if series.step_s == step_s)
        size = max(min(_MOST_VALUES >> (widest - 1).bit_length(), _MOST_ROWS), 1)
        rows = window.rows(step_s)
        for first in range(rows.start - rows.start % size, rows.stop, size):
            start, stop = max(first, rows.start), min(first + size, rows.stop)
            reads: dict[int, Read] = {}
            for quantity, gatherers in quantities.items():
                lead = min(quantity.lead_rows, start)
                read = reads.setdefault(lead, cache(partial(_read, archive, range(start - lead, stop))))
                values = quantity.values(read)[lead:]
                for gatherer in gatherers:
                    gatherer.add(values)


def _read(archive: Archive, rows: range, path: str) -> Floats:
    """NaN stands for the rows that a group of an unfinished run has not reached."""
    step_s = archive.series[path].step_s
    values = archive.read(path, (rows.start - 0.5) * step_s, (rows.stop - 0.5) * step_s)
    missing = np.full((len(rows) - len(values), *values.shape[1:]), np.nan)
    return np.concatenate([values, missing]) if len(missing) else values
