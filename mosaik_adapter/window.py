"""Means over windows of slots. mosaik samples a faster source, so a slower grid would miss its energy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.jit import Floats
from mosaik_adapter.base import SlotSim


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


class AveragerSim(SlotSim):
    """The net load at a bus, as a scenario's power flow gets it: checked, and averaged over a grid step."""

    MODEL = "Averager"
    PARAMS = ("window",)
    INPUTS = {"P_load[MW]": 0.0, "P_gen[MW]": 0.0}  # noqa: RUF012
    OUTPUTS = ("P_mean[MW]",)

    def __init__(self) -> None:
        super().__init__()
        self._windows: list[int] = []

    def _add(self, num: int, params: dict[str, Any]) -> None:
        self._windows += [params["window"]] * num

    def _start(self, restored: str | None) -> None:
        self._mean = WindowMean(self._windows)

    def _solve(self, slot: int, again: bool) -> None:
        self._mean.add(slot, self._input("P_load[MW]") - self._input("P_gen[MW]"), again)

    def _output(self, attr: str) -> Floats:
        return self._mean.values
