"""`fwsim.Plant`: a scenario's plant, for a world outside to step and to feed."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Floats
from fwsim.model.records import Event, events_in
from fwsim.planning.loading import load_scenario
from fwsim.planning.notes import notes_on
from fwsim.planning.plan import make_plan
from fwsim.planning.tables import ScenarioSource
from fwsim.plant.port import INPUTS, Port
from fwsim.plant.records import Plants
from fwsim.plant.saved_state import saved_state, slots_before, take_up
from fwsim.plant.stepper import Stepper
from fwsim.schema import duration_s, whole_slots

if TYPE_CHECKING:
    from fwsim.services.controller import Controller

_Input: TypeAlias = float | Sequence[float] | Floats | None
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
        controller: In place of the service, as for `fwsim.run`.
        state: From `save_state`, to go on from there. A copy or a pickle of a plant is independent of it too.

    Attributes:
        slot_s: The slot length.
        units: The names of the flywheel units, in the order of their columns.
        notes: Whatever was guessed or filled in the scenario's files, and remarks on it.
    """

    def __init__(
        self,
        scenario: ScenarioSource = None,
        overrides: Mapping[str, Any] | None = None,
        *,
        controller: "Controller | Callable[[float, float, float], float] | None" = None,
        state: Mapping[str, Any] | None = None,
    ) -> None:
        plan = make_plan(load_scenario(scenario, overrides, controller=controller), controller, coupled=True)
        self.slot_s, self.units, self.notes = plan.slot_s, [unit.name for unit in plan.units], notes_on(plan)
        plants, slots = Plants(plan), 0 if state is None else slots_before(state, plan)
        if state is not None:
            take_up(state, plan, plants)
        self._stepper, self._port = Stepper(plan, plants, slots), Port(plan)

    @property
    def time_s(self) -> float:
        """How far the plant has been advanced."""
        return self._stepper.slots * self.slot_s

    @property
    def soc(self) -> float:
        """The whole plant's state of charge, weighted by capacity."""
        return self._stepper.stored()[0]

    def save_state(self) -> dict[str, Any]:
        """Its time and all that it carries into the next slot, as plain data that JSON can hold."""
        return saved_state(self._stepper.plan, self._stepper.plants, self._stepper.slots)

    def __getstate__(self) -> dict[str, Any]:
        stepper = self._stepper
        own = {name: copy.copy(getattr(self, name)) for name in ("units", "notes", "_port")}
        return vars(self) | own | {"_stepper": (stepper.plan, stepper.plants.snapshot(), stepper.slots)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        plan, snapshot, slots = state["_stepper"]
        plants = Plants(plan)
        plants.rewind(snapshot)
        vars(self).update(state, _stepper=Stepper(plan, plants, slots))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The plan never changes, so its signals are shared."""
        return copy.copy(self)

    def advance(
        self,
        seconds: float | str,
        *,
        frequency_hz: _Input = None,
        regulation: _Input = None,
        load_kw: _Input = None,
        schedule_kw: _Input = None,
        reactive_kvar: _Input = None,
        voltage_pu: _Input = None,
        lower_kw: _Input = None,
        upper_kw: _Input = None,
    ) -> Span:
        """Run the next slots. Inputs hold for this span only. After an error the plant is as it was.

        Each input is one number for the span, or a sequence with one for each of its slots.

        Args:
            seconds: A whole number of slots, as a number or as text like "15min".
            frequency_hz: The signal of a frequency service, in place of the scenario's own.
            regulation: The signal of `regulation`, from −1 to 1.
            load_kw: The signal of a service that acts on a power. Generation is a negative load.
            schedule_kw: A power that is added to the service, and counts as a declared baseline.
            reactive_kvar: A reactive power, positive to absorb.
            voltage_pu: The voltage at the plant, for the scenario's `[voltage_control]`.
            lower_kw: The least that the plant may draw. Above 0, it makes the plant charge.
            upper_kw: The most that it may draw. Below 0, it makes the plant discharge.
        """
        given = {name: value for name, value in locals().items() if name in INPUTS and value is not None}
        slots = whole_slots(duration_s(seconds, "the span"), self.slot_s, "the span")
        if slots * max(len(self.units), 1) > _MOST_VALUES:
            raise InputError(f"a span of {slots:,} slots would not fit in memory; advance in shorter ones")
        stepper, first, before = self._stepper, self._stepper.slots, self._stepper.plants.snapshot()
        inputs = self._port.inputs(given, self.time_s, slots)
        try:
            block = stepper.advance(slots, inputs)
        except BaseException:
            stepper.plants.rewind(before)
            self._stepper = Stepper(stepper.plan, stepper.plants, first)
            raise
        stepper.wait()
        return Span(
            np.arange(first, first + slots, dtype=np.float64) * self.slot_s,
            *(block.command_kw, block.power_kw, block.energy_kwh, block.soc, block.meter_kw[:, 0]),
            *(self._port.reactive_kvar(block), block.request_kw[:, 0], block.baseline_kw[:, 0]),
            block.battery_soc[:, 0] if block.battery_soc.size else None,
            events_in(stepper.take_events()),
        )
