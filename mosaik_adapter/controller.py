"""The controller simulator: one entity runs a service for one flywheel."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Floats, Records
from fwsim.model.presets import Device
from fwsim.model.spec import KW_PER_MW
from fwsim.schema import Efficiency
from fwsim.services.controllers import Controllers, Group, Order, order_all
from fwsim.services.custom import with_controller
from fwsim.services.service import Duty, Service, service_of
from fwsim.services.stack import Stack
from fwsim.signals.kinds import is_impossible
from mosaik_adapter.base import RecordSim

_SETTINGS = {
    *("nominal_hz", "reserve_kw", "energy_rule_s", "direction"),
    *("manage_soc", "recharge", "lead_s", "target_soc", "soc_time_s", "overfulfil", "use_deadband"),
    *("droop", "deadband_hz", "curve", "trigger_hz", "hold_s", "ready_s", "inertia_s", "filter_s"),
    *("limit_kw", "ramp_kw_per_s", "ramp_margin"),
}
_SIGNAL_ATTRS = {"frequency": "f[Hz]", "regulation": "regulation", "power": "P[MW], P_load[MW] or P_gen[MW]"}


class _Params(Device):
    """The flywheel that is controlled, and its place."""

    share: Efficiency = 1.0


class ControllerSim(RecordSim):
    MODEL = "Controller"
    PARAMS = ("service", "function", *sorted(_SETTINGS), *_Params.model_fields)
    INPUTS = {  # noqa: RUF012
        **dict.fromkeys(("f[Hz]", "regulation", "P[MW]", "P_load[MW]", "P_gen[MW]", "SoC"), math.nan),
        "coverage": 1.0,
    }
    OUTPUTS = ("P_set[MW]", "P_manage[MW]", "P_baseline[MW]", "signal", "signal_coverage")

    def __init__(self) -> None:
        super().__init__()
        self._services: list[Service] = []
        self._groups: list[Group] = []

    def _add(self, num: int, params: dict[str, Any]) -> None:
        function = params.pop("function", None)
        name = params.pop("service", "custom" if function else "fcr")
        if (name == "custom") != callable(function):
            raise InputError(f"{self.sid}: give either a service, or a callable as function")
        given = {key: params.pop(key) for key in _SETTINGS & params.keys()}
        service = service_of({"name": name, **given}, self.sid)
        service = with_controller(service, function) if function else service
        if service.terms.whole_plant:
            raise InputError(f"{self.sid}: {name} commands a whole plant, so it runs in PlantSim")
        device = _Params.parse(params, self.sid)
        duty = Duty(device.spec(), device.share, self.slot_s, service.nominal_for(None))
        self._services += [service] * num
        self._groups += [Group("", [name], [(Stack([service]), duty)])] * num

    def _build(self) -> Sequence[Records]:
        self._controllers = Controllers(self._groups)
        terms = [service.terms for service in self._services]
        self._has_service = np.array([one.kind is not None for one in terms])
        self._load_sign = np.array([one.load_sign or 1.0 for one in terms])
        self._nominal_hz = self._controllers.control.controllers["nominal_hz"]
        self._checked, self._warned = np.zeros(len(terms), bool), False
        self._orders = np.zeros((len(Order._fields), len(terms)))
        return self._controllers.arrays

    def _solve(self, slot: int, again: bool) -> None:
        self._rewind_if(again)
        signals, soc = self._signals(), self._input("SoC")
        self._signal = np.fmax(np.fmax(signals["frequency"], signals["regulation"]), signals["power"])
        silent = np.isnan(self._signal)
        if not self._checked.all():
            self._check(signals, soc, ~silent & ~self._checked)
            self._checked |= ~silent
        self._coverage = np.where(silent, 0.0, self._input("coverage"))
        time_s = (self.first_slot + slot) * self.slot_s
        if not self._warned:
            self._warn_if_invalid(signals, time_s)
        self._coverage[silent & ~self._has_service] = 1.0  # A function of time alone needs no signal.
        soc[np.isnan(soc) & self._has_service] = 0.5
        controllers, row = self._controllers, np.newaxis
        controllers.load()
        ordered = order_all(
            controllers.control,
            controllers.rules,
            self._signal[row],
            self._coverage[row],
            soc,
            time_s,
            self._orders,
        )
        controllers.store()
        if not ordered:
            raise controllers.failure(np.zeros(0))()

    def _signals(self) -> dict[str, Floats]:
        """Each kind of signal, NaN for the entities that have none of it yet."""
        power, load, generation = parts = np.array(
            [self._inputs.totals[f"P{part}[MW]"] for part in ("", "_load", "_gen")]
        )
        absent = np.isnan(parts)
        parts[absent] = 0.0
        power_kw = np.where(
            absent.all(axis=0), math.nan, (power + self._load_sign * (load - generation)) * KW_PER_MW
        )
        return {"frequency": self._input("f[Hz]"), "regulation": self._input("regulation"), "power": power_kw}

    def _check(self, signals: dict[str, Floats], soc: Floats, new: Any) -> None:
        """Catch wrong wiring when an entity's first signal arrives."""
        for k in np.flatnonzero(new):
            service, where = self._services[k], f"{self.sid}.{self.MODEL}-{k}"
            kinds, wanted = (
                [kind for kind, values in signals.items() if not math.isnan(values[k])],
                service.terms.kind,
            )
            if len(kinds) > 1 or wanted not in (None, kinds[0]):
                takes = _SIGNAL_ATTRS.get(wanted or "", "one signal")
                raise InputError(f"{where}: {service.name} takes {takes}, but gets {' and '.join(kinds)}")
            if Stack([service]).manages and math.isnan(soc[k]):
                raise InputError(f"{where}: to manage SoC, connect the flywheel's SoC with time_shifted")
            frequency_hz, nominal_hz = signals["frequency"][k], self._nominal_hz[k]
            if wanted and is_impossible("frequency", frequency_hz, nominal_hz) and not self.first_slot:
                raise InputError(
                    f"{where}: f[Hz] is {frequency_hz:g}, but {service.name} is set for {nominal_hz:g} Hz; "
                    "droop and inertia take any nominal_hz"
                )

    def _warn_if_invalid(self, signals: dict[str, Floats], time_s: float) -> None:
        """No error, because an area's model or a scaled signal may really give such a value."""
        invalid = is_impossible("frequency", signals["frequency"], self._nominal_hz)
        invalid |= is_impossible("regulation", signals["regulation"], None)
        if (invalid := invalid & self._has_service).any():
            k, self._warned = int(invalid.argmax()), True
            warnings.warn(
                f"{self.sid}.{self.MODEL}-{k} acts on {self._signal[k]:g} at {time_s:g} s, but a frequency "
                "lies within 5 Hz of nominal and a regulation signal in −1..1; check its source",
                stacklevel=1,
            )

    def _output(self, attr: str) -> Floats:
        _, baseline_kw, steering_kw, command_kw = self._orders
        match attr:
            case "P_set[MW]":
                return _in_mw(command_kw)
            case "P_manage[MW]":
                return _in_mw(baseline_kw + steering_kw)
            case "P_baseline[MW]":
                return _in_mw(baseline_kw)
            case "signal":
                return self._signal
            case "signal_coverage":
                return self._coverage
        raise self._not_an_output(attr)


def _in_mw(power_kw: Floats) -> Floats:
    return power_kw / KW_PER_MW
