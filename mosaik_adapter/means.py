"""Means over windows of slots. mosaik samples a faster source, so a slower grid would miss its energy."""

from collections.abc import Sequence

import numpy as np

from fwsim.jit import Floats
from fwsim.windows import window_means


class WindowMean:
    """`values` has each column's mean over its last complete window, and 0 until there is one."""

    def __init__(self, windows: Sequence[int]) -> None:
        self._columns = {window: np.flatnonzero(np.equal(windows, window)) for window in set(windows)}
        self.values, self._sums, self._sums_before = np.zeros((3, len(windows)))

    def add(self, slot: int, values: Floats, again: bool) -> None:
        if not again:
            self._sums_before[:] = self._sums
        for window, columns in self._columns.items():
            sums = self._sums_before[columns]
            for means in window_means(values[np.newaxis, columns], sums, slot, window):
                self.values[columns] = means
            self._sums[columns] = sums
