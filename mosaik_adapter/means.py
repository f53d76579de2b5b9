"""Means over windows of slots. mosaik samples a faster source, so a slower grid would miss its energy."""

from collections.abc import Sequence

import numpy as np

from fwsim.jit import Floats


class WindowMean:
    """`values` has each column's mean over its last complete window, and 0 until there is one."""

    def __init__(self, windows: Sequence[int]) -> None:
        self._windows = np.array(windows)
        self.values = self._sums = self._sums_before = np.zeros(len(windows))

    def add(self, slot: int, values: Floats, again: bool) -> None:
        if not again:
            self._sums_before = self._sums
        sums = self._sums_before + values
        complete = (slot + 1) % self._windows == 0
        self.values = np.where(complete, sums / self._windows, self.values)
        self._sums = np.where(complete, 0.0, sums)
