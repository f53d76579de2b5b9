"""A long series cut down to what a screen can show, with every extreme kept."""

import numpy as np

from fwsim.jit import Floats

BINS = 1500
MOST_ROWS = 2 * BINS
"""A series of no more rows is kept whole."""


class Envelope:
    """The lowest, mean and highest value of each bin of a series of `rows` rows, which come in blocks."""

    def __init__(self, rows: int) -> None:
        self.width = 1 if rows <= MOST_ROWS else -(-rows // BINS)
        bins = -(-rows // self.width)
        self._done, self._sums, self._counts = 0, np.zeros(bins), np.zeros(bins)
        self._low, self._high = np.full(bins, np.nan), np.full(bins, np.nan)

    def add(self, values: Floats) -> None:
        if not len(values):
            return
        first = self._done // self.width
        edges = np.maximum(np.arange(first * self.width - self._done, len(values), self.width), 0)
        bins = slice(first, first + len(edges))
        self._low[bins] = np.fmin(self._low[bins], np.fmin.reduceat(values, edges))
        self._high[bins] = np.fmax(self._high[bins], np.fmax.reduceat(values, edges))
        known = ~np.isnan(values)
        self._sums[bins] += np.add.reduceat(np.where(known, values, 0.0), edges)
        self._counts[bins] += np.add.reduceat(known, edges, dtype=np.int64)
        self._done += len(values)

    def top(self) -> tuple[Floats, Floats]:
        """Each bin's first row number, and its highest value."""
        return np.arange(len(self._high), dtype=np.float64) * self.width, self._high

    def extremes(self) -> tuple[Floats, Floats]:
        return self._low, self._high

    def means(self) -> Floats:
        return self._sums / np.where(self._counts > 0, self._counts, np.nan)

    def zigzag(self) -> Floats:
        """Each bin's two extremes, in the order that follows the series' drift."""
        falling = np.gradient((self._low + self._high) / 2) < 0
        first, second = np.where(falling, self._high, self._low), np.where(falling, self._low, self._high)
        return np.column_stack([first, second]).ravel()

    @property
    def is_zero(self) -> bool:
        return not np.nan_to_num(self.extremes()).any()
