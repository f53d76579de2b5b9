"""Many flywheels as arrays under one SimPy process, each with a command of its own in every slot."""

from collections.abc import Sequence

import numpy as np
import simpy

from fwsim.jit import Records, entry_point
from fwsim.model.slot import EVENT, step_fleet
from fwsim.process import SlotProcess


class Fleet(SlotProcess):
    """`units` is the state at the last boundary. `first_slot` is where a resumed run takes up."""

    def __init__(self, env: simpy.Environment, units: Records, first_slot: int = 0) -> None:
        self.units = units.copy()
        self._first_slot = first_slot
        self._commands = np.zeros(len(units))
        self._ahead = units.copy()
        # Copying as bytes is many times faster than NumPy's field-by-field copy.
        self._bytes, self._ahead_bytes = self.units.view(np.uint8), self._ahead.view(np.uint8)
        self._log = np.empty(2 * len(units), EVENT)
        self._logged: int | None = None  # None until the open slot is solved
        self._events: list[Records] = []
        self._step = entry_point(step_fleet, self.units, self._commands, 0.0, self._log)
        super().__init__(env, float(units["slot_s"][0]))

    def command(self, commands: Sequence[float], kw_per_unit: float) -> Records:
        """Set the open slot's commands, or set them anew. Returns the units as they will end that slot."""
        self._commands[:] = commands
        self._commands *= kw_per_unit
        self._look_ahead()
        return self._ahead

    def run_to(self, slots: int) -> None:
        """Run the environment until `slots` slots are done."""
        while self._slots < slots:
            self.env.step()

    def take_events(self) -> Records:
        """The arrivals not yet taken, up to the end of the open slot if it has its commands."""
        events = np.concatenate([*self._events, self._log[: self._logged or 0]])
        self._events, self._logged = [], self._logged and 0
        return events

    def _look_ahead(self) -> None:
        self._ahead_bytes[:] = self._bytes
        start_s = (self._first_slot + self._slots) * self._slot_s
        self._logged = self._step(self._ahead, self._commands, start_s, self._log)

    def _close_slot(self) -> None:
        if self._logged is None:
            self._look_ahead()
        if self._logged:
            self._events.append(self._log[: self._logged].copy())
        self._bytes[:] = self._ahead_bytes
        self._logged = None
        self._open_slot(self._slots + 1)
