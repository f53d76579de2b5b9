"""The pandapower controller behind `fwsim.pandapower_controller`. Importing it imports pandapower."""

import math
import uuid
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower
import pandas as pd
import simpy
from numpy.typing import ArrayLike
from pandapower.control.basic_controller import Controller

from fwsim.errors import AssumptionWarning, InputError
from fwsim.grid.placing import constant_power_bus
from fwsim.model.records import as_commands
from fwsim.model.spec import FlywheelSpec
from fwsim.process import Flywheel, FlywheelState

# pandapower's toolbox renumbers rows, so the storage row carries a mark by which its controller finds it.
_MARK = "fwsim_id"


class FlywheelControl(Controller):  # type: ignore[misc]
    """Holds plain numbers between steps, because pandapower copies and saves a net's controllers."""

    # One that fwsim 0.1.0 saved with its net has none of these.
    _mark: str | None = None
    _labels: list[int] | None = None
    _scaling: float | None = None  # that the open time step was solved for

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
        self._labels = _time_steps_of(command_kw)
        self._spec, self._slot_s, self._method = spec.model_dump(), wheel.slot_s, method
        self._first = self._state = wheel.save_state()
        self._last_step: int | None = None
        self._mark = uuid.uuid4().hex
        self.element_index = pandapower.create_storage(
            net,
            constant_power_bus(net, bus, "flywheel"),
            p_mw=0.0,
            max_e_mwh=spec.capacity_kwh / 1000,
            soc_percent=100 * soc,
            name="flywheel",
            **{_MARK: self._mark},
        )

    def time_step(self, net: Any, time: int) -> None:
        """The command is asked for here, once, however often the power flow iterates."""
        if self._last_step is None or time <= self._last_step:  # A new time series starts afresh.
            self._state, self._by_label = self._first, self._goes_by_label(time)
        elif time != self._last_step + 1:
            raise InputError(f"a flywheel cannot skip time steps, as from {self._last_step} to {time}")
        self._last_step, self._before = time, self._state
        self._command_kw = self._command_at(time)
        row = self._row(net)
        # A voltage-dependent load may have come to its bus since the last time step.
        net.storage.at[row, "bus"] = constant_power_bus(net, int(net.storage.at[row, "bus"]), "flywheel")
        self._solve(net, self._scaling_in(net, solved=False))

    def is_converged(self, net: Any) -> bool:
        """Another controller may change the row after `time_step`, and a power flow may find no supply."""
        return self._scaling is None or self._scaling == self._scaling_in(net, solved=True)

    def control_step(self, net: Any) -> None:
        self._solve(net, self._scaling_in(net, solved=True))

    def finalize_step(self, net: Any, time: int) -> None:
        """pandapower never calls a controller that is switched off, so no power may be left standing."""
        net.storage.at[self._row(net), "p_mw"] = 0.0
        self._scaling = None

    def set_active(self, net: Any, in_service: bool) -> None:
        super().set_active(net, in_service)
        if not in_service:
            self.finalize_step(net, 0)

    def _row(self, net: Any) -> Any:
        storage = net.storage
        marked = self._mark is not None and _MARK in storage
        rows = storage.index[storage[_MARK] == self._mark if marked else storage.index == self.element_index]
        if not len(rows):
            raise InputError("a flywheel's row is gone from net.storage; drop its controller as well")
        if self.element_index not in rows:
            self.element_index = rows[0]
        return self.element_index

    def _scaling_in(self, net: Any, solved: bool) -> float:
        """The row's `scaling`, or 0 if the flywheel is off the grid."""
        row = net.storage.loc[self._row(net)]
        if not math.isfinite(row["scaling"]):
            raise InputError(f"the scaling of storage {row.name} must be a number, not {row['scaling']}")
        supplied = not solved or not math.isnan(net.res_bus["vm_pu"].get(row["bus"], 1.0))
        connected = row["in_service"] and net.bus.at[row["bus"], "in_service"] and supplied
        return float(row["scaling"]) if connected else 0.0

    def _solve(self, net: Any, scaling: float) -> None:
        """pandapower multiplies `p_mw` by `scaling`, and the product is what the flywheel exchanges."""
        energy_kwh, memory_kw, _ = self._before
        wheel = self._wheel(FlywheelState(energy_kwh, memory_kw if scaling else 0.0, 0.0))
        wheel.command_kw = self._command_kw * scaling
        wheel.env.run(wheel.slot)
        self._state, self._scaling = wheel.save_state(), scaling
        net.storage.at[self.element_index, "p_mw"] = wheel.power_kw / 1000 / scaling if scaling else 0.0
        net.storage.at[self.element_index, "soc_percent"] = 100 * wheel.soc

    def _wheel(self, state: FlywheelState) -> Flywheel:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)  # Given once, at creation.
            spec = FlywheelSpec(**self._spec)
            return Flywheel(simpy.Environment(), spec, self._slot_s, method=self._method, state=state)

    def _goes_by_label(self, first_step: int) -> bool:
        """A series that counts up from 0 is the same either way, and by position it may have gaps."""
        labels = self._labels or []
        return first_step in labels and not (first_step == labels[0] == 0 and labels == sorted(labels))

    def _command_at(self, time: int) -> float:
        if callable(self._commands):
            wheel = self._wheel(self._state)
            wheel.command_kw = self._commands(time, wheel.soc)  # The flywheel refuses what is no number.
            return wheel.command_kw
        if self._labels and self._by_label:
            if time not in self._labels:
                raise InputError(f"the index of command_kw has no time step {time}")
            return float(self._commands[self._labels.index(time)])
        if not 0 <= time < len(self._commands):
            raise InputError(f"command_kw has {len(self._commands)} values, so none for time step {time}")
        return float(self._commands[time])


def _time_steps_of(command_kw: Any) -> list[int] | None:
    """The index of a pandas series, if it can name time steps."""
    if isinstance(command_kw, pd.Series) and command_kw.index.is_unique:
        labels = command_kw.index.to_numpy()
        if labels.dtype.kind in "iuf" and (labels == np.round(labels)).all():
            return [int(label) for label in labels]
    return None
