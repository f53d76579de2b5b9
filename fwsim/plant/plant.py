"""`fwsim.Plant`: a scenario's plant, for a world outside to step and to feed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Floats
from fwsim.model.records import Event, events_in
from fwsim.planning.loading import ScenarioSource, load_scenario
from fwsim.planning.notes import notes_on
from fwsim.planning.plan import make_plan
from fwsim.plant.port import INPUTS, Port
from fwsim.plant.stepper import Stepper
from fwsim.schema import duration_s, whole_slots

_MOST_VALUES = 500_000_000  # in one array of a span


@dataclass(frozen=True, eq=False)
class Span:
    """The slots of one `Plant.advance`. Each array has a row for each slot.

    Attributes:
        time_s: When each slot starts.
        command_kw: A column for each flywheel unit, as in the next three.
        power_kw: The mean power drawn from the grid over the slot.
        energy_kwh: The whole kinetic energy at the slot's end.
        soc: The state of charge at the slot's end.
        meter_kw: The whole plant's mean power, with its battery.
        reactive_kvar: The whole plant's reactive power, positive when it absorbs.
        request_kw: What the service asked of the whole plant.
        baseline_kw: What the plant had declared: its recharging by an operator's rule, and `schedule_kw`.
        battery_soc: The battery's state of charge, or None if there is no battery.
        events: Each arrival of a flywheel at full or empty.
    """

    time_s: Floats = field(repr=False)
    command_kw: Floats = field(repr=False)
    power_kw: Floats
    energy_kwh: Floats = field(repr=False)
    soc: Floats
    meter_kw: Floats = field(repr=False)
    reactive_kvar: Floats = field(repr=False)
    request_kw: Floats = field(repr=False)
    baseline_kw: Floats = field(repr=False)
    battery_soc: Floats | None = field(repr=False)
    events: list[Event] = field(repr=False)


class Plant:
    """The signal, the service and all units of a scenario as one component, advanced by any span.

    The caller decides how long it runs, so the scenario's `duration_s` is not used.

    Args:
        scenario: A TOML file, a bundled name, an archive or a dict, as for `fwsim.run`.
        overrides: Values by dotted key, such as `{"flywheel.count": 10}`.

    Attributes:
        slot_s: The slot length.
        units: The names of the flywheel units, in the order of their columns.
        notes: Whatever was guessed or filled in the scenario's files, and remarks on it.
    """

    def __init__(self, scenario: ScenarioSource = None, overrides: Mapping[str, Any] | None = None) -> None:
        plan = make_plan(load_scenario(scenario, overrides), coupled=True)
        self.slot_s, self.units, self.notes = plan.slot_s, [unit.name for unit in plan.units], notes_on(plan)
        self._process, self._port = Stepper(plan), Port(plan)

    @property
    def time_s(self) -> float:
        """How far the plant has been advanced."""
        return self._process.slots * self.slot_s

    @property
    def soc(self) -> float:
        """The whole plant's state of charge, weighted by capacity."""
        return self._process.stored()[0]

    def advance(
        self,
        seconds: float | str,
        *,
        frequency_hz: float | None = None,
        regulation: float | None = None,
        load_kw: float | None = None,
        schedule_kw: float | None = None,
        reactive_kvar: float | None = None,
        voltage_pu: float | None = None,
    ) -> Span:
        """Run the next slots. Inputs hold for this span only. After an error the plant is as it was.

        Args:
            seconds: A whole number of slots, as a number or as text like "15min".
            frequency_hz: The signal of a frequency service, in place of the scenario's own.
            regulation: The signal of `regulation`, from −1 to 1.
            load_kw: The signal of a service that acts on a power. Generation is a negative load.
            schedule_kw: A power that is added to the service, and counts as a declared baseline.
            reactive_kvar: A reactive power, positive to absorb.
            voltage_pu: The voltage at the plant, for the scenario's `[voltage_control]`.
        """
        given = {name: value for name, value in locals().items() if name in INPUTS and value is not None}
        slots = whole_slots(duration_s(seconds, "the span"), self.slot_s, "the span")
        if slots * max(len(self.units), 1) > _MOST_VALUES:
            raise InputError(f"a span of {slots:,} slots would not fit in memory; advance in shorter ones")
        first = self._process.slots
        block = self._process.solve(slots, self._port.inputs(given, self.time_s))
        self._process.wait()
        return Span(
            np.arange(first, first + slots, dtype=np.float64) * self.slot_s,
            *(block.command_kw, block.power_kw, block.energy_kwh, block.soc),
            *(block.meter_kw, self._port.reactive_kvar(block), block.request_kw, block.baseline_kw),
            block.battery_soc[:, 0] if block.battery_soc.size else None,
            events_in(self._process.take_events()),
        )
