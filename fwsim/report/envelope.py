"""A long series cut down to what a screen can show, with every extreme kept."""

import numpy as np
from numpy.typing import NDArray

from fwsim.jit import Floats

BINS = 1500
MOST_ROWS = 2 * BINS
"""A series of no more rows is kept whole."""


class Bins:
    """The lowest, mean and highest value in each of `count` bins. NaN does not count."""

    def __init__(self, count: int) -> None:
        self._sums, self._counts = np.zeros(count), np.zeros(count)
        self._low, self._high = np.full(count, np.nan), np.full(count, np.nan)

    def fill(self, first: int, edges: NDArray[np.int64], values: Floats) -> None:
        """`edges` are the places in `values` at which the bins begin, from number `first` on."""
        bins, known = slice(first, first + len(edges)), ~np.isnan(values)
        self._low[bins] = np.fmin(self._low[bins], np.fmin.reduceat(values, edges))
        self._high[bins] = np.fmax(self._high[bins], np.fmax.reduceat(values, edges))
        self._sums[bins] += np.add.reduceat(np.where(known, values, 0.0), edges)
        self._counts[bins] += np.add.reduceat(known, edges, dtype=np.int64)

    def extremes(self) -> tuple[Floats, Floats]:
        return self._low, self._high

    def means(self) -> Floats:
        return self._sums / np.where(self._counts > 0, self._counts, np.nan)


class Envelope(Bins):
    """Of a series of `rows` rows, which come in blocks."""

    def __init__(self, rows: int) -> None:
        self.width, self._done = 1 if rows <= MOST_ROWS else -(-rows // BINS), 0
        super().__init__(-(-rows // self.width))

    def add(self, values: Floats) -> None:
        if len(values):
            first = self._done // self.width
            edges = np.arange(first * self.width - self._done, len(values), self.width)
            self.fill(first, np.maximum(edges, 0), values)
            self._done += len(values)

    def top(self) -> tuple[Floats, Floats]:
        """Each bin's first row number, and its highest value."""
        return np.arange(len(self._high), dtype=np.float64) * self.width, self._high

    def zigzag(self) -> Floats:
        """Each bin's two extremes, in the order that follows the series' drift."""
        falling = np.gradient((self._low + self._high) / 2) < 0
        first, second = np.where(falling, self._high, self._low), np.where(falling, self._low, self._high)
        return np.column_stack([first, second]).ravel()

    @property
    def is_zero(self) -> bool:
        return not np.nan_to_num(self.extremes()).any()
