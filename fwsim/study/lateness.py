"""Counting the slots of a real-time run that were solved only after their time had passed."""

import math
from time import monotonic

import numpy as np


class Lateness:
    """`factor` is the seconds on the clock for each simulated second."""

    def __init__(self, slot_s: float, factor: float) -> None:
        self.state = {"late slots": np.zeros(1, np.int64)}
        self._slot_on_clock_s = slot_s * factor
        self._began_s: float | None = None
        self._slots = 0

    def start(self) -> None:
        self._began_s, self._slots = monotonic(), 0

    def add(self, slots: int) -> None:
        """The next `slots` have just been solved."""
        assert self._began_s is not None
        passed = math.ceil((monotonic() - self._began_s) / self._slot_on_clock_s) - 1
        self.state["late slots"] += min(max(passed - self._slots, 0), slots)
        self._slots += slots
