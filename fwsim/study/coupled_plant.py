"""A plant inside someone else's co-simulation: MW at the boundary, and an archive of its own."""

import math
import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from fwsim.errors import InputError, RunError
from fwsim.files import writable_file
from fwsim.jit import Floats, lean
from fwsim.metrics.values import Figures
from fwsim.model.spec import KW_PER_MW
from fwsim.planning.loading import ScenarioSource, load_scenario
from fwsim.planning.notes import notes_on
from fwsim.planning.plan import make_plan
from fwsim.plant.port import Port
from fwsim.plant.stepper import Stepper
from fwsim.study.recording import Recording
from fwsim.study.runner import check_output, new_writer
from fwsim.study.watch import Watch

INPUTS = {
    "f[Hz]": ("frequency_hz", 1.0),
    "regulation": ("regulation", 1.0),
    "P_load[MW]": ("load_kw", KW_PER_MW),
    "P_set[MW]": ("schedule_kw", KW_PER_MW),
    "Q_set[MVar]": ("reactive_kvar", KW_PER_MW),
    "Vm[pu]": ("voltage_pu", 1.0),
}
"""What a world may give: the plant's name for each, and the factor to its unit."""
OUTPUTS = ("P[MW]", "P_gen[MW]", "Q[MVar]", "P_min[MW]", "P_max[MW]", "SoC", "E[MWh]")


@lean
def _summed_up(values: Floats, total: float, lowest: float, highest: float) -> tuple[float, float, float]:
    """One call, where NumPy's three would take as long as a quarter hour of slots."""
    for value in values:
        total, lowest, highest = total + value, min(lowest, value), max(highest, value)
    return total, lowest, highest


class CoupledPlant:
    """Call `begin` once the run's length is known, then `step`, and in any case `close`.

    Attributes:
        useless: The `INPUTS` that the scenario has no use for, each with the reason.
        slots: How many slots are done.
        figures: The key figures, once the last slot is done.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        overrides: Mapping[str, Any] | None = None,
        archive: str | os.PathLike[str] | None = None,
        force: bool = False,
    ) -> None:
        self.plan = make_plan(load_scenario(scenario, overrides), coupled=True)
        self.notes = notes_on(self.plan)
        if archive is not None:
            check_output(self.plan, archive)
            archive = writable_file(archive, force).absolute()
        self._archive, self._force = archive, force
        self._port = Port(self.plan, {name: attr for attr, (name, _) in INPUTS.items()}, may_replace=False)
        self.useless = {
            attr: self._port.useless[n] for attr, (n, _) in INPUTS.items() if n in self._port.useless
        }
        self.slots = 0
        self.figures: Figures | None = None
        self._recording: Recording | None = None
        self._open = ExitStack()

    def begin(self, slots: int, watch: Watch | None = None) -> None:
        """The run lasts `slots`. Key figures are kept if there is an archive or a `watch`."""
        self.plan = self.plan.lasting(slots * self.plan.slot_s)
        if self._archive is not None or watch is not None:
            self._recording = Recording(self.plan, watch or Watch())
            self.notes += self._recording.notes
            if self._archive is not None:
                writer = new_writer(self._recording, self._archive, self.notes, force=self._force)
                self._recording.write_to(self._open.enter_context(writer))
        self._plant = Stepper(self.plan)
        if self.plan.scenario.realtime:  # Compile now what a step needs, before the clock runs.
            _summed_up(np.zeros(0), 0.0, 0.0, 0.0)
            self._plant.stored()

    def at_rest(self) -> dict[str, float]:
        """The `OUTPUTS` before the first step."""
        soc, energy_kwh = self._plant.stored()
        return dict.fromkeys(OUTPUTS, 0.0) | {"SoC": soc, "E[MWh]": energy_kwh / KW_PER_MW}

    def wait(self) -> None:
        """In real time, until the next step is due. `step` waits too, but has its inputs by then."""
        self._plant.wait()

    def step(self, slots: int, given: Mapping[str, Any]) -> dict[str, float]:
        """Run `slots`, or the fewer that are left, under the `INPUTS` given. Returns the `OUTPUTS`."""
        plant, recording = self._plant, self._recording
        slots = min(slots, self.plan.slots - plant.slots)
        if recording and not plant.slots:  # Waiting for the world to start makes no slot late.
            recording.begin()
        values = {INPUTS[attr][0]: value * INPUTS[attr][1] for attr, value in given.items()}
        inputs = self._port.inputs(values, plant.slots * plant.slot_s)
        power_kw, reactive_kvar, lowest_kw, highest_kw = 0.0, 0.0, math.inf, -math.inf
        end = plant.slots + slots
        while plant.slots < end:
            most = plant.widths.block_slots
            if recording and not self.plan.scenario.realtime:  # The rest would wait for the clock.
                most = recording.room
            block = plant.solve(min(most, end - plant.slots), inputs)
            power_kw, lowest_kw, highest_kw = _summed_up(block.meter_kw, power_kw, lowest_kw, highest_kw)
            events = plant.take_events()
            self.slots = plant.slots
            if inputs.reactive_kvar:
                reactive_kvar += float(self._port.reactive_kvar(block).sum())
            if recording:
                recording.add(block, events)
                if recording.due:
                    recording.checkpoint(plant.state)
        if recording and plant.slots == self.plan.slots:
            self._finish(recording)
        soc, energy_kwh = plant.stored()
        power_mw = power_kw / slots / KW_PER_MW
        outputs = (
            power_mw,
            -power_mw,
            reactive_kvar / slots / KW_PER_MW,
            lowest_kw / KW_PER_MW,
            highest_kw / KW_PER_MW,
        )
        return dict(zip(OUTPUTS, (*outputs, soc, energy_kwh / KW_PER_MW), strict=True))

    def close(self) -> None:
        """A run that stopped early stays an interrupted archive, with every slot so far and its figures."""
        recording, self._recording = self._recording, None
        with self._open, suppress(RunError, InputError):  # The first failure has been told.
            if recording and recording.writer and recording.slots and not recording.writer.finished:
                recording.salvage(self._plant.state)

    def _finish(self, recording: Recording) -> None:
        """At the last step, because a remote process may be killed before it is told to close."""
        self.figures = recording.figures()
        if recording.writer:
            recording.writer.publish(self.figures)
        self._open.close()
