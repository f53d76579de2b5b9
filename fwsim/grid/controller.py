"""The pandapower controller behind `fwsim.pandapower_controller`. Importing it imports pandapower."""

import warnings
from collections.abc import Callable
from typing import Any

import pandapower
import simpy
from numpy.typing import ArrayLike
from pandapower.control.basic_controller import Controller

from fwsim.errors import AssumptionWarning, InputError
from fwsim.model.records import as_commands
from fwsim.model.spec import FlywheelSpec
from fwsim.process import Flywheel


class FlywheelControl(Controller):  # type: ignore[misc]
    """Holds plain numbers between steps, because pandapower copies and saves a net's controllers."""

    def __init__(
        self,
        net: Any,
        bus: int,
        spec: FlywheelSpec,
        command_kw: ArrayLike | Callable[[int, float], float],
        slot_s: float,
        soc: float,
        method: str,
    ) -> None:
        wheel = Flywheel(simpy.Environment(), spec, slot_s, soc, method)
        self._commands = command_kw if callable(command_kw) else as_commands(command_kw)
        super().__init__(net)
        self._spec, self._slot_s, self._method = spec.model_dump(), wheel.slot_s, method
        self._first = self._state = wheel.save_state()
        self._last_step: int | None = None
        self.element_index = pandapower.create_storage(
            net, bus, p_mw=0.0, max_e_mwh=spec.capacity_kwh / 1000, soc_percent=100 * soc, name="flywheel"
        )

    def time_step(self, net: Any, time: int) -> None:
        """The slot is solved here, once, however often the power flow iterates."""
        if self._last_step is None or time <= self._last_step:  # A new time series starts afresh.
            self._state = self._first
        elif time != self._last_step + 1:
            raise InputError(f"a flywheel cannot skip time steps, as from {self._last_step} to {time}")
        self._last_step = time
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)  # Given once, at creation.
            spec = FlywheelSpec(**self._spec)
            wheel = Flywheel(simpy.Environment(), spec, self._slot_s, method=self._method, state=self._state)
        if callable(self._commands):
            wheel.command_kw = self._commands(time, wheel.soc)
        elif 0 <= time < len(self._commands):
            wheel.command_kw = self._commands[time]
        else:
            raise InputError(f"command_kw has {len(self._commands)} values, so none for time step {time}")
        wheel.env.run(wheel.slot)
        self._state = wheel.save_state()
        net.storage.at[self.element_index, "p_mw"] = wheel.power_kw / 1000
        net.storage.at[self.element_index, "soc_percent"] = 100 * wheel.soc

    def is_converged(self, net: Any) -> bool:
        return True
