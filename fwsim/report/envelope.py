"""A long series cut down to what a screen can show, with every extreme kept."""

import numpy as np

from fwsim.jit import Floats

BINS = 1500


class Envelope:
    """The lowest and the highest value of each bin of a series of `rows` rows, which come in blocks."""

    def __init__(self, rows: int) -> None:
        self.width = 1 if rows <= 2 * BINS else -(-rows // BINS)
        bins = -(-rows // self.width)
        self._rows, self._done = rows, 0
        self._low, self._high = np.full(bins, np.nan), np.full(bins, np.nan)

    def add(self, values: Floats) -> None:
        if not len(values):
            return
        first = self._done // self.width
        edges = np.maximum(np.arange(first * self.width - self._done, len(values), self.width), 0)
        bins = slice(first, first + len(edges))
        self._low[bins] = np.fmin(self._low[bins], np.fmin.reduceat(values, edges))
        self._high[bins] = np.fmax(self._high[bins], np.fmax.reduceat(values, edges))
        self._done += len(values)

    def top(self) -> tuple[Floats, Floats]:
        """Each bin's first row number, and its highest value."""
        return np.arange(len(self._high), dtype=np.float64) * self.width, self._high

    def line(self) -> tuple[Floats, Floats]:
        """Row numbers and values. A bin gives two points, in the order that follows the series' drift."""
        starts = self.top()[0]
        if self.width == 1:
            return starts, self._low
        middle = (self._low + self._high) / 2
        falling = np.gradient(middle) < 0
        values = np.column_stack(
            [np.where(falling, self._high, self._low), np.where(falling, self._low, self._high)]
        )
        rows = np.minimum(np.column_stack([starts, starts + self.width / 2]), self._rows - 1)
        return rows.ravel(), values.ravel()
