"""The controller simulator: one entity runs a service for one flywheel."""

import math
import warnings
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Floats, Records
from fwsim.model.presets import Device
from fwsim.model.spec import KW_PER_MW
from fwsim.schema import Efficiency
from fwsim.services.laws import ControlFunction, ask, new_controller
from fwsim.services.orders import Order, order_all
from fwsim.services.recharge import new_memory, new_rule
from fwsim.services.services import Law
from fwsim.services.settings import ServiceSettings
from fwsim.signals.bounds import VALID_BAND_HZ, VALID_REGULATION
from mosaik_adapter.base import RecordSim

_SETTINGS = ServiceSettings.model_fields.keys() - {"name", "dispatch"}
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
        self._settings: list[ServiceSettings] = []
        self._new_rules: list[Records] = []
        self._functions: dict[int, ControlFunction] = {}

    def _add(self, num: int, params: dict[str, Any]) -> None:
        function = params.pop("function", None)
        name = params.pop("service", "custom" if function else "fcr")
        if (name == "custom") != callable(function):
            raise InputError(f"{self.sid}: give either a service, or a callable as function")
        given = {key: params.pop(key) for key in _SETTINGS & params.keys()}
        settings = ServiceSettings.parse({"name": name, **given}, self.sid)
        device = _Params.parse(params, self.sid)
        nominal_hz = settings.nominal_for(None)
        if function:
            self._functions |= dict.fromkeys(range(len(self._settings), len(self._settings) + num), function)
        self._settings += [settings] * num
        self._created += [
            new_controller(settings, device.spec(), self.slot_s, nominal_hz, device.share)
        ] * num
        self._new_rules += [new_rule(settings, device.spec(), self.slot_s, device.share)] * num

    def _more_state(self) -> list[Records]:
        rules = np.concatenate(self._new_rules, dtype=self._new_rules[0].dtype)
        self._rules = rules if any(settings.rule for settings in self._settings) else None
        self._memory = new_memory(rules)
        return [rules, self._memory]

    def _start(self, restored: str | None) -> None:
        super()._start(restored)
        kinds = np.array([settings.service.kind for settings in self._settings])
        self._accepts = {
            kind: (kinds == kind) | (self._records["law"] == Law.GIVEN) for kind in _SIGNAL_ATTRS
        }
        self._load_sign = np.where(self._records["law"] == Law.SMOOTH, -1.0, 1.0)
        self._needs_soc = np.array([settings.manages for settings in self._settings])
        self._checked, self._warned = np.zeros(len(kinds), bool), False
        self._has_service = self._records["law"] != Law.GIVEN
        self._orders = np.zeros((len(Order._fields), len(kinds)))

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
        for k, function in self._functions.items():
            self._records["given_kw"][k] = ask(function, time_s, [float(self._signal[k])], [float(soc[k])])[0]
            if silent[k]:  # A function of time alone needs no signal.
                self._coverage[k] = 1.0
        soc[np.isnan(soc)] = 0.5
        order_all(self._records, self._rules, self._memory, self._signal, self._coverage, soc, self._orders)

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
            settings, where = self._settings[k], f"{self.sid}.{self.MODEL}-{k}"
            kinds = [kind for kind, values in signals.items() if not math.isnan(values[k])]
            if len(kinds) > 1 or not self._accepts[kinds[0]][k]:
                wanted = _SIGNAL_ATTRS.get(settings.service.kind or "", "one signal")
                raise InputError(f"{where}: {settings.name} takes {wanted}, but gets {' and '.join(kinds)}")
            if self._needs_soc[k] and math.isnan(soc[k]):
                raise InputError(f"{where}: to manage SoC, connect the flywheel's SoC with time_shifted")
            frequency_hz, nominal_hz = signals["frequency"][k], self._records["nominal_hz"][k]
            if (
                settings.service.kind
                and abs(frequency_hz - nominal_hz) > VALID_BAND_HZ
                and not self.first_slot
            ):
                raise InputError(
                    f"{where}: f[Hz] is {frequency_hz:g}, but {settings.name} is set for {nominal_hz:g} Hz; "
                    "droop and inertia take any nominal_hz"
                )

    def _warn_if_invalid(self, signals: dict[str, Floats], time_s: float) -> None:
        """No error, because an area's model or a scaled signal may really give such a value."""
        invalid = np.abs(signals["frequency"] - self._records["nominal_hz"]) > VALID_BAND_HZ
        invalid |= np.abs(signals["regulation"]) > VALID_REGULATION
        if (invalid := invalid & self._has_service).any():
            k, self._warned = int(invalid.argmax()), True
            warnings.warn(
                f"{self.sid}.{self.MODEL}-{k} acts on {self._signal[k]:g} at {time_s:g} s, but a frequency "
                "lies within 5 Hz of nominal and a regulation signal in −1..1; check its source",
                stacklevel=1,
            )

    def _output(self, attr: str) -> Floats:
        request_kw, baseline_kw, steering_kw = self._orders
        match attr:
            case "P_set[MW]":
                return _in_mw(request_kw + (baseline_kw + steering_kw))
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
