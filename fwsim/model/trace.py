"""A whole series of commands in one call."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwsim.jit import Floats, Records
from fwsim.model.records import (
    Books,
    Event,
    FlywheelState,
    as_commands,
    books_of,
    broken_assumption,
    events_in,
    new_unit,
    rpm_at,
    soc_at,
    take_state,
    warn_once,
)
from fwsim.model.slot import EVENT, step_series
from fwsim.model.spec import FlywheelSpec

# Bounds the event log, which must have room for two arrivals a slot.
_BLOCK = 65536


@dataclass(frozen=True, eq=False)
class Trace:
    """The result of `simulate`, one value a slot.

    Attributes:
        power_kw: Mean power at the grid over the slot, auxiliaries included.
        energy_kwh: The rotor's whole kinetic energy at the slot's end.
    """

    spec: FlywheelSpec
    slot_s: float
    power_kw: Floats
    energy_kwh: Floats
    _unit: Records = field(repr=False)
    _log: Records = field(repr=False)
    _command_kw: float = field(default=0.0, repr=False)

    @cached_property
    def soc(self) -> Floats:
        """State of charge at the slot's end, within [0, 1]."""
        return soc_at(self._unit, self.energy_kwh)

    @cached_property
    def rpm(self) -> Floats:
        """Speed at the slot's end."""
        return rpm_at(self._unit, self.spec.rpm_max, self.energy_kwh)

    @cached_property
    def events(self) -> list[Event]:
        """Each arrival at full or empty, in order."""
        return events_in(self._log)

    @property
    def books(self) -> Books:
        """Energy in and out, and the losses, over the whole run."""
        return books_of(self._unit, len(self.power_kw) * self.slot_s)

    @property
    def state(self) -> FlywheelState:
        """At the end of the last slot, for `simulate` or a `Flywheel` to go on from."""
        unit = self._unit[0]
        return FlywheelState(float(unit["energy_kwh"]), float(unit["memory_kw"]), self._command_kw)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each slot: `time_s`, when it starts, and the four series."""
        import pandas

        series = {name: getattr(self, name) for name in ("power_kw", "energy_kwh", "soc", "rpm")}
        return pandas.DataFrame({"time_s": np.arange(len(self.power_kw)) * self.slot_s, **series})

    def plot(self, start_s: float | str | None = None, stop_s: float | str | None = None) -> Any:
        """The power and the state of charge as a plotly figure. Times are seconds, or text like "15min"."""
        from fwsim.report.notebook import trace_plot

        return trace_plot(self, start_s, stop_s)

    def _repr_html_(self) -> str:
        from fwsim.report.notebook import trace_html

        return trace_html(self)


def follow(unit: Records, commands: Floats) -> tuple[Floats, Floats, Records]:
    """Step one unit through `commands`. Returns power, energy and the event log."""
    power, energy = np.empty(len(commands)), np.empty(len(commands))
    log = np.empty(2 * min(len(commands), _BLOCK), EVENT)
    raw = log.view(f"V{EVENT.itemsize}")  # NumPy would copy records field by field, many times slower.
    logs = [raw[:0]]
    for first in range(0, len(commands), _BLOCK):
        block = slice(first, first + _BLOCK)
        logged = step_series(unit, commands[block], first, power[block], energy[block], log)
        logs.append(raw[:logged].copy())
    return power, energy, np.concatenate(logs).view(EVENT)


def simulate(
    spec: FlywheelSpec,
    command_kw: ArrayLike,
    slot_s: float = 1.0,
    soc: float = 0.5,
    method: str = "exact",
    *,
    state: FlywheelState | None = None,
) -> Trace:
    """Run one flywheel through a series of commands.

    Args:
        command_kw: One value a slot, positive to charge. It is clipped to the rating.
        slot_s: The slot length δ.
        soc: The state of charge at the start, with no power flowing.
        method: "exact", "slotted" (eq. 9), "approx" (Ê of the appendix) or "truncated" (eq. 10).
        state: From a trace or from `Flywheel.save_state`, to go on from there instead of from `soc`.
    """
    unit = new_unit(spec, slot_s, soc, method)
    last_kw = 0.0 if state is None else take_state(unit, state)
    unit["times_empty"] = False
    slot_s = float(unit["slot_s"][0])
    commands = as_commands(command_kw)
    warn_once([broken_assumption(spec, slot_s, method)])
    power, energy, log = follow(unit, commands)
    return Trace(spec, slot_s, power, energy, unit, log, float(commands[-1]) if len(commands) else last_kw)
