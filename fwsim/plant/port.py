"""Where a world outside meets a plant: its inputs checked, and its reactive power worked out."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Floats
from fwsim.metrics.block import Block
from fwsim.model.reactive import each_reactive_within
from fwsim.planning.plan import Plan
from fwsim.plant.inputs import Inputs, Values
from fwsim.signals.kinds import SIGNAL_KINDS, is_impossible

_KIND_OF = {one.argument: kind for kind, one in SIGNAL_KINDS.items()}
INPUTS = (*_KIND_OF, "schedule_kw", "reactive_kvar", "voltage_pu", "lower_kw", "upper_kw")
_OPEN_ENDS = {"lower_kw": -math.inf, "upper_kw": math.inf}
_MOST_VOLTAGE_PU = 2.0


class Port:
    """`names` says what the outside calls each of the `INPUTS`, for messages.

    With `may_replace`, a signal from outside may take the place of the scenario's own.
    """

    def __init__(self, plan: Plan, names: Mapping[str, str] | None = None, may_replace: bool = True) -> None:
        self._plan, self._plant, self._names = plan, plan.plants[0], names or {}
        self._aux_kw = np.array([spec.aux_kw for spec in self._plant.specs])
        self._apparent_kva = np.array([spec.apparent_kva or spec.power_kw for spec in self._plant.specs])
        self._heard: frozenset[str] = frozenset()
        self._warned = False
        self.useless = {name: why for name in INPUTS if (why := self._why_useless(name, may_replace))}
        """The inputs that this scenario has no use for, each with the reason."""

    def _why_useless(self, name: str, may_replace: bool) -> str | None:
        plant = self._plant
        if name == "voltage_pu" and plant.table.voltage_control is None:
            return "the scenario has no [voltage_control]"
        if name not in _KIND_OF:
            return None
        takers = [one for one in plant.services if one.kind in (None, _KIND_OF[name])]
        if not takers and name == "load_kw" and self._plan.sees_a_load:
            return (
                None if may_replace or not self._plan.scenario.has_loads else "the scenario has its own loads"
            )
        if not takers:
            taken = (self._named(SIGNAL_KINDS[one.kind].argument) for one in plant.services if one.kind)
            return f"the service {'+'.join(plant.stack.labels)} takes {' and '.join(dict.fromkeys(taken))}"
        if takers[0].acts_on == "area":
            return "the service acts on the frequency of the scenario's [area]"
        if takers[0].acts_on != "outside" and not may_replace:
            own = "[signal]" if takers[0].acts_on == "signal" else "loads and PV"
            return f"the service acts on the scenario's own {own}; leave that out to feed it from outside"
        return None

    def inputs(self, given: Mapping[str, Any], time_s: float, slots: int) -> Inputs:
        """`given` has some of the `INPUTS` for the next `slots`, in kW, kvar, Hz and pu."""
        values = {name: self._checked(name, value, time_s, slots) for name, value in given.items()}
        signals = {
            kind: values.pop(name) for name, kind in _KIND_OF.items() if name in values and kind != "power"
        }
        if len(signals) > 1 and any(one.kind is None for one in self._plant.services):
            raise InputError(f"a controller has one signal, but gets {' and '.join(signals)}")
        for kind, signal in signals.items():
            self.check_signal(kind, signal, time_s)
        if "voltage_pu" in values:
            support_kvar = self._support_kvar(values.pop("voltage_pu"), time_s)
            values["reactive_kvar"] = values.get("reactive_kvar", 0.0) + support_kvar
        inputs = Inputs(signals, (), **values)
        if "lower_kw" in values and (when := self._when(inputs.lower_kw > inputs.upper_kw, time_s)):
            raise InputError(
                f"{self._named('lower_kw')} is above {self._named('upper_kw')} at {when[1]:.10g} s"
            )
        return inputs

    def _checked(self, name: str, value: Any, time_s: float, slots: int) -> Values:
        if name in self.useless:
            raise InputError(f"{self._named(name)} has no use here: {self.useless[name]}")
        if isinstance(value, Real) and not isinstance(value, bool):
            if math.isfinite(value) or value == _OPEN_ENDS.get(name):
                return float(value)
        elif (values := as_sequence(value)) is not None:
            if len(values) != slots:
                raise InputError(
                    f"{self._named(name)} has {len(values):,} values at {time_s:.10g} s, but the span has "
                    f"{slots:,} slots of {self._plan.slot_s:g} s; give one for each, or a single number"
                )
            if not (when := self._when(~np.isfinite(values) & (values != _OPEN_ENDS.get(name)), time_s)):
                return values
            value, time_s = float(values[when[0]]), when[1]
        shown = "NaN" if isinstance(value, float) and math.isnan(value) else repr(value)[:80]
        raise InputError(f"{self._named(name)} is {shown} at {time_s:.10g} s, not a finite number")

    def _when(self, wrong: Any, time_s: float) -> tuple[int, float] | None:
        """The first slot of a span that is `wrong`, and its time."""
        if not (wrong.any() if isinstance(wrong, np.ndarray) else wrong):
            return None
        slot = int(np.argmax(wrong))
        return slot, time_s + slot * self._plan.slot_s

    def reactive_kvar(self, block: Block) -> Floats:
        """In each slot: what was asked, within what the active power leaves of each unit's rating."""
        if not block.reactive_kvar.any():
            return np.zeros(block.slots)
        asked_kvar = block.reactive_kvar * (self._apparent_kva / self._apparent_kva.sum())
        each_kvar: Floats = each_reactive_within(
            asked_kvar, self._apparent_kva, block.converters_kw - self._aux_kw
        )
        return each_kvar.sum(axis=1)  # type: ignore[no-any-return]

    def _support_kvar(self, voltage_pu: Values, time_s: float) -> Values:
        if when := self._when((voltage_pu < 0) | (voltage_pu > _MOST_VOLTAGE_PU), time_s):
            value = np.ravel(voltage_pu)[when[0]]
            raise InputError(
                f"{self._named('voltage_pu')} is {value:g} at {when[1]:.10g} s, which is not per unit"
            )
        control = self._plant.table.voltage_control
        return control.share_at(voltage_pu) * float(self._apparent_kva.sum()) if control else 0.0

    def check_signal(self, kind: str, signal: Values, time_s: float) -> None:
        """A first value that is impossible is wrong wiring. A later one may be a model's real result."""
        nominal_hz = self._plant.nominal_hz
        if kind == "power" or not (when := self._when(is_impossible(kind, signal, nominal_hz), time_s)):
            self._heard |= {kind}
            return
        rule = (
            f"the service is set for {nominal_hz:g} Hz"
            if kind == "frequency"
            else "a regulation signal lies in −1..1"
        )
        name, value = self._named(SIGNAL_KINDS[kind].argument), np.ravel(signal)[when[0]]
        message = f"{name} is {value:g} at {when[1]:.10g} s, but {rule}"
        if kind not in self._heard and not when[0]:
            raise InputError(message)
        self._heard |= {kind}
        if not self._warned:
            self._warned = True
            warnings.warn(f"{message}; check its source", stacklevel=1)

    def _named(self, name: str) -> str:
        return self._names.get(name, name)


def as_sequence(value: Any) -> Floats | None:
    """A copy of its values, if it is a sequence of numbers. What is masked becomes NaN."""
    try:
        values = np.asanyarray(value)
    except ValueError:
        return None
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        return None
    return np.ma.filled(values.astype(np.float64), np.nan)
