"""The flywheel simulator: it advances a SimPy environment, in which one process holds all its entities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import simpy

from fwsim.jit import Floats, Records, compiled, entry_point
from fwsim.model.reactive import each_reactive_within
from fwsim.model.records import broken_assumption, joined_units, new_unit, rpm_at, soc_at, warn_once
from fwsim.model.slot import EVENT, soc_of, step_fleet
from fwsim.model.spec import KW_PER_MW
from fwsim.planning.scenario import Started
from fwsim.schema import Duration, whole_slots
from mosaik_adapter.base import SlotSim, packed, unpacked
from mosaik_adapter.fleet import Fleet
from mosaik_adapter.means import WindowMean

_USUAL_OUTPUTS = ("P[MW]", "P_gen[MW]", "SoC", "E[MWh]")


@compiled
def _read_usual(units: Records, outputs: Floats) -> None:
    """In one call, because for a few entities each NumPy operation would cost as much as their slot."""
    for k in range(len(units)):
        unit = units[k]
        outputs[0, k], outputs[1, k] = unit.power_kw / KW_PER_MW, unit.power_kw / -KW_PER_MW
        outputs[2, k], outputs[3, k] = soc_of(unit), unit.energy_kwh / KW_PER_MW


def unit_output(attr: str, units: Records, power_kw: Floats, rpm_max: Sequence[float] | Floats) -> Floats:
    """One of a flywheel's outputs but `Q[MVar]`, for `units` as they end a step whose mean is `power_kw`."""
    energy_kwh: Floats = units["energy_kwh"]
    match attr:
        case "P[MW]" | "P_mean[MW]":
            return power_kw / KW_PER_MW
        case "P_gen[MW]":
            return power_kw / -KW_PER_MW
        case "SoC":
            return soc_at(units, energy_kwh)
        case "E[MWh]":
            return energy_kwh / KW_PER_MW
        case "speed[rpm]":
            return rpm_at(units, np.asarray(rpm_max), energy_kwh)
    # The mean power that a full command would give in the next slot, tried on a copy.
    direction, trial = {"P_charge_max[MW]": 1, "P_discharge_max[MW]": -1}[attr], units.copy()
    step_fleet(trial, direction * trial["rating_kw"], 0.0, np.empty(2 * len(trial), EVENT))
    most_kw: Floats = np.maximum(direction * trial["power_kw"], 0.0)
    return most_kw / KW_PER_MW


class _Params(Started):
    mean_window_s: Duration | None = None


class FlywheelSim(SlotSim):
    MODEL = "Flywheel"
    PARAMS = tuple(_Params.model_fields)
    INPUTS = {"P_set[MW]": 0.0, "Q_set[MVar]": 0.0}  # noqa: RUF012
    OUTPUTS = (
        *("P[MW]", "P_gen[MW]", "P_mean[MW]", "Q[MVar]", "SoC", "E[MWh]", "speed[rpm]"),
        *("P_charge_max[MW]", "P_discharge_max[MW]"),
    )
    EXTRA_METHODS = ("_state", "_events")

    def __init__(self) -> None:
        super().__init__()
        self._created: list[Records] = []
        self._rpm_max: list[float] = []
        self._apparent_kva: list[float] = []
        self._windows: list[int] = []
        self._doubts: list[str | None] = []

    def _add(self, num: int, params: dict[str, Any]) -> None:
        device = _Params.parse(params, self.sid)
        spec = device.spec()
        self._windows += [
            whole_slots(device.mean_window_s or self.slot_s, self.slot_s, "mean_window_s")
        ] * num
        self._created += [new_unit(spec, self.slot_s, device.soc, device.method)] * num
        self._rpm_max += [spec.rpm_max] * num
        self._apparent_kva += [spec.apparent_kva or spec.power_kw] * num
        self._doubts.append(broken_assumption(spec, self.slot_s, device.method))

    def _start(self, restored: str | None) -> None:
        warn_once(self._doubts)
        (units,) = joined_units(self._created)
        units = unpacked(restored, units.dtype) if restored else units
        self._fleet = Fleet(simpy.Environment(), units, self.first_slot)
        self._usual = np.empty((len(_USUAL_OUTPUTS), len(units)))
        self._read_usual = entry_point(_read_usual, units, self._usual)
        self._mean = WindowMean(self._windows) if max(self._windows) > 1 else None

    def _solve(self, slot: int, again: bool) -> None:
        self._fleet.run_to(slot)
        self._units = self._fleet.command(self._inputs.totals["P_set[MW]"], KW_PER_MW)
        self._read_usual(self._units, self._usual)
        self._outputs.update(zip(_USUAL_OUTPUTS, self._usual.tolist(), strict=True))
        if self._mean:
            self._mean.add(slot, self._units["power_kw"], again)

    def _output(self, attr: str) -> Floats:
        units = self._units
        if attr == "Q[MVar]":
            commands_kvar = self._input("Q_set[MVar]") * KW_PER_MW
            active_kw = units["power_kw"] - units["aux_kw"]
            reactive_kvar: Floats = each_reactive_within(
                commands_kvar, np.array(self._apparent_kva), active_kw
            )
            return reactive_kvar / KW_PER_MW
        if attr not in self.OUTPUTS:
            raise self._not_an_output(attr)
        power_kw = self._mean.values if self._mean and attr == "P_mean[MW]" else units["power_kw"]
        return unit_output(attr, units, power_kw, self._rpm_max)

    def _state(self) -> str:
        return packed(self._units)

    def _events(self) -> str:
        return packed(self._fleet.take_events())
