"""Where a world outside meets a plant: its inputs checked, and its reactive power worked out."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Floats, compiled
from fwsim.model.reactive import reactive_within
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block
from fwsim.plant.inputs import Inputs
from fwsim.signals.bounds import VALID_BAND_HZ, VALID_REGULATION

_SIGNAL_INPUTS = {"frequency": "frequency_hz", "regulation": "regulation", "power": "load_kw"}
INPUTS = (*_SIGNAL_INPUTS.values(), "schedule_kw", "reactive_kvar", "voltage_pu")
_MOST_VOLTAGE_PU = 2.0


@compiled
def _reactive_kvar(command_kvar: Floats, power_kw: Floats, aux_kw: Floats, apparent_kva: Floats) -> Floats:
    total_kva, reactive_kvar = apparent_kva.sum(), np.zeros(len(command_kvar))
    for k in range(len(command_kvar)):
        for n in range(len(apparent_kva)):
            share_kvar = command_kvar[k] * (apparent_kva[n] / total_kva)
            reactive_kvar[k] += reactive_within(share_kvar, apparent_kva[n], power_kw[k, n] - aux_kw[n])
    return reactive_kvar


class Port:
    """`names` says what the outside calls each of the `INPUTS`, for messages.

    With `may_replace`, a signal from outside may take the place of the scenario's own.
    """

    def __init__(self, plan: Plan, names: Mapping[str, str] | None = None, may_replace: bool = True) -> None:
        self._plan, self._names = plan, names or {}
        self._signal_input = _SIGNAL_INPUTS.get(plan.kind or "", "")
        self._sign = plan.load_sign
        self._aux_kw = np.array([spec.aux_kw for spec in plan.specs])
        self._apparent_kva = np.array([spec.apparent_kva or spec.power_kw for spec in plan.specs])
        self._had_signal = self._warned = False
        self.useless = {name: why for name in INPUTS if (why := self._why_useless(name, may_replace))}
        """The inputs that this scenario has no use for, each with the reason."""

    def _why_useless(self, name: str, may_replace: bool) -> str | None:
        plan = self._plan
        if name == "voltage_pu" and plan.scenario.voltage_control is None:
            return "the scenario has no [voltage_control]"
        if name not in _SIGNAL_INPUTS.values():
            return None
        if name != self._signal_input:
            return f"the service {plan.scenario.service.name} takes {self._named(self._signal_input)}"
        if plan.acts_on == "area":
            return "the service acts on the frequency of the scenario's [area]"
        if plan.acts_on != "outside" and not may_replace:
            own = "[signal]" if plan.signal else "loads and PV"
            return f"the service acts on the scenario's own {own}; leave that out to feed it from outside"
        return None

    def inputs(self, given: Mapping[str, Any], time_s: float) -> Inputs:
        """`given` has those of the `INPUTS` that have a value, in kW, kvar, Hz and pu."""
        for name, value in given.items():
            if name in self.useless:
                raise InputError(f"{self._named(name)} has no use here: {self.useless[name]}")
            if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
                shown = "NaN" if isinstance(value, float) and math.isnan(value) else repr(value)
                raise InputError(f"{self._named(name)} is {shown} at {time_s:.10g} s, not a finite number")
        signal = float(given.get(self._signal_input, math.nan))
        if not math.isnan(signal):
            self.check_signal(signal, time_s)
        reactive_kvar = float(given.get("reactive_kvar", 0.0))
        if "voltage_pu" in given:
            reactive_kvar += self._support_kvar(float(given["voltage_pu"]), time_s)
        return Inputs(self._sign * signal, (), float(given.get("schedule_kw", 0.0)), reactive_kvar)

    def reactive_kvar(self, block: Block) -> Floats:
        """In each slot: what was asked, within what the active power leaves of each unit's rating."""
        if not block.reactive_kvar.any():
            return block.reactive_kvar
        return _reactive_kvar(block.reactive_kvar, block.converters_kw, self._aux_kw, self._apparent_kva)

    def _support_kvar(self, voltage_pu: float, time_s: float) -> float:
        if not 0 <= voltage_pu <= _MOST_VOLTAGE_PU:
            raise InputError(
                f"{self._named('voltage_pu')} is {voltage_pu:g} at {time_s:.10g} s, which is not per unit"
            )
        control = self._plan.scenario.voltage_control
        return control.share_at(voltage_pu) * float(self._apparent_kva.sum()) if control else 0.0

    def check_signal(self, signal: float, time_s: float) -> None:
        """A first value that is impossible is wrong wiring. A later one may be a model's real result."""
        plan = self._plan
        if plan.kind == "frequency" and abs(signal - plan.nominal_hz) > VALID_BAND_HZ:
            rule = f"the service is set for {plan.nominal_hz:g} Hz"
        elif plan.kind == "regulation" and abs(signal) > VALID_REGULATION:
            rule = "a regulation signal lies in −1..1"
        else:
            self._had_signal = True
            return
        message = f"{self._named(self._signal_input)} is {signal:g} at {time_s:.10g} s, but {rule}"
        if not self._had_signal:
            raise InputError(message)
        if not self._warned:
            self._warned = True
            warnings.warn(f"{message}; check its source", stacklevel=1)

    def _named(self, name: str) -> str:
        return self._names.get(name, name)
