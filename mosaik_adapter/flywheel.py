"""The flywheel simulator: it advances a SimPy environment, in which one process holds all its entities."""

from typing import Any

import numpy as np
import simpy

from fwsim.jit import Floats, Records, compiled, entry_point
from fwsim.model.records import broken_assumption, new_unit, rpm_at, warn_once
from fwsim.model.slot import EVENT, UNIT, soc_of, step_fleet
from fwsim.planning.scenario import Started
from fwsim.schema import Duration, whole_slots
from fwsim.study.fleet import Fleet
from mosaik_adapter.base import KW_PER_MW, SlotSim, packed, unpacked
from mosaik_adapter.window import WindowMean

_USUAL_OUTPUTS = ("P[MW]", "P_gen[MW]", "SoC", "E[MWh]")


@compiled
def _read_usual(units: Records, outputs: Floats) -> None:
    """In one call, because for a few entities each NumPy operation would cost as much as their slot."""
    for k in range(len(units)):
        unit = units[k]
        outputs[0, k], outputs[1, k] = unit.power_kw / KW_PER_MW, unit.power_kw / -KW_PER_MW
        outputs[2, k], outputs[3, k] = soc_of(unit), unit.energy_kwh / KW_PER_MW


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
        units = unpacked(restored, UNIT) if restored else np.concatenate(self._created, dtype=UNIT)
        self._fleet = Fleet(simpy.Environment(), units, self.first_slot)
        self._usual = np.empty((len(_USUAL_OUTPUTS), len(units)))
        self._read_usual = entry_point(_read_usual, units, self._usual)
        self._mean = WindowMean(self._windows) if max(self._windows) > 1 else None

    def _solve(self, slot: int, again: bool) -> None:
        self._fleet.run_to(slot)
        self._units = self._fleet.command([mw * KW_PER_MW for mw in self._totals["P_set[MW]"]])
        self._read_usual(self._units, self._usual)
        self._outputs.update(zip(_USUAL_OUTPUTS, self._usual.tolist(), strict=True))
        if self._mean:
            self._mean.add(slot, self._units["power_kw"], again)

    def _output(self, attr: str) -> Floats:
        units = self._units
        power_kw: Floats = units["power_kw"]
        match attr:
            case "P_mean[MW]":
                return (self._mean.values if self._mean else power_kw) / KW_PER_MW
            case "Q[MVar]":
                left = np.square(self._apparent_kva) - np.square(power_kw - units["aux_kw"])
                limit = np.sqrt(np.maximum(left, 0.0)) / KW_PER_MW
                return np.clip(self._input("Q_set[MVar]"), -limit, limit)
            case "speed[rpm]":
                return rpm_at(units, np.array(self._rpm_max), units["energy_kwh"])
            case "P_charge_max[MW]":
                return self._most_mw(1)
            case "P_discharge_max[MW]":
                return self._most_mw(-1)
        raise self._not_an_output(attr)

    def _most_mw(self, direction: int) -> Floats:
        """The mean power that a full command would give in the next slot, tried on a copy."""
        trial = self._units.copy()
        step_fleet(trial, direction * trial["rating_kw"], 0.0, np.empty(2 * len(trial), EVENT))
        most_kw: Floats = np.maximum(direction * trial["power_kw"], 0.0)
        return most_kw / KW_PER_MW

    def _state(self) -> str:
        return packed(self._units)

    def _events(self) -> str:
        return packed(self._fleet.take_events())
